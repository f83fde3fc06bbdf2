"""The one transition, compiled and batched over N envs. Every front runs this.

The world comes in blocks: `links` (N, 2, B + 1, U x M) holds the gains and mean gains as they are
observed, and `arrival_bits` is (N, B + 1, U). Row `cursor[n]` is env n's current slot. `advance`
needs the row after it, and an observation the row before.

A slot is computed in stages over a few envs at a time, so that the logarithms and exponentials
stand in long flat loops, which the compiler vectorises.
"""

import numpy as np

from omora_gym import physics
from omora_gym.compiler import inner, kernel, part, prefetch
from omora_gym.compiler.fast_math import at_least
from omora_gym.slot.assignment import TIE_BREAK, Workspace, assign, workspace
from omora_gym.spaces import layout
from omora_gym.spaces.layout import USUAL_SERVERS
from omora_gym.spaces.observation import write_observations

# Rows of the outputs: `amounts` (AMOUNTS, N, U), `flags` (FLAGS, N, U) and `totals` (TOTALS, N).
AMOUNTS, FLAGS, TOTALS = 7, 3, 6
CPU_HZ, TX_POWER_W, RATE_BPS, DEVICE_POWER_W, DEVICE_COST, QUEUE_BITS, QUEUE_CHANGE_BITS = range(7)
REPAIRED, OUTAGE, MIGRATED = range(3)
SERVICE_COST, POWER_W, CPU_POWER_W, MIGRATIONS, BACKLOG_BITS, BACKLOG_CHANGE_BITS = range(6)

# An action that aims at the minimum rate can miss it through float32 rounding. It is topped up
# like any other, but a shortfall below this share is not reported as a repair.
ROUNDING_SHARE = 1e-4
OUTAGE_SHARE = 1e-9

_STAGE_DEVICES = 160  # so that a stage's values stay in the fastest cache
_GAIN, _ASKED_W, _OFFLOAD_BPS = range(3)  # rows of those values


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


