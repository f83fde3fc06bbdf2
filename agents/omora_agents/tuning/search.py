"""Choosing V so that an agent's mean delay on the tuning seeds meets the budget."""

import hashlib
import json
import math
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np

from omora_gym.compiler import source_digest
from omora_gym.evaluation.playing.episodes import Episode, mean_of, play, score_of
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import scenario_name, tuning_seeds
from omora_gym.scenario.prices import natural_v
from omora_gym.slot.parts import Parts
from omora_gym.support.errors import InputError
from omora_gym.support.files import cache_folder, write_atomically
from omora_gym.support.progress import progress
from omora_gym.support.settings import LARGEST, SMALLEST
from omora_gym.version import __version__

TABLE_PATH = Path(__file__).with_name("tuned_v.json")
TABLE_VERSION = 1

# V is sought within this factor of the scenario's natural scale, to this many digits.
_SPAN = 1e4
_DIGITS = 4
# One trial plays at most this many slots an episode, and about this many pair-slots in all.
_MAX_SLOTS = 5_000
_MAX_WORK = 60_000_000


class Tunable(Protocol):
    """An agent with the knob V."""

    scenario: Scenario
    budget_share: ClassVar[float]
    delay_errors: ClassVar[float]

    @property
    def tuning_key(self) -> str: ...

    def with_v(self, V: float) -> Any: ...


def is_built_in(agent: object) -> bool:
    """Whether the agent's class is the package's own, and not a user's subclass."""
    return type(agent).__module__.startswith("omora_agents.")


def tuned_v(agent: Tunable) -> float:
    """The stored V for a named scenario, or else the cached or newly sought one."""
    if not is_built_in(agent):  # nothing could tell that it still decides as it did
        return search_v(agent)
    name, scenario = agent.tuning_key, agent.scenario
    stored = stored_table().get(scenario_name(scenario) or "", {}).get(name)
    if stored is not None:
        return stored
    key = repr((__version__, source_digest("omora_agents"), name, scenario.digest))
    folder = cache_folder("tuning")
    path = folder and folder / hashlib.sha256(key.encode()).hexdigest()
    with suppress(OSError, ValueError):
        if path and SMALLEST <= (cached := float(path.read_text())) <= LARGEST:
            return cached
    V = search_v(agent)
    with suppress(OSError, InputError):
        if path:
            write_atomically(path, repr(V), overwrite=True)
    return V


@cache
def stored_table() -> dict[str, dict[str, float]]:
    """V by scenario and agent, as `omora tune` wrote it."""
    return json.loads(TABLE_PATH.read_text())["V"]


def tuning_plan(scenario: Scenario, max_episodes: int | None = None) -> tuple[Scenario, range]:
    """The scenario and the tuning seeds that one trial plays, cut down if they are very large."""
    scenario = scenario.replace(episode_slots=min(scenario.episode_slots, _MAX_SLOTS))
    affordable = max(_MAX_WORK // (scenario.num_pairs * scenario.episode_slots), 2)
    return scenario, tuning_seeds(scenario)[:affordable][:max_episodes]


def _budget_used(agent: Tunable, episodes: list[Episode]) -> float:
    """The mean delay with the agent's margin, over the budget."""
    scenario, delay_slots = agent.scenario, max(mean_of(episodes, "delay_slots"), SMALLEST)
    # The standard error of the difference between the tuning seeds' mean and the test seeds'.
    spread = float(np.std([episode.delay_slots for episode in episodes]))
    error = spread * math.sqrt(2 / len(tuning_seeds(scenario)))
    target_slots = min(
        agent.budget_share * scenario.delay_budget_slots,
        scenario.delay_budget_slots / (1 + agent.delay_errors * error / delay_slots),
    )
    return delay_slots / target_slots


def search_v(agent: Tunable, max_episodes: int | None = None) -> float:
    """The largest V whose mean delay on the tuning seeds is within the agent's budget.

    Where no V gets there, or where dropping work would, it is the V of the best score.
    """
    from scipy.optimize import brentq, minimize_scalar

    scenario, seeds = tuning_plan(agent.scenario, max_episodes)
    centre = natural_v(scenario)
    trials: dict[float, tuple[float, float]] = {}  # V: the log of delay over target, and the score

    def v_at(log_factor: float) -> float:
        return float(f"{min(max(centre * math.exp(log_factor), SMALLEST), LARGEST):.{_DIGITS}g}")

    with progress("Tuning V", 12) as advance:

        def trial(log_factor: float) -> tuple[float, float]:
            V = v_at(log_factor)
            if V not in trials:
                episodes = play(agent.with_v(V), scenario, seeds)
                trials[V] = math.log(_budget_used(agent, episodes)), score_of(episodes, scenario)
                advance(int(len(trials) < 12))
            return trials[V]

        limit = math.log(_SPAN)
        if Parts(scenario, 1).drops:
            # The score has plateaus at both ends, so a grid on a few seeds comes first.
            best = min(
                np.linspace(-limit, limit, 9),
                key=lambda x: score_of(play(agent.with_v(v_at(x)), scenario, seeds[:8]), scenario),
            )
            around = best - limit / 4, best + limit / 4
            minimize_scalar(lambda x: trial(x)[1], bounds=around, options={"xatol": 0.05})
            return min(trials, key=lambda V: trials[V][1])
        too_slow, near = trial(0)[0] > 0, 0.0
        for distance in (limit / 16, limit / 4, limit):
            far = -distance if too_slow else distance
            if (trial(far)[0] > 0) != too_slow:
                brentq(lambda x: trial(x)[0], near, far, xtol=4e-4)
                break
            near = far
        within = [V for V, (excess, _) in trials.items() if excess <= 0]
        if within:
            return max(within)
        minimize_scalar(lambda x: trial(x)[1], bounds=(-limit, limit), options={"xatol": 0.1})
        return min(trials, key=lambda V: trials[V][1])
