"""The `offload` action for whole tasks: the agent picks a destination, and the rest follows."""

from typing import TYPE_CHECKING

import numpy as np

from omora_gym.compiler import inner, kernel
from omora_gym.physics import Device, cpu_power_w, whole_slots
from omora_gym.spaces import layout

if TYPE_CHECKING:
    from omora_gym.slot.state import Slot

# A slot of computing is charged this many times the holding cost of the tasks in the CPU's queue.
# It is above 1 because tasks that have not arrived yet will wait too.
WAITING_FACTOR = 1.5
# The action is float32. This share of the maximum frequency makes up for its rounding.
_MARGIN = 2e-7


@inner
def task_cpu_hz(
    device: Device, cycles: float, slots_left: float, holding_cost: float, power_weight: float
) -> float:
    """The frequency for the first task in a CPU's queue, which still needs `cycles`.

    `holding_cost` is that of all tasks in the queue, for one slot. The frequency is just enough to
    finish in k whole slots, for the k within the deadline that gives the least
    k (WAITING_FACTOR x holding_cost + power_weight x kappa f^3). It is 0 if the task cannot finish,
    and the maximum if power is free.
    """
    if power_weight == 0:
        return device.max_cpu_hz
    fewest_slots = whole_slots(cycles, device.max_cpu_hz * device.slot_s)
    if not 1 <= fewest_slots <= slots_left:
        return 0.0
    one_slot_hz, waiting_cost = cycles / device.slot_s, WAITING_FACTOR * holding_cost
    one_slot_cost = power_weight * cpu_power_w(one_slot_hz, device.kappa)
    # The cost, k waiting_cost + one_slot_cost / k^2, is convex in k: go on while it falls.
    k = fewest_slots
    while k < slots_left and one_slot_cost * (2 * k + 1) > waiting_cost * (k * (k + 1)) ** 2:
        k += 1
    return min(one_slot_hz / k + _MARGIN * device.max_cpu_hz, device.max_cpu_hz)


def follow_destinations(action: np.ndarray, slot: "Slot") -> np.ndarray:
    """The continuous actions, for destinations (N, U) or for those with controls' levels."""
    tasks, work, places = slot.tasks, slot.scenario.work, slot.action_layout
    assert tasks is not None
    actions = np.empty((len(action), places.size), np.float32)
    if len(places.controls) > 1:
        values = places.from_levels(action.reshape(*slot.shape, -1), places.of_devices)
        places.write(actions, {name: c.default for name, c in places.of_network.items()} | values)
        action = values["destination"].copy()
    new_tasks = action, slot.arrival_bits, tasks.new_cycles_per_bit
    prices = work.holding_cost, work.power_weight
    # These associations do not read the scores, and would count a wish for a server as repaired.
    asks = slot.scenario.association.kind not in ("task", "strongest")
    columns = places.paper_width, places.columns("destination").start, places.row_width
    options = places.controls["destination"].options
    _follow(slot.devices, tasks.records, *new_tasks, *prices, asks, *columns, options, actions)
    return actions


@kernel
def _follow(
    devices: np.ndarray,
    counts: np.ndarray,
    destination: np.ndarray,
    arrival_bits: np.ndarray,
    cycles_per_bit: np.ndarray,
    holding_cost: float,
    power_weight: float,
    asks_for_server: bool,
    paper_width: int,
    first_option: int,  # the column of destination 0
    row_width: int,
    options: int,
    actions: np.ndarray,  # (N, size), written
) -> None:
    for n in range(len(actions)):
        for u in range(len(devices)):
            device, count = devices[u], counts[n, u]
            cycles, slots_left = count.first_cycles, count.first_slots_left
            cpu_tasks, sending_to = count.cpu_tasks, count.sending_to
            if arrival_bits[n, u] > 0 and destination[n, u] == 0:
                if cpu_tasks == 0:
                    cycles = arrival_bits[n, u] * cycles_per_bit[n, u]
                    slots_left = count.deadline_slots
                cpu_tasks += 1
            elif arrival_bits[n, u] > 0 and count.radio_tasks == 0:
                sending_to = destination[n, u]
            cpu_hz = task_cpu_hz(device, cycles, slots_left, cpu_tasks * holding_cost, power_weight)
            cpu_share = cpu_hz / device.max_cpu_hz if cpu_hz > 0 else 0.0
            server = sending_to - 1 if asks_for_server else -1  # no server has the cloud's number
            row = actions[n, u * row_width : (u + 1) * row_width]
            layout.write_entries(server, 2 * cpu_share - 1, 1.0, row[:paper_width])
            for option in range(options):
                row[first_option + option] = 1.0 if option == destination[n, u] else -1.0
