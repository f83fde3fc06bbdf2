"""Converting an agent's kind of action and kind of observation to and from the simulator's."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete, Space

from omora_gym import spaces
from omora_gym.scenario import Scenario, kinds
from omora_gym.slot.checks import ReadOnlySlot
from omora_gym.slot.simulator import Simulator
from omora_gym.slot.state import Slot
from omora_gym.spaces.actions import ContinuousAction
from omora_gym.spaces.checks import NETWORK, Shape, action_check, split_action
from omora_gym.spaces.interface import ARRAY_SPACES, Action, Observation, bounds, joined
from omora_gym.spaces.observations import FlatObservation
from omora_gym.support.errors import InputError

ActionLike = str | Mapping[str, Any] | Action | type[Action] | None
ObservationLike = str | Mapping[str, Any] | Observation | type[Observation]


class _Unchosen(str):
    """An `action` argument that was left out. It reads as the default for a fluid."""


DEFAULT_ACTION = _Unchosen("continuous")


def default_action(scenario: Scenario) -> str:
    """The kind of action that an env has if `action` is left out or None."""
    return "offload" if scenario.has_tasks else "continuous"


def make_kind(field: str, value: ActionLike | ObservationLike) -> Any:
    """The kind that an `action` or `observation` argument stands for."""
    try:
        return kinds.build_field(field, value, kinds.default_model(field))
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


class View:
    """A scenario's spaces under two kinds, and the conversions to and from the simulator's.

    A `batch` is the shape of the leading axes: (N,) by default, and () for a single env.
    """

    def __init__(
        self,
        scenario: Scenario,
        action: ActionLike = DEFAULT_ACTION,
        observation: ObservationLike = "flat",
    ) -> None:
        self.scenario = scenario
        if action is None or isinstance(action, _Unchosen):
            action = default_action(scenario)
        action, observation = make_kind("action", action), make_kind("observation", observation)
        self.action: Action = action.for_scenario(scenario)
        self.observation: Observation = observation.for_scenario(scenario)
        self.is_continuous = type(self.action) is ContinuousAction
        self.is_flat = type(self.observation) is FlatObservation
        self.device_action_space, self._devices_space = _spaces(self.action, scenario)
        self.network_action_space: Any = self.action.network_space(scenario)
        self.action_space = self._devices_space
        if (network := self.network_action_space) is not None:
            _check_network_space(self.action, self._devices_space, network)
            self.action_space = joined(self._devices_space, network)
            self._check_controls = action_check(network, network, 1, NETWORK)
        self.device_observation_space, self.observation_space = _spaces(self.observation, scenario)
        own, devices = self.device_action_space, scenario.num_devices
        self._check_networks = action_check(self._devices_space, own, devices)
        self._check_devices = action_check(own, own, devices)
        self._check_one_device = action_check(own, own, 1)
        self._built_in_action = self.action.built_in
        self.action_space = _marked(self.action_space, action)
        self.device_action_space = _marked(self.device_action_space, action)
        self.observation_space = _marked(self.observation_space, observation)
        self.device_observation_space = _marked(self.device_observation_space, observation)

    @property
    def tables(self) -> dict[str, dict[str, Any]]:
        """The `action` and `observation` arguments that give this view, ready for JSON."""
        return {name: kinds.model_table(getattr(self, name)) for name in ("action", "observation")}

    def decode(
        self,
        actions: Any,
        simulator: Simulator,
        batch: Shape | None = None,
        ignored: np.ndarray | None = None,
    ) -> np.ndarray:
        """The networks' actions as the simulator takes them. Those of `ignored` envs may be bad."""
        batch = (simulator.num_envs,) if batch is None else batch
        if not self.is_continuous:
            controls = None
            if (network := self.network_action_space) is not None:
                actions, controls = split_action(actions, batch, self._devices_space, network)
                controls = self.check_network(controls, batch, ignored)
            return self._decode(self._check_networks(actions, batch, ignored), simulator, controls)
        shape = simulator.action_shape
        actions = spaces.as_action(actions, batch + shape[1:]).reshape(shape)
        return actions if ignored is None else np.where(ignored[:, None], np.float32(0), actions)

    def decode_devices(
        self, actions: Any, simulator: Simulator, controls: Any = None
    ) -> np.ndarray:
        """The same for a batch of N x U devices' actions.

        The network's `controls` come from `check_network`. Without them it plays its defaults.
        """
        batch = (simulator.num_envs * self.scenario.num_devices,)
        if self.is_continuous and self.network_action_space is None:
            shape = batch + self.device_action_space.shape
            return spaces.as_action(actions, shape).reshape(simulator.action_shape)
        return self._decode(self._check_devices(actions, batch), simulator, controls)

    def check_network(self, actions: Any, batch: Shape, ignored: np.ndarray | None = None) -> Any:
        """Members of `network_action_space`, as arrays shaped (N, ...)."""
        checked = self._check_controls(actions, batch, ignored)
        return _each(lambda values, _: values[:, 0], checked, self.network_action_space)

    def check_one_device(self, action: Any) -> Any:
        """One device's action, as arrays."""
        if self.is_continuous:  # the simulator finds what is not finite
            return spaces.as_action(action, self.device_action_space.shape)
        checked = self._check_one_device(action, ())
        return _each(lambda values, _: values[0, 0], checked, self.device_action_space)

    def _decode(self, checked: Any, simulator: Simulator, controls: Any) -> np.ndarray:
        if len(simulator.worlds) < simulator.num_envs:
            raise ResetNeeded("Call reset() before step().")
        seen = simulator.seen_slot()
        if not self._built_in_action:
            return self._decode_checked(checked, controls, seen, simulator)
        actions = self.action.decode(checked, seen)
        if controls is not None:
            seen.action_layout.write(actions, self.action.decode_network(controls, seen))
        return actions

    def _decode_checked(
        self, checked: Any, controls: Any, seen: Slot, simulator: Simulator
    ) -> np.ndarray:
        """The same for a user's kind, which cannot write to the slot or give a bad action."""
        slot: Any = ReadOnlySlot(seen, "observe")
        decoded = self.action.decode(_each(_clipped, checked, self.device_action_space), slot)
        try:
            actions = simulator.check_action(decoded)
        except InputError as error:
            raise InputError(f"{self.action.kind}.decode gave a bad action. {error}") from None
        if controls is None:
            return actions
        inside = _each(_clipped, controls, self.network_action_space)
        values, actions = self.action.decode_network(inside, slot), actions.copy()
        try:
            seen.action_layout.write(actions, values)
            return simulator.check_action(actions)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            problem = f"gave bad controls. {type(error).__name__}: {error}"
            raise InputError(f"{self.action.kind}.decode_network {problem}") from None

    def show(self, observation: np.ndarray, batch: Shape | None = None) -> Any:
        """The simulator's observations (N, U x width), as the networks' agents see them."""
        if self.is_flat:
            return observation[0] if batch == () else observation
        batch = (len(observation),) if batch is None else batch
        return _batched(self._encode(observation), self.observation_space, batch)

    def show_devices(self, observation: np.ndarray) -> Any:
        """The same as a batch of N x U devices' observations."""
        batch = (len(observation) * self.scenario.num_devices,)
        return _batched(self._encode(observation), self.device_observation_space, batch)

    def _encode(self, observation: np.ndarray) -> Any:
        rows = observation.reshape(len(observation), self.scenario.num_devices, -1)
        if self.observation.built_in:
            return self.observation.encode(rows, self.scenario)
        encoded = self.observation.encode(rows.copy(), self.scenario)
        try:
            return _within(encoded, self.device_observation_space, rows.shape[:2])
        except InputError as error:
            raise InputError(f"{self.observation.kind}.encode gave {error}") from None


