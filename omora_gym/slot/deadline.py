"""The part that a scenario's `deadline_slots` adds."""

from typing import Any, ClassVar

import numpy as np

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
        scenario = stream.scenario
        return {"recent_bits": np.zeros(((scenario.deadline_slots or 1) - 1, scenario.num_devices))}

    def drop(self, slot: Slot, state: State) -> np.ndarray:
        return np.maximum(slot.backlog_bits - state["recent_bits"].sum(axis=1), 0.0)

    def update(self, slot: Slot, state: State) -> None:
        with_new = np.concatenate([state["recent_bits"], slot.arrival_bits[:, None]], axis=1)
        state["recent_bits"] = with_new[:, 1:]

    def columns(self, scenario: Scenario) -> dict[str, Any]:
        return {"expiring": layout.Column(0, layout.MAX_BITS_FEATURE)}

    def observe(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        """The work that is dropped unless this slot serves it."""
        mean_bits = slot.devices["mean_arrival_bits"]
        return {"expiring": layout.bits_feature(self.drop(slot, state), mean_bits)}
