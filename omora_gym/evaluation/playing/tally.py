"""Summing slots up into each episode's figures."""

from dataclasses import dataclass, field

import numpy as np

from omora_gym.compiler import kernel, record_type
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import bit_price
from omora_gym.slot.state import Slot

_SUMMED = (
    "cost",
    "cpu_w",
    "radio_w",
    "migrations",
    "backlog_bits",
    "arrived_bits",
    "repaired",
    "outages",
)
DRAWN = "drawn_arrival_bits"  # a figure of users' own arrival models
_SUMS = record_type(*_SUMMED)


@dataclass(frozen=True)
class Episode:
    """One episode's figures. Costs and migrations are totals over devices, as means per slot."""

    seed: int
    service_cost: float
    cpu_cost: float
    radio_cost: float
    migration_cost: float
    migrations: float
    leftover_cost: float  # the score's charge for the backlog at the end
    delay_slots: float
    worst_delay_slots: float  # of the slowest device, against its own mean arrival
    repaired_share: float  # of device-slots
    outage_share: float
    decision_s: float  # per slot; a batch's time is shared among its episodes
    fallbacks: int  # how often the agent's solver failed
    figures: dict[str, float] = field(default_factory=dict)  # the parts' own, as means

    def value(self, figure: str) -> float:
        """One of the figures above, or one of the parts' as `figures.NAME`."""
        name = figure.removeprefix("figures.")
        return getattr(self, name) if name == figure else self.figures[name]


class Tally:
    """The sums over the slots of a batch of episodes that began together."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._slots = scenario, 0
        self._reported: dict[str, np.ndarray] = {}

    def add(self, played: Slot) -> None:
        """Count the slot that was just played."""
        if not self._slots:
            self._sums = np.zeros(played.shape, _SUMS)
        _add(played.records, self._sums)
        for name, values in played.reports.items():
            self._reported[name] = self._reported.get(name, 0.0) + values
        self._left_bits = played.backlog_bits
        self._slots += 1

    def episode(self, env: int, seed: int, decision_s: float, fallbacks: int) -> Episode:
        """One env's figures."""
        scenario, slots = self._scenario, self._slots
        mean = {name: self._sums[name][env] / slots for name in _SUMMED}
        figures = {name: float(sums[env].mean()) / slots for name, sums in self._reported.items()}
        if "dropped_bits" in figures:
            arrived_bits = float(mean["arrived_bits"].mean())
            figures["dropped_share"] = arrived_bits and figures["dropped_bits"] / arrived_bits
        delay_slots = mean["backlog_bits"] / scenario.device_arrival_bits
        own_delay_slots = delay_slots
        if not scenario.arrivals.built_in:  # its devices may differ, which `mean_bits` cannot say
            drawn_bits = mean["arrived_bits"]
            figures[DRAWN] = float(drawn_bits.mean())
            own_delay_slots = mean["backlog_bits"] / np.where(drawn_bits > 0, drawn_bits, np.inf)
        return Episode(
            seed=seed,
            service_cost=float(mean["cost"].sum()),
            cpu_cost=float(mean["cpu_w"].sum()),
            radio_cost=float(mean["radio_w"].sum()),
            migration_cost=float(mean["migrations"].sum()) * scenario.migration_charge,
            migrations=float(self._sums["migrations"][env].sum()) / slots,
            leftover_cost=float((self._left_bits[env] * bit_price(scenario)).sum()) / slots,
            delay_slots=float(delay_slots.mean()),
            worst_delay_slots=float(own_delay_slots.max()),
            repaired_share=float(mean["repaired"].mean()),
            outage_share=float(mean["outages"].mean()),
            decision_s=decision_s,
            fallbacks=fallbacks,
            figures=figures,
        )


@kernel
def _add(records: np.ndarray, sums: np.ndarray) -> None:
    for n in range(len(records)):
        for u in range(records.shape[1]):
            own, total = records[n, u], sums[n, u]
            total.cost += own.cost
            total.cpu_w += own.cpu_power_w
            total.radio_w += own.radio_power_w
            total.migrations += own.migrated
            total.backlog_bits += own.queue_bits + own.server_queue_bits
            total.repaired += own.repaired
            total.outages += own.outage
            total.arrived_bits += own.arrived_bits
