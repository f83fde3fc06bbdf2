"""Calling a user's part: it cannot write to the slot, and what it gives must be possible."""

import difflib
import inspect
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from omora_gym.slot.interface import Part, State
from omora_gym.slot.state import PER_DEVICE, Slot
from omora_gym.slot.tasks.queues import OUTCOMES, EndedTasks, TaskQueues
from omora_gym.support.errors import InputError, unknown_name

# A value may pass its limit by this share, through rounding. It is then cut to the limit.
_ROUNDING = 1e-9
_SHARE_ROUNDING = 1e-6  # enough for shares that were worked out in float32
_FARTHEST_M = 1e12  # as for a scenario's server_positions_m


class PartError(InputError):
    """A user's part failed, or gave an impossible value. The message names it."""

    @classmethod
    def of(cls, part: Part, method: str, problem: str) -> "PartError":
        return cls(f"{part.kind}.{method} {problem}")


# For each method, the first of the slot's arrays that still holds the last slot's values.
_FIRST_UNKNOWN = {
    "observe": "previous_server",
    "sense": "previous_server",
    "associate": "migrated",
    "rates": "uplink_bps",
    "raised_power": "cpu_power_w",
    "watts": "cpu_power_w",
    "limit": "rate_bps",
    "serve": "computed_bits",
    "shares": "rate_bps",
    "remove": "removed_bits",
    "drop": "dropped_bits",
    "cost": "other_cost",
}
_ORDER = list(PER_DEVICE)
_MADE_FROM = {
    "scores": "cpu_hz",
    "action": "cpu_hz",
    "controls": "cpu_hz",
    "power_w": "cpu_power_w",
    "totals": "cost",
    "reports": "cost",
    "tasks.destination": "cpu_hz",
    **{f"tasks.{name}": "rate_bps" for name in OUTCOMES},
}


class ReadOnlySlot:
    """A slot whose arrays cannot be written, nor read before their step has come."""

    def __init__(self, slot: Slot, method: str) -> None:
        first = _FIRST_UNKNOWN.get(method)
        vars(self).update(_slot=slot, _unknown=_ORDER[_ORDER.index(first) :] if first else ())

    def __getattr__(self, name: str) -> Any:
        if _MADE_FROM.get(name, name) in self._unknown:
            raise AttributeError(f"slot.{name} is not known yet at this step")
        if name in self._slot.hidden:
            raise AttributeError(f"slot.{name} is hidden here, since the agent does not see it")
        value = getattr(self._slot, name)
        if name == "controls":
            return _Controls(read_only(value))
        if name == "tasks" and value:
            return _ReadOnlyTasks(value, self._unknown)
        return read_only(value) if isinstance(value, np.ndarray) else value

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"slot.{name} is read-only: return a new array instead")


class _ReadOnlyTasks:
    """The same for `slot.tasks`."""

    def __init__(self, tasks: TaskQueues, unknown: list[str]) -> None:
        vars(self).update(_tasks=tasks, _unknown=unknown)

    def __getattr__(self, name: str) -> Any:
        if _MADE_FROM.get(f"tasks.{name}") in self._unknown:
            raise AttributeError(f"slot.tasks.{name} is not known yet at this step")
        value = getattr(self._tasks, name)
        if name == "ended":
            return EndedTasks(*map(read_only, value))
        return read_only(value) if isinstance(value, np.ndarray) else value

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"slot.tasks.{name} is read-only")


class _Controls(dict[str, np.ndarray]):
    def __missing__(self, name: str) -> np.ndarray:
        raise unknown_name("control", name, self)


def read_only(values: Any) -> Any:
    """A view of an array, or of a dict of arrays, that cannot be written."""
    if isinstance(values, dict):
        return MappingProxyType({name: read_only(each) for name, each in values.items()})
    view = values.view()
    view.flags.writeable = False
    return view


