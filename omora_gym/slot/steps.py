"""The steps of a slot. Each fills in its arrays of the `Slot`, with the help of the parts.

With the paper's parts `fused` calls the compiled loops directly: mirror there any change to what
stands between them, or better, make the change a part.
"""

import numpy as np

from omora_gym import physics
from omora_gym.compiler import kernel
from omora_gym.slot.parts import Parts
from omora_gym.slot.state import Slot
from omora_gym.spaces import layout, non_finite_action

# An action that aims at the minimum rate can miss it through float32 rounding. It is topped up
# like any other, but a shortfall below this share is not reported as a repair.
ROUNDING_SHARE = 1e-4
OUTAGE_SHARE = 1e-9


def read_action(slot: Slot, action: np.ndarray) -> None:
    """Clip the action, float32 (N, U x (2 + M)), to its box, and turn it into SI units."""
    if not _read(slot.devices, slot.records, action, slot.scores):
        raise non_finite_action(action, slot.scenario)


@kernel
def _read(devices: np.ndarray, records: np.ndarray, action: np.ndarray, scores: np.ndarray) -> bool:
    """Returns whether the action is finite."""
    servers, finite = scores.shape[2], True
    width = layout.SCORES + servers
    for n in range(len(records)):
        for u in range(len(devices)):
            own, row = records[n, u], action[n, u * width : (u + 1) * width]
            own.previous_server = own.server
            own.backlog_before_bits = own.queue_bits + own.server_queue_bits
            own.cpu_hz, own.tx_power_w = layout.read_action(devices[u], row)
            for m in range(servers):
                scores[n, u, m] = layout.clipped(row[layout.SCORES + m])
            own.repaired = False
            for entry in row:
                if not abs(entry) <= 1:
                    own.repaired = True
                    finite &= abs(entry) < np.inf
    return finite


def associate(slot: Slot, parts: Parts) -> None:
    """Give each device a server."""
    move(slot.records, slot.scores, parts.associate(slot))


@kernel
def move(records: np.ndarray, scores: np.ndarray, server: np.ndarray) -> None:
    """Put the devices on their servers, and note who wanted another."""
    for n in range(len(records)):
        for u in range(records.shape[1]):
            own, overruled = records[n, u], False
            own.server, own.migrated = server[n, u], server[n, u] != own.previous_server
            for m in range(scores.shape[2]):
                overruled |= scores[n, u, m] > scores[n, u, own.server]
            own.repaired |= overruled


def transmit(slot: Slot, parts: Parts) -> None:
    """Find the rates. Raise the CPU, then the power, to the minimum rate, and apply any limits."""
    if not raise_cpu(slot.devices, slot.records, parts.rates(slot)):
        tx_power_w = parts.raised_power(slot)
        raised, slot.tx_power_w = tx_power_w > slot.tx_power_w, tx_power_w
        uplink_bps, rounding_bps = parts.rates(slot), ROUNDING_SHARE * slot.devices["min_rate_bps"]
        slot.repaired |= raised & (uplink_bps - slot.uplink_bps > rounding_bps)
        slot.uplink_bps = uplink_bps
    slot.cpu_power_w, slot.radio_power_w = parts.watts(slot)
    for limit in parts.limits:
        cpu_hz, tx_power_w = limit(slot)
        slot.repaired |= (cpu_hz < slot.cpu_hz) | (tx_power_w < slot.tx_power_w)
        slot.cpu_hz, slot.tx_power_w = cpu_hz, tx_power_w
        slot.uplink_bps = parts.rates(slot)
        slot.cpu_power_w, slot.radio_power_w = parts.watts(slot)


