"""The guided problem for Stable-Baselines3, with every device as an env of its own."""

from typing import Any

import numpy as np

from omora_agents.learned.guided_env import GuidedBatch, guided_spaces
from omora_gym.envs.core import Core
from omora_gym.envs.rewards import Reward
from omora_gym.envs.sb3 import NetworksVecEnv, Step, mark_time_limit
from omora_gym.scenario.files import ScenarioLike
from omora_gym.support.errors import InputError


class GuidedVecEnv(NetworksVecEnv):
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
        self.core = Core(num_networks, scenario, reward, None, fields)
        if not isinstance(self.core.reward, Reward):
            raise InputError("Each device needs a reward of its own: use a built-in reward.")
        self._batch = GuidedBatch(self.core, V)
        self.scenario, self.V, self.rent_share = (
            self.core.scenario,
            self._batch.solver.V,
            rent_share,
        )
        super().__init__(num_networks * self.scenario.num_devices, *guided_spaces(1))

    def reset(self) -> np.ndarray:
        """After `seed(s)`, network i plays the episode of seed s + i."""
        observation = self.core.reset(self._seeds[: self.num_networks])
        self._reset_seeds()
        return self._batch.see(observation)

    def step_wait(self) -> Step:
        slot, rent = self._batch.step(self._actions)
        assert isinstance(self.core.reward, Reward)
        reward = self.core.reward.per_device(slot) - self.rent_share * rent
        features = self._batch.see(slot.observation)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        over = self.core.simulator.slots[0] >= self.scenario.episode_slots
        if over:
            mark_time_limit(infos, features)
            features = self._batch.see(self.core.reset([None] * len(reward)))
        return features, reward.astype(np.float32).ravel(), np.full(self.num_envs, over), infos

    def close(self) -> None:
        self.core.close()
