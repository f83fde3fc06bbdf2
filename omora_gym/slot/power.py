"""The built-in model of power."""

from typing import ClassVar

import numpy as np

from omora_gym import physics
from omora_gym.compiler import inner, kernel
from omora_gym.slot.interface import Power, State
from omora_gym.slot.state import Record, Slot


class CubicPower(Power):
    """The paper's: cubic in the CPU's frequency, and linear in the transmit power."""

    kind: ClassVar[str] = "cubic"

    def watts(self, slot: Slot, state: State) -> tuple[np.ndarray, np.ndarray]:
        return _all_watts(slot.devices, slot.records)


@inner
def cubic_watts(device: physics.Device, own: Record) -> tuple[float, float]:
    """One device's CPU and radio power."""
    cpu_w = physics.cpu_power_w(own.cpu_hz, device.kappa)
    return cpu_w, physics.radio_power_w(device, own.tx_power_w)


@kernel
def _all_watts(devices: np.ndarray, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cpu_w, radio_w = np.empty(records.shape), np.empty(records.shape)
    for n in range(len(records)):
        for u in range(len(devices)):
            cpu_w[n, u], radio_w[n, u] = cubic_watts(devices[u], records[n, u])
    return cpu_w, radio_w
