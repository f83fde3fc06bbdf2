"""95% intervals, by the percentile bootstrap over episodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from omora_gym.evaluation.playing.episodes import SCORED, Episode, score_of
from omora_gym.evaluation.results.score import score
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError

RESAMPLES = 4000
_DRAWS_AT_ONCE = 200_000

Interval = tuple[float, float]


@dataclass(frozen=True)
class Difference:
    """One agent's score minus another's on the same episodes. Below 0, the first is better."""

    absolute: float
    interval: Interval | None
    relative: float | None  # as a share of the other's score; None if that is 0
    relative_interval: Interval | None


def resampled_means(values: np.ndarray) -> np.ndarray:
    """The means of resamples of `values`, shaped (..., episodes), as (..., RESAMPLES).

    The draws depend on the number of episodes alone, so two calls are paired with each other.
    """
    count = values.shape[-1]
    rng = np.random.default_rng(0)
    rows = values.reshape(-1, count)
    means = np.empty((len(rows), RESAMPLES))
    at_once = max(_DRAWS_AT_ONCE // count, 1)
    for first in range(0, RESAMPLES, at_once):
        picks = rng.integers(count, size=(min(at_once, RESAMPLES - first), count))
        for row, own in zip(rows, means, strict=True):  # all at once could take gigabytes
            own[first : first + at_once] = row[picks].mean(axis=-1)
    return means.reshape(*values.shape[:-1], RESAMPLES)


def interval_ends(resamples: np.ndarray) -> np.ndarray:
    """The lower and the upper end for resamples (..., RESAMPLES), shaped (2, ...)."""
    return np.percentile(resamples, [2.5, 97.5], axis=-1)


def figure_intervals(
    episodes: Sequence[Episode], figures: Sequence[str], scenario: Scenario
) -> dict[str, Interval]:
    """The intervals of the score and of these figures' means. A single episode gives none."""
    if len(episodes) < 2:
        return {}
    means = dict(zip(figures, resampled_means(_columns(episodes, figures)), strict=True))
    resamples = {"score": resampled_scores(episodes, scenario), **means}
    return {figure: _middle(values) for figure, values in resamples.items()}


def paired_difference(
    episodes: Sequence[Episode], others: Sequence[Episode], scenario: Scenario
) -> Difference:
    """How the score of `episodes` differs from that of `others`, which share their seeds."""
    if sorted(e.seed for e in episodes) != sorted(e.seed for e in others):
        raise InputError("A paired difference needs the same seeds on both sides.")
    base = score_of(others, scenario)
    absolute = score_of(episodes, scenario) - base
    relative = absolute / base if base > 0 else None
    if len(episodes) < 2:
        return Difference(absolute, None, relative, None)
    bases = resampled_scores(others, scenario)
    gaps = resampled_scores(episodes, scenario) - bases
    shares = _middle(gaps / bases) if bases.min() > 0 else None
    return Difference(absolute, _middle(gaps), relative, shares)


def resampled_scores(episodes: Sequence[Episode], scenario: Scenario) -> np.ndarray:
    # The delay penalty applies to the mean delay, so each resample is scored as a whole.
    service_cost, leftover_cost, delay_slots = resampled_means(_columns(episodes, SCORED))
    return np.asarray(score(service_cost, leftover_cost, delay_slots, scenario))


def _columns(episodes: Sequence[Episode], figures: Sequence[str]) -> np.ndarray:
    by_seed = sorted(episodes, key=lambda episode: episode.seed)
    return np.array([[episode.value(figure) for episode in by_seed] for figure in figures])


def _middle(resamples: np.ndarray) -> Interval:
    low, high = interval_ends(resamples)
    return float(low), float(high)
