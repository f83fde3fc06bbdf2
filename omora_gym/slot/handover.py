"""The part that a scenario's `handover_s` adds."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.slot.interface import Part, State
from omora_gym.slot.state import Slot
from omora_gym.spaces.layout import Column
from omora_gym.world.interface import Stream

Method = Callable[[Slot], Any]


def gap_slots(scenario: Scenario) -> float:
    """`handover_s` in slots. It is rounded so that 0.03 s is exactly three slots of 0.01 s."""
    return round(scenario.handover_s / scenario.slot_s, 12)


def handover_part(scenario: Scenario) -> "Handover":
    """The part for this scenario's gap."""
    return Handover() if gap_slots(scenario) < 1 else LongHandover()


class Handover(Part):
    """A device cannot send for `handover_s` after it changes server.

    To the other devices, one that sends for a part of the slot is a sender like any other.
    """

    kind: ClassVar[str] = "handover"

    def sending_share(self, slot: Slot, state: State) -> np.ndarray:
        """The share of this slot in which each device can send."""
        return 1 - gap_slots(slot.scenario) * slot.migrated

    def interrupt(self, rates: Method, watts: Method, state: State) -> tuple[Method, Method]:
        """The radio's `rates` and the power's `watts`, scaled by the share that is left to send."""
        return partial(self._scaled_rates, rates, state), partial(self._scaled_watts, watts, state)

    def _scaled_rates(self, rates: Method, state: State, slot: Slot) -> np.ndarray:
        return rates(slot) * self.sending_share(slot, state)

    def _scaled_watts(self, watts: Method, state: State, slot: Slot) -> tuple[np.ndarray, ...]:
        cpu_w, radio_w = watts(slot)
        return cpu_w, radio_w * self.sending_share(slot, state)


class LongHandover(Handover):
    """A gap of a slot or more. Another change of server starts it again."""

    kind: ClassVar[str] = "handover"

    def start(self, stream: Stream) -> dict[str, Any]:
        return {"left_slots": np.zeros(stream.scenario.num_devices)}

    def sending_share(self, slot: Slot, state: State) -> np.ndarray:
        return np.maximum(1 - self._gap_slots(slot, state), 0.0)

    def silenced(self, slot: Slot, state: State) -> np.ndarray:
        """The devices that cannot send at all in this slot. Their transmit power is set to 0."""
        return self._gap_slots(slot, state) >= 1

    def update(self, slot: Slot, state: State) -> None:
        state["left_slots"] = np.maximum(self._gap_slots(slot, state) - 1, 0.0)

    def columns(self, scenario: Scenario) -> dict[str, Any]:
        return {"handover_gap": Column(0, 1)} if gap_slots(scenario) > 1 else {}

    def observe(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        """The share of the gap that is still to come."""
        whole = gap_slots(slot.scenario)
        return {"handover_gap": state["left_slots"] / whole} if whole > 1 else {}

    def _gap_slots(self, slot: Slot, state: State) -> np.ndarray:
        """What is left of each device's gap once this slot's servers are chosen."""
        return np.where(slot.migrated, gap_slots(slot.scenario), state["left_slots"])
