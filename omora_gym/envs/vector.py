"""The Gymnasium vector env behind `gym.make_vec`."""

from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from omora_gym.envs.core import METADATA, Core, ScenarioOrConfig, check_options, check_settable
from omora_gym.envs.rewards import CustomReward, RewardLike
from omora_gym.envs.specs import with_plain_arguments
from omora_gym.envs.view import DEFAULT_ACTION, ActionLike, ObservationLike, full_mask
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.seeds import check_seed

Info = dict[str, Any]


class OmoraVectorEnv(VectorEnv):
    """N envs stepped as one batch. Env i on seed s is `OmoraEnv` on seed s + i.

    It takes `OmoraEnv`'s arguments, and `max_episode_steps` as `gym.make` does.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _spec: EnvSpec | None = None

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioOrConfig = "paper",
        reward: RewardLike = "cost",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        *,
        action: ActionLike = DEFAULT_ACTION,
        observation: ObservationLike = "flat",
        **fields: Any,
    ) -> None:
        self._core = Core(num_envs, scenario, reward, render_mode, fields, action, observation)
        self.num_envs = self._core.simulator.num_envs
        self.render_mode = self._core.render_mode
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self._core.view.observation_space
        self.single_action_space = self._core.view.action_space
        self._horizon = self.scenario.episode_slots
        if max_episode_steps is not None and max_episode_steps != -1:  # -1 sets no limit
            if max_episode_steps < 1:
                raise InputError(f"max_episode_steps must be 1 or more, not {max_episode_steps}.")
            self._core.allow_slots(max_episode_steps)
            self._horizon = min(self.scenario.episode_slots, max_episode_steps)
        self._ended = np.zeros(self.num_envs, np.bool_)  # and not yet restarted
        self._own_attributes: dict[str, list[Any]] = {}  # from `set_attr`, a value for each env

    @property
    def scenario(self) -> Scenario:
        """The network's parameters."""
        return self._core.scenario

    @property
    def spec(self) -> EnvSpec | None:
        """How the env was made."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and with_plain_arguments(spec, self.scenario)

    # A batched box holds four arrays of the batch's size, so it is made only when asked for.
    @cached_property
    def observation_space(self) -> Any:  # type: ignore[override]
        return batch_space(self.single_observation_space, self.num_envs)

    @cached_property
    def action_space(self) -> Any:  # type: ignore[override]
        return batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
        check_options(options, "reset_mask")
        seeds = self._seeds(seed)
        mask = (options or {}).get("reset_mask")
        if mask is None:
            observation = self._core.reset(seeds)
            self._ended[:] = False
            return self._shown(observation), {}
        mask = np.asarray(mask)
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be a bool array of shape ({self.num_envs},).")
        if mask.all():
            return self.reset(seed=seeds)
        self._core.simulator.observe()  # which refuses if some env was never reset
        for env in np.flatnonzero(mask).tolist():
            self._core.restart(env, seeds[env])
        self._ended &= ~mask
        return self._shown(self._core.simulator.observe()), {}

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray):
            first = check_seed(seed)
            super().reset(seed=first)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise InputError(f"There are {len(seed)} seeds for {self.num_envs} envs.")
        seeds = [None if each is None else check_seed(each) for each in seed]
        if given := [each for each in seeds if each is not None]:
            super().reset(seed=given[0])
            self._np_random_seed = tuple(seeds)  # type: ignore[assignment]  # as in SyncVectorEnv
        return seeds

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Info]:
        core, ended = self._core, self._ended
        some_ended = np.count_nonzero(ended)
        if some_ended:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded(
                    f"The episode of env {ended.argmax()} is over. "
                    'Call reset(options={"reset_mask": mask}) before step().'
                )
            # An env that restarts ignores its action. It plays a blank one, which is discarded.
            actions = core.view.decode(actions, core.simulator, ignored=ended)
        elif not core.view.is_continuous:
            actions = core.view.decode(actions, core.simulator)
        slot = core.step(actions)
        observation, info = slot.observation, slot.batch_info()
        if some_ended and isinstance(core.reward, CustomReward):  # it is not called for those
            played = zip(slot.infos(), ~ended, strict=True)
            reward = np.array([core.reward.of(each) if real else 0.0 for each, real in played])
        else:
            reward = core.reward.per_env(slot)
        truncated = core.simulator.slots >= self._horizon
        if some_ended:
            reward[ended], truncated[ended] = 0, False
            observation = self._restart(ended)
            info = _masked(info, ~ended)
        elif self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = np.full(self.num_envs, None, object)
            for env in np.flatnonzero(truncated):
                final[env] = core.view.show(observation[env : env + 1].copy(), ())
            observation = self._restart(truncated)
            info = _masked(info, ~truncated) | {
                "final_obs": final,
                "_final_obs": truncated.copy(),
                "final_info": _masked(info, truncated),
                "_final_info": truncated.copy(),
            }
        else:
            info.update(zip(_mask_keys(*info), np.ones((len(info), len(ended)), bool), strict=True))
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended = truncated.copy()
        return self._shown(observation), reward, np.zeros(self.num_envs, np.bool_), truncated, info

    def _shown(self, observation: np.ndarray) -> Any:
        if self.render_mode == "human":
            self.render()
        return self._core.view.show(observation)

    def _restart(self, mask: np.ndarray) -> np.ndarray:
        for env in np.flatnonzero(mask).tolist():
            self._core.restart(env, None)
        return self._core.simulator.observe()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        pictures = tuple(self._core.render(env) for env in range(self.num_envs))
        return None if self.render_mode == "human" else pictures

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each env, what the single env's attribute is, or what its method returns."""
        if name in ("reset", "step", "close"):
            raise InputError(
                f"These envs are one batch. Call its own {name}(), not call({name!r})."
            )
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if name == "get_wrapper_attr":
            return self._of_each_env(*args, **kwargs)
        values = self._of_each_env(name)
        return tuple(each(*args, **kwargs) if callable(each) else each for each in values)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call`, as in Gymnasium's own vector envs."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Keep a value for each env, or one for all, for `get_attr`. It cannot change the envs."""
        check_settable(name, self.scenario)
        each = list(values) if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise InputError(f"There are {len(each)} values for {self.num_envs} envs.")
        self._own_attributes[name] = each

    def _of_each_env(self, name: str) -> tuple[Any, ...]:
        if name in self._own_attributes:
            return tuple(self._own_attributes[name])
        if name == "np_random":
            return tuple(self._core.rngs.get(env) for env in range(self.num_envs))
        if name == "np_random_seed":
            return tuple(self._core.seeds.get(env) for env in range(self.num_envs))
        if name == "action_masks":
            return (partial(full_mask, self.single_action_space),) * self.num_envs
        own_name = f"single_{name}" if name in ("action_space", "observation_space") else name
        return (getattr(self, own_name),) * self.num_envs

    def close_extras(self, **options: Any) -> None:
        if hasattr(self, "_core"):  # Gymnasium 1.2 also closes an env that failed to build
            self._core.close()


@cache
def _mask_keys(*keys: str) -> list[str]:
    return ["_" + key for key in keys]


def _masked(info: Info, mask: np.ndarray) -> Info:
    """The entries of the envs in the mask, zeros for the rest, and Gymnasium's `_key` masks."""
    if not mask.any():
        return {}
    kept = {key: values.copy() for key, values in info.items()}
    for values in kept.values():
        values[~mask] = 0
    return kept | {key: mask.copy() for key in _mask_keys(*info)}


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode in (known, known.value, known.name, known.name.lower()):
            return known
    raise unknown_name("autoreset_mode", mode, [known.value for known in AutoresetMode])
