"""One device's value function W, and the best decision under it.

W(queue, server) is what the later slots will cost a device that leaves this one with that queue on
that server, backlog charges included. Only its differences matter. For each of the device's three
most promising servers a network gives W at the delay budget's queue, and W's slope at each knot:
the price of a bit. Any other server counts as the third. Stored policies depend on all this.
"""

from typing import NamedTuple

import numpy as np

from omora_gym.allocation import best_allocation
from omora_gym.compiler import inner, kernel
from omora_gym.physics import Device, power_w
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import bit_price

CANDIDATES = 3
# In units of the queue that the delay budget allows. Prices are linear between knots.
KNOTS = np.array([0, 0.4, 0.7, 1, 1.3, 1.7, 2.3, 3, 4, 6, 9, 14, 22, 36, 64]) / 3
NUM_KNOTS, BUDGET_KNOT = len(KNOTS), 7
OUTPUT_SHAPE = CANDIDATES, 1 + NUM_KNOTS
NUM_OUTPUTS = CANDIDATES * (1 + NUM_KNOTS)

_LEAST_PRICE = 1e-6  # of the unit
_NO_GAIN = 1e-30
# Shares of a price at which a queue that is served whole is sampled.
_EMPTYING_SHARES = np.array([0, 0.04, 0.12, 0.25, 0.45, 0.7, 1])


class Units(NamedTuple):
    """What turns the network's numbers into each device's bits and costs."""

    knots_bits: np.ndarray  # (U, NUM_KNOTS)
    price_per_bit: np.ndarray  # (U,)


class Curve(NamedTuple):
    """A function of the queue, by its values and slopes at rising points."""

    bits: np.ndarray
    value: np.ndarray
    price: np.ndarray


def units(scenario: Scenario, devices: np.ndarray) -> Units:
    """Each device's knots and price of a bit."""
    budget_bits = scenario.delay_budget_slots * devices["mean_arrival_bits"]
    return Units(np.outer(budget_bits, KNOTS), bit_price(scenario))


@inner
def read_later(device: Device, unit: Units, u: int, output: np.ndarray, later: Curve) -> None:
    """Fill `later` with W on one server, from that server's row of the network's output."""
    for k in range(NUM_KNOTS):
        later.bits[k] = unit.knots_bits[u, k]
        later.price[k] = unit.price_per_bit[u] * max(output[1 + k], _LEAST_PRICE)
    later.value[0] = 0.0
    for k in range(1, NUM_KNOTS):
        mean_price = (later.price[k - 1] + later.price[k]) / 2
        later.value[k] = later.value[k - 1] + mean_price * (later.bits[k] - later.bits[k - 1])
    shift = output[0] * unit.price_per_bit[u] * device.mean_arrival_bits - later.value[BUDGET_KNOT]
    for k in range(NUM_KNOTS):
        later.value[k] += shift


@inner
def later_at(later: Curve, bits: float) -> tuple[float, float, int]:
    """W and its slope at a queue, and the first knot above it. Past the last, W is straight."""
    above = 1
    while above < NUM_KNOTS and later.bits[above] <= bits:
        above += 1
    below = above - 1
    price, past_bits = later.price[below], bits - later.bits[below]
    if above < NUM_KNOTS:
        price += (later.price[above] - price) * past_bits / (later.bits[above] - later.bits[below])
    return later.value[below] + (later.price[below] + price) / 2 * past_bits, price, above


@inner
def service(device: Device, gain: float, price_per_bit: float) -> tuple[float, float]:
    """The bits that are worth serving at a price, and what they cost."""
    cpu_hz, tx_power_w, rate_bps = best_allocation(device, gain, price_per_bit, np.inf)
    return rate_bps * device.slot_s, power_w(device, cpu_hz, tx_power_w)


@inner
def best_decision(
    device: Device, gain: float, queue_bits: float, arrival_bits: float, later: Curve
) -> tuple[float, float, float]:
    """The CPU frequency and transmit power of least power + W on one link, and that least sum.

    At the optimum the device serves what is worth serving at the price of the queue it keeps.
    """
    _, price, above = later_at(later, arrival_bits)
    unaccounted_bits = queue_bits - service(device, gain, price)[0]
    while unaccounted_bits > 0 and above < NUM_KNOTS:
        kept_bits, next_price = later.bits[above] - arrival_bits, later.price[above]
        next_bits = queue_bits - kept_bits - service(device, gain, next_price)[0]
        price += (next_price - price) * unaccounted_bits / (unaccounted_bits - min(next_bits, 0.0))
        unaccounted_bits, above = next_bits, above + 1
    cpu_hz, tx_power_w, rate_bps = best_allocation(device, gain, price, queue_bits / device.slot_s)
    next_queue_bits = max(queue_bits - rate_bps * device.slot_s, 0.0) + arrival_bits
    total = power_w(device, cpu_hz, tx_power_w) + later_at(later, next_queue_bits)[0]
    return cpu_hz, tx_power_w, total


