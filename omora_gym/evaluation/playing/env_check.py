"""A short fixed replay, whose figures show whether two results come from the same physics."""

import math
from collections.abc import Mapping

import numpy as np

from omora_gym.evaluation.playing.chunk import repeatable
from omora_gym.evaluation.playing.tally import Tally
from omora_gym.scenario import Scenario
from omora_gym.slot.simulator import Simulator

# The replay is fixed for good: stored results hold its figures. They leave out the counts of
# outages and repairs, which rounding can change.
_FIGURES = (
    "service_cost",
    "cpu_cost",
    "radio_cost",
    "migration_cost",
    "leftover_cost",
    "delay_slots",
)
_SLOTS, _MAX_PAIR_SLOTS = 64, 200_000
_GOLDEN = (math.sqrt(5) - 1) / 2
# Gains are single precision, and CPUs differ in their last digits.
_TOLERANCE = 1e-4


def replay_figures(scenario: Scenario, seed: int) -> dict[str, float]:
    """The figures of a seed's first slots, under actions that are spread over their whole box."""
    slots = min(max(_MAX_PAIR_SLOTS // scenario.num_pairs, 2), _SLOTS, scenario.episode_slots)
    simulator, tally, observed = Simulator(scenario), Tally(scenario), 0.0
    size = simulator.action_shape[1]
    with repeatable(seed):
        simulator.reset([seed])
        for slot in range(slots):
            counts = np.arange(slot * size, (slot + 1) * size) % 10_007
            shares = counts**2 * _GOLDEN % 1
            # Half of the slots ask for little, so that queues grow and the minimum rate applies.
            played = simulator.step(2 * shares[None] ** (1 + 7 * (slot // 16 % 2)) - 1)
            tally.add(played)
            observed += float(np.abs(played.observation).mean(dtype=np.float64))
    episode = tally.episode(0, seed, 0.0, 0)
    return {name: episode.value(name) for name in _FIGURES} | {"observation": observed / slots}


def disagreement(stored: Mapping[str, float], ours: Mapping[str, float]) -> str | None:
    """The first figure in which two replays differ by more than rounding, in words."""
    for name, value in ours.items():
        if not math.isclose(stored.get(name, math.nan), value, rel_tol=_TOLERANCE):
            return f"its {name} is {stored.get(name, math.nan):.6g}, and here it is {value:.6g}"
    return None
