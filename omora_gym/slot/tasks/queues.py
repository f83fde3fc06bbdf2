"""The tasks that N envs hold, as named arrays."""

from typing import Any, NamedTuple

import numpy as np

from omora_gym.compiler import kernel, record_type
from omora_gym.scenario import Scenario

# A queue has the number of its destination: 0 is the CPU, m + 1 is server m and M + 1 the cloud.
# The radio's queue comes last, so that it is the last entry of an array with one for each queue.
CPU, RADIO = 0, -1
NO_TASK = -1  # as a destination or an arrival slot

Task = Any  # one entry of `TaskQueues.table`
TASK = record_type(
    "bits",
    "cycles_per_bit",
    "left_bits",  # still to compute or, in the radio's queue, to send
    "power_w",  # summed over the slots in which the device computed or sent it
    "imposed_slots",
    destination=np.int32,
    queue=np.int32,
    delay_slots=np.int32,  # the slots that it has spent in the system
    # Above 0 it is on its way to its queue. Then it goes on falling, so the least is the first.
    ready_in_slots=np.int32,
)
_CONSTANTS = record_type(
    "holding_cost",
    "cost_per_drop",
    "power_weight",
    "cloud_hz",
    cloud_slots=np.int64,
    forward_slots=np.int64,
    shares_band=np.bool_,
)


class EndedTasks(NamedTuple):
    """The tasks that were finished or dropped in a slot: (N, U, K), filled from the left."""

    arrival_slot: np.ndarray  # in its episode, or -1 where there is no task
    delay_slots: np.ndarray  # 0 where there is no task
    dropped: np.ndarray
    cost: np.ndarray  # its holding cost, the cost of its drop, and the weighted power that it drew
    imposed_slots: np.ndarray  # an estimate of the delay that it caused to other tasks


class _PerDevice:
    """An array shaped (N, U), which is one field of `TaskQueues.records`."""

    def __init__(self, dtype: type = np.float64) -> None:
        self.dtype = dtype

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, tasks: "TaskQueues | None", owner: type | None = None) -> Any:
        return self if tasks is None else tasks.records[self.name]


class TaskQueues:
    """`slot.tasks`: every task that is held, and each device's counts."""

    # Kept up to date as tasks come and go.
    held = _PerDevice(np.int64)  # in all queues, and on the way between them
    cpu_tasks = _PerDevice(np.int64)
    radio_tasks = _PerDevice(np.int64)
    sending_to = _PerDevice(np.int64)  # the destination of the radio's first task, or -1
    first_cycles = _PerDevice()  # what the CPU's first task still needs, between slots
    first_slots_left = _PerDevice(np.int64)  # before that task's deadline
    last_uplink_bps = _PerDevice()  # in the last slot in which the radio had a task
    deadline_slots = _PerDevice(np.int64)
    waiting_tasks: np.ndarray  # (N, U, M), at each server
    # Of the slot under way or, between slots, of the last one.
    destination = _PerDevice(np.int64)  # of the new task, or -1 if there is none
    finished = _PerDevice(np.int64)
    dropped = _PerDevice(np.int64)
    server_cycles = _PerDevice()  # that the servers, but not the cloud, computed for the device
    holding_cost = _PerDevice()
    drop_cost = _PerDevice()
    ended: EndedTasks

    def __init__(self, scenario: Scenario, num_envs: int) -> None:
        shape, servers = (num_envs, scenario.num_devices), scenario.num_servers
        self._deadline_slots = scenario.device_deadline_slots
        longest = int(self._deadline_slots.max())
        self.records = np.zeros(shape, _RECORD)
        # A device's first `held` entries are its tasks, oldest first. One arrives in a slot at
        # most, so there are never more than the deadline has slots.
        self.table = np.zeros((*shape, longest), TASK)
        self.waiting_tasks = np.zeros((*shape, servers), np.int32)
        self.new_cycles_per_bit = np.tile(scenario.device_cycles_per_bit, (num_envs, 1))
        # In one slot the CPU, each server and the cloud finish a task at most, and one is dropped.
        self._ended_shape = *shape, min(longest, servers + 3)
        self.speeds_hz = scenario.servers.speeds_hz(scenario)  # (M,)
        self._all_cycles = float(self.speeds_hz.sum()) * scenario.slot_s  # in a slot
        self.constants = _constants(scenario)

    def clear(self, env: int) -> None:
        """Empty one env's queues."""
        own = self.records[env]
        own[:], self.waiting_tasks[env] = 0, 0
        own["sending_to"], own["destination"] = NO_TASK, NO_TASK
        own["deadline_slots"] = self._deadline_slots

    def renew_ended(self) -> tuple[np.ndarray, ...]:
        """Make new arrays for `ended`, since `info` hands them out, and give them to be filled."""
        shape = self._ended_shape
        self.ended = EndedTasks(
            np.empty(shape, np.int32),
            np.zeros(shape, np.int32),
            np.zeros(shape, np.bool_),
            np.zeros(shape),
            np.zeros(shape),
        )
        return tuple(self.ended)

    @property
    def waiting_cycles(self) -> np.ndarray:
        """The cycles that each device's tasks still need at each server, shaped (N, U, M)."""
        table, cycles = self.table, np.zeros(self.waiting_tasks.shape)
        is_held = np.arange(table.shape[2]) < self.held[..., None]
        at_server = (table["queue"] > CPU) & (table["queue"] <= len(self.speeds_hz))
        env, device, _ = places = np.nonzero(is_held & at_server & (table["ready_in_slots"] <= 0))
        tasks = table[places]
        left_cycles = tasks["left_bits"] * tasks["cycles_per_bit"]
        np.add.at(cycles, (env, device, tasks["queue"] - 1), left_cycles)
        return cycles

    def report(self) -> dict[str, np.ndarray]:
        """The keys of `info` that count the slot's tasks and their costs."""
        shape = self.records.shape
        tasks, sums = np.empty((3, *shape), np.int64), np.zeros((3, shape[0]))
        _report(self.records, 1 / self._all_cycles, tasks, sums)
        report = {
            "finished_tasks": tasks[0],
            "dropped_tasks": tasks[1],
            "held_tasks": tasks[2],
            "holding_cost": sums[0],
            "drop_cost": sums[1],
        }
        if self._all_cycles < np.inf:
            report["server_load"] = sums[2]
        return report

    def info(self) -> dict[str, np.ndarray]:
        """The keys of `info` that name single tasks. A result holds no mean of them."""
        ended = dict(zip(_ENDED_KEYS, self.ended, strict=True))
        return {"destination": self.destination.copy(), **ended}


