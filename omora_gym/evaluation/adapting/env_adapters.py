"""One way to reset and step each library's envs, and to look through their wrappers."""

from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import Any

import gymnasium as gym
import numpy as np

from omora_gym.envs.view import stack
from omora_gym.evaluation.adapting.policies import is_a, map_arrays
from omora_gym.support.errors import InputError

_NETWORK = "network"  # the PettingZoo agent that chooses the controls of the network


class EnvAdapter:
    """A Gymnasium env. The spaces are those of one env or, in a subclass, of one of its rows."""

    has_rows = False

    def __init__(self, env: Any) -> None:
        self.env = env

    def spaces(self) -> tuple[gym.Space, gym.Space]:
        """The observation's and the action's."""
        return self.env.observation_space, self.env.action_space

    def reset(self, seed: int) -> Any:
        """The first observation."""
        return self.env.reset(seed=seed)[0]

    def step(self, action: Any) -> tuple[Any, bool]:
        """The next observation, and whether the episode is said to be over."""
        observation, _, terminated, truncated, _ = self.env.step(action)
        return observation, bool(np.any(terminated) or np.any(truncated))


class _Rows(EnvAdapter):
    has_rows = True


class _Vector(_Rows):
    def spaces(self) -> tuple[gym.Space, gym.Space]:
        return self.env.single_observation_space, self.env.single_action_space


class _StableBaselines(_Rows):
    def reset(self, seed: int) -> Any:
        return self.env.reset()  # the recorder gives the seed, as SuperSuit's VecEnv takes none

    def step(self, action: Any) -> tuple[Any, bool]:
        if self.env.num_envs == 1 and np.shape(action) == self.env.action_space.shape:
            action = np.asarray(action)[None]
        observation, _, dones, _ = self.env.step(action)
        return observation, bool(np.any(dones))


class _PettingZoo(_Rows):
    """The devices' observations and actions are stacked as rows, in the devices' order.

    If the env also has an agent for the network's controls, observations and actions are dicts:
    the rows are under "devices", and that agent's own under "network".
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._devices = [agent for agent in env.possible_agents if agent != _NETWORK]
        self._has_network = _NETWORK in env.possible_agents

    def spaces(self) -> tuple[gym.Space, gym.Space]:
        first = self._devices[0]
        return self.env.observation_space(first), self.env.action_space(first)

    def reset(self, seed: int) -> Any:
        return self._stacked(super().reset(seed))

    def step(self, action: Any) -> tuple[Any, bool]:
        rows, by_agent = action, {}
        if self._has_network:
            if not (isinstance(action, Mapping) and action.keys() == {"devices", _NETWORK}):
                raise InputError('The action must be a dict with the keys "devices" and "network".')
            rows, by_agent[_NETWORK] = action["devices"], action[_NETWORK]
        map_arrays(self._check_rows, rows)
        by_agent |= {each: map_arrays(itemgetter(u), rows) for u, each in enumerate(self._devices)}
        observations, _, terminated, truncated, _ = self.env.step(by_agent)
        if any(terminated.values()) or any(truncated.values()):
            return None, True
        return self._stacked(observations), False

    def _stacked(self, observations: Mapping[str, Any]) -> Any:
        rows = stack([observations[agent] for agent in self._devices])
        return {"devices": rows, _NETWORK: observations[_NETWORK]} if self._has_network else rows

    def _check_rows(self, values: Any) -> None:
        devices = len(self._devices)
        if np.shape(values)[:1] != (devices,):
            raise InputError(f"The action has shape {np.shape(values)}, not {devices} rows.")


def adapter_for(env: Any) -> EnvAdapter:
    """The adapter for what a wrapper returned."""
    if is_a(env, "stable_baselines3.common.vec_env", "VecEnv"):
        return _StableBaselines(env)
    if is_a(env, "pettingzoo", "ParallelEnv"):
        return _PettingZoo(env)
    if isinstance(env, gym.vector.VectorEnv):
        # SuperSuit's describes one env in the spaces that Gymnasium keeps for the batch.
        return _Vector(env) if hasattr(env, "single_action_space") else _Rows(env)
    if isinstance(env, gym.Env):
        return EnvAdapter(env)
    raise InputError(
        f"it returned a {type(env).__name__}, not a Gymnasium, Stable-Baselines3 or parallel "
        "PettingZoo env"
    )


def layers(env: Any) -> Iterator[Any]:
    """An env and all that it wraps, from the outside in."""
    while env is not None:
        yield env
        own = getattr(env, "__dict__", {})
        inner = [own.get("venv"), own.get("env"), *own.get("envs", ())]
        env = next((each for each in inner if each is not None), None)
