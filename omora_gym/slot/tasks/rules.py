"""The rules by which tasks join their queues, are served, travel and end."""

from typing import Any, NamedTuple

import numpy as np

from omora_gym.compiler import allocating, inner, kernel
from omora_gym.physics import ROUNDING, Device
from omora_gym.slot.state import Record
from omora_gym.slot.steps import service_cost
from omora_gym.slot.tasks.queues import CPU, NO_TASK, RADIO, EndedTasks, Task

Rules = Any  # the one entry of `TaskQueues.constants`


@kernel
def admit(
    records: np.ndarray,
    counts: np.ndarray,  # `TaskQueues.records`
    table: np.ndarray,
    arrival_bits: np.ndarray,
    cycles_per_bit: np.ndarray,
    destination: np.ndarray,
) -> None:
    """Put each new task in its device's CPU or radio queue. Switch off what has no task."""
    for n in range(len(records)):
        for u in range(records.shape[1]):
            own, count, bits = records[n, u], counts[n, u], arrival_bits[n, u]
            own.arrived_bits, count.destination = bits, NO_TASK
            if bits > 0:
                task = table[n, u, count.held]
                task.bits, task.left_bits, task.cycles_per_bit = bits, bits, cycles_per_bit[n, u]
                task.destination = count.destination = destination[n, u]
                task.queue = CPU if task.destination == CPU else RADIO
                task.delay_slots = task.ready_in_slots = 0
                task.power_w = task.imposed_slots = 0.0
                _count(task, own, count)
            own.cpu_idle, own.radio_idle = count.cpu_tasks == 0, count.radio_tasks == 0
            own.cpu_hz *= not own.cpu_idle
            own.tx_power_w *= not own.radio_idle


@inner
def _count(task: Task, own: Record, count: Record) -> None:
    """Add a task to its device's counts and to its two queues of bits. Call it oldest first."""
    count.held += 1
    if task.queue == CPU:
        if count.cpu_tasks == 0:
            count.first_cycles = task.left_bits * task.cycles_per_bit
            count.first_slots_left = count.deadline_slots - task.delay_slots
        count.cpu_tasks += 1
        own.queue_bits += task.left_bits
    elif task.queue == RADIO:
        if count.radio_tasks == 0:
            count.sending_to = task.destination
        count.radio_tasks += 1
        own.queue_bits += task.left_bits
        own.server_queue_bits += task.bits - task.left_bits
    else:
        own.server_queue_bits += task.left_bits


class _Workspace(NamedTuple):
    """Who shares what in one env, and the queues of one device."""

    server_tasks: np.ndarray  # (M,), that wait at each server
    server_devices: np.ndarray  # (M,), that they belong to
    band_tasks: np.ndarray  # (M,), in the radio queues of the devices that send to each server
    band_devices: np.ndarray  # (M,), the number of those devices
    first: np.ndarray  # (M + 3,), the place in the table of each queue's first task
    length: np.ndarray  # (M + 3,), of each queue; all 0 between devices


@allocating
def _workspace(servers: int) -> _Workspace:
    counts, queues = np.zeros((4, servers), np.int64), np.zeros((2, servers + 3), np.int64)
    return _Workspace(counts[0], counts[1], counts[2], counts[3], queues[0], queues[1])


@kernel
def advance(
    devices: np.ndarray,
    constants: np.ndarray,  # (1,)
    records: np.ndarray,
    counts: np.ndarray,
    table: np.ndarray,
    waiting_tasks: np.ndarray,  # (N, U, M), rewritten for the next slot
    shares: np.ndarray,  # (N, U, M)
    speeds_hz: np.ndarray,  # (M,)
    episode_slot: np.ndarray,  # (N,)
    outcomes: tuple[np.ndarray, ...],  # the arrays of the `EndedTasks`, written
) -> None:
    """Serve the first task of every queue, and take out the tasks that end."""
    rules, ended = constants[0], EndedTasks(*outcomes)
    work = _workspace(len(speeds_hz))
    for n in range(len(records)):
        ended.arrival_slot[n].fill(NO_TASK)
        _count_sharing(records[n], counts[n], waiting_tasks[n], work)
        for u in range(len(devices)):
            own, count, tasks = records[n, u], counts[n, u], table[n, u]
            _serve(devices[u], rules, own, count, tasks, shares[n, u], speeds_hz, work)
            _end(rules, own, count, tasks, waiting_tasks[n, u], episode_slot[n], ended, n, u)


@inner
def _count_sharing(
    records: np.ndarray, counts: np.ndarray, waiting_tasks: np.ndarray, work: _Workspace
) -> None:
    """Count one env's tasks and devices at each server, and on each server's band."""
    servers = waiting_tasks.shape[1]
    for m in range(servers):
        work.server_tasks[m] = work.server_devices[m] = 0
        work.band_tasks[m] = work.band_devices[m] = 0
    for u in range(len(records)):
        for m in range(servers):
            work.server_tasks[m] += waiting_tasks[u, m]
            work.server_devices[m] += waiting_tasks[u, m] > 0
        sends = records[u].tx_power_w > 0
        work.band_tasks[records[u].server] += counts[u].radio_tasks * sends
        work.band_devices[records[u].server] += sends


