"""The one transition, compiled and batched over N envs. Every front runs this.

The world comes in blocks: `features` (B + 1, N, F) and `arrival_bits` (B + 1, N, U). Row
`cursor[n]` is env n's current slot. `advance` needs the row after it, `observe` the row before.
"""

import numpy as np

from omora_gym import layout, physics
from omora_gym.assignment import TIE_BREAK, assign, workspace
from omora_gym.compiler import inner, kernel

# Rows of the outputs: `amounts` (AMOUNTS, N, U), `flags` (FLAGS, N, U) and `totals` (TOTALS, N).
AMOUNTS, FLAGS, TOTALS = 7, 3, 6
CPU_HZ, TX_POWER_W, RATE_BPS, DEVICE_POWER_W, DEVICE_COST, QUEUE_BITS, QUEUE_CHANGE_BITS = range(7)
REPAIRED, OUTAGE, MIGRATED = range(3)
SERVICE_COST, POWER_W, CPU_POWER_W, MIGRATIONS, BACKLOG_BITS, BACKLOG_CHANGE_BITS = range(6)

# An action that aims at the minimum rate can miss it through float32 rounding. It is topped up
# like any other, but a shortfall below this share is not reported as a repair.
ROUNDING_SHARE = 1e-4
OUTAGE_SHARE = 1e-9


@kernel
def first_beyond(values: np.ndarray, limit: float) -> int:
    """The flat index of the first float32 that is NaN or larger in size than the limit, or -1."""
    flat, most = values.ravel(), np.float32(limit)
    within = True
    for i in range(len(flat)):
        within &= abs(flat[i]) <= most
    if not within:
        for i in range(len(flat)):
            if not abs(flat[i]) <= most:
                return i
    return -1


@inner
def observe(
    n: int,
    devices: np.ndarray,
    features: np.ndarray,
    cursor: np.ndarray,
    queue_bits: np.ndarray,
    server: np.ndarray,
    observation: np.ndarray,
) -> None:
    """Write env n's observation, into (N, U x (2 + 4M))."""
    num_devices = len(devices)
    width = observation.shape[1] // num_devices
    servers = width // 4
    pairs = num_devices * servers
    now, before, out = features[cursor[n], n], features[cursor[n] - 1, n], observation[n]
    for u in range(num_devices):
        row = out[u * width : (u + 1) * width]
        row[layout.QUEUE] = layout.bits_feature(queue_bits[n, u], devices[u].mean_arrival_bits)
        row[layout.ARRIVAL] = now[np.uint64(2 * pairs + u)]
        for m in range(servers):
            link = np.uint64(u * servers + m)
            mean = now[np.uint64(pairs) + link]
            trend = (mean - before[np.uint64(pairs) + link]) * np.float32(layout.TREND_SCALE)
            limit = np.float32(layout.MAX_TREND_FEATURE)
            row[layout.column(layout.GAIN, m, servers)] = now[link]
            row[layout.column(layout.MEAN_GAIN, m, servers)] = mean
            row[layout.column(layout.TREND, m, servers)] = min(max(trend, -limit), limit)
            row[layout.column(layout.PREVIOUS, m, servers)] = m == server[n, u]


@kernel
def begin(
    n: int,
    devices: np.ndarray,
    capacity: np.ndarray,
    features: np.ndarray,
    cursor: np.ndarray,
    queue_bits: np.ndarray,
    server: np.ndarray,
    observation: np.ndarray,
) -> None:
    """Start env n with empty queues and the association of greatest total log mean gain."""
    num_devices, servers = len(devices), len(capacity)
    pairs = num_devices * servers
    cost = np.empty((num_devices, servers))
    for u in range(num_devices):
        queue_bits[n, u] = 0.0
        for m in range(servers):
            cost[u, m] = -features[cursor[n], n, pairs + u * servers + m]
    assign(cost, capacity, server[n], workspace(num_devices, servers))
    observe(n, devices, features, cursor, queue_bits, server, observation)


