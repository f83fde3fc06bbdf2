"""The best CPU frequency and transmit power for one device on one link.

A price is what a served bit is worth, in units of cost: Q / V in the paper's problem P2.
"""

import math

from omora_gym.compiler import inner
from omora_gym.physics import (
    LN2,
    Device,
    cpu_for_min_rate_hz,
    cpu_marginal_w_per_bps,
    tx_power_for_w,
    uplink_bps,
)


@inner
def best_cpu_hz(device: Device, price_per_bit: float) -> float:
    """The closed form of P2.1, before the minimum rate."""
    squared = price_per_bit * device.slot_s / (3 * device.kappa * device.cycles_per_bit)
    return min(math.sqrt(squared), device.max_cpu_hz)


@inner
def water_level_w(device: Device, price_per_bit: float) -> float:
    """The level that noise over gain is filled up to. The paper prints ln 2 on the wrong side."""
    worth = price_per_bit * device.bandwidth_hz * device.slot_s
    return worth / (device.amplifier_coefficient * LN2)


@inner
def break_even_gain(device: Device, price_per_bit: float) -> float:
    """The gain above which the radio pays, at this price of a bit."""
    return device.noise_floor_w / water_level_w(device, price_per_bit)


@inner
def best_tx_power_w(device: Device, gain: float, price_per_bit: float) -> float:
    """The closed form of P2.2, before the minimum rate."""
    filled_w = water_level_w(device, price_per_bit) - device.noise_floor_w / gain
    return min(max(filled_w, 0.0), device.max_tx_power_w)


@inner
def best_allocation(
    device: Device, gain: float, price_per_bit: float, most_bps: float
) -> tuple[float, float, float]:
    """The CPU frequency, transmit power and total rate of least power - price x bits served.

    The rate is at least the minimum rate, or as near as can be, and beyond that at most `most_bps`.
    """
    cpu_hz = best_cpu_hz(device, price_per_bit)
    tx_power_w = best_tx_power_w(device, gain, price_per_bit)
    free_bps = cpu_hz / device.cycles_per_bit
    if tx_power_w > 0:
        free_bps += uplink_bps(device, gain, tx_power_w)
    rate_bps = max(min(free_bps, most_bps), device.min_rate_bps)
    if rate_bps == free_bps:
        return cpu_hz, tx_power_w, rate_bps
    return cheapest_split(device, gain, rate_bps)


@inner
def best_silent_cpu_hz(device: Device, price_per_bit: float, most_bps: float) -> float:
    """`best_allocation`'s CPU frequency with the radio off."""
    useful_hz = min(best_cpu_hz(device, price_per_bit), most_bps * device.cycles_per_bit)
    return min(max(useful_hz, cpu_for_min_rate_hz(device, 0.0)), device.max_cpu_hz)


@inner
def cheapest_split(device: Device, gain: float, rate_bps: float) -> tuple[float, float, float]:
    """The CPU frequency and transmit power of least power for a total rate, and the rate reached.

    With r the local rate, both margins are equal where c r^2 = k 2^((rate - r) / bandwidth).
    For y = r ln 2 / (2 bandwidth) that reads y + ln y = constant.
    """
    unit_bps = 2 * device.bandwidth_hz / LN2
    k = device.amplifier_coefficient * device.noise_floor_w / gain * 2 / unit_bps
    c = cpu_marginal_w_per_bps(1.0, device.cycles_per_bit, device.kappa)
    local_bps = rate_bps
    if c * rate_bps**2 > k:  # the radio's first bit is cheaper than the CPU's last
        local_bps = unit_bps * _wright_omega(
            rate_bps / unit_bps + math.log(k / (c * unit_bps**2)) / 2
        )
    max_local_bps = device.max_cpu_hz / device.cycles_per_bit
    local_bps = min(local_bps, max_local_bps, rate_bps)
    tx_power_w = tx_power_for_w(device, gain, rate_bps - local_bps) if local_bps < rate_bps else 0.0
    if tx_power_w > device.max_tx_power_w:
        tx_power_w = device.max_tx_power_w
        offload_bps = uplink_bps(device, gain, tx_power_w)
        local_bps = min(rate_bps - offload_bps, max_local_bps)
        rate_bps = local_bps + offload_bps
    return local_bps * device.cycles_per_bit, tx_power_w, rate_bps


@inner
def _wright_omega(total: float) -> float:
    """The y with y + ln y = total, by Halley's method."""
    if total > 1:
        y = total - math.log(total)
    else:
        y = math.exp(total)
        y /= 1 + y * (0.5 + 0.13 * (1 - total) / (2 - total))
    for _ in range(8):
        miss = (total - y - math.log(y)) / (1 + y)
        y *= 1 + miss / (1 - miss / (2 * (1 + y)))
        if abs(miss) < 1e-4:  # the error is now its cube
            break
    return y