def check_methods(part: Part) -> None:
    """Refuse a method that looks meant for the slot, but that the slot would never call."""
    interfaces = [base for base in type(part).__mro__ if base.__module__ == Part.__module__]
    called = {name for base in interfaces for name in vars(base)}
    usual = sorted(called & {*_CHECKS, "start", "draw", "columns", "controls", "sense"})
    own = {name for base in type(part).__mro__ if base not in Part.__mro__ for name in vars(base)}
    for name in [] if part.built_in else sorted(own - called):
        if name in _CHECKS and name != "shares":  # which is a natural name for a helper too
            raise PartError.of(part, name, "is never called. Subclass the step that has it.")
        meant = difflib.get_close_matches(name, usual, n=1, cutoff=0.85)
        unused = meant and getattr(type(part), meant[0]) is getattr(Part, meant[0], None)
        if unused and name[0] != "_" and _could_be(getattr(type(part), name), meant[0]):
            problem = f"is never called. Name it {meant[0]!r}, or {'_' + name!r} if it is a helper."
            raise PartError.of(part, name, problem)


def _could_be(attribute: Any, method: str) -> bool:
    """Whether an attribute with a similar name could be meant as this method of a part."""
    if not inspect.isfunction(attribute):
        return False
    if method not in ("controls", "sense", "move_servers"):
        return True
    # Parts were written before these methods existed, and may have a helper such as `control`.
    parameters = (inspect.signature(each).parameters for each in (attribute, getattr(Part, method)))
    return list(next(parameters)) == list(next(parameters))


def call_checked(part: Part, method: str, state: State, slot: Slot) -> Any:
    """Call a method that takes `(slot, state)`, and return a checked copy of its answer."""
    before = dict(state)
    shown = read_only(state) if method == "observe" else state
    given = call_named(part, method, ReadOnlySlot(slot, method), shown)
    try:
        _check_state(state, before)
        return _CHECKS[method](given, slot, part)
    except InputError as error:
        raise PartError.of(part, method, str(error)) from None


def call_named(part: Part, method: str, *arguments: Any) -> Any:
    """Call a part's method so that a failure names it."""
    try:
        return getattr(part, method)(*arguments)
    except Exception as error:
        raise PartError.of(part, method, f"failed: {type(error).__name__}: {error}") from error


def numbers(given: Any, *shapes: tuple[int, ...]) -> np.ndarray:
    """A finite float copy, with one of the shapes if any is named."""
    try:
        values = None if given is None else np.array(given, np.float64, order="C")
    except (TypeError, ValueError):
        values = None
    if values is None:
        raise InputError(f"gave {given!r:.40}, not an array of numbers.")
    if shapes and values.shape not in shapes:
        raise InputError(f"gave shape {values.shape}, not {' or '.join(map(str, shapes))}.")
    if not np.isfinite(values).all():
        raise InputError("gave NaN or infinity.")
    return values


def _amounts(given: Any, slot: Slot, what: str, most: Any = None, limit: str = "") -> np.ndarray:
    """Numbers shaped (N, U), from 0 to `most`."""
    values = numbers(given, slot.shape)
    if values.min() < 0:
        raise InputError(f"gave a negative {what}, {_first(values < 0, values)}.")
    if most is not None and (values > most).any():
        beyond = values > most * (1 + _ROUNDING)
        if beyond.any():
            raise InputError(f"gave a {what} above {limit}, {_first(beyond, values)}.")
        np.minimum(values, most, out=values)
    return values


def _first(wrong: np.ndarray, values: np.ndarray) -> str:
    place = tuple(np.argwhere(wrong)[0])
    return f"{values[place]:g} for device {place[1]}"


def _pair(given: Any, what: str) -> Any:
    if not (isinstance(given, tuple | list) and len(given) == 2):
        raise InputError(f"must give two arrays: {what}.")
    return given


def _named(given: Any) -> Mapping[str, Any]:
    if not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise InputError(f"gave {given!r:.40}, not a dict of arrays by name.")
    return given


def _check_state(state: State, before: State) -> None:
    for name in state.keys() ^ before.keys():
        raise InputError(f"added or removed state[{name!r}]. Make each entry in start().")
    for name, earlier in before.items():
        if state[name] is not earlier:
            # A copy: it may be the slot's array or another entry, and a new episode writes into it.
            state[name] = values = np.array(state[name])
            if values.shape != earlier.shape:
                raise InputError(
                    f"left state[{name!r}] shaped {values.shape}, not {earlier.shape}."
                )


