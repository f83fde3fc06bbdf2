"""What every interface shares: its arguments, its seeding, its reward and its pictures."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from numpy.typing import ArrayLike

from omora_gym.envs.rewards import RewardLike, make_reward
from omora_gym.envs.view import ActionLike, ObservationLike, View
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.slot.simulator import Simulator
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.seeds import check_seed, fresh_seed

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 20}


class Core:
    """N envs, each seeded as one Gymnasium env is."""

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike,
        reward: RewardLike,
        render_mode: str | None,
        fields: dict[str, Any],
        action: ActionLike = "continuous",
        observation: ObservationLike = "flat",
    ) -> None:
        if render_mode is not None and render_mode not in METADATA["render_modes"]:
            raise unknown_name("render_mode", render_mode, METADATA["render_modes"])
        for name in fields.keys() - Scenario.model_fields.keys():
            known = [*Scenario.model_fields, "scenario", "reward", "render_mode"]
            known += ["action", "observation"]
            raise unknown_name("argument", name, known)
        self.scenario = load_scenario(scenario)
        if fields:
            self.scenario = self.scenario.replace(**fields)
        self.simulator = Simulator(self.scenario, num_envs)
        self.view = View(self.scenario, action, observation)
        self.reward = make_reward(reward, self.scenario)
        self.render_mode = render_mode
        self.rngs: dict[int, np.random.Generator] = {}
        self._viewers: dict[int, Any] = {}
        self._history: Any = None
        self.referee: Any = None  # set by `evaluate`, which takes its figures from in here
        if render_mode:
            from omora_gym.viewer.history import History

            self._history = History(self.simulator)

    def restart(self, env: int, seed: int | None) -> None:
        """Start the seed's episode in one env, or with no seed the next of its sequence."""
        if seed is not None:
            seed = check_seed(seed)
        if self.referee:
            seed = self.referee.restart(self.simulator, seed)
        if seed is not None or env not in self.rngs:
            self.rngs[env] = seeding.np_random(seed)[0]
        self.simulator.restart(env, fresh_seed(self.rngs[env]) if seed is None else seed)
        if self._history:
            self._history.restart(env)

    def reset(self, seeds: list[int | None]) -> np.ndarray:
        """Restart every env, and return the flat observations."""
        if len(seeds) != self.simulator.num_envs:
            raise InputError(f"There are {len(seeds)} seeds for {self.simulator.num_envs} envs.")
        for env, seed in enumerate(seeds):
            self.restart(env, seed)
        return self.simulator.observe()

    def step(self, actions: ArrayLike) -> Slot:
        """Play one slot in every env, on continuous actions."""
        slot = self.simulator.step(actions)
        if self.referee:
            self.referee.record(slot)
        if self._history:
            self._history.record(slot)
        return slot

    def render(self, env: int) -> np.ndarray | None:
        """One env's picture in `rgb_array` mode. In `human` mode it is shown instead."""
        if not self._history:
            return None
        if env not in self.simulator.worlds:
            raise ResetNeeded("Call reset() before render().")
        if env not in self._viewers:
            from omora_gym.viewer.viewer import Viewer

            self._viewers[env] = Viewer(self.scenario, self.render_mode, METADATA["render_fps"])
        return self._viewers[env].render(self._history.snapshot(env))

    def close(self) -> None:
        """Close any window."""
        while self._viewers:
            self._viewers.popitem()[1].close()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_viewers": {}}  # a copy opens windows of its own