def full_mask(space: Space) -> np.ndarray:
    """A mask that allows every choice of a discrete action, in sb3-contrib's layout."""
    if not isinstance(space, Discrete | MultiDiscrete):
        raise InputError('Only discrete actions have masks. Pass action="discrete" or "offload".')
    low, high = bounds(space)
    return np.ones((high - low + 1).sum(), np.bool_)


def stack(items: list[Any]) -> Any:
    """Arrays, or dicts of them, as one batch."""
    if isinstance(items[0], dict):
        return {key: np.array([item[key] for item in items]) for key in items[0]}
    return np.array(items)


def unstack(batch: Any) -> list[Any]:
    """The inverse of `stack`."""
    if isinstance(batch, dict):
        return [dict(zip(batch, item, strict=True)) for item in zip(*batch.values(), strict=True)]
    return list(batch)


def _each(function: Callable[[Any, Any], Any], values: Any, space: Space) -> Any:
    """`function(array, its space)`, for an array or for each in a dict."""
    if isinstance(space, Dict):
        return {key: function(values[key], each) for key, each in space.spaces.items()}
    return function(values, space)


def _batched(values: Any, space: Space, batch: Shape) -> Any:
    return _each(lambda array, own: array.reshape(batch + own.shape), values, space)


def _clipped(values: np.ndarray, space: Space) -> np.ndarray:
    return values.clip(space.low, space.high) if isinstance(space, Box) else values.copy()


