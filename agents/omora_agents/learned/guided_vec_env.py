"""The guided problem for Stable-Baselines3, with every device as an env of its own."""

from typing import Any

import numpy as np

from omora_agents.learned.guided_env import GuidedBatch, guided_spaces
from omora_gym.envs.core import Core
from omora_gym.envs.rewards import Reward
from omora_gym.envs.sb3 import DevicesVecEnv
from omora_gym.scenario.files import ScenarioLike


class GuidedVecEnv(DevicesVecEnv):
    """`num_networks` networks, as one env per device, so that one policy learns from them all.

    A device's reward is its own part of the reward, less `rent_share` of its server's dual price,
    so that it gains nothing by overbidding for a place there.
    """

    def __init__(
        self,
        num_networks: int = 1,
        scenario: ScenarioLike = "paper",
        reward: str | Reward = "shaped",
        V: float | None = None,
        rent_share: float = 1.0,
        **fields: Any,
    ) -> None:
        super().__init__(Core(num_networks, scenario, reward, None, fields), *guided_spaces(1))
        self._batch = GuidedBatch(self.core, V)
        self.V, self.rent_share = self._batch.solver.V, rent_share

    def see(self, observation: np.ndarray) -> np.ndarray:
        return self._batch.see(observation)

    def play(self, actions: np.ndarray) -> np.ndarray:
        _, dual_price = self._batch.step(actions)
        return self.device_rewards() - self.rent_share * dual_price