class Situations(NamedTuple):
    """S draws, for each of N cases, of all that a device knows in a slot but its own state."""

    device: np.ndarray  # (N,), its number
    output: np.ndarray  # (N, S, *OUTPUT_SHAPE), the network's
    candidates: np.ndarray  # (N, S, CANDIDATES), servers; -1 where the network has too few
    gain: np.ndarray  # (N, S, CANDIDATES)
    arrival_bits: np.ndarray  # (N, S)


@kernel
def mean_slot_values(
    devices: np.ndarray, servers: int, unit: Units, levels_bits: np.ndarray, drawn: Situations
) -> np.ndarray:
    """The least power + migration + W in a slot, as a mean over each case's draws.

    It is shaped (N, M, K): for a device that enters the slot on each server, with each of the
    rising queues `levels_bits` (U, K). Only the candidates' links are weighed.
    """
    (cases, draws), levels = drawn.arrival_bits.shape, levels_bits.shape[1]
    means = np.zeros((cases, servers, levels))
    later = Curve(np.empty(NUM_KNOTS), np.empty(NUM_KNOTS), np.empty(NUM_KNOTS))
    points = len(_EMPTYING_SHARES) + NUM_KNOTS
    now = Curve(np.empty(points), np.empty(points), np.empty(points))
    # The last row stands for all servers that are not candidates.
    staying, moving = np.empty((CANDIDATES + 1, levels)), np.empty(levels)
    row_of = np.empty(servers, np.int64)
    for n in range(cases):
        u = drawn.device[n]
        device = devices[u]
        for s in range(draws):
            moving[:], row_of[:] = np.inf, CANDIDATES
            for rank in range(min(servers, CANDIDATES + 1)):
                gain = _NO_GAIN
                if rank < CANDIDATES:
                    gain, row_of[drawn.candidates[n, s, rank]] = drawn.gain[n, s, rank], rank
                    read_later(device, unit, u, drawn.output[n, s, rank], later)
                count = _trace_slot(device, gain, drawn.arrival_bits[n, s], later, now)
                _interpolate(now, count, levels_bits[u], staying[rank])
                for k in range(levels):
                    moving[k] = min(moving[k], staying[rank, k] + device.migration_charge)
            for m in range(servers):
                own, mean = staying[row_of[m]], means[n, m]
                for k in range(levels):
                    mean[k] += min(own[k], moving[k])
    return means / draws


@inner
def _trace_slot(device: Device, gain: float, arrival_bits: float, later: Curve, now: Curve) -> int:
    """Fill `now` with the least power + W on one link, and return its number of points.

    It runs `best_decision` backwards: from a price to the queue at which that price is right.
    """
    emptied, emptied_price, above = later_at(later, arrival_bits)
    shares, count = len(_EMPTYING_SHARES), 0
    for i in range(shares + NUM_KNOTS - above):
        if i < shares:
            kept_bits, value, price = 0.0, emptied, _EMPTYING_SHARES[i] * emptied_price
        else:
            k = above + i - shares
            kept_bits, value, price = later.bits[k] - arrival_bits, later.value[k], later.price[k]
        served_bits, cost = service(device, gain, price)
        if count and kept_bits + served_bits <= now.bits[count - 1]:
            continue
        now.bits[count], now.value[count] = kept_bits + served_bits, value + cost
        now.price[count] = price
        count += 1
    return count


@inner
def _interpolate(curve: Curve, count: int, levels_bits: np.ndarray, values: np.ndarray) -> None:
    """Cubic between the curve's points, flat before the first and straight after the last."""
    k, levels = 0, len(levels_bits)
    while k < levels and levels_bits[k] < curve.bits[0]:
        values[k] = curve.value[0]
        k += 1
    for i in range(count - 1):
        per_bit = 1 / (curve.bits[i + 1] - curve.bits[i])
        first, secant = curve.price[i], (curve.value[i + 1] - curve.value[i]) * per_bit
        cubic = first + curve.price[i + 1] - 2 * secant
        square = secant - first - cubic
        while k < levels and levels_bits[k] < curve.bits[i + 1]:
            past_bits = levels_bits[k] - curve.bits[i]
            share = past_bits * per_bit
            values[k] = curve.value[i] + past_bits * (first + share * (square + share * cubic))
            k += 1
    last = count - 1
    for i in range(k, levels):
        values[i] = curve.value[last] + curve.price[last] * (levels_bits[i] - curve.bits[last])
