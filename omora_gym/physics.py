"""The paper's equations, each written once for the env, the agents and the bound.

Kernels read a scenario from `device_constants`: one record per device.
"""

import math
from typing import Any

import numpy as np

from omora_gym.compiler import formula, inner
from omora_gym.compiler.fast_math import at_least, log
from omora_gym.scenario import Scenario

Number = Any  # a float or an array of them
Device = Any  # one record of `device_constants`

LN2 = math.log(2)

_DEVICE = np.dtype(
    [
        (name, np.float64)
        for name in (
            "slot_s",
            "cycles_per_bit",
            "kappa",
            "max_cpu_hz",
            "bandwidth_hz",
            "noise_floor_w",
            "max_tx_power_w",
            "amplifier_coefficient",
            "circuit_power_w",
            "min_rate_bps",
            "migration_charge",
            "mean_arrival_bits",
        )
    ],
    align=True,
)


def device_constants(scenario: Scenario) -> np.ndarray:
    """The scenario's constants as records, shaped (U,)."""
    devices = np.empty(scenario.num_devices, _DEVICE)
    for name in _DEVICE.names or ():
        devices[name] = getattr(scenario, name)
    return devices


@formula
def log_mean_gain(squared_ratio: Number, log_path_gain: float, exponent: float) -> Number:
    """The logarithm of the path gain g0 (d0 / d)^theta, from (d / d0)^2, with d at least d0."""
    return log_path_gain - exponent / 2 * log(at_least(squared_ratio, np.float32(1)))


def mean_gain(distance_m: Number, scenario: Scenario) -> Number:
    """The channel's power gain at a distance, before fading."""
    squared_ratio = np.square(distance_m / np.float64(scenario.reference_distance_m))
    path_loss = math.log(scenario.path_gain), scenario.path_loss_exponent
    return np.exp(log_mean_gain.py_func(squared_ratio, *path_loss))


@formula
def next_queue_bits(queue_bits: Number, served_bits: Number, arrival_bits: Number) -> Number:
    """The queue equation (4)."""
    return at_least(queue_bits - served_bits, 0.0) + arrival_bits


@formula
def cpu_power_w(cpu_hz: Number, kappa: float) -> Number:
    """The power of local execution."""
    return kappa * cpu_hz**3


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


@inner
def uplink_bps(device: Device, gain: float, tx_power_w: float) -> float:
    """`offload_rate_bps` for one device."""
    return offload_rate_bps(gain, tx_power_w, device.bandwidth_hz, device.noise_floor_w)


@inner
def tx_power_for_w(device: Device, gain: float, rate_bps: float) -> float:
    """The transmit power that a rate needs, limit or no limit: equation (5) inverted."""
    return math.expm1(rate_bps * LN2 / device.bandwidth_hz) * device.noise_floor_w / gain


@inner
def radio_power_w(device: Device, tx_power_w: float) -> float:
    """The power of offloading, equation (6)."""
    return device.amplifier_coefficient * tx_power_w + device.circuit_power_w


@inner
def power_w(device: Device, cpu_hz: float, tx_power_w: float) -> float:
    """A device's whole power."""
    return cpu_power_w(cpu_hz, device.kappa) + radio_power_w(device, tx_power_w)


@inner
def meet_min_rate(
    device: Device, gain: float, cpu_hz: float, tx_power_w: float, offload_bps: float
) -> tuple[float, float, float, float]:
    """Raise the CPU, then the transmit power, until the minimum rate (9a) or their limits.

    `offload_bps` is the rate at `tx_power_w`. Returns the CPU frequency, the transmit power, and
    the total rate after and before.
    """
    asked_bps = cpu_hz / device.cycles_per_bit + offload_bps
    needed_hz = (device.min_rate_bps - offload_bps) * device.cycles_per_bit
    if needed_hz <= device.max_cpu_hz:
        rate_bps = at_least(asked_bps, device.min_rate_bps)
        return at_least(cpu_hz, needed_hz), tx_power_w, rate_bps, asked_bps
    local_bps = device.max_cpu_hz / device.cycles_per_bit
    needed_w = tx_power_for_w(device, gain, device.min_rate_bps - local_bps)
    if needed_w <= device.max_tx_power_w:
        return device.max_cpu_hz, max(tx_power_w, needed_w), device.min_rate_bps, asked_bps
    top_bps = local_bps + uplink_bps(device, gain, device.max_tx_power_w)
    return device.max_cpu_hz, device.max_tx_power_w, top_bps, asked_bps
