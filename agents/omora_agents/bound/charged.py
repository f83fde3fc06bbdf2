"""One device's least cost when it knows the future and is charged for that.

See docs/explanation/bounds.md.

Costs to go are kept on a grid of queues, straight in between, and never above the true ones.
"""

from typing import NamedTuple

import numpy as np

from omora_agents.learned.planner.value import service
from omora_gym.allocation import cheapest_split
from omora_gym.compiler import inner, kernel
from omora_gym.physics import Device, power_w


class Link(NamedTuple):
    """One device's slot on one server."""

    gain: float
    arrival_bits: float


@kernel
def step_back(
    devices: np.ndarray,
    u: int,
    levels_bits: np.ndarray,  # (K,), rising from 0
    holding_price: float,
    gain: np.ndarray,  # (T, M)
    arrival_bits: np.ndarray,  # (T,)
    charge: np.ndarray,  # (T, M, K), on the server and the queue that each slot ends with
    to_go: np.ndarray,  # (M, K): after these slots, and then before them
) -> None:
    """Carry a lower bound on device u's cost to go back through T slots.

    `to_go` is by the server and the queue that a slot is entered with. Past the last level it is
    flat, and so is the charge.
    """
    device, (servers, levels) = devices[u], to_go.shape
    later, gap = np.empty(levels), np.empty(levels + 1)
    moving = np.empty(levels)
    for t in range(len(gain) - 1, -1, -1):
        moving[:] = np.inf
        for m in range(servers):
            # A cost that never falls with the queue makes it harmless to serve too much.
            lowest = np.inf
            for k in range(levels - 1, -1, -1):
                lowest = min(lowest, to_go[m, k] + charge[t, m, k] + holding_price * levels_bits[k])
                later[k] = lowest
            link, now = Link(gain[t, m], arrival_bits[t]), to_go[m]
            emptied = _least_at_levels(device, link, levels_bits, later, now)
            _lower_chords(device, link, levels_bits, later, emptied, now, gap)
            for k in range(levels):
                moving[k] = min(moving[k], now[k] + device.migration_charge)
        for m in range(servers):
            for k in range(levels):
                to_go[m, k] = min(to_go[m, k], moving[k])


@inner
def _least_at_levels(
    device: Device, link: Link, levels_bits: np.ndarray, later: np.ndarray, now: np.ndarray
) -> float:
    """Fill `now` with the exact least power + `later`, and return `later` for an emptied queue.

    `later` need not be convex, so every local minimum is tried. Inside a cell, one serves what is
    worth serving at the cell's slope. At a cell's lower end, one serves anything between that and
    what the slope below asks for. Each such case is the answer for a range of queues.
    """
    levels = len(levels_bits)
    now[:] = np.inf
    first = np.searchsorted(levels_bits, link.arrival_bits, side="right") - 1
    least_bits, least_cost = service(device, link.gain, 0.0)
    k, emptied = 0, 0.0
    for cell in range(first, levels):
        slope, most_kept_bits = 0.0, np.inf
        if cell + 1 < levels:
            slope = (later[cell + 1] - later[cell]) / (levels_bits[cell + 1] - levels_bits[cell])
            most_kept_bits = levels_bits[cell + 1] - link.arrival_bits
        kept_bits = max(levels_bits[cell] - link.arrival_bits, 0.0)
        value = later[cell] + slope * max(link.arrival_bits - levels_bits[cell], 0.0)
        if cell == first:
            emptied = value
        served_bits, cost = service(device, link.gain, slope)

        while k < levels and levels_bits[k] <= kept_bits + served_bits:
            needed_bits, needed_cost = levels_bits[k] - kept_bits, least_cost
            if needed_bits > least_bits:
                cpu_hz, tx_power_w, _ = cheapest_split(
                    device, link.gain, needed_bits / device.slot_s
                )
                needed_cost = power_w(device, cpu_hz, tx_power_w)
            now[k] = min(now[k], needed_cost + value)
            k += 1
        from_bits = kept_bits + served_bits
        while k > 0 and levels_bits[k - 1] >= from_bits:  # where the slope fell, ranges overlap
            k -= 1
        while k < levels and levels_bits[k] <= most_kept_bits + served_bits:
            now[k] = min(now[k], cost + value + slope * (levels_bits[k] - from_bits))
            k += 1
    return emptied


@inner
def _lower_chords(
    device: Device,
    link: Link,
    levels_bits: np.ndarray,
    later: np.ndarray,
    emptied: float,
    now: np.ndarray,
    gap: np.ndarray,  # (K + 1,), scratch: entry k is for the cell below level k
) -> None:
    """Lower `now` until the straight lines between its levels lie under the true least cost.

    That cost sags furthest under a chord where it serves what is worth serving at the chord's
    slope, and either empties the queue or ends on a level.
    """
    levels = len(levels_bits)
    first = np.searchsorted(levels_bits, link.arrival_bits, side="right")
    gap[:], j = 0.0, first
    for cell in range(levels - 1):
        low_bits, high_bits = levels_bits[cell], levels_bits[cell + 1]
        slope = max(now[cell + 1] - now[cell], 0.0) / (high_bits - low_bits)
        served_bits, cost = service(device, link.gain, slope)
        sag = 0.0
        if low_bits < served_bits < high_bits:
            sag = now[cell] + slope * (served_bits - low_bits) - cost - emptied
        shift_bits = served_bits - link.arrival_bits  # from the queue after to the queue before
        while j > first and levels_bits[j - 1] + shift_bits > low_bits:
            j -= 1
        while j < levels and levels_bits[j] + shift_bits < high_bits:
            past_bits = levels_bits[j] + shift_bits - low_bits
            if past_bits > 0:
                sag = max(sag, now[cell] + slope * past_bits - cost - later[j])
            j += 1
        gap[cell + 1] = max(sag, 0.0)
    for k in range(levels):
        now[k] -= max(gap[k], gap[k + 1])
