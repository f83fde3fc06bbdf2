"""Writing the columns of `spaces/tasks.py` into the observation."""

import numpy as np

from omora_gym.compiler import inner, kernel
from omora_gym.physics import Device, whole_slots
from omora_gym.slot.state import Record
from omora_gym.slot.tasks.queues import CPU, RADIO
from omora_gym.spaces.layout import bits_feature

_OWN_COLUMNS = 8  # those before `server_devices`


@kernel
def write_columns(
    devices: np.ndarray,
    counts: np.ndarray,  # `TaskQueues.records`
    table: np.ndarray,
    waiting_tasks: np.ndarray,
    remote_places: int,  # the servers, and the cloud if there is one
    first_column: int,
    rows: np.ndarray,  # (N, U, width), written
) -> None:
    """Write every column but `cycles_per_bit`."""
    envs, num_devices, servers = waiting_tasks.shape
    own, sharing = np.empty((num_devices, _OWN_COLUMNS)), np.empty(servers)
    work_cycles = np.zeros(1 + remote_places)  # by destination; all 0 between devices
    sharing_at = first_column + _OWN_COLUMNS
    work_at = sharing_at + servers
    for n in range(envs):
        for m in range(servers):
            count = 0
            for u in range(num_devices):
                count += waiting_tasks[n, u, m] > 0
            sharing[m] = bits_feature(np.float64(count), 1.0)
        for u in range(num_devices):
            _own_queues(devices[u], counts[n, u], table[n, u], own[u])
        for i in range(own.size):  # a loop of its own, which the compiler vectorises
            own.flat[i] = bits_feature(own.flat[i], 1.0)
        for u in range(num_devices):
            row = rows[n, u]
            for i in range(_OWN_COLUMNS):
                row[first_column + i] = own[u, i]
            for m in range(servers):
                row[sharing_at + m] = sharing[m]
            for m in range(remote_places):
                row[work_at + m] = 0
            _remote_work(devices[u], counts[n, u], table[n, u], work_cycles, row[work_at - 1 :])


@inner
def _own_queues(device: Device, count: Record, tasks: np.ndarray, values: np.ndarray) -> None:
    """The values of the CPU's and the radio's columns, each divided by its unit."""
    cpu_wait_slots = radio_wait_slots = radio_bits = 0.0
    for i in range(count.held):
        task = tasks[i]
        slots_left = count.deadline_slots - task.delay_slots  # after these it is dropped
        if task.queue == CPU:
            cycles = task.left_bits * task.cycles_per_bit
            needed_slots = whole_slots(cycles, device.max_cpu_hz * device.slot_s)
            cpu_wait_slots = min(cpu_wait_slots + needed_slots, slots_left)
        elif task.queue == RADIO:
            needed_slots = whole_slots(task.left_bits, count.last_uplink_bps * device.slot_s)
            radio_wait_slots = min(radio_wait_slots + needed_slots, slots_left)
            radio_bits += task.left_bits
    per_bit = 1 / device.mean_arrival_bits
    values[0], values[1] = cpu_wait_slots, count.cpu_tasks
    values[2] = count.first_cycles * per_bit / device.cycles_per_bit
    values[3] = count.first_slots_left
    values[4], values[5] = radio_wait_slots, count.radio_tasks
    values[6] = radio_bits * per_bit
    values[7] = count.last_uplink_bps * device.slot_s * per_bit


@inner
def _remote_work(
    device: Device, count: Record, tasks: np.ndarray, cycles: np.ndarray, features: np.ndarray
) -> None:
    """Write the work bound for each server and the cloud. Both arrays go by destination."""
    for i in range(count.held):
        task = tasks[i]
        if task.destination != CPU:
            bits = task.bits if task.queue == RADIO else task.left_bits
            cycles[task.destination] += bits * task.cycles_per_bit
    unit_cycles = device.mean_arrival_bits * device.cycles_per_bit
    for i in range(count.held):
        destination = tasks[i].destination
        if cycles[destination] > 0:
            features[destination] = bits_feature(cycles[destination], unit_cycles)
            cycles[destination] = 0.0
