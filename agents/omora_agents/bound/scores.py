"""From single episodes' duals to a bound on the score of a set of seeds."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from math import isclose
from statistics import fmean

import numpy as np
from scipy.optimize import minimize_scalar

from omora_agents.bound.dual import EpisodeDual, max_delay_price
from omora_agents.bound.validity import relaxed_devices
from omora_gym.evaluation.playing.pool import check_workers, run_tasks
from omora_gym.evaluation.playing.user_code import involves_user_code
from omora_gym.evaluation.results.intervals import Interval, interval_ends, resampled_means
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import default_seeds
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_gym.support.seeds import check_seeds

MAX_GAINS = 20_000_000  # slots x devices x servers of one episode; `large` has 3,000,000
ITERATIONS = 200

# The delay multiplier is chosen by short ascents on the first few episodes.
_PILOT_EPISODES = 16
_PILOT_DEVICE_SLOTS = 200_000
_PILOT_ITERATIONS = 40
_PILOT_TRIALS = 10


@dataclass(frozen=True)
class Bound:
    """No controller scores below `bound`: on these seeds, or for a causal one, on average."""

    bound: float
    interval: Interval | None  # 95% bootstrap over episodes; a single one gives none
    seeds: tuple[int, ...]
    delay_price: float  # the delay budget's multiplier, in cost per slot of delay
    # Their mean is the bound. They share `delay_price`, so each is a bound by itself.
    episode_bounds: tuple[float, ...]


def lower_bound(
    scenario: ScenarioLike,
    seeds: Iterable[int] | None = None,
    workers: int | None = 1,
    show_progress: bool = False,
) -> Bound:
    """A score that no controller can beat on these seeds, even if it knows the future.

    Args:
        scenario: A `Scenario`, a scenario's name or a scenario file.
        seeds: One episode each; by default the scenario's test seeds.
        workers: The number of processes, or None for one per core. The result is the same.
        show_progress: Show a bar on standard error, if that is a terminal.
    """
    scenario = load_scenario(scenario)
    seeds = checked_seeds(scenario, default_seeds(scenario) if seeds is None else seeds)
    workers = check_workers(workers)
    relaxed_devices(scenario)
    delay_price = _choose_delay_price(scenario, seeds, show_progress)
    episode_bound = partial(_episode_bound, scenario, delay_price)
    bound_on = partial(mean_bound, "Lower bound", episode_bound, seeds, delay_price)
    found = bound_on(workers, show_progress)
    needs_check = workers > 1 and involves_user_code(scenario)
    if needs_check and not isclose(episode_bound(seeds[0]), found.episode_bounds[0], rel_tol=1e-6):
        warnings.warn(
            "A worker found another bound than this process, so this process finds it for all "
            "seeds. Workers import your modules anew, and do not see a global that was set later.",
            stacklevel=2,
        )
        return bound_on(1, show_progress)
    return found


def checked_seeds(scenario: Scenario, seeds: Iterable[int]) -> list[int]:
    """The seeds in order, if their episodes fit in memory."""
    ordered = sorted(check_seeds(seeds))
    if scenario.episode_slots * scenario.num_pairs > MAX_GAINS:
        raise InputError(
            f"{scenario.episode_slots:,} slots x {scenario.num_pairs:,} device-server pairs is "
            f"past the bound's limit of {MAX_GAINS:,}. Lower episode_slots."
        )
    return ordered


def mean_bound(
    label: str,
    episode_bound: Callable[[int], float],
    seeds: list[int],
    delay_price: float,
    workers: int,
    show_progress: bool,
) -> Bound:
    """The mean of each seed's bound, with its interval."""
    values = np.empty(len(seeds))
    results = run_tasks(episode_bound, seeds, workers)
    with closing(results), progress(label, len(seeds), show_progress) as advance:
        for index, value in results:
            values[index] = value
            advance()
    interval = None
    if len(seeds) > 1:
        low, high = interval_ends(resampled_means(values))
        interval = float(low), float(high)
    return Bound(fmean(values), interval, tuple(seeds), delay_price, tuple(values.tolist()))


def _episode_bound(scenario: Scenario, delay_price: float, seed: int) -> float:
    return EpisodeDual(scenario, seed).ascend(delay_price, ITERATIONS)


def _choose_delay_price(scenario: Scenario, seeds: list[int], show_progress: bool) -> float:
    """One multiplier for all episodes, because the score's penalty is on their mean delay.

    A multiplier for each would give a higher figure, which agents could beat by letting one
    episode's delay make up for another's.
    """
    affordable = _PILOT_DEVICE_SLOTS // (scenario.num_devices * scenario.episode_slots)
    pilots = [
        EpisodeDual(scenario, seed) for seed in seeds[: min(affordable or 1, _PILOT_EPISODES)]
    ]
    tried: dict[float, float] = {}
    with progress("Pricing the delay", _PILOT_TRIALS + 2, show_progress) as advance:

        def loss(root: float) -> float:
            # The best multiplier is mostly a small share of its limit, hence the cube.
            price = max_delay_price(scenario) * float(root) ** 3
            tried[price] = fmean(dual.ascend(price, _PILOT_ITERATIONS) for dual in pilots)
            advance()
            return -tried[price]

        options = {"xatol": 0.01, "maxiter": _PILOT_TRIALS}
        minimize_scalar(loss, bounds=(0, 1), method="bounded", options=options)
        for end in (0.0, 1.0):  # the search never tries these: a slack budget, and overload
            loss(end)
    return max(tried, key=tried.__getitem__)
