"""One number for many scenarios: the geometric mean of an agent's score over the best rule's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from omora_gym.evaluation.results.intervals import Interval, interval_of
from omora_train.leaderboard.board import Board


@dataclass(frozen=True)
class SuiteScore:
    """Under 1, the agent is better than the best rule."""

    work: str  # "fluid" or "tasks"
    agent: str
    load: float  # as a multiple of each scenario's own
    ratio: float
    interval: Interval | None
    breaks_a_limit: bool


def by_work(boards: Sequence[Board]) -> dict[str, list[Board]]:
    """The boards of fluid work, and those of tasks."""
    groups: dict[str, list[Board]] = {}
    for board in boards:
        groups.setdefault("tasks" if board.scenario.has_tasks else "fluid", []).append(board)
    return groups


def suite_scores(boards: Sequence[Board]) -> list[SuiteScore]:
    """A number for each kind of work, load, and agent that has a score on all its scenarios."""
    found = []
    for work, group in by_work(boards).items():
        loads = {load: [board.at_loads[load] for board in group] for load in group[0].at_loads}
        for load, own in ({1.0: group} | loads).items():
            scores = (_suite_score(work, row.name, load, own) for row in own[0].rows)
            found += sorted(filter(None, scores), key=lambda score: score.ratio)
    return found


def _suite_score(work: str, agent: str, load: float, boards: Sequence[Board]) -> SuiteScore | None:
    """None if a score is missing, or is not above 0.

    Scenarios with the same seeds share their layouts, so their scores are not independent. They
    are resampled with the same draws, which allows for that.
    """
    pairs, breaks_a_limit = [], False
    for board in boards:
        row, rule = next((row for row in board.rows if row.name == agent), None), board.best_rule
        if row is None or rule is None or min(row.score, rule[0]) <= 0:
            return None
        pairs.append(((row.score, row.resamples), rule))
        breaks_a_limit |= bool(row.result.broken_limits)
    ratio = float(np.exp(np.mean([np.log(own[0] / rule[0]) for own, rule in pairs])))
    samples = [own[1] / rule[1] for own, rule in pairs if not (own[1] is None or rule[1] is None)]
    has_interval = len(samples) == len(pairs) and np.min(samples) > 0
    interval = interval_of(np.exp(np.log(samples).mean(axis=0))) if has_interval else None
    return SuiteScore(work, agent, load, ratio, interval, breaks_a_limit)
