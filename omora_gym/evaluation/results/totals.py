"""One episode's sums over its slots. Every figure of a result is worked out from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import bit_price

DRAWN = "drawn_arrival_bits"  # a figure of users' own arrival models
WORST = "worst_"  # before a figure's name: the greatest of the devices' means


@dataclass(frozen=True)
class Totals:
    """The sums of one episode. Those of tasks are 0 for fluid work."""

    scenario: Scenario
    slots: int
    sums: np.ndarray  # a record for each device, with the fields that `Tally` adds up
    reported: dict[str, np.ndarray]  # what the parts report: (U,), or one number for the network
    left_bits: np.ndarray  # (U,): the backlog after the last slot
    delay_counts: np.ndarray  # of finished tasks, or of device-slots, in the bins of `delays`
    decision_s: float  # per slot; a batch's time is shared among its episodes
    fallbacks: int

    def per_slot(self, name: str) -> np.ndarray:
        """One of the sums as a mean per slot, shaped (U,)."""
        return self.sums[name] / self.slots

    @property
    def has_tasks(self) -> bool:
        return self.scenario.has_tasks

    @property
    def power_weight(self) -> float:
        return self.scenario.power_weight

    @property
    def energy_j(self) -> float:
        """What all devices used."""
        return (self.sums["cpu_w"] + self.sums["radio_w"]).sum() * self.scenario.slot_s

    @property
    def finished_tasks(self) -> float | None:
        return self.sums["finished"].sum() if self.has_tasks else None

    @property
    def ended_tasks(self) -> float | None:
        """Those that finished or were dropped."""
        return (self.sums["finished"] + self.sums["dropped"]).sum() if self.has_tasks else None

    @property
    def leftover_cost(self) -> float:
        """The score's charge for the backlog at the end. Tasks have none."""
        if self.has_tasks:
            return 0.0
        return (self.left_bits * bit_price(self.scenario)).sum() / self.slots

    @property
    def delay_slots(self) -> float:
        """The mean delay of finished tasks, or of fluid work by Little's law."""
        if not self.has_tasks:
            return (self.per_slot("backlog_bits") / self.scenario.device_arrival_bits).mean()
        if finished := self.finished_tasks:
            return self.sums["task_delay_slots"].sum() / finished
        return self.scenario.device_deadline_slots.max()

    @cached_property
    def device_delay_slots(self) -> np.ndarray:
        """Each device's mean delay.

        With tasks, a device that had none is left out, and one that finished none of its tasks
        counts at its deadline.
        """
        scenario, sums = self.scenario, self.sums
        if self.has_tasks:
            mean_slots = sums["task_delay_slots"] / np.maximum(sums["finished"], 1)
            delay_slots = np.where(sums["finished"], mean_slots, scenario.device_deadline_slots)
            return delay_slots[sums["finished"] + sums["dropped"] > 0]
        if scenario.arrivals.built_in:
            return self.per_slot("backlog_bits") / scenario.device_arrival_bits
        # A user's model may give each device another mean, which its `mean_bits` cannot say.
        drawn_bits = self.per_slot("arrived_bits")
        return self.per_slot("backlog_bits") / np.where(drawn_bits > 0, drawn_bits, np.inf)

    @property
    def dropped_share(self) -> float | None:
        """Of the tasks that ended, or of the bits that arrived. None if nothing can be dropped."""
        if self.has_tasks:
            return self.sums["dropped"].sum() / (self.ended_tasks or 1)
        if "dropped_bits" not in self.reported:
            return None
        arrived_bits = self.sums["arrived_bits"].sum()
        return arrived_bits and self.reported["dropped_bits"].sum() / arrived_bits

    @property
    def part_figures(self) -> dict[str, float]:
        """The means of what the parts report, over slots and devices."""
        figures = {name: float(sums.mean()) / self.slots for name, sums in self.reported.items()}
        if (dropped_share := self.dropped_share) is not None:
            figures["dropped_share"] = float(dropped_share)
        if not self.scenario.arrivals.built_in:
            figures[DRAWN] = float(self.per_slot("arrived_bits").mean())
        for name, sums in self.reported.items():
            if sums.ndim:
                figures.setdefault(WORST + name, float(sums.max()) / self.slots)
        return figures
