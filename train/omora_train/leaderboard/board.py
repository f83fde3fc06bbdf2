"""A ranking of agents on one scenario."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from omora_gym.evaluation.results.comparison import Difference, Estimate, difference_of
from omora_gym.evaluation.results.intervals import Interval, interval_of
from omora_gym.evaluation.results.result import Result
from omora_gym.evaluation.results.summary import resampled
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import scenario_name
from omora_gym.scenario.prices import reference_cost
from omora_train.leaderboard.distance import Distances

if TYPE_CHECKING:
    from omora_agents.rules.sdp.check import Replay

# An agent is "far over" the delay budget at FAR_OVER times the budget. Where the penalty is weak,
# that is at FAR_OVER_IF_WEAK times. The penalty is weak if the reference cost is under
# WEAK_PENALTY times the best score within the budget.
FAR_OVER, FAR_OVER_IF_WEAK, WEAK_PENALTY = 2.0, 1.1, 0.1


@dataclass(frozen=True)
class Pairing:
    """What is needed to rank an agent that played other seeds than the leaderboard's."""

    control: Result  # another agent, on the same seeds as this one
    control_on_board: Result  # that agent on the leaderboard's seeds
    verified: bool = False  # the seeds are the fresh ones of `omora verify`


@dataclass(frozen=True)
class Entry:
    """A result, and where it came from."""

    result: Result
    source: str  # the file, or the name that the agent was asked for by
    from_file: bool = False
    knows_model: bool | None = None  # whether it was given the model's equations; None if unknown
    pairing: Pairing | None = None


@dataclass(frozen=True)
class Row:
    """An agent's place."""

    rank: int | None  # None for a reference that was not asked for as a row
    name: str
    entry: Entry
    score: float
    resamples: np.ndarray | None = field(repr=False, compare=False)  # of the score
    difference: Difference | None = None  # from the reference; None for the reference itself
    held_back: bool = False  # ranked below a worse score, for its delay or a broken limit

    @property
    def result(self) -> Result:
        return self.entry.result

    @property
    def interval(self) -> Interval | None:
        return None if self.resamples is None else interval_of(self.resamples)

    @property
    def has_own_figures(self) -> bool:
        """False for a slow agent that played too few episodes to compare its figures."""
        return self.verified or not self.entry.pairing

    @property
    def file(self) -> str | None:
        """None if the episodes were played just now."""
        return self.entry.source if self.entry.from_file else None

    @property
    def verified(self) -> bool:
        return bool(self.entry.pairing and self.entry.pairing.verified)


@dataclass(frozen=True)
class Bound:
    """The lower bound on the score."""

    value: float
    interval: Interval | None


@dataclass(frozen=True)
class Board:
    """All that a leaderboard says about one scenario."""

    name: str
    scenario: Scenario
    seeds: list[int]
    rows: list[Row]
    reference: Row | None = None  # it is one of the rows, unless its rank is None
    failures: dict[str, str] = field(default_factory=dict)  # by agent
    bound: Bound | None = None
    sdp_check: "Replay | None" = None
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # about the scenario
    distances: Distances | None = None
    figures: tuple[str, ...] = ()  # the further columns that the user asked for
    best_rule: Estimate | None = None  # its score, where the suite's number is wanted
    at_loads: "dict[float, Board]" = field(default_factory=dict)  # by the multiple of the load

    @property
    def shown_rows(self) -> list[Row]:
        """The ranked rows, and after them the reference if it is not ranked."""
        unranked = self.reference and self.reference.rank is None
        return [*self.rows, self.reference] if self.reference and unranked else self.rows

    def to_dict(self) -> dict[str, Any]:
        """The board as JSON, without each episode's figures."""
        shared = {"episodes", "seeds", "scenario", "scenario_name", "scenario_hash"}
        has_budget = self.scenario.objective.uses_delay_budget(self.scenario)
        reference = self.reference
        return {
            "scenario": self.name,
            "scenario_hash": self.scenario.digest,
            "seeds": self.seeds,
            "delay_budget_slots": self.scenario.delay_budget_slots if has_budget else None,
            "against": reference and {"agent": reference.name, "score": reference.score},
            "agents": [
                {
                    "rank": row.rank,
                    **row.result.model_dump(mode="json", exclude=shared),
                    "agent": row.name,
                    "score": row.score,
                    "intervals": row.result.intervals
                    | ({"score": row.interval} if row.interval else {}),
                    "difference": row.difference and asdict(row.difference),
                    "file": row.file,
                    "held_back": row.held_back,
                    "knows_model": row.entry.knows_model,
                    "verified": row.verified,
                    "other_seeds": row.result.seeds if row.entry.pairing else None,
                }
                for row in self.rows
            ],
            "failures": self.failures,
            "warnings": self.warnings,
            "bound": self.bound and self.bound.value,
            "bound_interval": self.bound and self.bound.interval,
            "distances": self.distances and asdict(self.distances),
            "sdp_check": self.sdp_check and asdict(self.sdp_check),
        }