@kernel
def raise_cpu(devices: np.ndarray, records: np.ndarray, uplink_bps: np.ndarray) -> bool:
    """Raise the CPU to the minimum rate. Returns whether that was enough for every device."""
    enough = True
    for n in range(len(records)):
        for u in range(len(devices)):
            device, own = devices[u], records[n, u]
            own.uplink_bps = uplink_bps[n, u]
            needed_hz = physics.cpu_for_min_rate_hz(device, own.uplink_bps)
            enough &= needed_hz <= device.max_cpu_hz
            raised_hz = max(own.cpu_hz, min(needed_hz, device.max_cpu_hz))
            rounding_hz = ROUNDING_SHARE * device.min_rate_bps * device.cycles_per_bit
            own.repaired |= raised_hz - own.cpu_hz > rounding_hz
            own.cpu_hz = raised_hz
    return enough


def serve(slot: Slot, parts: Parts) -> None:
    """The CPU takes from the queue, then the radio. The servers work, and late work is dropped."""
    drain(slot.devices, slot.records)
    _compute(slot.records, parts.serve(slot))
    for drop in parts.drops:
        bits = drop(slot)
        at_server_bits = np.minimum(bits, slot.server_queue_bits)
        slot.server_queue_bits -= at_server_bits
        slot.queue_bits = np.maximum(slot.queue_bits - (bits - at_server_bits), 0.0)
        slot.dropped_bits += bits


@kernel
def drain(devices: np.ndarray, records: np.ndarray) -> None:
    """Take from each device's queue, and put what its radio sends in its queue at the server."""
    for n in range(len(records)):
        for u in range(len(devices)):
            device, own = devices[u], records[n, u]
            local_bps = own.cpu_hz / device.cycles_per_bit
            total_bps = local_bps + own.uplink_bps
            own.outage = total_bps < (1 - OUTAGE_SHARE) * device.min_rate_bps
            own.rate_bps = total_bps if own.outage else max(total_bps, device.min_rate_bps)
            after_cpu_bits = physics.unserved_bits(own.queue_bits, local_bps * device.slot_s)
            own.server_queue_bits += min(own.uplink_bps * device.slot_s, after_cpu_bits)
            own.queue_bits = physics.unserved_bits(own.queue_bits, own.rate_bps * device.slot_s)


@kernel
def _compute(records: np.ndarray, computed_bits: np.ndarray) -> None:
    for n in range(len(records)):
        for u in range(records.shape[1]):
            own = records[n, u]
            own.computed_bits, own.dropped_bits = computed_bits[n, u], 0.0
            own.server_queue_bits -= own.computed_bits


def pay(slot: Slot, parts: Parts) -> None:
    """Take in the arrivals, and pay equation (8), the price of drops and the parts' own costs."""
    if parts.drops or parts.costs:
        slot.other_cost = slot.dropped_bits * parts.drop_price
        for cost in parts.costs:
            slot.other_cost += cost(slot)
    settle(slot.devices, slot.records, slot.arrival_bits, slot.totals)
    for update in parts.updates:
        update(slot)
    if parts.has_reports:
        slot.reports = parts.reports(slot)


@kernel
def settle(
    devices: np.ndarray, records: np.ndarray, arrival_bits: np.ndarray, totals: np.ndarray
) -> None:
    """Add the arrivals to the queues, and the costs and backlogs up."""
    for n in range(len(records)):
        cost = power_w = backlog_bits = change_bits = 0.0
        migrations = 0
        for u in range(len(devices)):
            own = records[n, u]
            own.arrived_bits = arrival_bits[n, u]
            own.queue_bits += own.arrived_bits
            own_w = own.cpu_power_w + own.radio_power_w
            own.cost = own_w + devices[u].migration_charge * own.migrated + own.other_cost
            cost += own.cost
            power_w += own_w
            migrations += own.migrated
            backlog_bits += own.queue_bits + own.server_queue_bits
            change_bits += own.queue_bits + own.server_queue_bits - own.backlog_before_bits
        total = totals[n]
        total.service_cost, total.power_w, total.migrations = cost, power_w, migrations
        total.backlog_bits, total.backlog_change_bits = backlog_bits, change_bits
