"""The observation and action spaces, and conversions between them and SI units."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.scenario.devices import device_constants
from omora_gym.spaces import layout
from omora_gym.support.errors import InputError

_FLOAT32 = np.dtype(np.float32)


@dataclass(frozen=True)
class State:
    """An observation in SI units. A batch adds its leading axes to every shape."""

    queue_bits: np.ndarray  # (U,)
    arrival_bits: np.ndarray  # (U,), joins the queue after this slot's service
    gain: np.ndarray  # (U, M)
    mean_gain: np.ndarray  # (U, M)
    previous_server: np.ndarray  # (U,)
    server_queue_bits: np.ndarray  # (U,), zero on unlimited servers; NaN if it is not observed
    expiring_bits: np.ndarray  # (U,), dropped unless served in this slot; zero with no deadline
    parts: dict[str, np.ndarray]  # the parts' columns by name, as they are observed


def part_columns(scenario: Scenario) -> dict[str, tuple[int | slice, layout.Column]]:
    """The columns that the scenario's parts add to a row: the place and the range of each."""
    found: dict[str, tuple[int | slice, layout.Column]] = {}
    first = layout.columns(layout.PREVIOUS, scenario.num_servers).stop
    for part in scenario.slot_parts:
        for name, column in part.checked_columns(scenario).items():
            if name in found:
                raise InputError(f"{part.kind} observes {name!r}, as another part does.")
            end = first + (scenario.num_servers if column.per_server else 1)
            found[name] = slice(first, end) if column.per_server else first, column
            first = end
    return found


def observation_width(scenario: Scenario) -> int:
    """The length of one device's observation row."""
    servers, added = scenario.num_servers, part_columns(scenario).values()
    width = layout.columns(layout.PREVIOUS, servers).stop
    return width + sum(servers if column.per_server else 1 for _, column in added)


def action_width(scenario: Scenario) -> int:
    """The length of one device's action row."""
    return layout.SCORES + scenario.num_servers


def observation_space(scenario: Scenario, rows: int | None = None) -> Box:
    """The flat box of `rows` devices' observations, by default of all."""
    bounds = np.empty((2, observation_width(scenario)), np.float32)
    bounds[:, [layout.QUEUE, layout.ARRIVAL]] = [[0.0], [layout.MAX_BITS_FEATURE]]
    for group, low, high in [
        (layout.GAIN, layout.MIN_GAIN_FEATURE, layout.MAX_GAIN_FEATURE),
        (layout.MEAN_GAIN, layout.MIN_GAIN_FEATURE, layout.MAX_GAIN_FEATURE),
        (layout.TREND, -layout.MAX_TREND_FEATURE, layout.MAX_TREND_FEATURE),
        (layout.PREVIOUS, 0, 1),
    ]:
        bounds[:, layout.columns(group, scenario.num_servers)] = [[low], [high]]
    for place, column in part_columns(scenario).values():
        bounds[0, place], bounds[1, place] = column.low, column.high
    lows, highs = np.tile(bounds, rows or scenario.num_devices)
    return Box(lows, highs, dtype=np.float32)


def action_space(scenario: Scenario, rows: int | None = None) -> Box:
    """The flat box of `rows` devices' actions, by default of all."""
    return Box(-1, 1, ((rows or scenario.num_devices) * action_width(scenario),), np.float32)