@kernel
def advance(
    first: int,
    end: int,
    action: np.ndarray,  # (N, U x (2 + M)), finite
    devices: np.ndarray,
    capacity: np.ndarray,
    links: np.ndarray,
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
    stage = max(min(_STAGE_DEVICES // num_devices, end - first), 1)
    uplinks, bits = np.empty((3, stage * num_devices)), np.empty(2 * stage * num_devices)
    cost, work = np.empty((num_devices, servers)), workspace(num_devices, servers)
    for start in range(first, end, stage):
        stop = min(start + stage, end)
        for n in range(start, stop):
            prefetch(links[n, layout.GAIN, cursor[n] + 1])
            prefetch(links[n, layout.MEAN_GAIN, cursor[n] + 1])
            prefetch(arrival_bits[n, cursor[n] + 1])
            asked = action[n], links[n, layout.GAIN, cursor[n]], previous[n]
            granted = server[n], amounts[CPU_HZ, n], flags[REPAIRED, n], uplinks
            at = (n - start) * num_devices
            if servers == USUAL_SERVERS:
                _seat(USUAL_SERVERS, at, devices, capacity, cost, work, *asked, *granted)
            else:
                _seat(servers, at, devices, capacity, cost, work, *asked, *granted)
        _transmit(devices[0], uplinks, (stop - start) * num_devices)
        for n in range(start, stop):
            at, arrivals = (n - start) * num_devices, arrival_bits[n, cursor[n]]
            state = queue_bits[n], previous[n], server[n]
            _settle(n, at, devices, uplinks, arrivals, *state, amounts, flags, totals)
            cursor[n] += 1
        write_observations(
            start, stop, devices, links, arrival_bits, cursor, queue_bits, server, bits, observation
        )


@inner
def _seat(
    servers: int,
    at: int,
    devices: np.ndarray,
    capacity: np.ndarray,
    cost: np.ndarray,
    work: Workspace,
    action: np.ndarray,
    gains: np.ndarray,
    previous: np.ndarray,
    server: np.ndarray,
    cpu_hz: np.ndarray,
    repaired: np.ndarray,
    uplinks: np.ndarray,
) -> None:
    """Read one env's action, and seat its devices by the greatest total score."""
    width = layout.SCORES + servers
    for u in range(len(devices)):
        row = part(action, u, width)
        for m in range(servers):
            cost[u, m] = -layout.clipped(row[layout.SCORES + m])
        cost[u, np.uint64(previous[u])] -= TIE_BREAK
    assign(servers, cost, capacity, server, work)
    for u in range(len(devices)):
        row, own, i = part(action, u, width), np.uint64(server[u]), np.uint64(at + u)
        cpu_hz[u], uplinks[_ASKED_W, i] = layout.read_action(devices[u], row)
        uplinks[_GAIN, i] = part(gains, u, servers)[own]
        size, top = at_least(abs(row[layout.CPU]), abs(row[layout.POWER])), row[layout.SCORES]
        for m in range(servers):
            score = row[layout.SCORES + m]
            size, top = at_least(size, abs(score)), at_least(top, score)
        repaired[u] = (size > 1) | (top > row[np.uint64(layout.SCORES) + own])


@inner
def _transmit(radio: physics.Device, uplinks: np.ndarray, count: int) -> None:
    """Turn the observed gains into gains, and find the rates at the powers asked for."""
    gain, asked_w, offload_bps = uplinks[_GAIN], uplinks[_ASKED_W], uplinks[_OFFLOAD_BPS]
    bandwidth_hz, noise_floor_w = radio.bandwidth_hz, radio.noise_floor_w
    for i in range(count):
        gain[i] = layout.feature_gain(gain[i])
    for i in range(count):
        offload_bps[i] = physics.offload_rate_bps(gain[i], asked_w[i], bandwidth_hz, noise_floor_w)


@inner
def _settle(
    n: int,
    at: int,
    devices: np.ndarray,
    uplinks: np.ndarray,
    arrival_bits: np.ndarray,
    queue_bits: np.ndarray,
    previous: np.ndarray,
    server: np.ndarray,
    amounts: np.ndarray,
    flags: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Meet the minimum rate, pay the cost and move the queues of one env."""
    service_cost = power_w = cpu_power_w = backlog_bits = change_bits = 0.0
    migrations = 0
    for u in range(len(devices)):
        device, i = devices[u], np.uint64(at + u)
        asked_hz, offload_bps = amounts[CPU_HZ, n, u], uplinks[_OFFLOAD_BPS, i]
        cpu_hz, tx_power_w, rate_bps, asked_bps = physics.meet_min_rate(
            device, uplinks[_GAIN, i], asked_hz, uplinks[_ASKED_W, i], offload_bps
        )
        migrated = server[u] != previous[u]
        device_cpu_w = physics.cpu_power_w(cpu_hz, device.kappa)
        device_w = physics.power_w(device, cpu_hz, tx_power_w)
        device_cost = device_w + device.migration_charge * migrated
        before_bits = queue_bits[u]
        left_bits = physics.next_queue_bits(before_bits, rate_bps * device.slot_s, arrival_bits[u])
        flags[REPAIRED, n, u] |= rate_bps - asked_bps > ROUNDING_SHARE * device.min_rate_bps
        flags[OUTAGE, n, u] = rate_bps < (1 - OUTAGE_SHARE) * device.min_rate_bps
        flags[MIGRATED, n, u] = migrated
        amounts[CPU_HZ, n, u], amounts[TX_POWER_W, n, u] = cpu_hz, tx_power_w
        amounts[RATE_BPS, n, u], amounts[DEVICE_COST, n, u] = rate_bps, device_cost
        amounts[DEVICE_POWER_W, n, u], amounts[QUEUE_BITS, n, u] = device_w, left_bits
        amounts[QUEUE_CHANGE_BITS, n, u] = left_bits - before_bits
        service_cost += device_cost
        power_w += device_w
        cpu_power_w += device_cpu_w
        migrations += migrated
        backlog_bits += left_bits
        change_bits += left_bits - before_bits
        queue_bits[u], previous[u] = left_bits, server[u]
    totals[SERVICE_COST, n], totals[MIGRATIONS, n] = service_cost, migrations
    totals[POWER_W, n], totals[CPU_POWER_W, n] = power_w, cpu_power_w
    totals[BACKLOG_BITS, n], totals[BACKLOG_CHANGE_BITS, n] = backlog_bits, change_bits
