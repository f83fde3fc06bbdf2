"""The Gymnasium env behind `gym.make`."""

import sys
import traceback
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from omora_gym.envs.core import METADATA, Core, ScenarioOrConfig, check_options
from omora_gym.envs.rewards import CostReward, RewardLike
from omora_gym.envs.specs import with_plain_arguments
from omora_gym.envs.view import DEFAULT_ACTION, ActionLike, ObservationLike, full_mask
from omora_gym.scenario import Scenario
from omora_gym.slot.simulator import Simulator
from omora_gym.support.seeds import check_seed


class NetworkEnv(gym.Env[Any, Any]):
    """One network as a Gymnasium env. A subclass gives the spaces, `_see` and `step`."""

    metadata = METADATA
    _spec: EnvSpec | None = None

    def __init__(self, core: Core) -> None:
        self._core, self.render_mode = core, core.render_mode
        self._slots_left = 0

    @property
    def scenario(self) -> Scenario:
        """The network's parameters."""
        return self._core.scenario

    @property
    def spec(self) -> EnvSpec | None:
        """How the env was made, with the length of its episodes."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # `gym.make` gives `max_episode_steps` only to a wrapper, which cannot lengthen episodes.
        # The env can learn of it only here, from the variables of the function that sets the spec.
        # That function is known by its variables, since a library may have replaced `gym.make`.
        caller, slots = sys._getframe(1).f_locals, self.scenario.episode_slots
        if "env_spec" in caller and "max_episode_steps" in caller:
            asked = caller["max_episode_steps"]
            self._core.allow_slots(asked)
            inherited = getattr(caller["env_spec"], "max_episode_steps", None)
            if asked is None and inherited and inherited < self.scenario.episode_slots:
                warnings.warn(
                    f"The spec ends episodes after {inherited} of their "
                    f"{self.scenario.episode_slots} slots. Pass max_episode_steps=-1 to play all.",
                    stacklevel=3,
                )
        self._spec = spec and with_plain_arguments(spec, self.scenario)
        if self._spec:
            self._spec.max_episode_steps = self.scenario.episode_slots
            if self.scenario.episode_slots != slots:  # so that a copy is as long
                self._spec.kwargs = self._spec.kwargs | {
                    "episode_slots": self.scenario.episode_slots
                }

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        check_options(options, "minari_autoseed")
        super().reset(seed=None if seed is None else check_seed(seed))
        self._core.rngs[0] = self.np_random
        observation = self._core.reset([seed])
        self._slots_left = self.scenario.episode_slots
        if self.render_mode == "human":
            self.render()
        return self._see(observation), self._blank_info() if _recorded_by_minari() else {}

    def _see(self, observation: np.ndarray) -> Any:
        """What the agent sees of the simulator's observations (1, U x width)."""
        raise NotImplementedError

    def _blank_info(self) -> dict[str, Any]:
        """A step's keys, all zero but for the servers. A spare slot is played to learn them."""
        spare = Simulator(self.scenario)
        spare.reset([0])
        info = spare.step(np.zeros(spare.action_shape, np.float32)).info(0)
        blank = {key: np.zeros_like(value)[()] for key, value in info.items()}
        return blank | {"server": self._core.simulator.slot.server[0].copy()}

    def render(self) -> Any:
        return self._core.render(0)

    def close(self) -> None:
        self._core.close()


def _recorded_by_minari() -> bool:
    """Whether Minari's collector called `reset`.

    It needs the keys of a step in that `info`, which is empty for every other caller. It passes
    nothing that tells it apart, so the call stack is searched, and only if Minari is imported.
    """
    frames = traceback.walk_stack(sys._getframe()) if "minari" in sys.modules else ()
    return any(frame.f_globals.get("__package__") == "minari.data_collector" for frame, _ in frames)


class OmoraEnv(NetworkEnv, gym.Env[Any, Any]):  # skrl looks for gym.Env among the direct bases
    """Mobile devices that split queued work between their own CPU and an edge server.

    Args:
        scenario: A `Scenario`, a scenario's name or a scenario file; or one dict of any of these
            arguments, as RLlib passes it.
        reward: "cost", "drift_plus_penalty", "shaped", a `Reward`, or a function of `info`.
        render_mode: None, "rgb_array" or "human".
        action: "continuous", "discrete", "hybrid", "offload", a table, or an `Action`. With
            whole tasks the default is "offload".
        observation: "flat", "dict", or an `Observation`.
        **fields: `Scenario` fields to change.
    """

    def __init__(
        self,
        scenario: ScenarioOrConfig = "paper",
        reward: RewardLike = "cost",
        render_mode: str | None = None,
        *,
        action: ActionLike = DEFAULT_ACTION,
        observation: ObservationLike = "flat",
        **fields: Any,
    ) -> None:
        super().__init__(Core(1, scenario, reward, render_mode, fields, action, observation))
        view = self._core.view
        self.observation_space, self.action_space = view.observation_space, view.action_space
        # The default kinds go straight to and from the simulator.
        self._action_shape = view.action_space.shape if view.is_continuous else None
        self._is_flat = view.is_flat

    def _see(self, observation: np.ndarray) -> Any:
        return self._core.view.show(observation, ())

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        core = self._core
        if type(action) is np.ndarray and action.shape == self._action_shape:
            slot = core.step(action[None])
        else:
            slot = core.step(core.view.decode(action, core.simulator, ()))
        self._slots_left -= 1
        info = slot.info(0)
        if type(core.reward) is CostReward:
            reward = -info["service_cost"]
        else:
            reward = core.reward.per_env(slot).item()
        if self.render_mode == "human":
            self.render()
        seen = slot.observation[0] if self._is_flat else self._see(slot.observation)
        return seen, reward, False, self._slots_left <= 0, info

    def action_masks(self) -> np.ndarray:
        """For MaskablePPO. The env makes every action feasible, so none is masked."""
        return full_mask(self.action_space)
