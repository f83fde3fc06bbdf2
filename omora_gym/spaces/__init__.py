"""The observation and action spaces, and conversions between them and SI units."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.scenario.devices import device_constants
from omora_gym.spaces import layout
from omora_gym.spaces.controls import ActionLayout, Choice
from omora_gym.spaces.tasks import TaskState, decode_tasks
from omora_gym.support.errors import InputError, unknown_name

_FLOAT32 = np.dtype(np.float32)


@dataclass(frozen=True)
class State:
    """An observation in SI units. A batch adds its leading axes to every shape."""

    queue_bits: np.ndarray  # (U,)
    arrival_bits: np.ndarray  # (U,), a new task, or fluid that joins the queue after this slot
    gain: np.ndarray  # (U, M)
    mean_gain: np.ndarray  # (U, M)
    previous_server: np.ndarray  # (U,)
    server_queue_bits: np.ndarray  # (U,), zero on unlimited servers; NaN if it is not observed
    expiring_bits: np.ndarray  # (U,), dropped unless served in this slot; zero with no deadline
    parts: dict[str, np.ndarray]  # the parts' columns by name, as they are observed
    tasks: TaskState | None = None  # None for a fluid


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


def bits_places(scenario: Scenario) -> dict[str, Any]:
    """The column of each field of `State` that is in bits, and that this scenario observes."""
    places: dict[str, Any] = {"queue_bits": layout.QUEUE, "arrival_bits": layout.ARRIVAL}
    columns = part_columns(scenario)
    # Another part's column of the same name is not in bits.
    if "server_queue" in columns and "server_queue" in scenario.servers.columns(scenario):
        places["server_queue_bits"] = columns["server_queue"][0]
    if "expiring" in columns and any(part.kind == "deadline" for part in scenario.slot_parts):
        places["expiring_bits"] = columns["expiring"][0]
    return places


def observation_width(scenario: Scenario) -> int:
    """The length of one device's observation row."""
    servers, added = scenario.num_servers, part_columns(scenario).values()
    width = layout.columns(layout.PREVIOUS, servers).stop
    return width + sum(servers if column.per_server else 1 for _, column in added)


def action_width(scenario: Scenario) -> int:
    """The length of one device's CPU, power and server scores. Controls come after them."""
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
    """The flat box of `rows` devices' actions, or by default the whole action."""
    places = ActionLayout(scenario)
    return Box(-1, 1, (rows * places.row_width if rows else places.size,), np.float32)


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
    device = entry // ActionLayout(scenario).row_width
    whose = f"device {device}" if device < scenario.num_devices else "the network's controls"
    return InputError(
        f"The action{place} holds {what} at index {entry} ({whose}). Every entry must be finite."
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
    unlimited = scenario.servers.kind == "unlimited" and not scenario.has_tasks
    bits = {
        "server_queue_bits": np.full(rows.shape[:-1], 0.0 if unlimited else np.nan),
        "expiring_bits": np.zeros(rows.shape[:-1]),
    }
    for name, place in bits_places(scenario).items():
        bits[name] = layout.feature_bits(rows[..., place], scenario.device_arrival_bits)
    return State(
        gain=layout.feature_gain(gain),
        mean_gain=layout.feature_gain(mean_gain),
        previous_server=previous.argmax(axis=-1),
        parts=parts,
        tasks=decode_tasks(parts, bits["arrival_bits"], scenario) if scenario.has_tasks else None,
        **bits,
    )


def encode_action(
    server: ArrayLike,
    cpu_hz: ArrayLike,
    tx_power_w: ArrayLike,
    scenario: Scenario,
    **controls: ArrayLike,
) -> np.ndarray:
    """The action that asks for these values, each shaped (..., U) or one number for all.

    The parts' controls are given by name, and the network's are shaped (..., *shape). One that is
    left out gets its default. Frequencies, powers and controls are clipped to their range.
    """
    places = ActionLayout(scenario)
    if scenario.has_tasks and "destination" not in controls:
        raise InputError(
            "This scenario has whole tasks, so encode_action needs destination=: 0 for the device, "
            "m + 1 for server m, or M + 1 for a cloud."
        )
    for name in controls.keys() - places.controls.keys():
        if name == "destination":
            raise InputError('A fluid has no destination. Leave it out, or use work="tasks".')
        raise unknown_name("control", name, places.controls)
    given = {"server": server, "cpu_hz": cpu_hz, "tx_power_w": tx_power_w} | controls
    arrays = {name: _numbers(value, name) for name, value in given.items()}
    for name, values in arrays.items():
        if not np.isfinite(values).all():
            raise InputError(f"{name} holds NaN or infinity.")
    batch = _batch_shape(arrays, places)
    _check_options(arrays["server"], scenario.num_servers, "server")
    choices = np.empty((*batch, scenario.num_devices, 3))
    choices[..., 0], choices[..., 1], choices[..., 2] = list(arrays.values())[:3]
    rows = _encode(device_constants(scenario), choices.reshape(-1, 3), places.paper_width)
    actions = places.join(rows.reshape(-1, scenario.num_devices, places.paper_width), {})
    actions = actions.reshape(*batch, places.size)
    for name in controls:
        control, values = places.controls[name], arrays[name]
        if isinstance(control, Choice):
            _check_options(values, control.options, name)
        else:
            values = values.clip(control.low, control.high)
        places.write(actions, {name: values})
    return actions


def _batch_shape(arrays: dict[str, np.ndarray], places: ActionLayout) -> tuple[int, ...]:
    """The leading axes that the arrays share, before those of the devices or of a control."""
    batches = []
    for name, values in arrays.items():
        own = places.of_network[name].shape if name in places.of_network else (places.num_devices,)
        if not all(have in (1, need) for have, need in zip(values.shape[::-1], own[::-1])):  # noqa: B905
            if name in places.of_network:
                raise InputError(f"{name} has shape {values.shape}, but the control's is {own}.")
            break
        batches.append(values.shape[: max(values.ndim - len(own), 0)])
    else:
        with suppress(ValueError):
            return np.broadcast_shapes(*batches)
    shapes = ", ".join(f"{name} {values.shape}" for name, values in arrays.items())
    raise InputError(f"The shapes {shapes} do not fit {places.num_devices} devices.")


def _check_options(values: np.ndarray, count: int, name: str) -> None:
    if ((values < 0) | (values >= count) | (values % 1 != 0)).any():
        raise InputError(f"{name} must hold whole numbers from 0 to {count - 1}.")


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
