"""The Gymnasium env behind `gym.make`."""

from typing import Any

import gymnasium as gym
import numpy as np

from omora_gym import spaces
from omora_gym.envs.core import METADATA, Core
from omora_gym.envs.rewards import CostReward, RewardLike
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike
from omora_gym.support.seeds import check_seed


class OmoraEnv(gym.Env[np.ndarray, np.ndarray]):
    """Mobile devices that split queued work between their own CPU and an edge server.

    Args:
        scenario: A `Scenario`, a scenario's name or a scenario file.
        reward: "cost", "drift_plus_penalty", "shaped", a `Reward`, or a function of `info`.
        render_mode: None, "rgb_array" or "human".
        **fields: `Scenario` fields to change.
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        reward: RewardLike = "cost",
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self._core = Core(1, scenario, reward, render_mode, fields)
        self.render_mode = render_mode
        self.observation_space = spaces.observation_space(self.scenario)
        self.action_space = spaces.action_space(self.scenario)
        self._action_shape = self._core.simulator.action_shape[1:]
        self._slots_left = 0

    @property
    def scenario(self) -> Scenario:
        """The network's parameters."""
        return self._core.scenario

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=None if seed is None else check_seed(seed))
        self._core.rngs[0] = self.np_random
        observation = self._core.reset([seed])
        self._slots_left = self.scenario.episode_slots
        if self.render_mode == "human":
            self.render()
        return observation[0], {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        core = self._core
        if type(action) is not np.ndarray or action.shape != self._action_shape:
            action = spaces.as_action(action, self._action_shape)
        slot = core.step(action[None])
        self._slots_left -= 1
        info = slot.info(0)
        if type(core.reward) is CostReward:
            reward = -info["service_cost"]
        else:
            reward = core.reward.per_env(slot).item()
        if self.render_mode == "human":
            self.render()
        return slot.observation[0], reward, False, self._slots_left <= 0, info

    def render(self) -> Any:
        return self._core.render(0)

    def close(self) -> None:
        self._core.close()
