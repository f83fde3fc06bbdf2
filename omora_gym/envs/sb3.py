"""The native Stable-Baselines3 `VecEnv`s: of networks, and of their devices."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from gymnasium.spaces import Dict, Space

from omora_gym.envs.core import METADATA, Core, ScenarioOrConfig, check_options, check_settable
from omora_gym.envs.rewards import Reward, RewardLike, make_reward
from omora_gym.envs.view import DEFAULT_ACTION, ActionLike, ObservationLike, full_mask, unstack
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import default_seeds
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError, import_extra
from omora_gym.support.seeds import TRAINING_START

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
else:
    VecEnv = import_extra("stable_baselines3.common.vec_env", "train").VecEnv

Step = tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]


class SharedVecEnv(VecEnv):
    """A `VecEnv` whose envs are all one object, so that they share every attribute."""

    metadata = METADATA
    render_mode: str | None = None

    def step_async(self, actions: np.ndarray) -> None:
        self._actions: Any = actions
        if isinstance(self.action_space, Dict) and not isinstance(actions, Mapping):
            self._actions = _by_key(actions)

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


def _by_key(actions: Any) -> Any:
    """A dict for each env, as `DummyVecEnv` takes them, as one dict for the batch."""
    listed = list(actions) if np.iterable(actions) else []
    if not (listed and all(isinstance(each, Mapping) for each in listed)):
        return actions  # which the check of the action refuses
    for env, action in enumerate(listed):
        if action.keys() != listed[0].keys():
            raise InputError(
                f"Action {env} has the keys {list(action)}, but action 0 has {list(listed[0])}."
            )
    return {key: [action[key] for action in listed] for key in listed[0]}


def mark_time_limit(infos: list[dict[str, Any]], last_observation: Any) -> None:
    """Tell Stable-Baselines3 that the episodes were cut short, so that it bootstraps."""
    for info, observation in zip(infos, unstack(last_observation), strict=True):
        info.update({"TimeLimit.truncated": True, "terminal_observation": observation})


class NetworksVecEnv(SharedVecEnv):
    """A `VecEnv` on one batch of networks. Its envs are those networks, or their devices."""

    core: Core
    _warned_of_test_seeds = False

    @property
    def scenario(self) -> Scenario:
        """The network's parameters."""
        return self.core.scenario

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

    def reset_networks(self) -> np.ndarray:
        """Start the episodes that `seed` has set, and return the flat observations."""
        seeds, tests = self._seeds[: self.num_networks], default_seeds(self.scenario)
        count = len(set(tests).intersection(seeds))
        if count and not (self._warned_of_test_seeds or self.core.recorder):
            self._warned_of_test_seeds = True
            warnings.warn(
                f"These envs start on {count} of the {len(tests)} test episodes, as a model's seed "
                f"seeds its envs too. To train on none, pass seed={TRAINING_START} or more.",
                stacklevel=3,
            )
        check_options({name: None for options in self._options for name in options})
        observation = self.core.reset(seeds)
        self._reset_seeds()
        self._reset_options()
        return observation

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if attr_name == "reward":
            raise InputError("Setting reward would change nothing: call set_reward().")
        check_settable(attr_name, self.scenario)
        super().set_attr(attr_name, value, indices)

    def action_masks(self) -> np.ndarray:
        """For MaskablePPO, a row for each env. Every action is made feasible, so none is masked."""
        return np.tile(full_mask(self.action_space), (self.num_envs, 1))

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        return super().env_method(method_name, *method_args, indices=indices, **method_kwargs)

    def close(self) -> None:
        self.core.close()