def rank(
    entries: Sequence[Entry], reference: Entry | None, scenario: Scenario
) -> tuple[list[Row], Row | None]:
    """The rows, best first, and the reference's row. Equal scores share a rank.

    An agent that breaks one of the objective's limits ranks below all that keep them.
    """
    is_ranked = any(entry is reference for entry in entries)
    everyone = [*entries, *([] if reference is None or is_ranked else [reference])]
    scores = [estimate_score(entry, scenario) for entry in everyone]
    base = next((s for entry, s in zip(everyone, scores, strict=True) if entry is reference), None)
    limit_slots = _delay_limit_slots([entry.result for entry in entries], scenario)
    standings = [
        (bool(entry.result.broken_limits), entry.result.delay_slots > limit_slots, score)
        for entry, (score, _) in zip(everyone, scores, strict=True)
    ]
    order = sorted(standings[: len(entries)])

    rows, reference_row = [], None
    names = _distinct_names(everyone)
    for entry, name, own, standing in zip(everyone, names, scores, standings, strict=True):
        (score, samples), has_rank = own, is_ranked or entry is not reference
        row = Row(
            rank=order.index(standing) + 1 if has_rank else None,
            name=name,
            entry=entry,
            score=score,
            resamples=samples,
            difference=None if base is None or entry is reference else difference_of(own, base),
            held_back=has_rank and any(other < standing and other[-1] >= score for other in order),
        )
        rows += [row] if has_rank else []
        reference_row = row if entry is reference else reference_row
    return sorted(rows, key=lambda row: row.rank or 0), reference_row


def estimate_score(entry: Entry, scenario: Scenario) -> Estimate:
    """The entry's score on the leaderboard's seeds, and that score for each resample.

    An agent that played other seeds gets the control's score on the leaderboard's seeds, times its
    own ratio to the control. Where a score is not above 0, its difference is added instead.
    """
    results = [entry.result]
    results += [entry.pairing.control, entry.pairing.control_on_board] if entry.pairing else []
    has_interval = all(len(result.seeds) > 1 for result in results)
    # In each array the score comes first, and then its resamples.
    score, *controls = (
        np.append(each.score, resampled(each.episodes, scenario) if has_interval else [])
        for each in results
    )
    if controls:
        beside, on_board = controls
        has_ratio = score.min() >= 0 and min(beside.min(), on_board.min()) > 0
        score = on_board * (score / beside) if has_ratio else on_board + (score - beside)
    return float(score[0]), score[1:] if has_interval else None


def _delay_limit_slots(results: Sequence[Result], scenario: Scenario) -> float:
    """The delay past which an agent ranks below those within it, whatever its score.

    The score's penalties are priced in CPU power, which a user's scenario can make negligible.
    """
    if scenario_name(scenario) or not results or not scenario.objective.uses_delay_budget(scenario):
        return math.inf
    # Where no agent meets the budget, the least delay is used in its place.
    budget_slots = max(scenario.delay_budget_slots, min(r.delay_slots for r in results))
    within = [r.score for r in results if r.delay_slots <= FAR_OVER_IF_WEAK * budget_slots]
    weak = reference_cost(scenario) < WEAK_PENALTY * min(within)
    return (FAR_OVER_IF_WEAK if weak else FAR_OVER) * budget_slots


def _distinct_names(entries: Sequence[Entry]) -> list[str]:
    """Add the source to a name that is shared, so that no file is taken for a built-in agent."""
    uses = Counter(entry.result.agent for entry in entries)
    names = []
    for entry in entries:
        name = entry.result.agent
        keeps_it = uses[name] == 1 or (entry.source == name and not entry.from_file)
        names.append(name if keeps_it else f"{name} ({entry.source})")
    return names
