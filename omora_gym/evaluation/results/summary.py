"""Combining episodes: each figure over all of them, the score, and the same for resamples."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Real
from statistics import fmean
from typing import Any

import numpy as np

from omora_gym.evaluation.results import delays
from omora_gym.evaluation.results.figures import FIGURES, PART_PREFIX, Episode
from omora_gym.evaluation.results.intervals import Interval, interval_of, resampled_means
from omora_gym.scenario import Scenario
from omora_gym.scenario.objective import SCORED
from omora_gym.support.errors import InputError, unknown_name

# Turns rows of values, shaped (rows, episodes), into their means, shaped (rows, samples).
Average = Callable[[np.ndarray], np.ndarray]
_SAME_FIGURE = {PART_PREFIX + "dropped_share": "dropped_share"}  # where version 0.2 had it


def figure_names(episodes: Sequence[Episode]) -> list[str]:
    """The figures that these episodes have. Those of the parts are named `figures.NAME`."""
    own = [name for name in FIGURES if any(getattr(e, name) is not None for e in episodes)]
    return own + [PART_PREFIX + name for name in episodes[0].figures]


def ambiguous_names(names: Collection[str]) -> list[str]:
    """Those of these figures' names that are in the table, and that a part reports too."""
    return [n for n in FIGURES if PART_PREFIX + n in names and PART_PREFIX + n not in _SAME_FIGURE]


def ambiguity(name: str) -> str:
    """What to tell a user whose part reports such a name."""
    return (
        f"A part reports {name}, which is also the name of a built-in figure. Give the part's "
        f"figure another name, or ask for it as {PART_PREFIX}{name}."
    )


def mean_of(episodes: Sequence[Episode], figure: str) -> float:
    """One figure over all episodes: its mean, or the pooled ratio or percentile."""
    return _combine(episodes, [figure], _plain_means)[figure].item()


def figures_of(episodes: Sequence[Episode]) -> dict[str, float]:
    """Every figure over all episodes, under the names that `figure_names` gives."""
    found = _combine(episodes, figure_names(episodes), _plain_means)
    return {name: values.item() for name, values in found.items()}


def score_of(episodes: Sequence[Episode], scenario: Scenario) -> float:
    """The score of these episodes together, by the scenario's objective."""
    figures = _combine(episodes, _needed(episodes, scenario), _plain_means)
    return _scores(figures, scenario).item()


def score_of_figures(figures: Mapping[str, float], scenario: Scenario) -> float:
    """The score of figures that are named as in `figures_of`."""
    return _scores({name: np.array([value]) for name, value in figures.items()}, scenario).item()


def limited_figures(figures: Mapping[str, float], scenario: Scenario) -> dict[str, float]:
    """The objective's limits, with each figure under the name that it has in `figures`."""
    named, limits = _Named(figures, f"{scenario.objective.kind}.limits"), {}
    for name, limit in limits_of(scenario).items():
        named[name]  # an unknown name is refused
        limits[name if name in figures else PART_PREFIX + name] = limit
    return limits


def limits_of(scenario: Scenario) -> dict[str, float]:
    """The objective's limits, checked."""
    limits = _ask(scenario, "limits", scenario)
    if not (isinstance(limits, Mapping) and all(map(_is_number, limits.values()))):
        raise InputError(
            f"{scenario.objective.kind}.limits must give a dict from a figure's name to a finite "
            f"number, not {limits!r:.80}."
        )
    return {str(name): float(limit) for name, limit in limits.items()}


def broken_limits(episodes: Sequence[Episode], scenario: Scenario) -> list[str]:
    """The figures whose mean is above the objective's limit."""
    if not (limits := limits_of(scenario)):
        return []
    figures = _Named(figures_of(episodes), f"{scenario.objective.kind}.limits")
    return [name for name, limit in limits.items() if not figures[name] <= limit]


def resampled(episodes: Sequence[Episode], scenario: Scenario, figure: str = "score") -> np.ndarray:
    """The score, or another figure, for each resample of the episodes.

    Two calls on the same seeds use the same resamples, so their results are paired.
    """
    if figure != "score":
        return _combine(episodes, [figure], resampled_means)[figure]
    return _scores(_combine(episodes, _needed(episodes, scenario), resampled_means), scenario)


def figure_intervals(episodes: Sequence[Episode], scenario: Scenario) -> dict[str, Interval]:
    """The intervals of the score and of every figure. A single episode gives none."""
    if len(episodes) < 2:
        return {}
    figures = _combine(episodes, figure_names(episodes), resampled_means)
    resamples = {"score": _scores(figures, scenario), **figures}
    return {name: ends for name, values in resamples.items() if (ends := interval_of(values))}


