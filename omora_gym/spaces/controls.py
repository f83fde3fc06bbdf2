"""The decisions that parts add to the action, and where they stand in the continuous action.

The continuous action is a row for each device, and then the network's controls. A row is the CPU,
the power, M server scores, and then the device's controls.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.spaces import layout
from omora_gym.support.errors import InputError
from omora_gym.support.settings import LARGEST

MAX_LEVELS = 10_000
MAX_NETWORK_ENTRIES = 4_000_000
# The other arguments of `encode_action`, and the other keys of the hybrid action.
_TAKEN_NAMES = ("server", "cpu_hz", "tx_power_w", "scenario", "allocation")


@dataclass(frozen=True)
class Control:
    """A number that the agent chooses in each slot, from `low` to `high`.

    Args:
        low: The least value, in the control's own unit. It may be an array, as the next two may.
        high: The greatest value.
        default: What is played by an agent that does not choose it.
        shape: None for one number for each device, or the shape of the network's array.
        levels: How many evenly spaced values a discrete action chooses from.
    """

    low: Any
    high: Any
    default: Any
    _: KW_ONLY
    shape: Any = None
    levels: int = 11

    def checked(self, num_devices: int) -> "Control":
        """The same control with its shape as a tuple, and its numbers as arrays of that shape."""
        own = (self.shape,) if isinstance(self.shape, Integral) else self.shape
        if own is not None:
            if not (isinstance(own, tuple | list) and all(_is_count(each, 1) for each in own)):
                raise InputError(f"the shape {self.shape!r}, not whole numbers of 1 or more")
            if math.prod(own := tuple(map(int, own))) > MAX_NETWORK_ENTRIES:
                raise InputError(f"more numbers than the limit of {MAX_NETWORK_ENTRIES:,}")
        if not _is_count(self.levels, 2, MAX_LEVELS):
            raise InputError(f"{self.levels!r} levels, not a whole number from 2 to {MAX_LEVELS:,}")
        shape = (num_devices,) if own is None else own
        try:
            given = self.low, self.high, self.default
            low, high, default = (np.full(shape, each, np.float64) for each in given)
        except (TypeError, ValueError):
            raise InputError(f"a low, high or default that is not numbers shaped {shape}") from None
        if not ((low > -LARGEST) & (low < high) & (high < LARGEST)).all():
            raise InputError(f"the range {self.low} to {self.high}, which is empty or not finite")
        if not ((low <= default) & (default <= high)).all():
            problem = f"the default {self.default}, outside its range of {self.low} to {self.high}"
            raise InputError(problem)
        return Control(low, high, default, shape=own, levels=self.levels)

    @property
    def width(self) -> int:
        """How many entries it takes in a device's row, or in the network's part of the action."""
        return math.prod(self.shape or ())

    def entries(self, values: np.ndarray) -> np.ndarray:
        """Values as entries of the continuous action, in which the range is -1 to 1."""
        entries = 2 * (values - self.low) / (self.high - self.low) - 1
        batch = entries.shape[: entries.ndim - len(self.shape or ())]
        return entries.reshape(*batch, self.width).astype(np.float32)

    def read(self, entries: np.ndarray) -> np.ndarray:
        """The inverse of `entries`, within the range. The default comes back without rounding."""
        shape = entries.shape[:-1] + (self.shape or ())
        is_default = (entries == self._default_entries).reshape(shape)
        values = self.scaled(entries.reshape(shape)).clip(self.low, self.high)
        return np.where(is_default, self.default, values)

    @cached_property
    def _default_entries(self) -> np.ndarray:
        return self.entries(self.default)

    def scaled(self, entries: np.ndarray) -> np.ndarray:
        """The values for an array of their own shape, in which the range is -1 to 1."""
        share = (entries.astype(np.float64) + 1) / 2
        return (1 - share) * self.low + share * self.high

    def at_level(self, level: np.ndarray) -> np.ndarray:
        """The values that a discrete action's levels stand for."""
        return self.scaled(2 * level / (self.levels - 1) - 1)

    def nearest_level(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `at_level`, rounded."""
        share = (values - self.low) / (self.high - self.low)
        return np.rint(share * (self.levels - 1)).astype(np.int64)


@dataclass(frozen=True)
class Choice:
    """One of `options` that each device chooses in each slot, as a whole number from 0.

    The continuous action has a score for each option. The first of the highest scores is chosen.
    """

    options: int
    default: int = 0
    shape = None  # it always belongs to a device

    def checked(self, num_devices: int) -> "Choice":
        """The same choice, if it is valid."""
        if not _is_count(self.options, 1):
            raise InputError(f"{self.options!r} options, not a whole number of 1 or more")
        if not _is_count(self.default, 0, self.options - 1):
            problem = f"the default {self.default!r}, outside its range of 0 to {self.options - 1}"
            raise InputError(problem)
        return self

    @property
    def width(self) -> int:
        return self.options

    levels = width

    def entries(self, values: np.ndarray) -> np.ndarray:
        chosen = np.asarray(values)[..., None] == np.arange(self.options)
        return np.where(chosen, np.float32(1), np.float32(-1))

    def read(self, entries: np.ndarray) -> np.ndarray:
        chosen = _first_highest(entries.reshape(-1, *entries.shape[-2:]))
        return chosen.reshape(entries.shape[:-1])

    def at_level(self, level: np.ndarray) -> np.ndarray:
        return level

    nearest_level = at_level


@kernel
def _first_highest(scores: np.ndarray) -> np.ndarray:
    """The option that each device chooses by its scores (N, U, options), once they are clipped."""
    chosen = np.empty(scores.shape[:2], np.int64)
    for n in range(len(scores)):
        for u in range(scores.shape[1]):
            best, highest = 0, np.float32(-1)
            for option in range(scores.shape[2]):
                score = min(scores[n, u, option], np.float32(1))
                best = option if score > highest else best
                highest = max(highest, score)
            chosen[n, u] = best
    return chosen


def _is_count(value: Any, least: int, most: float = math.inf) -> bool:
    return isinstance(value, Integral) and least <= int(value) <= most


def part_controls(scenario: Scenario) -> dict[str, Any]:
    """The checked `Control`s and `Choice`s of all the scenario's parts, by name."""
    found: dict[str, Any] = {}
    for part in scenario.slot_parts:
        if not part.overrides_method("controls"):
            continue
        method = f"{part.kind}.controls"
        try:
            given = part.controls(scenario)
        except Exception as error:
            raise InputError(f"{method} failed: {type(error).__name__}: {error}") from error
        if not isinstance(given, Mapping):
            raise InputError(f"{method} gave {given!r:.40}, not a dict of controls by name.")
        for name, control in given.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise InputError(f"{method} gave the name {name!r}, which is not a Python name.")
            if name in found or name in _TAKEN_NAMES:
                raise InputError(f"{method} gave the name {name!r}, which the action already has.")
            if not isinstance(control, Control | Choice):
                raise InputError(f"{method} gave {control!r:.40}, not an omora_gym.Control.")
            try:
                found[name] = control.checked(scenario.num_devices)
            except InputError as error:
                raise InputError(f"{method} gave {name!r} {error}.") from None
    return found


class ActionLayout:
    """Where each control stands in a scenario's continuous action."""

    def __init__(self, scenario: Scenario) -> None:
        self.controls = part_controls(scenario)
        self.of_devices = {name: c for name, c in self.controls.items() if c.shape is None}
        self.of_network = {name: c for name, c in self.controls.items() if c.shape is not None}
        self.num_devices = scenario.num_devices
        self.paper_width = layout.SCORES + scenario.num_servers  # the CPU, power and scores
        self.row_width = self.paper_width + sum(c.width for c in self.of_devices.values())
        self.rows_size = self.num_devices * self.row_width
        self.size = self.rows_size + sum(c.width for c in self.of_network.values())
        self._places = _places(self.of_devices, self.paper_width) | _places(self.of_network, 0)

    def rows(self, actions: np.ndarray) -> np.ndarray:
        """A view of the devices' rows (..., U, row width), in actions shaped (..., size)."""
        shape = *actions.shape[:-1], self.num_devices, self.row_width
        return actions[..., : self.rows_size].reshape(shape)

    def join(self, paper_actions: np.ndarray, values: Mapping[str, ArrayLike]) -> np.ndarray:
        """The actions (N, size), from N envs' rows of CPU, power and scores, and from controls.

        A control that is not in `values` gets its default.
        """
        envs = len(paper_actions)
        if not self.controls:
            return paper_actions.reshape(envs, self.size)
        actions = np.empty((envs, self.size), np.float32)
        paper_rows = paper_actions.reshape(envs, self.num_devices, self.paper_width)
        self.rows(actions)[..., : self.paper_width] = paper_rows
        self.write(
            actions, {name: values.get(name, c.default) for name, c in self.controls.items()}
        )
        return actions

    def write(self, actions: np.ndarray, values: Mapping[str, Any]) -> None:
        """Set some controls in the actions."""
        for name, each in values.items():
            self._entries(actions, name)[:] = self.controls[name].entries(each)

    def read(self, actions: np.ndarray) -> dict[str, np.ndarray]:
        """Each control's values, in its own unit and within its range."""
        return {name: c.read(self._entries(actions, name)) for name, c in self.controls.items()}

    def columns(self, name: str) -> slice:
        """Where a control stands in a device's row, or in the network's part of the action."""
        return self._places[name]

    def _entries(self, actions: np.ndarray, name: str) -> np.ndarray:
        own = self.rows(actions) if name in self.of_devices else actions[..., self.rows_size :]
        return own[..., self._places[name]]

    def level_counts(self, names: Iterable[str]) -> list[int]:
        """The number of levels of each entry that these controls add to a discrete action."""
        controls = [self.controls[name] for name in names]
        return [c.levels for c in controls for _ in range(math.prod(c.shape or ()))]

    def from_levels(self, levels: np.ndarray, names: Iterable[str]) -> dict[str, np.ndarray]:
        """The values of these controls, for those entries along the last axis of `levels`."""
        values, first = {}, 0
        for name in names:
            shape = self.controls[name].shape or ()
            own = levels[..., first : first + math.prod(shape)]
            values[name] = self.controls[name].at_level(own.reshape(levels.shape[:-1] + shape))
            first += math.prod(shape)
        return values


def _places(controls: Mapping[str, Any], first: int) -> dict[str, slice]:
    places = {}
    for name, control in controls.items():
        places[name] = slice(first, first + control.width)
        first += control.width
    return places
