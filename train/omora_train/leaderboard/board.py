"""A ranking of agents on one scenario."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from omora_gym.evaluation.results.comparison import Difference, paired_difference
from omora_gym.evaluation.results.intervals import Interval
from omora_gym.evaluation.results.result import Result
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import scenario_name
from omora_gym.scenario.prices import reference_cost
from omora_train.leaderboard.distance import Distances

if TYPE_CHECKING:
    from omora_agents.rules.sdp.check import Replay

REFERENCE = "omora"
# An agent is far over the budget at this multiple of it, or at the next where the penalty is weak:
# where the reference cost is under `WEAK_PENALTY` of the best score within the budget.
FAR_OVER, FAR_OVER_IF_WEAK, WEAK_PENALTY = 2.0, 1.1, 0.1


@dataclass(frozen=True)
class Entry:
    """A result, and where it came from."""

    result: Result
    source: str  # the file, or the name that the agent was asked for by
    from_file: bool = False


@dataclass(frozen=True)
class Row:
    """An agent's place."""

    rank: int
    name: str
    result: Result
    difference: Difference | None  # from the reference; None for the reference itself
    file: str | None  # None if the episodes were played just now
    held_back: bool = False  # ranked below a worse score, for its delay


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
    failures: dict[str, str] = field(default_factory=dict)  # by agent
    bound: Bound | None = None
    sdp_check: "Replay | None" = None
    remarks: tuple[str, ...] = ()
    distances: Distances | None = None

    def to_dict(self) -> dict[str, Any]:
        """The board as JSON, without each episode's figures."""
        shared = {"episodes", "seeds", "scenario", "scenario_name", "scenario_hash"}
        return {
            "scenario": self.name,
            "scenario_hash": self.scenario.digest,
            "seeds": self.seeds,
            "delay_budget_slots": self.scenario.delay_budget_slots,
            "agents": [
                {
                    "rank": row.rank,
                    **row.result.model_dump(mode="json", exclude=shared),
                    "agent": row.name,
                    "difference": row.difference and asdict(row.difference),
                    "file": row.file,
                    "held_back": row.held_back,
                }
                for row in self.rows
            ],
            "failures": self.failures,
            "bound": self.bound and self.bound.value,
            "bound_interval": self.bound and self.bound.interval,
            "distances": self.distances and asdict(self.distances),
            "sdp_check": self.sdp_check and asdict(self.sdp_check),
        }


def rank(entries: Sequence[Entry], reference: Result | None, scenario: Scenario) -> list[Row]:
    """The rows, best first. Equal scores share a rank."""
    limit_slots = _delay_limit_slots([entry.result for entry in entries], scenario)

    def standing(entry: Entry) -> tuple[bool, float]:
        return entry.result.delay_slots > limit_slots, entry.result.score

    order = sorted(map(standing, entries))
    rows = [
        Row(
            rank=order.index(standing(entry)) + 1,
            name=name,
            result=entry.result,
            difference=None
            if reference is None or entry.result is reference
            else paired_difference(entry.result.episodes, reference.episodes, scenario),
            file=entry.source if entry.from_file else None,
            held_back=any(
                each < standing(entry) and each[1] >= entry.result.score for each in order
            ),
        )
        for entry, name in zip(entries, _distinct_names(entries), strict=True)
    ]
    return sorted(rows, key=lambda row: row.rank)


def _delay_limit_slots(results: Sequence[Result], scenario: Scenario) -> float:
    """The delay past which an agent ranks below those within it, whatever its score.

    The score's penalties are in CPU power, which a scenario of one's own can make negligible.
    """
    if scenario_name(scenario) or not results:
        return math.inf
    # Where no agent meets the budget, the least delay stands in for it.
    budget_slots = max(scenario.delay_budget_slots, min(r.delay_slots for r in results))
    within = [r.score for r in results if r.delay_slots <= FAR_OVER_IF_WEAK * budget_slots]
    weak = reference_cost(scenario) < WEAK_PENALTY * min(within)
    return (FAR_OVER_IF_WEAK if weak else FAR_OVER) * budget_slots


def _distinct_names(entries: Sequence[Entry]) -> list[str]:
    """A name that is shared gains its source, so that no file passes for a built-in agent."""
    uses = Counter([REFERENCE, *(entry.result.agent for entry in entries)])
    names = []
    for entry in entries:
        name = entry.result.agent
        keeps_it = uses[name] == 1 or (entry.source == name and not entry.from_file)
        names.append(name if keeps_it else f"{name} ({entry.source})")
    return names