def delay_distribution(episodes: Sequence[Episode]) -> tuple[np.ndarray, np.ndarray]:
    """Delays in slots, and the share of all delays that do not exceed each."""
    bins, counts = delays.read_counts([episode.delay_counts for episode in episodes])
    cumulative = counts.sum(axis=1).cumsum()
    if not cumulative[-1]:
        raise InputError(
            "These episodes hold no delays: no task finished, or the result was stored by a "
            "version before 0.3. For an old result, evaluate the agent again."
        )
    return delays.bin_edges(bins, _has_tasks(episodes))[1], cumulative / cumulative[-1]


def _combine(
    episodes: Sequence[Episode], names: Sequence[str], average: Average
) -> dict[str, np.ndarray]:
    """Each figure over the episodes, as its entry in the table asks. NaN where it has no value."""
    episodes = sorted(episodes, key=lambda episode: episode.seed)
    entries = [FIGURES.get(_SAME_FIGURE.get(name, name)) for name in names]
    values = np.array([[e.value(name) for e in episodes] for name in names], float)
    weights = np.ones_like(values)
    for row, entry in enumerate(entries):
        if entry and entry.weight and _has_tasks(episodes):
            weights[row] = [episode.value(entry.weight) for episode in episodes]
    tails = {n: FIGURES[n].percentile for n in names if n in FIGURES and FIGURES[n].percentile}
    bins, counts = delays.read_counts([e.delay_counts if tails else "" for e in episodes])

    rows = np.vstack([values, np.nan_to_num(values) * weights, weights, counts.cumsum(axis=0)])
    plain, weighted, weight, cumulative = np.split(average(rows), len(names) * np.arange(1, 4))
    counted = weight > 1e-9  # rounding can leave a little of a weight that is 0
    means = np.where(counted, weighted / np.where(counted, weight, 1), plain)
    means[np.isnan(values).all(axis=1)] = np.nan
    found = dict(zip(names, means, strict=True))
    for name, share in tails.items():
        found[name] = delays.percentile(share or 0, bins, cumulative.round(9), _has_tasks(episodes))
    return found


def _plain_means(rows: np.ndarray) -> np.ndarray:
    return np.array([[fmean(row)] for row in rows.tolist()])


def _has_tasks(episodes: Sequence[Episode]) -> bool:
    return episodes[0].num_ended_tasks is not None


def _needed(episodes: Sequence[Episode], scenario: Scenario) -> Sequence[str]:
    """The figures that the objective may read."""
    return SCORED if scenario.objective.built_in else figure_names(episodes)


def _scores(figures: Mapping[str, np.ndarray], scenario: Scenario) -> np.ndarray:
    """The score of each sample. A user's objective gets plain numbers, one sample at a time."""
    objective = scenario.objective
    if objective.built_in:
        return np.asarray(objective.score(figures, scenario))
    scores = []
    for sample in np.array(list(figures.values())).T.tolist():
        named = _Named(dict(zip(figures, sample, strict=True)), f"{objective.kind}.score")
        score = _ask(scenario, "score", named, scenario)
        # A resample can lack a figure, such as the delay of tasks when none of its tasks finished.
        if not (_is_number(score) or any(map(math.isnan, sample))):
            raise InputError(f"{objective.kind}.score must give one finite number, not {score!r}.")
        scores.append(score)
    return np.array(scores, float)


def _ask(scenario: Scenario, method: str, *arguments: Any) -> Any:
    """Call a method of the objective, and name it in any error."""
    try:
        return getattr(scenario.objective, method)(*arguments)
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{scenario.objective.kind}.{method} failed: {cause}") from error


def _is_number(value: Any) -> bool:
    value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


class _Named(dict[str, float]):
    """Figures as an objective reads them: those of the parts also by their bare names."""

    def __init__(self, figures: Mapping[str, float], reader: str) -> None:
        super().__init__({name.removeprefix(PART_PREFIX): v for name, v in figures.items()})
        self.update(figures)
        self._reader, self._ambiguous = reader, ambiguous_names(figures)

    def __getitem__(self, name: str) -> float:
        if name in self._ambiguous:
            raise InputError(f"{self._reader} reads {name}. {ambiguity(name)}")
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._ambiguous else super().get(name, default)

    def __missing__(self, name: str) -> float:
        if name in FIGURES:
            why = "no task finished" if "num_ended_tasks" in self else "the work is a fluid"
            raise InputError(f"{self._reader} reads {name}, which has no value here: {why}.")
        known = [each for each in self if not each.startswith(PART_PREFIX)]
        raise InputError(f"{self._reader}: {unknown_name('figure', name, known)}")
