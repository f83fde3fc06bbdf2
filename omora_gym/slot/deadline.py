"""The part that `deadline_slots` adds to a scenario with fluid work."""

from typing import Any, ClassVar

import numpy as np

from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.slot.interface import Part, State
from omora_gym.slot.state import Slot
from omora_gym.spaces import layout
from omora_gym.world.interface import Stream


class Deadline(Part):
    """A bit may be served in the D slots after the one it arrived in, and is then dropped.

    A device's work is served oldest first, so what is late is whatever exceeds the arrivals of
    the last D - 1 slots.
    """

    kind: ClassVar[str] = "deadline"

    def start(self, stream: Stream) -> dict[str, Any]:
        window_slots = stream.scenario.device_deadline_slots - 1
        return {
            "window_slots": window_slots,
            "recent_bits": np.zeros((len(window_slots), window_slots.max())),  # each is a ring
            "total_bits": np.zeros(len(window_slots)),  # of each ring
            "slots": 0,
        }

    def drop(self, slot: Slot, state: State) -> np.ndarray:
        return np.maximum(slot.backlog_bits - state["total_bits"], 0.0)

    def update(self, slot: Slot, state: State) -> None:
        rings = state["window_slots"], state["recent_bits"], state["total_bits"]
        _note_arrivals(slot.arrival_bits, state["slots"], *rings)

    def columns(self, scenario: Scenario) -> dict[str, Any]:
        return {"expiring": layout.Column(0, layout.MAX_BITS_FEATURE)}

    def observe(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        """The work that is dropped unless this slot serves it."""
        mean_bits = slot.devices["mean_arrival_bits"]
        return {"expiring": layout.bits_feature(self.drop(slot, state), mean_bits)}


@kernel
def _note_arrivals(
    arrival_bits: np.ndarray,
    slots: np.ndarray,
    window_slots: np.ndarray,
    recent_bits: np.ndarray,
    total_bits: np.ndarray,
) -> None:
    """Put each arrival in the place of the oldest in its ring, and update the ring's total.

    The total is summed anew 16 times or more for each turn of the ring. So rounding errors do not
    build up, and a slot takes the same time at any deadline.
    """
    for n in range(len(slots)):
        for u in range(arrival_bits.shape[1]):
            ring, size = recent_bits[n, u], window_slots[n, u]
            if size == 0:
                continue
            newest = slots[n] % size
            total = max(total_bits[n, u] - ring[newest], 0.0) + arrival_bits[n, u]
            ring[newest] = arrival_bits[n, u]
            if slots[n] % max(size // 16, 1) == 0:
                total = 0.0
                for i in range(newest + 1, size):
                    total += ring[i]
                for i in range(newest + 1):
                    total += ring[i]
            total_bits[n, u] = total
        slots[n] += 1