def _association(given: Any, slot: Slot, _: Part) -> np.ndarray:
    last = slot.scenario.num_servers - 1
    values = _amounts(given, slot, "server", last, f"the last, {last}")
    server = values.astype(np.int64)
    if (server != values).any():
        raise InputError(f"gave a fractional server, {_first(server != values, values)}.")
    load = slot.per_server(np.ones(server.shape), server)
    for n, m in np.argwhere(load > slot.capacity):
        raise InputError(f"put {load[n, m]:.0f} devices on server {m}, past its capacity.")
    return server


def _limits(given: Any, slot: Slot, _: Part) -> tuple[np.ndarray, np.ndarray]:
    cpu_hz, tx_power_w = _pair(given, "cpu_hz and tx_power_w")
    return (
        _amounts(cpu_hz, slot, "frequency", slot.cpu_hz, "slot.cpu_hz"),
        _amounts(tx_power_w, slot, "power", slot.tx_power_w, "slot.tx_power_w"),
    )


def _waiting_bits(given: Any, slot: Slot, _: Part) -> np.ndarray:
    return _amounts(given, slot, "number of bits", slot.backlog_bits, "the work that waits")


def _shares(given: Any, slot: Slot, _: Part) -> np.ndarray:
    shares = numbers(given, slot.gain_feature.shape)
    if shares.min() < 0:
        raise InputError(f"gave a negative share, {_first(shares < 0, shares)}.")
    total = shares.sum(axis=1)
    for n, m in np.argwhere(total > 1 + _SHARE_ROUNDING):
        raise InputError(
            f"gave shares of server {m} that add up to {total[n, m]:.7g}. They are shares of its "
            "cpu_hz, and must add up to 1 at most."
        )
    return shares


def _server_positions(given: Any, slot: Slot, _: Part) -> np.ndarray:
    positions_m = numbers(given, slot.server_positions_m.shape)
    if positions_m[..., 2].min() < 0:
        raise InputError(f"gave a negative height, {positions_m[..., 2].min():g} m.")
    if np.abs(positions_m).max() > _FARTHEST_M:
        raise InputError(f"gave a coordinate past the limit of {_FARTHEST_M:g} m.")
    return positions_m


def _reports(given: Any, slot: Slot, _: Part) -> dict[str, np.ndarray]:
    shape = slot.shape
    return {key: numbers(values, shape, shape[:1]) for key, values in _named(given).items()}


def _observed(given: Any, slot: Slot, part: Part) -> dict[str, np.ndarray]:
    columns, found = part.checked_columns(slot.scenario), {}
    if _named(given).keys() != columns.keys():
        raise InputError(f"gave {list(given)}, but its columns() are {list(columns)}.")
    for name, (low, high, per_server) in columns.items():
        values = numbers(given[name], (slot.gain_feature if per_server else slot.queue_bits).shape)
        slack = _ROUNDING * (high - low)
        if values.min() < low - slack or values.max() > high + slack:
            outside = _first((values < low - slack) | (values > high + slack), values)
            raise InputError(f"gave {name} outside its range of {low:g} to {high:g}, {outside}.")
        found[name] = values.clip(low, high, out=values)
    return found


def _nothing(given: Any, *_: Any) -> None:
    if given is not None:
        raise InputError("must change `state` in place, and return nothing.")


_CHECKS: dict[str, Any] = {
    "associate": _association,
    "rates": lambda given, slot, _: _amounts(given, slot, "rate"),
    "raised_power": lambda given, slot, _: _amounts(
        given, slot, "power", slot.devices["max_tx_power_w"], "max_tx_power_w"
    ),
    "watts": lambda given, slot, _: [
        _amounts(each, slot, "power") for each in _pair(given, "the CPU's and the radio's power")
    ],
    "limit": _limits,
    "serve": lambda given, slot, _: _amounts(
        given, slot, "number of bits", slot.server_queue_bits, "the work that waits"
    ),
    "shares": _shares,
    "remove": _waiting_bits,
    "drop": _waiting_bits,
    "cost": lambda given, slot, _: _amounts(given, slot, "cost"),
    "update": _nothing,
    "report": _reports,
    "move_servers": _server_positions,
    "observe": _observed,
}
