"""What the bits that a device leaves in its queue will cost later, and the CPU's answer to that.

The price of a bit is given at a few queue lengths, the knots. It is linear between them, constant
past the last, and never falls. With one knot the price is constant, as the paper's Q / V is.
"""

import numpy as np

from omora_gym.allocation import best_cpu_hz
from omora_gym.compiler import inner, record_type
from omora_gym.physics import Device

KNOT = record_type(
    "leftover_bits",
    "price",
    "slope",  # of the price, up to the next knot
    "cpu_bits",  # what the CPU serves at this price
)


@inner
def fill_curve(device: Device, knots: np.ndarray, prices: np.ndarray, curve: np.ndarray) -> None:
    """Write the records `curve` (K,), from knots in mean arrivals. The first knot is 0."""
    for k in range(len(curve)):
        knot = curve[k]
        knot.leftover_bits, knot.price = knots[k] * device.mean_arrival_bits, prices[k]
        knot.cpu_bits, knot.slope = cpu_bits_at(device, prices[k]), 0.0
        if k > 0:
            last = curve[k - 1]
            last.slope = (knot.price - last.price) / (knot.leftover_bits - last.leftover_bits)


@inner
def cpu_bits_at(device: Device, price: float) -> float:
    """The bits that are worth computing in a slot, at this price of a bit."""
    return best_cpu_hz(device, price) / (device.cycles_per_bit / device.slot_s)


@inner
def knot_below(curve: np.ndarray, leftover_bits: float) -> int:
    """The last knot that is not above this queue."""
    k = 0
    while k + 1 < len(curve) and curve[k + 1].leftover_bits <= leftover_bits:
        k += 1
    return k


@inner
def price_at(curve: np.ndarray, leftover_bits: float) -> float:
    """The price of the last of these leftover bits."""
    knot = curve[knot_below(curve, leftover_bits)]
    return knot.price + knot.slope * (leftover_bits - knot.leftover_bits)


@inner
def worth_of_serving(curve: np.ndarray, queue_bits: float, served_bits: float) -> float:
    """What serving bits from a queue saves later: the integral of the price over them."""
    worth, top_bits = 0.0, queue_bits
    for k in range(knot_below(curve, queue_bits), -1, -1):
        knot = curve[k]
        above_bits = top_bits - knot.leftover_bits
        bits = min(above_bits, served_bits)
        worth += bits * (knot.price + knot.slope * (above_bits - bits / 2))
        if served_bits <= above_bits:
            break
        top_bits, served_bits = knot.leftover_bits, served_bits - bits
    return worth


@inner
def worth_computing_bits(curve: np.ndarray, waiting_bits: float) -> float:
    """How many of the waiting bits the CPU should serve. It is interpolated between the knots."""
    below_bits = curve[0].cpu_bits
    if waiting_bits <= below_bits:
        return waiting_bits
    for k in range(1, len(curve)):
        above_bits = curve[k].leftover_bits + curve[k].cpu_bits
        if waiting_bits < above_bits:
            share = (waiting_bits - below_bits) / (above_bits - below_bits)
            return curve[k - 1].cpu_bits + share * (curve[k].cpu_bits - curve[k - 1].cpu_bits)
        below_bits = above_bits
    return curve[len(curve) - 1].cpu_bits
