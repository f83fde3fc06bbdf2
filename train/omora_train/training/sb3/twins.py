"""Networks in pairs that meet the same episode, each rewarded by how it does against its twin."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

# Differences between twins are small beside the rewards themselves.
_GAIN = 20.0


class Twins(VecEnvWrapper):
    """The second half of the networks replays the seeds of the first.

    The world does not depend on the actions, so twins differ by their exploration alone. Taking one
    reward from the other keeps the expected gradient, and removes the noise of the episode.
    """

    def seed(self, seed: int | None = None) -> Any:
        seeds = self.venv.seed(seed)[: self.num_networks // 2]
        self.seed_networks([*seeds, *seeds])
        return seeds

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observation, reward, done, infos = self.venv.step_wait()
        return observation, _GAIN * (reward - np.roll(reward, self.num_envs // 2)), done, infos