def _spaces(kind: Action | Observation, scenario: Scenario) -> tuple[Any, Any]:
    """A kind's space for one device, and for the network."""
    kind.check(scenario)
    own = kind.device_space(scenario)
    arrays = list(own.values()) if isinstance(own, Dict) else [own]
    if not (arrays and all(isinstance(each, ARRAY_SPACES) for each in arrays)):
        names = ", ".join(each.__name__ for each in ARRAY_SPACES)
        raise InputError(f"{kind.kind}.device_space must give a {names}, or a Dict of them.")
    return own, kind.space(scenario)


def _marked(space: Any, kind: Any) -> Any:
    """The space, with the parameters that its kind was given as the attribute `omora_kind`.

    A Stable-Baselines3 model saves its spaces, so evaluation can read them back from the model.
    """
    if given := kind.model_dump(exclude_defaults=True):
        space = copy.copy(space)
        space.omora_kind = {"kind": kind.kind, **given}
    return space


def _check_network_space(kind: Action, devices: Any, network: Any) -> None:
    if isinstance(devices, Dict):
        fits = isinstance(network, Dict) and not devices.keys() & network.keys()
    else:
        fits = type(network) is type(devices) and len(network.shape) == 1
    if not fits:
        needed = "Dict with new keys" if isinstance(devices, Dict) else type(devices).__name__
        raise InputError(f"{kind.kind}.network_space must give a flat {needed}, or None.")


def _within(given: Any, space: Any, batch: Shape) -> Any:
    """A user's observations as arrays of the space's type, if they lie in it."""
    if isinstance(space, Dict):
        if not (isinstance(given, Mapping) and given.keys() == space.keys()):
            raise InputError(f"{given!r:.40}, not a dict of {list(space)}.")
        return {key: _within(given[key], each, batch) for key, each in space.items()}
    values, shape = np.asarray(given), batch + space.shape
    if values.shape != shape and not (values.shape == batch and space.shape == (1,)):
        raise InputError(f"shape {values.shape}, not {shape}.")
    if not np.can_cast(values.dtype, space.dtype, "same_kind"):
        raise InputError(f"{values.dtype} for a space of {space.dtype}.")
    rows = values.reshape(*batch, math.prod(space.shape))
    rows = rows.astype(space.dtype) if space.dtype.kind == "f" else rows
    low, high = bounds(space)
    for env, device, entry in np.argwhere(~((low <= rows) & (rows <= high))):
        raise InputError(f"{rows[env, device, entry]} for device {device}, outside its space.")
    return rows.astype(space.dtype, order="C")
