"""The one search for V, the weight with which an agent trades cost against delay.

It looks for V on a few tuning seeds, plays all the tuning seeds once at that V to learn how the few
differ from them, and then looks again with that correction.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from omora_gym.evaluation.adapting.setups import Setup
from omora_gym.evaluation.playing.chunk import repeatable
from omora_gym.evaluation.playing.episodes import Episode, play
from omora_gym.evaluation.results.summary import (
    figures_of,
    limited_figures,
    limits_of,
    resampled,
    score_of_figures,
)
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import tuning_seeds
from omora_gym.scenario.prices import natural_v
from omora_gym.slot.parts import Parts
from omora_gym.support.progress import Advance, progress
from omora_gym.support.settings import LARGEST, SMALLEST

# The search works on x = log(V / the start), within +-_RANGE, and rounds V to four digits.
_RANGE = math.log(1e4)
_DIGITS = 4
_GRID = tuple(step * _RANGE / 4 for step in range(-4, 5))  # where a search for a score begins
# One trial plays at most this many slots an episode, and about this many pair-slots in all.
_MAX_SLOTS = 5_000
_MAX_WORK = 60_000_000
# The search ends when a correction moves x by less than this. The larger figure leaves the delay
# about as far from its target as two sets of seeds differ. The smaller one costs one or two more
# plays of all the seeds, so it is used only where such a play is under _SMALL_WORK.
_LAST_STEP, _SMALL_LAST_STEP = 0.2, 0.002
_SMALL_WORK = 8_000_000
# A correction that changes the log of the delay by more than this is never the last. The few seeds
# are then so unlike the rest that they also mislead about how the delay changes with V. So
# the estimates interpolate between that correction and the next.
_LAST_DELAY_CHANGE = 0.1
_MAX_CORRECTIONS = 4
# The delay may end this share under its target. Before the first correction a rough V will do.
_DELAY_TOLERANCE, _ROUGH_TOLERANCE = 1e-3, 0.02
_SCORE_RESOLUTION = 0.01  # in x, of the V with the best score
# A limit that is met exactly on the tuning seeds is broken on half of all other sets of seeds.
LIMIT_ERRORS = 2.0

_Correction = dict[str, tuple[float, float]]  # each figure on the few seeds, and on all


@dataclass(frozen=True)
class Knob:
    """An agent whose V can be set, with what the search and the stored values need to know."""

    scenario: Scenario
    at: Callable[[float], tuple[Any, Setup]]  # an unused agent with this V, and how it plays
    key: str  # the name under which its V is stored
    built_in: bool  # False if the agent runs code of the user's
    budget_share: float = 1.0  # of the delay budget, which the mean delay must not exceed
    delay_errors: float = 0.0  # the delay also stays this many standard errors under the budget
    start: float | None = None  # the middle of the search; by default the scenario's natural V
    trained_v: float | None = None  # stored with a policy that was trained on this scenario


class HasKnob(Protocol):
    """An agent that can describe its V."""

    def knob(self) -> Knob: ...


class Tuned(NamedTuple):
    """What the search found."""

    V: float
    score: float  # on the tuning seeds, with the agent's margin added to its delay
    caveat: str  # empty, or why this V is not what the user may expect


def search_v(agent: HasKnob, max_episodes: int | None = None) -> float:
    """The V that `search` finds for an agent."""
    return search(agent.knob(), max_episodes).V


def search(knob: Knob, max_episodes: int | None = None) -> Tuned:
    """The V with the best score within the objective's limits, on the tuning seeds.

    Under the default objective this is taken to be the largest V that meets the delay budget,
    unless work can be dropped or no V meets it.
    """
    scenario, seeds = tuning_plan(knob.scenario, max_episodes)
    budget_binds = scenario.objective.uses_delay_budget(scenario) and not (
        limits_of(scenario) or Parts(scenario, 1).drops
    )
    few = max(min(len(seeds) // 5, 8), 2) * (1 if budget_binds else 2)
    is_small = len(seeds) * scenario.episode_slots * scenario.num_pairs <= _SMALL_WORK
    with progress("Tuning V", len(seeds)) as advance:
        trials = _Trials(knob, scenario, seeds[:few], seeds[few:], advance)

        def solve(tolerance: float = _DELAY_TOLERANCE) -> float:
            x = _largest_within_budget(trials, tolerance) if budget_binds else None
            return _best_within_limits(trials) if x is None else x

        x, misled = solve(_ROUGH_TOLERANCE) if seeds[few:] else solve(), False
        for _ in range(_MAX_CORRECTIONS if seeds[few:] else 0):
            expected = trials.delay_excess(x) if budget_binds else 0.0
            trials.correct_at(x, interpolate=misled)
            misled = budget_binds and abs(trials.delay_excess(x) - expected) > _LAST_DELAY_CHANGE
            last, x = x, solve()
            if not misled and abs(x - last) < (_SMALL_LAST_STEP if is_small else _LAST_STEP):
                break
    return Tuned(trials.v_at(x), trials.score(x), _caveat(trials, x))


def tuning_plan(scenario: Scenario, max_episodes: int | None = None) -> tuple[Scenario, range]:
    """The scenario and the tuning seeds that one trial plays, cut down if they are very large."""
    scenario = scenario.replace(episode_slots=min(scenario.episode_slots, _MAX_SLOTS))
    affordable = max(_MAX_WORK // (scenario.num_pairs * scenario.episode_slots), 2)
    return scenario, tuning_seeds(scenario)[:affordable][:max_episodes]


def play_at(knob: Knob, V: float, scenario: Scenario, seeds: range) -> list[Episode]:
    """The agent's episodes at this V. They are the same in any process."""
    with repeatable(seeds[0]):
        agent, setup = knob.at(V)
        return play(agent, scenario, seeds, setup=setup)


