"""What a trainer asks of the wrapper that sets the training reward."""

from abc import abstractmethod
from typing import Any

from stable_baselines3.common.vec_env import VecEnvWrapper

from omora_gym.envs.sb3 import NetworksVecEnv
from omora_gym.evaluation.playing.episodes import Episode
from omora_train.training.run_folder import Progress
from omora_train.training.settings import TrainSettings


class RewardControl(VecEnvWrapper):
    """Sets the envs' reward, and changes its prices after each rollout."""

    def __init__(self, venv: NetworksVecEnv, settings: TrainSettings) -> None:
        super().__init__(venv)
        self.settings = settings

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps, as fields of `Progress`."""

    @abstractmethod
    def restore(self, saved: Progress) -> None:
        """The inverse of `state`."""

    @abstractmethod
    def logged(self) -> dict[str, float]:
        """The last rollout's figures, for TensorBoard."""

    def correct_for_noise(self, scored: list[Episode]) -> None:
        """Learn from episodes that the policy played without its exploration noise."""
