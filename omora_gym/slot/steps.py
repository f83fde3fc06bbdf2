"""The steps of a slot. Each fills in its arrays of the `Slot`, with the help of the parts.

With the paper's parts `fused` calls the compiled functions directly: if you change the code
between those calls, change it there too. Better, make the change a part.
"""

import numpy as np

from omora_gym import physics
from omora_gym.compiler import inner, kernel
from omora_gym.compiler.fast_math import unrolled
from omora_gym.physics import Device
from omora_gym.slot.parts import Parts
from omora_gym.slot.state import Record, Slot
from omora_gym.spaces import layout, non_finite_action

# An action that aims at the minimum rate can miss it through float32 rounding. It is topped up
# like any other, but a shortfall below this share is not reported as a repair.
ROUNDING_SHARE = 1e-4


def read_action(slot: Slot, action: np.ndarray) -> None:
    """Clip the action, float32 (N, size), to its box, and turn it into SI units."""
    if not _read(slot.devices, slot.records, action, slot.action_layout.row_width, slot.action):
        raise non_finite_action(action, slot.scenario)
    if slot.action_layout.controls:
        slot.controls = slot.action_layout.read(action)


@kernel
def _read(
    devices: np.ndarray,
    records: np.ndarray,
    action: np.ndarray,
    width: int,  # of a device's row in `action`, with its controls
    rows: np.ndarray,  # (N, U, 2 + M), written
) -> bool:
    """Returns whether the action is finite."""
    inside = finite = True
    for i in range(action.size):
        inside &= abs(action.flat[i]) <= 1
        finite &= abs(action.flat[i]) < np.inf
    if not finite:
        return False
    if rows.size == action.size:  # with no controls one loop does it, which the compiler vectorises
        for i in range(action.size):
            rows.flat[i] = _in_box(action.flat[i])
    else:
        for n in range(len(records)):
            for u in range(len(devices)):
                for i in range(rows.shape[2]):
                    rows[n, u, i] = _in_box(action[n, u * width + i])
    for n in range(len(records)):
        for u in range(len(devices)):
            own, row = records[n, u], rows[n, u]
            own.previous_server = own.server
            own.backlog_before_bits = own.queue_bits + own.server_queue_bits
            own.cpu_hz, own.tx_power_w = layout.read_action(devices[u], row)
            own.repaired = False
            for i in range(0 if inside else width):
                own.repaired |= abs(action[n, u * width + i]) > 1
    return True


@inner
def _in_box(entry: np.float32) -> np.float32:
    return min(np.float32(1), max(np.float32(-1), entry))


def associate(slot: Slot, parts: Parts) -> None:
    """Give each device a server."""
    slot.server = parts.associate(slot)
    note_moves(slot.records, slot.scores, unrolled(slot.capacity))


@kernel
def note_moves(records: np.ndarray, scores: np.ndarray, capacity: np.ndarray) -> None:
    """Mark the devices that changed server, and those that wanted another than they got."""
    for n in range(len(records)):
        for u in range(records.shape[1]):
            own, best = records[n, u], scores[n, u, 0]
            for m in range(1, len(capacity)):
                best = max(best, scores[n, u, m])
            own.migrated = own.server != own.previous_server
            own.repaired |= best > scores[n, u, own.server]


def transmit(slot: Slot, parts: Parts) -> None:
    """Find the rates. Raise the CPU, then the power, to the minimum rate, and apply any limits."""
    cannot_send = slot.radio_idle
    if parts.silenced:  # before the rates, so that these take no band and interfere with nobody
        cannot_send = cannot_send | parts.silenced(slot)
        slot.repaired |= cannot_send & (slot.tx_power_w > 0)
        slot.tx_power_w = np.where(cannot_send, 0.0, slot.tx_power_w)
    slot.uplink_bps = parts.rates(slot)
    slot.apply(raise_cpu)
    if not parts.cpu_suffices:
        tx_power_w = np.where(cannot_send, 0.0, parts.raised_power(slot))
        raised, slot.tx_power_w = tx_power_w > slot.tx_power_w, tx_power_w
        uplink_bps, rounding_bps = parts.rates(slot), ROUNDING_SHARE * slot.devices["min_rate_bps"]
        slot.repaired |= raised & (uplink_bps - slot.uplink_bps > rounding_bps)
        slot.uplink_bps = uplink_bps
    _draw_power(slot, parts)
    for limit in parts.limits:
        cpu_hz, tx_power_w = limit(slot)
        slot.repaired |= (cpu_hz < slot.cpu_hz) | (tx_power_w < slot.tx_power_w)
        slot.cpu_hz, slot.tx_power_w = cpu_hz, tx_power_w
        slot.uplink_bps = parts.rates(slot)
        _draw_power(slot, parts)


