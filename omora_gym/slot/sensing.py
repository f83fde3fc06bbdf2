"""What the agent sees, where that is not the truth: old gains, and what a `sense` gives."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from omora_gym import spaces
from omora_gym.compiler import kernel
from omora_gym.compiler.fast_math import log
from omora_gym.scenario import Scenario
from omora_gym.slot.checks import PartError, ReadOnlySlot, call_named, numbers, read_only
from omora_gym.slot.interface import Part, State
from omora_gym.slot.state import Slot
from omora_gym.slot.tasks.queues import TaskQueues
from omora_gym.spaces import layout
from omora_gym.spaces.tasks import task_columns
from omora_gym.support.errors import InputError, unknown_name


class Seen(dict[str, Any]):
    """The fields of `decode_observation`'s result. `seen["gain"]` is also `seen.gain`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"seen has no {name!r}")
        return self[name]


class SeenSlot(Slot):
    """A slot that is about to begin, with the observed values in place of the true ones."""

    def __init__(self, slot: Slot, gain_feature: np.ndarray, mean_gain_feature: np.ndarray) -> None:
        vars(self).update(vars(slot), arrival_bits=slot.arrival_bits)
        vars(self).update(gain_feature=gain_feature, mean_gain_feature=mean_gain_feature)

    # A user's kind of action may not read these, since the truth follows from each.
    hidden = ("positions_m", "server_positions_m", "timeline", "worlds", "records")