@kernel
def advance(
    first: int,
    end: int,
    action: np.ndarray,  # (N, U x (2 + M)), finite
    devices: np.ndarray,
    capacity: np.ndarray,
    features: np.ndarray,
    arrival_bits: np.ndarray,
    cursor: np.ndarray,
    queue_bits: np.ndarray,  # (N, U), updated
    previous: np.ndarray,  # (N, U), updated
    server: np.ndarray,  # (N, U), written, as is all that follows
    observation: np.ndarray,
    amounts: np.ndarray,
    flags: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Play one slot in the envs from `first` up to `end`."""
    num_devices, servers = len(devices), len(capacity)
    rows = action.reshape(len(action), num_devices, layout.SCORES + servers)
    cost, work = np.empty((num_devices, servers)), workspace(num_devices, servers)
    for n in range(first, end):
        for u in range(num_devices):
            for m in range(servers):
                stay = TIE_BREAK if m == previous[n, u] else 0.0
                cost[u, m] = -layout.clipped(rows[n, u, layout.SCORES + m]) - stay
        assign(cost, capacity, server[n], work)
        gains, arrivals = features[cursor[n], n], arrival_bits[cursor[n], n]
        service_cost = power_w = cpu_power_w = backlog_bits = change_bits = 0.0
        migrations = 0
        for u in range(num_devices):
            device, m = devices[u], server[n, u]
            gain = layout.feature_gain(gains[u * servers + m])
            asked_hz, asked_w = layout.read_action(device, rows[n, u])
            cpu_hz, tx_power_w, rate_bps, asked_bps = physics.meet_min_rate(
                device, gain, asked_hz, asked_w
            )
            migrated = m != previous[n, u]
            device_w = physics.power_w(device, cpu_hz, tx_power_w)
            device_cost = device_w + device.migration_charge * migrated
            left_bits = physics.next_queue_bits(
                queue_bits[n, u], rate_bps * device.slot_s, arrivals[u]
            )
            topped_up = rate_bps - asked_bps > ROUNDING_SHARE * device.min_rate_bps
            flags[REPAIRED, n, u] = topped_up | _overruled(rows[n, u], m)
            flags[OUTAGE, n, u] = rate_bps < (1 - OUTAGE_SHARE) * device.min_rate_bps
            flags[MIGRATED, n, u] = migrated
            amounts[CPU_HZ, n, u], amounts[TX_POWER_W, n, u] = cpu_hz, tx_power_w
            amounts[RATE_BPS, n, u], amounts[DEVICE_COST, n, u] = rate_bps, device_cost
            amounts[DEVICE_POWER_W, n, u], amounts[QUEUE_BITS, n, u] = device_w, left_bits
            amounts[QUEUE_CHANGE_BITS, n, u] = left_bits - queue_bits[n, u]
            service_cost += device_cost
            power_w += device_w
            cpu_power_w += physics.cpu_power_w(cpu_hz, device.kappa)
            migrations += migrated
            backlog_bits += left_bits
            change_bits += left_bits - queue_bits[n, u]
            queue_bits[n, u], previous[n, u] = left_bits, m
        totals[SERVICE_COST, n], totals[MIGRATIONS, n] = service_cost, migrations
        totals[POWER_W, n], totals[CPU_POWER_W, n] = power_w, cpu_power_w
        totals[BACKLOG_BITS, n], totals[BACKLOG_CHANGE_BITS, n] = backlog_bits, change_bits
        cursor[n] += 1
        observe(n, devices, features, cursor, queue_bits, server, observation)


@inner
def _overruled(row: np.ndarray, server: int) -> bool:
    """Whether the row left its box, or scored another server above the one it got."""
    overruled = (abs(row[layout.CPU]) > 1) | (abs(row[layout.POWER]) > 1)
    for i in range(layout.SCORES, len(row)):
        overruled |= (abs(row[i]) > 1) | (row[i] > row[layout.SCORES + server])
    return overruled