@kernel
def equal_shares(waiting_tasks: np.ndarray) -> np.ndarray:
    """Each server's CPU, split equally among the devices that have a task waiting there."""
    envs, devices, servers = waiting_tasks.shape
    shares, share = np.empty(waiting_tasks.shape), np.empty(servers)
    for n in range(envs):
        for m in range(servers):
            sharing = 0
            for u in range(devices):
                sharing += waiting_tasks[n, u, m] > 0
            share[m] = 1 / max(sharing, 1)
        for u in range(devices):
            for m in range(servers):
                shares[n, u, m] = share[m] * (waiting_tasks[n, u, m] > 0)
    return shares


@kernel
def _report(counts: np.ndarray, per_cycle: float, tasks: np.ndarray, sums: np.ndarray) -> None:
    """Fill in the three counts of tasks (3, N, U), and add up the two costs and the load (3, N)."""
    for n in range(len(counts)):
        for u in range(counts.shape[1]):
            own = counts[n, u]
            tasks[0, n, u], tasks[1, n, u], tasks[2, n, u] = own.finished, own.dropped, own.held
            sums[0, n] += own.holding_cost
            sums[1, n] += own.drop_cost
            sums[2, n] += own.server_cycles * per_cycle


def _constants(scenario: Scenario) -> np.ndarray:
    """The parameters of the scenario's `work`, as one record that kernels can read."""
    work, constants = scenario.work, np.zeros(1, _CONSTANTS)
    for name in ("holding_cost", "cost_per_drop", "power_weight", "forward_slots"):
        constants[name] = getattr(work, name)
    if work.cloud:
        constants["cloud_hz"], constants["cloud_slots"] = work.cloud.cpu_hz, work.cloud.delay_slots
    constants["shares_band"] = scenario.radio.shares_band
    return constants


_ENDED_KEYS = tuple(f"ended_{name}" for name in EndedTasks._fields)
# The attributes that are known only once the slot has been served.
OUTCOMES = "finished", "dropped", "server_cycles", "holding_cost", "drop_cost", "ended"
TASK_KEYS = ("destination", *_ENDED_KEYS)
_RECORD = record_type(
    **{name: f.dtype for name, f in vars(TaskQueues).items() if isinstance(f, _PerDevice)}
)
