"""Comparing two agents on the same episodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from omora_gym.evaluation.results.figures import PART_PREFIX, TOLERANCE, Episode
from omora_gym.evaluation.results.intervals import Interval, interval_of
from omora_gym.evaluation.results.result import Result, load_result, scenario_of
from omora_gym.evaluation.results.summary import (
    ambiguity,
    ambiguous_names,
    figure_names,
    mean_of,
    resampled,
    score_of,
)
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.files import PathLike

Estimate = tuple[float, np.ndarray | None]  # a figure, and its value in each resample if any


@dataclass(frozen=True)
class Difference:
    """One agent's figure minus another's on the same episodes, with paired 95% intervals."""

    absolute: float
    interval: Interval | None  # None for a single episode
    relative: float | None  # a share of the other's; None if that is 0, or either is negative
    relative_interval: Interval | None


def compare(
    first: Result | PathLike,
    second: Result | PathLike,
    figure: str = "score",
    scenario: ScenarioLike | None = None,
) -> Difference:
    """How `first` differs from `second`. Each is a result or a result file.

    Both must be from the same scenario and seeds. A score below 0 means that `first` is better.
    `scenario` is needed only for files from a scenario with your own code or data.
    """
    ours, theirs = (r if isinstance(r, Result) else load_result(r) for r in (first, second))
    if ours.scenario_hash != theirs.scenario_hash:
        raise InputError(
            f"{ours.agent} and {theirs.agent} were scored on different scenarios, so their "
            "episodes are not pairs. Evaluate both on one scenario."
        )
    network = scenario_of(ours) if scenario is None else load_scenario(scenario)
    if network.digest != ours.scenario_hash:
        raise InputError("The results were not scored on this scenario, or it has changed since.")
    for result in (ours, theirs):
        names = ["score", *figure_names(result.episodes)]
        if figure in ambiguous_names(names):
            raise InputError(ambiguity(figure))
        if figure not in names and PART_PREFIX + figure not in names:
            known = dict.fromkeys(name.removeprefix(PART_PREFIX) for name in names)
            raise unknown_name(f"figure of {result.agent}:", figure, known)
        score = score_of(result.episodes, network)
        if not math.isclose(score, result.score, rel_tol=TOLERANCE):
            raise InputError(
                f"The result of {result.agent} has a score of {result.score:.7g}, and its episodes "
                f"now give {score:.7g}. Evaluate the agent again."
            )
    return paired_difference(ours.episodes, theirs.episodes, network, figure)


def paired_difference(
    episodes: Sequence[Episode],
    others: Sequence[Episode],
    scenario: Scenario,
    figure: str = "score",
) -> Difference:
    """How a figure of `episodes` differs from that of `others`, which have the same seeds."""
    if sorted(e.seed for e in episodes) != sorted(e.seed for e in others):
        raise InputError("A paired difference needs the same seeds on both sides.")

    def estimate(each: Sequence[Episode]) -> Estimate:
        value = score_of(each, scenario) if figure == "score" else mean_of(each, figure)
        return value, resampled(each, scenario, figure) if len(each) > 1 else None

    return difference_of(estimate(episodes), estimate(others))


def difference_of(first: Estimate, second: Estimate) -> Difference:
    """The first estimate minus the second. Their resamples must be paired."""
    (value, values), (base, bases) = first, second
    relative = (value - base) / base if base > 0 and value >= 0 else None
    if values is None or bases is None:
        return Difference(value - base, None, relative, None)
    has_ratio = relative is not None and not (bases <= 0).any()
    shares = interval_of((values - bases) / bases) if has_ratio else None
    return Difference(value - base, interval_of(values - bases), relative, shares)
