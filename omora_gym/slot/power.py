"""The built-in model of power."""

from typing import ClassVar

import numpy as np

from omora_gym import physics
from omora_gym.compiler import kernel
from omora_gym.slot.interface import Power, State
from omora_gym.slot.state import Slot


class CubicPower(Power):
    """The paper's: cubic in the CPU's frequency, and linear in the transmit power."""

    kind: ClassVar[str] = "cubic"

    def watts(self, slot: Slot, state: State) -> tuple[np.ndarray, np.ndarray]:
        return cubic_watts(slot.devices, slot.records)


@kernel
def cubic_watts(devices: np.ndarray, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The CPU's and the radio's power, each (N, U)."""
    cpu_w, radio_w = np.empty(records.shape), np.empty(records.shape)
    for n in range(len(records)):
        for u in range(len(devices)):
            cpu_w[n, u] = physics.cpu_power_w(records[n, u].cpu_hz, devices[u].kappa)
            radio_w[n, u] = physics.radio_power_w(devices[u], records[n, u].tx_power_w)
    return cpu_w, radio_w
