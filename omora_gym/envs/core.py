"""What every interface shares: its arguments, its seeding, its reward and its pictures."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from numpy.typing import ArrayLike

from omora_gym.envs.rewards import RewardLike, make_reward
from omora_gym.envs.view import DEFAULT_ACTION, ActionLike, ObservationLike, View
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.slot.simulator import Simulator
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.seeds import check_seed, fresh_seed

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 20}

ScenarioOrConfig = ScenarioLike | Mapping[str, Any]


class UnknownArgumentError(InputError, TypeError):
    """Also a TypeError with Python's words, from which TorchRL learns what an env takes."""


class Core:
    """N envs, each seeded as one Gymnasium env is."""

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioOrConfig,
        reward: RewardLike,
        render_mode: str | None,
        fields: dict[str, Any],
        action: ActionLike = DEFAULT_ACTION,
        observation: ObservationLike = "flat",
    ) -> None:
        given = {"scenario": scenario, "reward": reward, "render_mode": render_mode}
        own, fields = _unpacked(given | {"action": action, "observation": observation}, fields)
        self.render_mode = own["render_mode"]
        if self.render_mode is not None and self.render_mode not in METADATA["render_modes"]:
            raise unknown_name("render_mode", self.render_mode, METADATA["render_modes"])
        base = load_scenario(own["scenario"])
        for name in fields:
            if name not in type(base).model_fields:
                unknown = unknown_name("argument", name, [*type(base).model_fields, *own])
                raise UnknownArgumentError(f"{unknown} (unexpected keyword argument {name!r})")
        self._length_is_given = "episode_slots" in fields
        self._simulate(base.replace(**fields) if fields else base, num_envs)
        self.view = View(self.scenario, own["action"], own["observation"])
        self.reward = make_reward(own["reward"], self.scenario)
        self.rngs: dict[int, np.random.Generator] = {}
        self.seeds: dict[int, int] = {}  # of those generators
        self._viewers: dict[int, Any] = {}
        self.recorder: Any = None  # set by `evaluate`, which takes its figures from in here

    def _simulate(self, scenario: Scenario, num_envs: int) -> None:
        self.scenario, self.simulator = scenario, Simulator(scenario, num_envs)
        self._history: Any = None
        if self.render_mode:
            from omora_gym.viewer.history import History

            self._history = History(self.simulator)

    def allow_slots(self, max_episode_steps: int | None) -> None:
        """Before the first reset, lengthen the episodes, unless `episode_slots` was an argument."""
        if (max_episode_steps or 0) > self.scenario.episode_slots and not self._length_is_given:
            longer = self.scenario.replace(episode_slots=max_episode_steps)
            self._simulate(longer, self.simulator.num_envs)

    def restart(self, env: int, seed: int | None) -> None:
        """Start the seed's episode in one env, or with no seed the next of its sequence."""
        if seed is not None:
            seed = check_seed(seed)
        if self.recorder:
            seed = self.recorder.restart(self.simulator, seed)
        if seed is not None or env not in self.rngs:
            self.rngs[env], self.seeds[env] = seeding.np_random(seed)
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
        if self.recorder:
            self.recorder.record(slot)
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


def _unpacked(own: dict[str, Any], fields: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The env's own arguments and the scenario's fields, once a dict of both is taken apart."""
    while isinstance(config := own["scenario"], Mapping):
        fields = {name: value for name, value in config.items() if name not in own} | fields
        own = own | {"scenario": "paper"} | {name: config[name] for name in own if name in config}
    return own, fields


def check_settable(name: str, scenario: Scenario) -> None:
    """Refuse to set an attribute that is read only when an env is made."""
    fixed = "scenario", "action", "observation", "V", "reward", "render_mode"
    if name in (*type(scenario).model_fields, *fixed):
        raise InputError(f"Setting {name} would change nothing: make new envs with it.")


def check_options(options: Mapping[str, Any] | None, *known: str) -> None:
    """Warn of options to `reset` that do nothing. Gymnasium's API lets a caller pass any."""
    if unknown := [name for name in options or () if name not in known]:
        warnings.warn(
            f"reset() ignores the options {unknown}. To change the network, make a new env with "
            "the fields as arguments.",
            stacklevel=3,
        )