class Sensing:
    """Turns the true observation into the one that the agent sees, and remembers it."""

    def __init__(self, scenario: Scenario, sensors: list[tuple[Part, State]]) -> None:
        self._scenario, self._sensors = scenario, sensors
        self._delay_slots = scenario.csi_delay_slots
        self._columns = spaces.part_columns(scenario)
        self._bits_places = spaces.bits_places(scenario)
        self._task_columns = {
            f"tasks.{column.field}": (self._columns[name][0], column)
            for name, column in (task_columns(scenario) if scenario.has_tasks else {}).items()
        }
        self._true_rows = self._seen_rows = np.empty(0, np.float32)
        self._earlier_mean_gain = np.empty(0, np.float32)  # as it was seen in the slot before
        self._step = -1  # of `_seen_rows`

    def sense(self, slot: Slot, rows: np.ndarray) -> None:
        """Let each part in turn change the observation's rows (N, U, width)."""
        if not self._sensors:
            return
        self._true_rows = rows.copy()
        for part, state in self._sensors:
            observed = spaces.decode_observation(rows.reshape(len(rows), -1), self._scenario)
            values = vars(observed) | {"tasks": vars(observed.tasks) if observed.tasks else {}}
            fields = {name: _read_only(each) for name, each in values.items()}
            seen = Seen(fields, parts=dict(fields["parts"]), tasks=Seen(fields["tasks"]))
            given = call_named(part, "sense", ReadOnlySlot(slot, "sense"), read_only(state), seen)
            try:
                _write_changed(given, fields, lambda name, new: self._write(rows, name, new))
            except InputError as error:
                raise PartError.of(part, "sense", str(error)) from None
        self._write_trend(slot, rows)
        self._seen_rows, self._step = rows.copy(), slot.step

    def _write(self, rows: np.ndarray, name: str, given: Any) -> None:
        """Put one sensed quantity, in SI units, into its columns."""
        scenario, by_device = self._scenario, rows.shape[:2]
        if name in ("gain", "mean_gain"):
            gains = _not_negative(given, (*by_device, scenario.num_servers), name)
            group = layout.GAIN if name == "gain" else layout.MEAN_GAIN
            self._links(rows, group)[:] = _gain_features(gains)
        elif name in self._bits_places:
            bits = _not_negative(given, by_device, name)
            features = layout.bits_feature(bits, scenario.device_arrival_bits)
            rows[..., self._bits_places[name]] = features
        elif name == "previous_server":
            marks = _numbers(given, by_device, name)[..., None] == np.arange(scenario.num_servers)
            if not marks.any(axis=2).all():
                raise InputError(f"gave a {name} that is not from 0 to {scenario.num_servers - 1}.")
            self._links(rows, layout.PREVIOUS)[:] = marks
        elif name.startswith("parts."):
            place, (low, high, _) = self._columns[name.removeprefix("parts.")]
            rows[..., place] = _numbers(given, rows[..., place].shape, name).clip(low, high)
        elif name in self._task_columns:
            place, column = self._task_columns[name]
            rows[..., place] = column.feature(_not_negative(given, rows[..., place].shape, name))
        elif name == "tasks.task_cycles":
            raise InputError(f"gave {name!r}, which follows from arrival_bits. Give those.")
        else:
            raise InputError(f"gave {name!r}, which this scenario's observation does not hold.")

    def _write_trend(self, slot: Slot, rows: np.ndarray) -> None:
        """The trend must follow the sensed mean gains, or it would reveal the true ones."""
        mean_gain = self._links(rows, layout.MEAN_GAIN)
        if self._step < 0:
            self._earlier_mean_gain = mean_gain.copy()
        elif self._step != slot.step:
            self._earlier_mean_gain = self._links(self._seen_rows, layout.MEAN_GAIN)
        starting = slot.episode_slot == 0
        self._earlier_mean_gain[starting] = mean_gain[starting]
        self._links(rows, layout.TREND)[:] = layout.trend_feature(
            mean_gain, self._earlier_mean_gain
        )

    def _links(self, rows: np.ndarray, group: int) -> np.ndarray:
        return rows[..., layout.columns(group, self._scenario.num_servers)]

    def seen_slot(self, slot: Slot) -> Slot:
        """The slot that is about to begin, as the latest observation shows it."""
        if not self._sensors:
            if not self._delay_slots:
                return slot
            step, at = slot.step - self._delay_slots, slot.timeline.at
            return SeenSlot(slot, at(step, "gain"), at(step, "mean_gain"))
        rows = self._seen_rows
        gains = (self._links(rows, group).copy() for group in (layout.GAIN, layout.MEAN_GAIN))
        seen = SeenSlot(slot, *gains)
        seen.records = slot.records.copy()
        seen.server = self._links(rows, layout.PREVIOUS).argmax(axis=2)
        to_bits = partial(layout.feature_bits, mean_arrival_bits=slot.devices["mean_arrival_bits"])
        for name in self._bits_places.keys() & {"queue_bits", "arrival_bits", "server_queue_bits"}:
            setattr(
                seen, name, self._as_seen(getattr(slot, name), self._bits_places[name], to_bits)
            )
        if slot.tasks:
            seen.tasks = self._seen_tasks(slot.tasks)
        return seen

    def _seen_tasks(self, tasks: TaskQueues) -> TaskQueues:
        """The same for the counts from which the `offload` action sets the CPU."""
        seen = copy.copy(tasks)
        seen.records = tasks.records.copy()
        for name, (place, column) in self._task_columns.items():
            field = "last_uplink_bps" if name == "tasks.uplink_bps" else column.field
            if field == "cycles_per_bit":
                seen.new_cycles_per_bit = self._as_seen(
                    tasks.new_cycles_per_bit, place, column.value
                )
            elif field in (tasks.records.dtype.names or ()):
                seen.records[field] = self._as_seen(tasks.records[field], place, column.value)
        return seen

    def _as_seen(self, true: np.ndarray, place: Any, decode: Callable[[Any], Any]) -> np.ndarray:
        """The values in a column. One that no part changed stays exact, and is not decoded."""
        features = self._seen_rows[..., place]
        changed = features != self._true_rows[..., place]
        return np.where(changed, np.maximum(decode(features), 0), true) if changed.any() else true


def _read_only(values: Any) -> Any:
    return dict(read_only(values)) if isinstance(values, dict) else read_only(values)


def _write_changed(
    given: Any, shown: Mapping[str, Any], write: Callable[[str, Any], None], prefix: str = ""
) -> None:
    """Call `write` for each entry of `given` that is not the very array that was shown."""
    if not isinstance(given, Mapping):
        raise InputError(f"gave {given!r:.40}, not a dict of arrays by name.")
    for name, values in given.items():
        if name not in shown:
            raise InputError(f"gave what is not observed. {unknown_name('name', name, shown)}")
        if isinstance(shown[name], dict):
            _write_changed(values, shown[name], write, f"{name}.")
        elif values is not shown[name]:
            write(prefix + name, values)


def _numbers(given: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        return numbers(given, shape)
    except InputError as error:
        raise InputError(f"{str(error).removesuffix('.')}, for {name}.") from None


def _not_negative(given: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    values = _numbers(given, shape, name)
    if values.min() < 0:
        raise InputError(f"gave a negative {name}, {values.min():g}.")
    return values


@kernel
def _gain_features(gains: np.ndarray) -> np.ndarray:
    features = np.empty(gains.shape, np.float32)
    for i in range(gains.size):
        features.flat[i] = layout.gain_feature(log(max(gains.flat[i], 1e-300)))
    return features
