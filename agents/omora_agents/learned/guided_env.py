"""The guided env: an action sets four parameters of the solver (its knobs) for each device."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from omora_agents.rules.exact import OmoraPlus
from omora_agents.rules.guided.agent import GuidedAgent
from omora_agents.rules.guided.features import FEATURE_LIMIT, NUM_FEATURES
from omora_agents.rules.guided.steering import NUM_KNOBS
from omora_gym import spaces
from omora_gym.envs.core import Core
from omora_gym.envs.rewards import Reward, RewardLike
from omora_gym.envs.single import NetworkEnv
from omora_gym.scenario.files import ScenarioLike
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError


def guided_spaces(devices: int) -> tuple[Box, Box]:
    """The flat boxes of this many devices' features and knobs."""
    return (
        Box(-FEATURE_LIMIT, FEATURE_LIMIT, (devices * NUM_FEATURES,), np.float32),
        Box(-1, 1, (devices * NUM_KNOBS,), np.float32),
    )


class GuidedBatch:
    """Turns knobs into the actions of a batch of envs. V defaults to `omora-plus`'s."""

    def __init__(self, core: Core, V: float | None) -> None:
        if not (core.view.is_continuous and core.view.is_flat):
            raise InputError("The guided env has spaces of its own, so it takes no kinds.")
        self.core = core
        self.solver = GuidedAgent(core.scenario, OmoraPlus(core.scenario, V).V)
        self._rows: np.ndarray | None = None

    def see(self, observation: np.ndarray) -> np.ndarray:
        """Take in the envs' observations, and return the features (N x U, 25)."""
        self._rows = self.solver.rows(observation)
        return self.solver.features(self._rows)

    def step(self, knobs: np.ndarray) -> tuple[Slot, np.ndarray]:
        """Play one slot. Returns it, and the dual price of each device's server (N, U)."""
        if self._rows is None:
            raise ResetNeeded("Call reset() before step().")
        places = self.solver.action_layout  # the parts' controls get their defaults
        action = np.empty((*self._rows.shape[:2], places.paper_width), np.float32)
        dual_price = self.solver.follow(self._rows, knobs, action)
        return self.core.step(places.join(action, {})), dual_price


class GuidedEnv(NetworkEnv, gym.Env[Any, Any]):  # skrl looks for gym.Env among the direct bases
    """`OmoraEnv` seen through the solver: 25 features and 4 knobs for each device, flat.

    It takes `OmoraEnv`'s arguments but for the kinds, and the solver's V. With a built-in reward,
    `info` also holds each device's part of it, `device_reward`.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        reward: RewardLike = "shaped",
        render_mode: str | None = None,
        V: float | None = None,
        **fields: Any,
    ) -> None:
        super().__init__(Core(1, scenario, reward, render_mode, fields))
        self._batch = GuidedBatch(self._core, V)
        self.V = self._batch.solver.V
        self.observation_space, self.action_space = guided_spaces(self.scenario.num_devices)

    def _see(self, observation: np.ndarray) -> np.ndarray:
        return self._batch.see(observation).ravel()

    def _blank_info(self) -> dict[str, Any]:
        keys = ["seat_rent", "device_reward"][: 1 + isinstance(self._core.reward, Reward)]
        return super()._blank_info() | {key: np.zeros(self.scenario.num_devices) for key in keys}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        knobs = spaces.as_action(action, (self.scenario.num_devices * NUM_KNOBS,))
        slot, dual_price = self._batch.step(knobs.reshape(-1, NUM_KNOBS))
        reward, info = self._core.reward, slot.info(0) | {"seat_rent": dual_price[0]}
        if isinstance(reward, Reward):
            info["device_reward"] = reward.per_device(slot)[0]
        self._slots_left -= 1
        if self.render_mode == "human":
            self.render()
        features, over = self._see(slot.observation), self._slots_left <= 0
        return features, reward.per_env(slot).item(), False, over, info
