"""The columns that whole tasks add to the observation. Each holds ln(1 + value / unit)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.spaces import layout


@dataclass(frozen=True)
class TaskState:
    """What a device observes of its tasks, before the new one joins. A batch adds leading axes."""

    task_cycles: np.ndarray  # (U,), of the new task; 0 if there is none
    cpu_wait_slots: np.ndarray  # (U,), before the CPU would start the new task, at its maximum
    cpu_tasks: np.ndarray  # (U,)
    first_cycles: np.ndarray  # (U,), that the first task in the CPU's queue still needs
    first_slots_left: np.ndarray  # (U,), in which that task can still be served
    radio_wait_slots: np.ndarray  # (U,), before the radio would start it, at `uplink_bps`
    radio_tasks: np.ndarray  # (U,)
    radio_queue_bits: np.ndarray  # (U,)
    uplink_bps: np.ndarray  # (U,), in the last slot in which the radio had a task
    server_work_cycles: np.ndarray  # (U, M), of its tasks that are at a server or bound for it
    server_devices: np.ndarray  # (U, M), that have a task waiting at the server
    cloud_work_cycles: np.ndarray  # (U,), of its tasks that are in the cloud or bound for it


class TaskColumn(NamedTuple):
    """What a column holds."""

    field: str  # of `TaskState`
    unit: Any = None  # (U,), or None for a whole number, whose unit is 1
    per_server: bool = False

    def feature(self, values: np.ndarray) -> np.ndarray:
        """Values as they are observed."""
        return layout.bits_feature(values, self._broadcast_unit())

    def value(self, features: np.ndarray) -> np.ndarray:
        """The inverse of `feature`."""
        values = layout.feature_bits(features, self._broadcast_unit())
        return np.rint(values) if self.unit is None else values

    def _broadcast_unit(self) -> Any:
        if self.unit is None:
            return 1.0
        return self.unit[:, None] if self.per_server else self.unit


def task_columns(scenario: Scenario) -> dict[str, TaskColumn]:
    """The columns by name, in the order in which `slot/tasks/observation.py` writes them."""
    bits, cycles_per_bit = scenario.device_arrival_bits, scenario.device_cycles_per_bit
    cycles = bits * cycles_per_bit
    columns = {
        "cpu_wait": TaskColumn("cpu_wait_slots"),
        "cpu_tasks": TaskColumn("cpu_tasks"),
        "first_cycles": TaskColumn("first_cycles", cycles),
        "first_slots_left": TaskColumn("first_slots_left"),
        "radio_wait": TaskColumn("radio_wait_slots"),
        "radio_tasks": TaskColumn("radio_tasks"),
        "radio_queue": TaskColumn("radio_queue_bits", bits),
        "uplink": TaskColumn("uplink_bps", bits / scenario.slot_s),
        "server_devices": TaskColumn("server_devices", per_server=True),
        "server_work": TaskColumn("server_work_cycles", cycles, per_server=True),
    }
    if scenario.work.cloud:
        columns["cloud_work"] = TaskColumn("cloud_work_cycles", cycles)
    if scenario.work.cycles_per_bit:
        columns["cycles_per_bit"] = TaskColumn("cycles_per_bit", cycles_per_bit)
    return columns


def decode_tasks(
    features: dict[str, np.ndarray], arrival_bits: np.ndarray, scenario: Scenario
) -> TaskState:
    """The values that the columns stand for."""
    values = {"cloud_work_cycles": np.zeros(arrival_bits.shape)}
    for name, column in task_columns(scenario).items():
        values[column.field] = column.value(features[name])
    cycles_per_bit = values.pop("cycles_per_bit", scenario.device_cycles_per_bit)
    return TaskState(task_cycles=arrival_bits * cycles_per_bit, **values)
