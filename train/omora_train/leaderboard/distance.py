"""How far each agent's score lies above the better lower bound."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from omora_gym.evaluation.results.intervals import Interval, interval_ends, resampled_means
from omora_gym.evaluation.results.result import Result
from omora_gym.scenario import Scenario
from omora_gym.scenario.objective import released_score

if TYPE_CHECKING:
    from omora_agents.bound import Bound


@dataclass(frozen=True)
class Distance:
    """Score less bound, as a share of the score."""

    share: float
    interval: Interval | None


@dataclass(frozen=True)
class Distances:
    """Every agent's distance from one bound, on that bound's seeds."""

    causal: bool
    bound: float
    interval: Interval | None
    seeds: tuple[int, ...]
    agents: dict[str, Distance]


def nearest_distances(
    bounds: "Mapping[bool, Bound]", results: Mapping[str, Result], scenario: Scenario
) -> Distances | None:
    """From the bound that the best agent is nearer to. `bounds` is keyed by being causal."""
    options = []
    for causal, found in bounds.items():
        each = {name: distance(result, found, scenario) for name, result in results.items()}
        if agents := {name: own for name, own in each.items() if own}:
            options.append(Distances(causal, found.bound, found.interval, found.seeds, agents))
    return min(options, key=lambda o: min(own.share for own in o.agents.values()), default=None)


def distance(result: Result, found: "Bound", scenario: Scenario) -> Distance | None:
    """An agent's distance from a bound on all or some of its seeds. A score of 0 has none.

    The score is a mean of episodes' costs with the delay at the bound's price, plus what the
    penalty adds to that price. The first part is paired with the bound, seed by seed. The second
    depends on the agent's mean delay alone, so it comes from all its episodes: on a few, chance
    would often put an agent over the budget that it keeps.
    """
    by_seed = {episode.seed: episode for episode in result.episodes}
    price, budget_slots = found.delay_price, scenario.delay_budget_slots
    priced = [
        each.service_cost + each.leftover_cost + price * (each.delay_slots - budget_slots)
        for each in map(by_seed.__getitem__, found.seeds)
    ]
    paired = np.array([priced, found.episode_bounds])
    delays = np.array([by_seed[seed].delay_slots for seed in sorted(by_seed)])

    def share(means: np.ndarray, delay_slots: np.ndarray) -> np.ndarray:
        penalty = released_score(0.0, 0.0, delay_slots, scenario)
        surcharge = penalty - price * (delay_slots - budget_slots)
        whole = means[0] + surcharge
        return 1 - means[1] / np.where(whole > 0, whole, np.nan)

    value, interval = float(share(paired.mean(axis=1), delays.mean())), None
    if len(found.seeds) > 1:
        low, high = interval_ends(share(resampled_means(paired), resampled_means(delays)))
        interval = None if np.isnan(low) else (float(low), float(high))
    return None if np.isnan(value) else Distance(value, interval)