class OmoraVecEnv(NetworksVecEnv):
    """N envs stepped as one batch: what a `DummyVecEnv` of `OmoraEnv`s gives, only faster.

    It takes `OmoraEnv`'s arguments. With `full_info=False` each `info` holds only what
    Stable-Baselines3 itself reads, which is faster again.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioOrConfig = "paper",
        reward: RewardLike = "cost",
        render_mode: str | None = None,
        full_info: bool = True,
        *,
        action: ActionLike = DEFAULT_ACTION,
        observation: ObservationLike = "flat",
        **fields: Any,
    ) -> None:
        self.core = Core(num_envs, scenario, reward, render_mode, fields, action, observation)
        self.render_mode, self.full_info = self.core.render_mode, full_info
        super().__init__(num_envs, self.core.view.observation_space, self.core.view.action_space)

    def reset(self) -> Any:
        observation = self.reset_networks()
        if self.render_mode == "human":
            self.render()
        return self.core.view.show(observation)

    def step_wait(self) -> Step:
        view = self.core.view
        slot = self.core.step(view.decode(self._actions, self.core.simulator))
        if self.render_mode == "human":
            self.render()
        reward = self.core.reward.per_env(slot).astype(np.float32)
        infos = slot.infos() if self.full_info else [{} for _ in range(self.num_envs)]
        observation = view.show(slot.observation)
        over = self.core.simulator.slots[0] >= self.scenario.episode_slots
        if over:
            mark_time_limit(infos, observation)
            observation = view.show(self.core.reset([None] * self.num_envs))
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


class DevicesVecEnv(NetworksVecEnv):
    """Networks as one env per device, so that one policy learns from them all.

    Env n x U + u is device u of network n. A subclass says what a device sees and does.
    """

    def __init__(self, core: Core, observation_space: Space, action_space: Space) -> None:
        self.core = core
        self.set_reward(core.reward)
        num_envs = self.num_networks * self.scenario.num_devices
        super().__init__(num_envs, observation_space, action_space)

    def set_reward(self, reward: Any) -> None:
        if not isinstance(reward, str | Mapping | Reward | type):
            raise InputError("Each device needs a reward of its own: use a built-in reward.")
        super().set_reward(reward)

    @abstractmethod
    def see(self, observation: np.ndarray) -> Any:
        """What the devices see of the networks' flat observations."""

    @abstractmethod
    def play(self, actions: Any) -> np.ndarray:
        """Play one slot, and return the devices' rewards (N, U)."""

    def device_rewards(self) -> np.ndarray:
        """Each device's part of the last slot's reward."""
        return cast(Reward, self.core.reward).per_device(self.slot)

    def reset(self) -> Any:
        """After `seed(s)`, network i plays the episode of seed s + i."""
        return self.see(self.reset_networks())

    def step_wait(self) -> Step:
        reward = self.play(self._actions).astype(np.float32).ravel()
        seen = self.see(self.slot.observation)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        over = self.core.simulator.slots[0] >= self.scenario.episode_slots
        if over:
            mark_time_limit(infos, seen)
            seen = self.see(self.core.reset([None] * self.num_networks))
        return seen, reward, np.full(self.num_envs, over), infos


class OmoraDeviceVecEnv(DevicesVecEnv):
    """Each device of `num_networks` networks as an env, with the PettingZoo env's spaces.

    With `action="offload"` the action space is `Discrete`, as DQN needs.
    """

    def __init__(
        self,
        num_networks: int = 1,
        scenario: ScenarioOrConfig = "paper",
        reward: str | Reward = "shaped",
        *,
        action: ActionLike = DEFAULT_ACTION,
        observation: ObservationLike = "flat",
        **fields: Any,
    ) -> None:
        if fields.pop("render_mode", None) is not None:
            raise InputError("A device has no picture. For render_mode, use OmoraVecEnv.")
        core = Core(num_networks, scenario, reward, None, fields, action, observation)
        if core.view.network_action_space is not None:
            warnings.warn(
                f"No device chooses {', '.join(core.simulator.slot.action_layout.of_network)}, "
                "so the default is played. To learn it, use OmoraVecEnv or parallel_env.",
                stacklevel=2,
            )
        super().__init__(core, core.view.device_observation_space, core.view.device_action_space)

    def see(self, observation: np.ndarray) -> Any:
        return self.core.view.show_devices(observation)

    def play(self, actions: Any) -> np.ndarray:
        self.core.step(self.core.view.decode_devices(actions, self.core.simulator))
        return self.device_rewards()
