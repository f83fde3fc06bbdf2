"""The table of figures. A new figure of a result is one more entry in `Episode`.

The entry says how the figure follows from one episode's totals, and how episodes are combined.
Results, intervals, objectives, result files and CSV tables all read it from here.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from omora_gym.evaluation.results import delays
from omora_gym.evaluation.results.totals import Totals

PART_PREFIX = "figures."  # before the name of a figure that a part reports
TOLERANCE = 1e-6  # two figures that differ by less than this share are the same


@dataclass(frozen=True)
class Figure:
    """How one figure is measured. By default, episodes are combined by their plain mean."""

    label: str
    measure: Callable[[Totals], Any]  # gives None where the figure has no meaning
    weight: str | None = None  # on tasks, each episode counts as much as this other figure
    percentile: float | None = None  # it is this percentile of all episodes' delays together


def _figure(label: str, measure: Callable[[Totals], Any], **combined: Any) -> Any:
    """A figure that every result has."""
    return field(metadata={"figure": Figure(label, measure, **combined)})


def _optional(label: str, measure: Callable[[Totals], Any], **combined: Any) -> Any:
    """A figure that is None in some results, and in those stored before it was added."""
    return field(default=None, metadata={"figure": Figure(label, measure, **combined)})


def _tail(share: float) -> Any:
    def measure(totals: Totals) -> float | None:
        bins = np.flatnonzero(totals.delay_counts)
        if not len(bins):
            return None
        cumulative = totals.delay_counts[bins].cumsum()[:, None]
        return delays.percentile(share, bins, cumulative, totals.has_tasks).item()

    return _optional(f"{100 * share:g}th percentile of delay (slots)", measure, percentile=share)


def _jain_index(values: np.ndarray) -> float:
    """1 if all values are equal, and 1 / n if only one of n is above 0."""
    return min(values.sum() ** 2 / (len(values) * (values**2).sum()), 1.0) if values.any() else 1.0


def _ratio(amount: float | None, count: float | None) -> float | None:
    return amount / count if amount is not None and count else None


@dataclass(frozen=True)
class Episode:
    """One episode's figures. Costs and migrations are sums over devices, as means per slot."""

    seed: int
    service_cost: float = _figure("service cost", lambda t: t.per_slot("cost").sum())
    cpu_cost: float = _figure("CPU cost", lambda t: t.power_weight * t.per_slot("cpu_w").sum())
    radio_cost: float = _figure(
        "radio cost", lambda t: t.power_weight * t.per_slot("radio_w").sum()
    )
    migration_cost: float = _figure(
        "migration cost", lambda t: t.per_slot("migrations").sum() * t.scenario.migration_charge
    )
    migrations: float = _figure("migrations a slot", lambda t: t.sums["migrations"].sum() / t.slots)
    leftover_cost: float = _figure("charge for leftover work", lambda t: t.leftover_cost)
    delay_slots: float = _figure(
        "delay (slots)", lambda t: t.delay_slots, weight="num_finished_tasks"
    )
    worst_delay_slots: float = _figure(
        "slowest device's delay (slots)", lambda t: t.device_delay_slots.max(initial=0)
    )
    repaired_share: float = _figure("repaired share", lambda t: t.per_slot("repaired").mean())
    outage_share: float = _figure("outage share", lambda t: t.per_slot("outages").mean())
    decision_s: float = _figure("time to decide (s)", lambda t: t.decision_s)
    fallbacks: int = 0  # how often the agent's solver failed
    figures: dict[str, float] = field(default_factory=dict)  # the parts' own, as means
    delay_p95_slots: float | None = _tail(0.95)
    delay_p99_slots: float | None = _tail(0.99)
    fairness: float | None = _optional("fairness", lambda t: _jain_index(t.device_delay_slots))
    queue_bits: float | None = _optional(
        "a device's backlog (bits)", lambda t: t.per_slot("backlog_bits").mean()
    )
    num_finished_tasks: float | None = _optional("finished tasks", lambda t: t.finished_tasks)
    num_ended_tasks: float | None = _optional("ended tasks", lambda t: t.ended_tasks)
    task_delay_slots: float | None = _optional(
        "task delay (slots)",
        lambda t: t.delay_slots if t.finished_tasks else None,
        weight="num_finished_tasks",
    )
    dropped_share: float | None = _optional(
        "dropped share", lambda t: t.dropped_share, weight="num_ended_tasks"
    )
    energy_per_task_j: float | None = _optional(
        "energy per task (J)", lambda t: _ratio(t.energy_j, t.ended_tasks), weight="num_ended_tasks"
    )
    delay_counts: str = field(default="", repr=False)  # see `delays.counts_text`

    def __post_init__(self) -> None:
        if self.dropped_share is None:  # a file of version 2 has it among the parts' figures alone
            object.__setattr__(self, "dropped_share", self.figures.get("dropped_share"))

    def value(self, figure: str) -> Any:
        """One of the figures above, or one of the parts' as `NAME` or `figures.NAME`."""
        if figure in FIGURES or figure in ("seed", "fallbacks"):
            return getattr(self, figure)
        return self.figures[figure.removeprefix(PART_PREFIX)]


FIGURES: dict[str, Figure] = {f.name: f.metadata["figure"] for f in fields(Episode) if f.metadata}


def measure_episode(seed: int, totals: Totals) -> Episode:
    """Work out every figure of one episode."""
    found = {name: figure.measure(totals) for name, figure in FIGURES.items()}
    values: dict[str, Any] = {name: float(v) for name, v in found.items() if v is not None}
    return Episode(
        seed,
        **values,
        fallbacks=totals.fallbacks,
        figures=totals.part_figures,
        delay_counts=delays.counts_text(totals.delay_counts),
    )


def difference_between(
    stored: Episode, played: Episode, tolerance: float = TOLERANCE
) -> str | None:
    """The first figure in which two plays of one episode differ, in words, or None.

    The clock time is left out. So are the figures that `stored` lacks if it is from a file of
    version 1 or 2, which is known by its having no `fairness`.
    """
    is_old = stored.fairness is None
    parts = stored.figures if is_old else stored.figures | played.figures
    pairs = {name: (stored.value(name), played.value(name)) for name in FIGURES}
    pairs |= {PART_PREFIX + n: (stored.figures.get(n), played.figures.get(n)) for n in parts}
    for name, (first, second) in pairs.items():
        if name == "decision_s" or first == second or (first is None and is_old):
            continue
        if first is None or second is None:
            return f"{name} on seed {stored.seed} is {first}, and played again it is {second}"
        if not math.isclose(first, second, rel_tol=tolerance, abs_tol=1e-300):
            return (
                f"{name} on seed {stored.seed} is {first:.7g}, and played again it is {second:.7g}"
            )
    return None
