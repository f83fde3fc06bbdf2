"""A scenario's constants in the form that kernels read: one record for each device."""

import numpy as np

from omora_gym.compiler import record_type
from omora_gym.scenario.fields import Scenario

_CONSTANTS = (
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
_DEVICE = record_type(*_CONSTANTS)


def device_constants(scenario: Scenario) -> np.ndarray:
    """The records, shaped (U,). `devices[u].kappa` is one number, and `devices["kappa"]` all."""
    devices = np.empty(scenario.num_devices, _DEVICE)
    for name in _CONSTANTS:
        devices[name] = getattr(scenario, name)
    devices["mean_arrival_bits"] = scenario.device_arrival_bits
    return devices
