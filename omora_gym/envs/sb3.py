"""The native Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from omora_gym import spaces
from omora_gym.envs.core import METADATA, Core
from omora_gym.envs.rewards import RewardLike, make_reward
from omora_gym.scenario.files import ScenarioLike
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError, import_extra

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
else:
    VecEnv = import_extra("stable_baselines3.common.vec_env", "train").VecEnv

Step = tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]


class SharedVecEnv(VecEnv):
    """A `VecEnv` whose envs are all one object, so that they share every attribute."""

    metadata = METADATA
    render_mode: str | None = None

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("These envs share their attributes: set one on all of them.")
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name != "get_wrapper_attr":
            raise AttributeError(f"These envs are one object, with no {method_name}() of each.")
        return self.get_attr(method_args[0] if method_args else method_kwargs["name"], indices)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def mark_time_limit(infos: list[dict[str, Any]], last_observation: np.ndarray) -> None:
    """Tell Stable-Baselines3 that the episodes were cut short, so that it bootstraps."""
    for info, observation in zip(infos, last_observation, strict=True):
        info.update({"TimeLimit.truncated": True, "terminal_observation": observation})


class NetworksVecEnv(SharedVecEnv):
    """A `VecEnv` on one batch of networks. Its envs are those networks, or their devices."""

    core: Core

    @property
    def num_networks(self) -> int:
        """How many networks are simulated."""
        return self.core.simulator.num_envs

    @property
    def slot(self) -> Slot:
        """The slot that was played last."""
        return self.core.simulator.slot

    def set_reward(self, reward: RewardLike) -> None:
        """Pay by another reward from the next step on."""
        self.core.reward = make_reward(reward, self.core.scenario)

    def seed_networks(self, seeds: Sequence[int]) -> None:
        """Give each network the seed of its next episode."""
        self._seeds[: self.num_networks] = seeds


class OmoraVecEnv(NetworksVecEnv):
    """N envs stepped as one batch: what a `DummyVecEnv` of `OmoraEnv`s gives, only faster.

    It takes `OmoraEnv`'s arguments. With `full_info=False` each `info` holds only what
    Stable-Baselines3 itself reads, which is faster again.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        reward: RewardLike = "cost",
        render_mode: str | None = None,
        full_info: bool = True,
        **fields: Any,
    ) -> None:
        self.core = Core(num_envs, scenario, reward, render_mode, fields)
        self.scenario, self.render_mode, self.full_info = self.core.scenario, render_mode, full_info
        super().__init__(
            num_envs, spaces.observation_space(self.scenario), spaces.action_space(self.scenario)
        )

    def reset(self) -> np.ndarray:
        observation = self.core.reset(self._seeds)
        self._reset_seeds()
        self._reset_options()
        if self.render_mode == "human":
            self.render()
        return observation

    def step_wait(self) -> Step:
        slot = self.core.step(self._actions)
        if self.render_mode == "human":
            self.render()
        reward = self.core.reward.per_env(slot).astype(np.float32)
        infos = slot.infos() if self.full_info else [{} for _ in range(self.num_envs)]
        observation = slot.observation
        over = self.core.simulator.slots[0] >= self.scenario.episode_slots
        if over:
            mark_time_limit(infos, observation)
            observation = self.core.reset([None] * self.num_envs)
        else:
            for info in infos:
                info["TimeLimit.truncated"] = False
        return observation, reward, np.full(self.num_envs, over), infos

    def render(self, mode: str | None = None) -> np.ndarray | None:
        if self.render_mode != "human":
            return super().render(mode)
        self.get_images()  # in this mode each env shows its picture in a window
        return None

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [self.core.render(env) for env in range(self.num_envs)]

    def close(self) -> None:
        self.core.close()
