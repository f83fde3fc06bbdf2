"""The guided problem as an env: actions turn the solver's knobs, and the solver does the rest."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from omora_agents.exact import OmoraPlus
from omora_agents.learned.features import FEATURE_LIMIT, NUM_FEATURES
from omora_agents.learned.guided import GuidedAgent
from omora_agents.learned.steering import NUM_KNOBS
from omora_gym import spaces
from omora_gym.envs.core import METADATA, Core
from omora_gym.envs.rewards import Reward, RewardLike
from omora_gym.scenario.files import ScenarioLike
from omora_gym.slot.state import Slot
from omora_gym.support.seeds import check_seed


def guided_spaces(devices: int) -> tuple[Box, Box]:
    """The flat boxes of this many devices' features and knobs."""
    return (
        Box(-FEATURE_LIMIT, FEATURE_LIMIT, (devices * NUM_FEATURES,), np.float32),
        Box(-1, 1, (devices * NUM_KNOBS,), np.float32),
    )


class GuidedBatch:
    """The solver between a batch of envs and a policy. V defaults to `omora-plus`'s."""

    def __init__(self, core: Core, V: float | None) -> None:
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
        shape = self.core.simulator.action_shape
        action = np.empty(shape, np.float32)
        rent = self.solver.follow(self._rows, knobs, action.reshape(*self._rows.shape[:2], -1))
        return self.core.step(action), rent


class GuidedEnv(gym.Env[np.ndarray, np.ndarray]):
    """`OmoraEnv` seen through the solver: 25 features and 4 knobs for each device, flat.

    It takes `OmoraEnv`'s arguments, and the solver's V. With a built-in reward, `info` also holds
    each device's part of it, `device_reward`.
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        reward: RewardLike = "shaped",
        render_mode: str | None = None,
        V: float | None = None,
        **fields: Any,
    ) -> None:
        self._core = Core(1, scenario, reward, render_mode, fields)
        self._batch = GuidedBatch(self._core, V)
        self.scenario, self.render_mode, self.V = (
            self._core.scenario,
            render_mode,
            self._batch.solver.V,
        )
        self.observation_space, self.action_space = guided_spaces(self.scenario.num_devices)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=None if seed is None else check_seed(seed))
        self._core.rngs[0] = self.np_random
        return self._shown(self._core.reset([seed])), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        knobs = spaces.as_action(action, (self.scenario.num_devices * NUM_KNOBS,))
        slot, rent = self._batch.step(knobs.reshape(-1, NUM_KNOBS))
        reward, info = self._core.reward, slot.info(0) | {"seat_rent": rent[0]}
        if isinstance(reward, Reward):
            info["device_reward"] = reward.per_device(slot)[0]
        over = bool(self._core.simulator.slots[0] >= self.scenario.episode_slots)
        return self._shown(slot.observation), reward.per_env(slot).item(), False, over, info

    def _shown(self, observation: np.ndarray) -> np.ndarray:
        if self.render_mode == "human":
            self.render()
        return self._batch.see(observation).ravel()

    def render(self) -> Any:
        return self._core.render(0)

    def close(self) -> None:
        self._core.close()