def _draw_power(slot: Slot, parts: Parts) -> None:
    slot.cpu_power_w, slot.radio_power_w = parts.watts(slot)
    if slot.tasks:
        slot.apply(switch_off)


@inner
def switch_off(device: Device, own: Record) -> None:
    """A CPU or a radio with no task draws no power, whatever the model of power says."""
    own.cpu_power_w *= not own.cpu_idle
    own.radio_power_w *= not own.radio_idle


@inner
def raise_cpu(device: Device, own: Record) -> None:
    """Raise the CPU as far towards the minimum rate as it goes."""
    needed_hz = min(device.max_cpu_hz, physics.cpu_for_min_rate_hz(device, own.uplink_bps))
    needed_hz = 0.0 if own.cpu_idle else needed_hz
    rounding_hz = ROUNDING_SHARE * device.min_rate_bps * device.cycles_per_bit
    own.repaired |= needed_hz - own.cpu_hz > rounding_hz
    own.cpu_hz = max(needed_hz, own.cpu_hz)


def serve(slot: Slot, parts: Parts) -> None:
    """Serve a fluid: the CPU takes from the queue, then the radio, and then the servers work."""
    slot.apply(drain)
    slot.computed_bits = parts.serve(slot)
    slot.server_queue_bits -= slot.computed_bits
    if parts.removals:
        slot.removed_bits = sum(_take_out(slot, remove(slot)) for remove in parts.removals)
    if parts.drops:
        slot.dropped_bits = sum(_take_out(slot, drop(slot)) for drop in parts.drops)
    if parts.drops or parts.costs:
        slot.other_cost = slot.dropped_bits * parts.drop_price


def _take_out(slot: Slot, bits: np.ndarray) -> np.ndarray:
    """Take the bits from the server queue first, where the oldest are, and give them back."""
    at_server_bits = np.minimum(bits, slot.server_queue_bits)
    slot.server_queue_bits -= at_server_bits
    slot.queue_bits = np.maximum(slot.queue_bits - (bits - at_server_bits), 0.0)
    return bits


@inner
def drain(device: Device, own: Record) -> None:
    """Take from the device's queue, and put what its radio sends in its queue at the server."""
    local_bps = own.cpu_hz / device.cycles_per_bit
    total_bps = local_bps + own.uplink_bps
    own.outage = total_bps < (1 - physics.ROUNDING) * device.min_rate_bps
    own.rate_bps = total_bps if own.outage else max(device.min_rate_bps, total_bps)
    after_cpu_bits = physics.unserved_bits(own.queue_bits, local_bps * device.slot_s)
    own.server_queue_bits += min(after_cpu_bits, own.uplink_bps * device.slot_s)
    own.queue_bits = physics.unserved_bits(own.queue_bits, own.rate_bps * device.slot_s)


def pay(slot: Slot, parts: Parts) -> None:
    """Add the parts' own costs, sum each device's cost and each env's, and update the parts."""
    for cost in parts.costs:
        slot.other_cost += cost(slot)
    parts.work.settle(slot)
    add_up(slot.records, slot.totals)
    for update in parts.updates:
        update(slot)
    slot.reports = parts.reports(slot)


@inner
def settle(device: Device, own: Record) -> None:
    """A fluid's arrival joins the queue, and the device's cost is summed."""
    own.queue_bits += own.arrived_bits
    own.cost = service_cost(device, own, 1.0)


@inner
def service_cost(device: Device, own: Record, power_weight: float) -> float:
    """Equation (8) for one device, with the costs that the paper does not have."""
    power_w = own.cpu_power_w + own.radio_power_w
    # Read from `own.migrated`, it would compile to a branch that often mispredicts.
    migrations = min(1.0, abs(np.float64(own.server - own.previous_server)))
    return power_weight * power_w + device.migration_charge * migrations + own.other_cost


@kernel
def add_up(records: np.ndarray, totals: np.ndarray) -> None:
    """Sum each env's devices."""
    for n in range(len(records)):
        cost = power_w = backlog_bits = change_bits = 0.0
        migrations = 0
        for u in range(records.shape[1]):
            own = records[n, u]
            cost += own.cost
            power_w += own.cpu_power_w + own.radio_power_w
            migrations += own.migrated
            backlog_bits += own.queue_bits + own.server_queue_bits
            change_bits += own.queue_bits + own.server_queue_bits - own.backlog_before_bits
        total = totals[n]
        total.service_cost, total.power_w, total.migrations = cost, power_w, migrations
        total.backlog_bits, total.backlog_change_bits = backlog_bits, change_bits
