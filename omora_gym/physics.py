"""The paper's equations, each written once for the env, the agents and the bound.

A `device` is one record of `omora_gym.scenario.devices.device_constants`.
"""

import math
from typing import Any

import numpy as np

from omora_gym.compiler import formula, inner
from omora_gym.compiler.fast_math import log

Number = Any  # a float or an array of them
Device = Any

LN2 = math.log(2)
# A rate or an amount of work that falls short by less than this share counts as enough.
ROUNDING = 1e-9


@formula
def log_mean_gain(squared_ratio: Number, log_path_gain: float, exponent: float) -> Number:
    """The logarithm of the path gain g0 (d0 / d)^theta, from (d / d0)^2, with d at least d0."""
    return log_path_gain - np.float64(exponent / 2) * log(np.maximum(squared_ratio, np.float32(1)))


@inner
def unserved_bits(queue_bits: float, served_bits: float) -> float:
    """The queue equation (4), before the slot's arrival joins."""
    return max(0.0, queue_bits - served_bits)


@formula
def whole_slots(work: Number, work_per_slot: Number) -> Number:
    """The slots that a task takes, where what it does not need of its last slot is lost."""
    return np.ceil(work / (np.float64(1 + ROUNDING) * work_per_slot))


@formula
def cpu_power_w(cpu_hz: Number, kappa: float) -> Number:
    """The power of local execution."""
    return kappa * (cpu_hz * cpu_hz * cpu_hz)


@formula
def cpu_marginal_w_per_bps(local_rate_bps: Number, cycles_per_bit: Number, kappa: float) -> Number:
    """The slope of `cpu_power_w` in the local rate."""
    return 3 * kappa * cycles_per_bit**3 * local_rate_bps**2


@formula
def offload_rate_bps(
    gain: Number, tx_power_w: Number, bandwidth_hz: float, noise_floor_w: float
) -> Number:
    """The Shannon rate of the uplink, equation (5)."""
    return bandwidth_hz * (1 / LN2) * log(1.0 + gain * tx_power_w * (1 / noise_floor_w))


@formula
def shared_rate_bps(
    gain: Number, tx_power_w: Number, senders: Number, bandwidth_hz: float, noise_floor_w: float
) -> Number:
    """The same on an equal share of the band, which holds that share of the noise."""
    return offload_rate_bps(gain, tx_power_w, bandwidth_hz / senders, noise_floor_w / senders)


@formula
def cellular_rate_bps(
    gain: Number,
    tx_power_w: Number,
    senders: Number,
    bandwidth_hz: float,
    noise_floor_w: float,
    heard_w: Number,
) -> Number:
    """The same where the server also receives `heard_w` from the devices of other servers."""
    return shared_rate_bps(gain, tx_power_w, senders, bandwidth_hz, noise_floor_w + heard_w)


@inner
def uplink_bps(device: Device, gain: float, tx_power_w: float) -> float:
    """`offload_rate_bps` for one device."""
    return offload_rate_bps(gain, tx_power_w, device.bandwidth_hz, device.noise_floor_w)


@inner
def tx_power_for_w(device: Device, gain: float, rate_bps: float) -> float:
    """The transmit power that a rate needs, limit or no limit: equation (5) inverted."""
    return np.expm1(rate_bps * LN2 / device.bandwidth_hz) * device.noise_floor_w / gain


@inner
def radio_power_w(device: Device, tx_power_w: float) -> float:
    """The power of offloading, equation (6)."""
    return device.amplifier_coefficient * tx_power_w + device.circuit_power_w


@inner
def power_w(device: Device, cpu_hz: float, tx_power_w: float) -> float:
    """A device's whole power."""
    return cpu_power_w(cpu_hz, device.kappa) + radio_power_w(device, tx_power_w)


@formula
def cpu_for_min_rate_hz(device: Device, offload_bps: Number) -> Number:
    """The frequency that makes up the minimum rate (9a), limit or no limit."""
    return (device.min_rate_bps - offload_bps) * device.cycles_per_bit


@inner
def tx_power_for_min_rate_w(device: Device, gain: float) -> float:
    """The transmit power that makes up the minimum rate beside a full CPU, within its limit."""
    missing_bps = device.min_rate_bps - device.max_cpu_hz / device.cycles_per_bit
    return min(device.max_tx_power_w, tx_power_for_w(device, gain, missing_bps))