@inner
def _serve(
    device: Device,
    rules: Rules,
    own: Record,
    count: Record,
    tasks: np.ndarray,
    shares: np.ndarray,
    speeds_hz: np.ndarray,
    work: _Workspace,
) -> None:
    """Work on the first task of each of a device's queues. What a task does not need is lost."""
    own.rate_bps = own.computed_bits = count.server_cycles = 0.0
    for i in range(count.held):
        queue, ready_in_slots = tasks[i].queue, tasks[i].ready_in_slots
        if ready_in_slots <= 0:
            if work.length[queue] == 0 or ready_in_slots < tasks[work.first[queue]].ready_in_slots:
                work.first[queue] = i
            work.length[queue] += 1
    for i in range(count.held):
        task = tasks[i]
        queue, length = task.queue, work.length[task.queue]
        if length == 0 or work.first[queue] != i:
            continue
        work.length[queue] = 0
        task.imposed_slots += length - 1
        if queue == CPU:
            local_bps = own.cpu_hz / task.cycles_per_bit
            _take(task, local_bps * device.slot_s)
            own.rate_bps += local_bps
            task.power_w += own.cpu_power_w
        elif queue == RADIO:
            _upload(device, rules, own, task, len(speeds_hz))
            count.last_uplink_bps = own.uplink_bps
            if rules.shares_band and own.tx_power_w > 0:
                others = work.band_tasks[own.server] - length
                task.imposed_slots += others / work.band_devices[own.server]
        elif queue <= len(speeds_hz):
            m = queue - 1
            cpu_hz = shares[m] * speeds_hz[m] if shares[m] > 0 else 0.0  # a speed can be infinite
            bits = _take(task, cpu_hz * device.slot_s / task.cycles_per_bit)
            own.computed_bits += bits
            count.server_cycles += bits * task.cycles_per_bit
            task.imposed_slots += (work.server_tasks[m] - length) / work.server_devices[m]
        else:
            own.computed_bits += _take(task, rules.cloud_hz * device.slot_s / task.cycles_per_bit)
    has_task = not (own.cpu_idle and own.radio_idle)
    own.outage = has_task and own.rate_bps < (1 - ROUNDING) * device.min_rate_bps


@inner
def _take(task: Task, bits: float) -> float:
    """Compute or send up to so many of a task's bits, and give the number."""
    taken_bits = task.left_bits if task.left_bits <= (1 + ROUNDING) * bits else bits
    task.left_bits -= taken_bits
    return taken_bits


@inner
def _upload(device: Device, rules: Rules, own: Record, task: Task, servers: int) -> None:
    """Send a task. Once it is sent whole, it sets out for its destination."""
    _take(task, own.uplink_bps * device.slot_s)
    own.rate_bps += own.uplink_bps
    task.power_w += own.radio_power_w
    if task.left_bits == 0:
        task.queue, task.left_bits, task.ready_in_slots = task.destination, task.bits, 1
        if task.destination > servers:
            task.ready_in_slots += rules.cloud_slots
        elif task.destination - 1 != own.server:
            task.ready_in_slots += rules.forward_slots


@inner
def _end(
    rules: Rules,
    own: Record,
    count: Record,
    tasks: np.ndarray,
    waiting_tasks: np.ndarray,
    episode_slot: int,
    ended: EndedTasks,
    n: int,
    u: int,
) -> None:
    """Let a slot pass for a device's tasks, take out those that end, and count the rest anew."""
    in_system = count.held
    count.held = count.cpu_tasks = count.radio_tasks = count.finished = count.dropped = 0
    count.sending_to, count.first_cycles, count.first_slots_left = NO_TASK, 0.0, 0
    own.queue_bits = own.server_queue_bits = own.dropped_bits = 0.0
    for m in range(len(waiting_tasks)):
        waiting_tasks[m] = 0
    for i in range(in_system):
        task = tasks[i]
        task.delay_slots += 1
        task.ready_in_slots -= 1
        if task.left_bits > 0 and task.delay_slots < count.deadline_slots:
            if CPU < task.queue <= len(waiting_tasks) and task.ready_in_slots <= 0:
                waiting_tasks[task.queue - 1] += 1
            tasks[count.held] = task
            _count(task, own, count)
            continue
        place, is_late = (n, u, count.finished + count.dropped), task.left_bits > 0
        ended.arrival_slot[place] = episode_slot - task.delay_slots + 1
        ended.delay_slots[place], ended.dropped[place] = task.delay_slots, is_late
        ended.imposed_slots[place] = task.imposed_slots
        ended.cost[place] = (
            rules.holding_cost * task.delay_slots
            + rules.cost_per_drop * is_late
            + rules.power_weight * task.power_w
        )
        count.dropped += is_late
        count.finished += not is_late
        own.dropped_bits += task.bits if task.queue == RADIO else task.left_bits
    count.holding_cost = rules.holding_cost * in_system
    count.drop_cost = rules.cost_per_drop * count.dropped
    own.other_cost = count.holding_cost + count.drop_cost


@kernel
def settle(devices: np.ndarray, power_weight: float, records: np.ndarray) -> None:
    """Sum each device's cost."""
    for n in range(len(records)):
        for u in range(len(devices)):
            records[n, u].cost = service_cost(devices[u], records[n, u], power_weight)