def as_action(action: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """The action as a float32 array that kernels accept. They check that it is finite."""
    if not (type(action) is np.ndarray and action.dtype == _FLOAT32 and action.flags.carray):
        numbers = _numbers(action, "action")
        # Anything past the box acts alike, and must not overflow to infinity on the way.
        action = np.where(np.isinf(numbers), numbers, numbers.clip(-2, 2)).astype("f4", order="C")
    if action.shape != shape:
        raise InputError(f"The action has shape {action.shape}, but {shape} is needed.")
    return action


def non_finite_action(actions: np.ndarray, scenario: Scenario) -> InputError:
    """The error for a batch of actions that holds NaN or infinity."""
    env, entry = np.argwhere(~np.isfinite(actions))[0]
    what = "NaN" if np.isnan(actions[env, entry]) else "infinity"
    place = f" of env {env}" if len(actions) > 1 else ""
    return InputError(
        f"The action{place} holds {what} at index {entry} "
        f"(device {entry // action_width(scenario)}). Every entry must be finite."
    )


def observation_rows(observation: ArrayLike, scenario: Scenario) -> np.ndarray:
    """One observation or a batch of them, as float32 rows shaped (..., U, width)."""
    try:
        values = np.ascontiguousarray(observation, np.float32)
    except (TypeError, ValueError):
        raise InputError(
            "The observation must be an array of numbers, such as the first item of env.reset()."
        ) from None
    devices, width = scenario.num_devices, observation_width(scenario)
    if values.shape[-1] != devices * width:
        raise misshapen_observation(values.shape, scenario)
    return values.reshape(*values.shape[:-1], devices, width)


def misshapen_observation(shape: tuple[int, ...], scenario: Scenario) -> InputError:
    """The error for an observation that is not this scenario's."""
    return InputError(
        f"The observation has shape {shape}, but {scenario.num_devices} devices and "
        f"{scenario.num_servers} servers give "
        f"{scenario.num_devices * observation_width(scenario)} numbers."
    )


def decode_observation(observation: ArrayLike, scenario: Scenario) -> State:
    """The state that an observation, or a batch of them, stands for."""
    rows = observation_rows(observation, scenario).astype(np.float64)
    gain, mean_gain, previous = (
        rows[..., layout.columns(group, scenario.num_servers)]
        for group in (layout.GAIN, layout.MEAN_GAIN, layout.PREVIOUS)
    )
    parts = {name: rows[..., place] for name, (place, _) in part_columns(scenario).items()}
    bits = partial(layout.feature_bits, mean_arrival_bits=scenario.device_arrival_bits)
    nothing, unlimited = np.zeros(rows.shape[:-1]), scenario.servers.kind == "unlimited"
    return State(
        queue_bits=bits(rows[..., layout.QUEUE]),
        arrival_bits=bits(rows[..., layout.ARRIVAL]),
        gain=layout.feature_gain(gain),
        mean_gain=layout.feature_gain(mean_gain),
        previous_server=previous.argmax(axis=-1),
        server_queue_bits=bits(parts.get("server_queue", nothing + (0 if unlimited else np.nan))),
        expiring_bits=bits(parts.get("expiring", nothing)),
        parts=parts,
    )


def encode_action(
    server: ArrayLike, cpu_hz: ArrayLike, tx_power_w: ArrayLike, scenario: Scenario
) -> np.ndarray:
    """The action that asks for these values, each shaped (..., U) or one number for all.

    Frequencies and powers outside their range are clipped to it.
    """
    given = {"server": server, "cpu_hz": cpu_hz, "tx_power_w": tx_power_w}
    arrays = [_numbers(value, name) for name, value in given.items()]
    for name, values in zip(given, arrays, strict=True):
        if not np.isfinite(values).all():
            raise InputError(f"{name} holds NaN or infinity.")
    try:
        shape = np.broadcast_shapes((scenario.num_devices,), *(a.shape for a in arrays))
    except ValueError:
        shape = ()
    if shape[-1:] != (scenario.num_devices,):
        shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(given, arrays, strict=True))
        raise InputError(f"The shapes {shapes} do not fit {scenario.num_devices} devices.")
    if ((arrays[0] < 0) | (arrays[0] >= scenario.num_servers) | (arrays[0] % 1 != 0)).any():
        raise InputError(f"server must hold whole numbers from 0 to {scenario.num_servers - 1}.")
    choices = np.empty((*shape, 3))
    choices[..., 0], choices[..., 1], choices[..., 2] = arrays
    rows = _encode(device_constants(scenario), choices.reshape(-1, 3), action_width(scenario))
    return rows.reshape(*shape[:-1], shape[-1] * action_width(scenario))


def _numbers(value: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"The {name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"The {name} must be an array of real numbers, not {value!r:.60}.")
    return array.astype(np.float64)


@kernel
def _encode(devices: np.ndarray, choices: np.ndarray, width: int) -> np.ndarray:
    rows = np.empty((len(choices), width), np.float32)
    for i in range(len(choices)):
        server, cpu_hz, tx_power_w = int(choices[i, 0]), choices[i, 1], choices[i, 2]
        layout.write_action(devices[i % len(devices)], server, cpu_hz, tx_power_w, rows[i])
    return rows