def grid_of_v(knob: Knob) -> list[float]:
    """The values of V that a search for the best score tries first."""
    return [_v_at(knob, x) for x in _GRID]


def _v_at(knob: Knob, x: float) -> float:
    V = (knob.start or natural_v(knob.scenario)) * math.exp(x)
    return float(f"{min(max(V, SMALLEST), LARGEST):.{_DIGITS}g}")


class _Trials:
    """The figures of all the tuning seeds at each x, as estimated from a few of them."""

    def __init__(
        self, knob: Knob, scenario: Scenario, few: range, others: range, advance: Advance
    ) -> None:
        self._knob, self._scenario, self._few, self._others = knob, scenario, few, others
        self._advance = advance
        self._episodes: dict[float, list[Episode]] = {}  # of the few seeds, by V
        self._figures: dict[float, dict[str, float]] = {}
        self._corrections: dict[float, _Correction] = {0.0: {}}  # by x: the last one or two
        self.tried: set[float] = set()

    def v_at(self, x: float) -> float:
        return _v_at(self._knob, x)

    def correct_at(self, x: float, interpolate: bool) -> None:
        """Play all the seeds at an x that was tried, so that the estimates are exact there.

        With `interpolate`, they also stay exact where all the seeds were played last.
        """
        V = self.v_at(x)
        others = play_at(self._knob, V, self._scenario, self._others)
        on_all = self._with_margins(self._episodes[V] + others)
        self._corrections = dict([self._corrections.popitem()] if interpolate else [])
        self._corrections[x] = {
            name: (value, on_all.get(name, value)) for name, value in self._figures[V].items()
        }
        self._advance(len(others) // 2)

    def estimate(self, x: float) -> dict[str, float]:
        self.tried.add(x)
        if (V := self.v_at(x)) not in self._figures:
            self._episodes[V] = play_at(self._knob, V, self._scenario, self._few)
            self._figures[V] = self._with_margins(self._episodes[V])
            self._advance(len(self._few))
        places = sorted(self._corrections)
        corrected = [_corrected(self._figures[V], self._corrections[place]) for place in places]
        return {
            name: float(np.interp(x, places, [figures[name] for figures in corrected]))
            for name in self._figures[V]
        }

    def score(self, x: float) -> float:
        return score_of_figures(self.estimate(x), self._scenario)

    def delay_excess(self, x: float) -> float:
        """The log of the delay, with its margin, over the budget."""
        delay_slots = max(self.estimate(x)["delay_slots"], SMALLEST)
        return math.log(delay_slots / self._scenario.delay_budget_slots)

    def limit_excess(self, x: float) -> float:
        """The sum of the shares by which the limits are exceeded: 0 if all are kept."""
        figures = self.estimate(x)
        return sum(
            max(figures[f"{name} with margin"] - most, 0) / (abs(most) or 1)
            for name, most in limited_figures(figures, self._scenario).items()
        )

    def _with_margins(self, episodes: list[Episode]) -> dict[str, float]:
        knob, scenario, figures = self._knob, self._scenario, figures_of(episodes)

        def raised(name: str, errors: float) -> float:
            """By standard errors of the difference between the tuning and the test seeds' mean."""
            if not errors:
                return figures[name]
            error = float(resampled(episodes, scenario, name).std())
            scale = math.sqrt(2 * len(episodes) / len(tuning_seeds(scenario)))
            return figures[name] + errors * error * scale

        limited = limited_figures(figures, scenario)
        changes = {f"{name} with margin": raised(name, LIMIT_ERRORS) for name in limited}
        if scenario.objective.uses_delay_budget(scenario):
            by_share = figures["delay_slots"] / knob.budget_share
            changes["delay_slots"] = max(by_share, raised("delay_slots", knob.delay_errors))
        return figures | changes


def _corrected(on_few_seeds: dict[str, float], correction: _Correction) -> dict[str, float]:
    figures = dict(on_few_seeds)
    for name in figures.keys() & correction.keys():
        on_few, on_all = correction[name]
        if on_few > 0 and on_all > 0:
            figures[name] *= on_all / on_few
        else:
            figures[name] += on_all - on_few
    return figures


def _largest_within_budget(trials: _Trials, tolerance: float) -> float | None:
    """The largest x whose delay meets the budget, or None if none does."""
    from scipy.optimize import brentq

    def miss(x: float) -> float:
        """Exactly 0 just under the budget, which ends the root finder's search."""
        from_aim = trials.delay_excess(x) + 0.6 * tolerance
        return 0.0 if abs(from_aim) < 0.4 * tolerance else from_aim

    def largest_within() -> float | None:
        return max((x for x in sorted(trials.tried) if miss(x) <= 0), default=None)

    trials.estimate(0.0)
    for distance in (_RANGE / 16, _RANGE / 4, _RANGE):
        within = largest_within()
        if within is None:
            trials.estimate(-distance)
        elif within == max(trials.tried):
            trials.estimate(distance)
    within = largest_within()
    if within is not None and within < max(trials.tried):
        brentq(miss, within, min(x for x in trials.tried if x > within), xtol=4e-4)
    return largest_within()


def _best_within_limits(trials: _Trials) -> float:
    """A grid, as the score is flat at both ends, and then a golden-section search."""

    def rank(x: float) -> tuple[float, float, float]:
        return trials.limit_excess(x), trials.score(x), abs(x)

    for x in _GRID:
        trials.estimate(x)
    while True:
        tried = sorted(trials.tried)
        best = min(tried, key=rank)
        place = tried.index(best)
        gap = max((x - best for x in tried[max(place - 1, 0) : place + 2]), key=abs)
        if abs(gap) < _SCORE_RESOLUTION:
            return best
        trials.estimate(best + 0.382 * gap)


def _caveat(trials: _Trials, x: float) -> str:
    if len({trials.score(each) for each in sorted(trials.tried)}) == 1:
        return "V has no effect on the score"
    if trials.limit_excess(x) > 0:
        return "no V keeps the limits"
    return "V is at the end of the range that was searched" if abs(x) == _RANGE else ""
