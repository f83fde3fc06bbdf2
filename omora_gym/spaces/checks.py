"""Checking actions against a kind's space, so that an error names the device."""

from collections.abc import Collection, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.spaces import Dict, Space

from omora_gym.compiler import kernel
from omora_gym.spaces.interface import bounds
from omora_gym.support.errors import InputError, unknown_name

Shape = tuple[int, ...]
NETWORK = "network's action"  # the name in errors of the part that belongs to no device
_LARGEST = np.finfo(np.float32).max


class ArrayCheck:
    """For an array that holds the actions of some devices, one after another."""

    def __init__(self, space: Any, device_space: Any, devices: int, name: str = "action") -> None:
        self.shape, self.devices, self.name = space.shape, devices, name
        self.rows = -1, devices, *device_space.shape
        self.whole = device_space.dtype.kind != "f"
        self.dtype = np.dtype(np.int64 if self.whole else np.float32)
        self.low, self.high = (each.astype(self.dtype) for each in bounds(device_space))
        if not self.whole:  # a number outside its box is clipped later, so it need only be finite
            self.low[:], self.high[:] = -_LARGEST, _LARGEST

    def __call__(self, given: Any, batch: Shape, ignored: np.ndarray | None = None) -> np.ndarray:
        """The actions of a batch, shaped (N, U, ...). Ignored envs get a valid one."""
        shape = batch + self.shape
        fits = type(given) is np.ndarray and given.dtype == self.dtype and given.shape == shape
        values = given if fits and given.flags.carray else self._converted(given, shape)
        values = values.reshape(self.rows)
        if ignored is not None:
            values = values.copy()
            values[ignored] = self.low.reshape(self.rows[2:])
        place = _first_outside(values, self.low, self.high)
        if place < 0:
            return values
        entry = place % len(self.low)
        needed = f"from {self.low[entry]} to {self.high[entry]}" if self.whole else "finite"
        raise self._error(place, values.size, f"{values.flat[place]}, but it must be {needed}")

    def _converted(self, given: Any, shape: Shape) -> np.ndarray:
        values = _array(given, self.name)
        if values.shape != shape:
            each = f": {len(self.low)} for each of {self.devices} devices" * (self.devices > 1)
            raise InputError(
                f"The {self.name} has shape {values.shape}, but {shape} is needed{each}."
            )
        if values.dtype.kind not in "biuf":
            raise InputError(f"The {self.name} must hold real numbers, not {given!r:.60}.")
        if not self.whole:
            values = values.astype(np.float64)
            values = np.where(np.isinf(values), values, values.clip(-_LARGEST, _LARGEST))
        elif values.dtype.kind == "f":
            entries = np.asarray(given, object) if isinstance(given, list | tuple) else values
            floats = [i for i, each in enumerate(entries.flat) if not isinstance(each, Integral)]
            fractions = np.flatnonzero(np.trunc(values) != values).tolist()
            place = (fractions or floats or [0])[0]
            problem = f"the float {values.flat[place]}, but it must be an integer"
            raise self._error(place, values.size, problem)
        return values.astype(self.dtype, order="C")

    def _error(self, place: int, size: int, problem: str) -> InputError:
        row, entry = divmod(place, len(self.low))
        env, device = divmod(row, self.devices)
        what = f"Entry {entry} of the" if len(self.low) > 1 else "The"
        of_many = (size > len(self.low) or self.devices > 1) and not self.name.startswith(NETWORK)
        whose = f" of device {device}" if of_many else ""
        where = f" in env {env}" if size > self.devices * len(self.low) else ""
        return InputError(f"{what} {self.name}{whose}{where} is {problem}.")


class DictCheck:
    """For a dict of such arrays."""

    def __init__(self, space: Any, device_space: Dict, devices: int, name: str = "action") -> None:
        self.checks = {
            key: ArrayCheck(space[key], each, devices, f"{name}[{key!r}]")
            for key, each in device_space.items()
        }
        self.whose = f" for device 0 to device {devices - 1}" * (devices > 1)

    def __call__(self, given: Any, batch: Shape, ignored: np.ndarray | None = None) -> Any:
        _check_keys(given, self.checks, self.whose)
        return {key: check(given[key], batch, ignored) for key, check in self.checks.items()}


def split_action(given: Any, batch: Shape, devices: Any, network: Any) -> tuple[Any, Any]:
    """The pieces of a whole action for the devices' and the network's spaces, not yet checked."""
    if isinstance(devices, Dict):
        _check_keys(given, [*devices, *network])
        return {key: given[key] for key in devices}, {key: given[key] for key in network}
    [size], [network_size] = devices.shape, network.shape
    values, shape = _array(given, "action"), (*batch, size + network_size)
    if values.shape != shape:
        raise InputError(
            f"The action has shape {values.shape}, but {shape} is needed: {size} for the "
            f"devices, and then {network_size} for the network's controls."
        )
    return values[..., :size], values[..., size:]


def _array(given: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(given)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"The {name} is not an array of numbers: {error}") from None


def _check_keys(given: Any, keys: Collection[str], whose: str = "") -> None:
    if type(given) is not dict and not isinstance(given, Mapping):
        raise InputError(f"The action must be a dict of {list(keys)}, not {given!r:.60}.")
    for key in keys:
        if key not in given:
            raise InputError(f"The action lacks {key!r}{whose}.")
    if len(given) > len(keys):
        raise unknown_name("key of the action", (given.keys() - keys).pop(), keys)


def action_check(
    space: Space, device_space: Space, devices: int, name: str = "action"
) -> ArrayCheck | DictCheck:
    """The check for members of `space`, which hold the actions of `devices` devices in all."""
    if isinstance(device_space, Dict):
        return DictCheck(space, device_space, devices, name)
    return ArrayCheck(space, device_space, devices, name)


@kernel
def _first_outside(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> int:
    """The flat index of the first value that is not within its entry's bounds, or -1."""
    rows = values.reshape(-1, len(low))
    for row in range(len(rows)):
        for entry in range(len(low)):
            if not low[entry] <= rows[row, entry] <= high[entry]:
                return row * len(low) + entry
    return -1
