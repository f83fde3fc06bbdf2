"""Whether an agent gives a claimed result again, on its seeds and on seeds that nobody knew."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import hypergeom
from scipy.stats import t as student

from omora_gym.evaluation.adapting.setups import INTERFACES
from omora_gym.evaluation.results.delays import read_counts
from omora_gym.evaluation.results.figures import Episode, difference_between
from omora_gym.evaluation.results.result import Result
from omora_gym.evaluation.results.summary import figure_names, resampled, score_of
from omora_gym.scenario import Scenario
from omora_gym.scenario.kinds import ALL_KINDS
from omora_gym.support.errors import InputError
from omora_train.leaderboard.cells import figure_value
from omora_train.lineup import Competitor

ROUNDING = 1e-3  # the default tolerance, because CPUs round differently
FALSE_ALARMS = 1e-3  # the share of honest results that each check on fresh seeds may reject
BEST_SHARE = 0.1  # of all episodes, for the check of the best ones

Pair = tuple[Result, Result]  # the agent's result and the reference's, on the same seeds


@dataclass(frozen=True)
class Check:
    """A figure as claimed and as found. They may differ by `margin`, a share of the claim."""

    figure: str
    claimed: float
    found: float
    margin: float
    absolute: bool = False  # the margin is in the figure's own unit

    @property
    def agrees(self) -> bool:
        """Whether the two are within the margin."""
        unit = 1 if self.absolute else abs(self.claimed)
        return abs(self.found - self.claimed) <= self.margin * unit


def replay_checks(claimed: Result, replayed: Result, tolerance: float = ROUNDING) -> list[Check]:
    """The same seeds must give the same figures, intervals and episodes.

    The main figures are always listed, and the others only if they disagree.
    """
    main, checks = ("score", "service_cost", "delay_slots"), []
    for name in dict.fromkeys([*main, *figure_names(claimed.episodes)]):
        if name == "decision_s":
            continue
        found = figure_value(replayed, name)
        checks.append(Check(name, claimed.value(name), found or 0.0, tolerance))
        ends = claimed.intervals.get(name, ()), replayed.intervals.get(name, ())
        for end, stated, given in zip(("low", "high"), *ends, strict=False):
            checks.append(Check(f"{name}, {end} end", stated, given, tolerance))
    checks.append(Check("fallbacks", claimed.fallbacks, replayed.fallbacks, tolerance))
    count = len(claimed.episodes)
    same = count - len(episode_differences(claimed, replayed, tolerance))
    return [
        *(check for check in checks if check.figure in main or not check.agrees),
        Check("episodes with the same figures", count, same, 0.0),
    ]


def episode_differences(claimed: Result, replayed: Result, tolerance: float) -> list[str]:
    """For each episode that was not played as claimed, its first difference in words."""
    pairs = zip(claimed.episodes, replayed.episodes, strict=True)
    found = (
        difference_between(*pair, tolerance) or _other_delays(*pair, tolerance) for pair in pairs
    )
    return [difference for difference in found if difference]


def _other_delays(claimed: Episode, played: Episode, tolerance: float) -> str | None:
    """The percentiles of a result and its delay CDF are worked out from these counts."""
    if claimed.fairness is None:  # a file from before version 3 has no counts
        return None
    _, counts = read_counts([claimed.delay_counts, played.delay_counts])
    moved = np.abs(counts.cumsum(axis=0) @ [1, -1]).max(initial=0)
    if moved <= tolerance * counts[:, 1].sum():
        return None
    return f"the distribution of delays on seed {claimed.seed} is not the one played again"


def fresh_checks(replayed: Pair, fresh: Pair, scenario: Scenario) -> list[Check]:
    """The agent must stand to the reference on fresh seeds as it does on the claimed ones."""
    best = best_episodes_check(replayed, fresh, scenario)
    return [score_check(replayed, fresh, scenario), *([best] if best else [])]


def score_check(replayed: Pair, fresh: Pair, scenario: Scenario) -> Check:
    """The ratio to the reference's score must be the same, up to the sampling error.

    Where a score is not above 0, the difference is used. The error is estimated from the replayed
    seeds alone. Otherwise an agent that fails on a few fresh seeds would widen its own margin.
    """
    count, name = len(replayed[0].seeds), replayed[1].agent
    ours, its = (resampled(each.episodes, scenario) for each in replayed)
    has_ratio = min(ours.min(), its.min(), fresh[1].score) > 0
    combine = np.divide if has_ratio else np.subtract
    claimed, found = (float(combine(own.score, other.score)) for own, other in (replayed, fresh))
    variance = np.var(combine(ours, its)) * count**2 / (count - 1)
    variance *= 1 / count + 1 / len(fresh[0].seeds)
    error = float(student.ppf(1 - FALSE_ALARMS / 2, count - 1)) * math.sqrt(variance)
    if has_ratio:
        return Check(f"score / {name}'s", claimed, found, ROUNDING + error / claimed)
    margin = ROUNDING * abs(replayed[0].score) + error
    return Check(f"score - {name}'s", claimed, found, margin, absolute=True)


def best_episodes_check(replayed: Pair, fresh: Pair, scenario: Scenario) -> Check | None:
    """The agent's best episodes must be spread over claimed and fresh seeds as chance allows.

    An agent that knows only some of the seeds has a large variance, so `score_check` may pass it.
    But its best episodes, measured against the reference, are then all on the claimed seeds.
    There is no check if no episodes stand out, because they are too few or all equal.
    """

    def value(episode: Episode) -> float:
        if scenario.objective.built_in:  # one episode's delay penalty is mostly chance
            return episode.service_cost
        return score_of([episode], scenario)

    claimed_gaps, fresh_gaps = (
        np.subtract([*map(value, own.episodes)], [*map(value, other.episodes)])
        for own, other in (replayed, fresh)
    )
    gaps = np.sort(np.concatenate([claimed_gaps, fresh_gaps]))
    threshold = gaps[int(BEST_SHARE * len(gaps))]
    best = int((gaps < threshold).sum())
    if not best:
        return None
    expected = best * len(claimed_gaps) / len(gaps)
    ends = hypergeom(len(gaps), len(claimed_gaps), best).interval(1 - FALSE_ALARMS)
    margin = max(abs(float(end) - expected) for end in ends)
    figure = f"claimed seeds among the {best} best episodes"
    return Check(figure, int((claimed_gaps < threshold).sum()), expected, margin, absolute=True)


def claimed_competitor(
    claimed: Result, agent: str, given: Mapping[str, Any], scenario: Scenario, trust_pickle: bool
) -> Competitor:
    """The agent with the options that the result records, except those that are `given`.

    A file never decides which code runs, or whether pickles are trusted.
    """
    competitor = Competitor(agent, agent, claimed.agent).with_options(given)
    if claimed.wrapper and not competitor.has_option("wrapper"):
        raise InputError(f"The result was played behind {claimed.wrapper}. Pass it as --wrapper.")
    taken = competitor.parameters() - {"trust_pickle"}
    recorded = {name: value for name, value in claimed.settings.items() if name in taken}
    setup: dict[str, Any] = {}
    for key in {"action", "observation"} & claimed.kinds.keys() - competitor.setup.keys():
        kind = str(claimed.kinds[key].get("kind"))
        if kind not in ALL_KINDS[key]:
            raise InputError(f"The result was played with the {key} {kind}. Pass it as --{key}.")
        setup[key] = claimed.kinds[key]
    if claimed.interface in INTERFACES:
        setup["interface"] = claimed.interface
    competitor = replace(
        competitor, settings=recorded | competitor.settings, setup=setup | competitor.setup
    )
    if "V" in claimed.settings and competitor.takes_v(scenario, trust_pickle):
        return competitor.with_options({"V": claimed.settings["V"]})
    return competitor
