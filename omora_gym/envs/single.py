"""The Gymnasium env behind `gym.make`."""

from typing import Any

import gymnasium as gym
import numpy as np

from omora_gym.envs.core import METADATA, Core
from omora_gym.envs.rewards import CostReward, RewardLike
from omora_gym.envs.view import ActionLike, ObservationLike
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike
from omora_gym.support.seeds import check_seed


class OmoraEnv(gym.Env[Any, Any]):
    """Mobile devices that split queued work between their own CPU and an edge server.

    Args:
        scenario: A `Scenario`, a scenario's name or a scenario file.
        reward: "cost", "drift_plus_penalty", "shaped", a `Reward`, or a function of `info`.
        render_mode: None, "rgb_array" or "human".
        action: "continuous", "discrete", "hybrid", "offload", a table, or an `Action`.
        observation: "flat", "dict", or an `Observation`.
        **fields: `Scenario` fields to change.
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        reward: RewardLike = "cost",
        render_mode: str | None = None,
        *,
        action: ActionLike = "continuous",
        observation: ObservationLike = "flat",
        **fields: Any,
    ) -> None:
        self._core = Core(1, scenario, reward, render_mode, fields, action, observation)
        self.render_mode = render_mode
        view = self._core.view
        self.observation_space, self.action_space = view.observation_space, view.action_space
        # The default kinds go straight to and from the simulator.
        self._action_shape = view.action_space.shape if view.is_continuous else None
        self._is_flat = view.is_flat
        self._slots_left = 0

    @property
    def scenario(self) -> Scenario:
        """The network's parameters."""
        return self._core.scenario

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=None if seed is None else check_seed(seed))
        self._core.rngs[0] = self.np_random
        observation = self._core.reset([seed])
        self._slots_left = self.scenario.episode_slots
        if self.render_mode == "human":
            self.render()
        return self._core.view.show(observation, ()), {}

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
        shown = slot.observation[0] if self._is_flat else core.view.show(slot.observation, ())
        return shown, reward, False, self._slots_left <= 0, info

    def render(self) -> Any:
        return self._core.render(0)

    def close(self) -> None:
        self._core.close()
