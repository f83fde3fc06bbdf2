"""A network that plays on other kinds of action or observation than the default ones."""

import copy
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box, Dict, MultiBinary, MultiDiscrete, flatdim

from omora_agents.base import default_level
from omora_agents.learned.policy import Policy
from omora_gym.envs.view import View
from omora_gym.scenario import Scenario
from omora_gym.spaces.actions import DiscreteAction
from omora_gym.spaces.controls import ActionLayout
from omora_gym.spaces.offload import OffloadAction
from omora_gym.support.errors import InputError


def network_ends(view: View, per_device: bool = False) -> tuple[int, int]:
    """How many inputs and outputs a network has on these spaces. Others are refused."""
    seen, done = view.observation_space, view.action_space
    arrays = seen.values() if isinstance(seen, Dict) else [seen]
    if not all(isinstance(each, Box) and each.dtype == np.float32 for each in arrays):
        raise InputError(
            f"The observation {view.observation.kind} is not made of float32 boxes, "
            "which a stored policy needs."
        )
    is_unit_box = isinstance(done, Box) and done == Box(-1, 1, done.shape)
    is_choice = isinstance(done, MultiDiscrete) and not done.start.any()
    if not (is_unit_box or is_choice or isinstance(done, MultiBinary)):
        raise InputError(
            f"The action {view.action.kind} is a {type(done).__name__} that a stored policy cannot "
            "give: that is a Box from -1 to 1, or choices counted from 0, as discrete and offload."
        )
    if per_device:
        seen, done = view.device_observation_space, view.device_action_space
    return flatdim(seen), flatdim(done)


class KindsPolicyAgent:
    """A dict observation's arrays are joined into one input. A choice has an output per option.

    A device policy is given each device's part of the observation in turn.
    """

    batched = True
    v_source: str | None = None  # where the V of its `offload` action came from, if not its card

    def __init__(self, scenario: Scenario, policy: Policy, settings: dict[str, Any]) -> None:
        self.scenario, self.policy, self.settings = scenario, policy, settings
        self.name, self.kinds = policy.card.name, policy.card.kinds
        view = View(scenario, **self.kinds)
        self._seen, self._done = view.observation_space, view.action_space
        per_device = policy.card.kind == "device"
        self.ends = network_ends(view, per_device)
        self._rows = scenario.num_devices if per_device else 1
        self._defaults: np.ndarray | None = None
        if isinstance(view.action, OffloadAction | DiscreteAction) and not scenario.has_tasks:
            self._leave_out_controls(view)

    def _leave_out_controls(self, view: View) -> None:
        """A policy that has no outputs for the parts' controls plays their defaults."""
        places, devices = ActionLayout(self.scenario), self.scenario.num_devices
        if not places.controls:
            return
        counts = self._done.nvec
        by_device = np.arange(math.prod(view.device_action_space.shape) * devices).reshape(
            devices, -1
        )
        chosen = by_device[:, : by_device.shape[1] - len(places.of_devices)].ravel()
        if (outputs := int(counts[chosen].sum()) // self._rows) != self.policy.network.sizes[-1]:
            return
        levels = {name: default_level(name, each) for name, each in places.controls.items()}
        self._defaults = np.zeros(len(counts), np.int64)
        for column, name in enumerate(places.of_devices, -len(places.of_devices)):
            self._defaults[by_device[:, column]] = levels[name]
        self._defaults[by_device.size :] = [x for n in places.of_network for x in levels[n].flat]
        self._chosen, self._done = chosen, MultiDiscrete(counts[chosen])
        self.ends = self.ends[0], outputs

    def with_offload_v(self, V: float, source: str) -> Self:
        """The same agent, with `kinds` that give its `offload` action another V."""
        other = copy.copy(self)
        other.kinds = self.kinds | {"action": self.kinds["action"] | {"V": V}}
        other.v_source = source
        return other

    def reset(self) -> None:
        """Begin a new episode."""

    def act(self, observation: Any) -> np.ndarray:
        """The action for an observation of its kind, or the actions for a batch of them."""
        inputs = self._inputs(observation)
        outputs = self.policy.network(inputs.reshape(-1, inputs.shape[-1]))
        outputs = outputs.reshape(-1, self._rows * outputs.shape[-1])
        if isinstance(self._done, MultiDiscrete):
            options = np.split(outputs, self._done.nvec.cumsum()[:-1], axis=1)
            outputs = np.stack([scores.argmax(axis=1) for scores in options], axis=1)
        elif isinstance(self._done, MultiBinary):
            outputs = (outputs > 0).astype(np.int8)
        if self._defaults is not None:
            choices, outputs = outputs, np.tile(self._defaults, (len(outputs), 1))
            outputs[:, self._chosen] = choices
        return outputs.reshape(*inputs.shape[:-2], -1)

    def _inputs(self, observation: Any) -> np.ndarray:
        if not isinstance(self._seen, Dict):
            return self._in_rows(observation, self._seen)
        if not (isinstance(observation, Mapping) and observation.keys() == self._seen.keys()):
            raise InputError(f"The policy takes a dict of {list(self._seen)} as its observation.")
        arrays = [self._in_rows(observation[key], space) for key, space in self._seen.items()]
        return np.concatenate(arrays, axis=-1)

    def _in_rows(self, given: Any, space: Any) -> np.ndarray:
        values, axes = np.asarray(given, np.float32), len(space.shape)
        if values.shape[-axes:] != space.shape or not np.isfinite(values).all():
            raise InputError(
                f"The observation must be finite, with a shape that ends in {space.shape}."
            )
        return values.reshape(*values.shape[:-axes], self._rows, -1)
