"""How near the SDP comes to the assignment solver, on the problems that `omora` really meets."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from statistics import fmean

import numpy as np

from omora_agents.rules.omora import Omora
from omora_agents.rules.sdp.association import SdpAssociation
from omora_gym.assignment import best_assignment
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.slot.simulator import Simulator
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_gym.support.seeds import check_seed

# Servers stand still for an episode, so a replay moves on early to meet other layouts.
SLOTS_PER_EPISODE = 20


@dataclass(frozen=True)
class Replay:
    """The SDP's objective against the assignment's. A gap is a `relative_gap`."""

    slots: int
    solves: int
    max_relative_gap: float
    mean_relative_gap: float
    fallbacks: int


def replay(
    scenario: ScenarioLike, slots: int = 100, seed: int = 0, show_progress: bool = False
) -> Replay:
    """Give the SDP every association problem that `omora` meets in so many slots."""
    scenario = load_scenario(scenario)
    if type(slots) is not int or slots < 1:
        raise InputError(f"The number of slots must be a whole number above 0, not {slots!r}.")
    seed = check_seed(seed)
    sdp = SdpAssociation(scenario.capacities, scenario.num_devices)
    gaps = []
    with progress("Replaying through the SDP", slots, show_progress) as advance:
        for _, problems in zip(range(slots), slot_problems(scenario, seed), strict=False):
            gaps += [relative_gap(each, sdp.solve(each), sdp.capacities) for each in problems]
            advance()
    return Replay(slots, len(gaps), max(gaps), fmean(gaps), sdp.fallbacks)


def slot_problems(scenario: Scenario, seed: int = 0) -> Iterator[list[np.ndarray]]:
    """The weights (U, M) of each round of `omora`, slot after slot, from episode `seed` on."""
    agent, simulator = Omora(scenario), Simulator(scenario)
    problems: list[np.ndarray] = []

    def associate(weights: np.ndarray) -> np.ndarray:
        problems.append(weights)
        return best_assignment(weights, agent.capacity)

    for episode in count(seed):
        observation = simulator.reset([episode])
        for _ in range(min(SLOTS_PER_EPISODE, scenario.episode_slots)):
            observation = simulator.step(agent.alternate(observation, associate)[None]).observation
            yield problems.copy()
            problems.clear()


def relative_gap(weights: np.ndarray, server: np.ndarray, capacities: np.ndarray) -> float:
    """How far an association's total weight is above the least, as a share of the least's size.

    The least can be 0, so the size is at least the widest spread among one device's weights.
    """
    devices = np.arange(len(weights))
    best = weights[devices, best_assignment(weights, capacities)]
    excess = float((weights[devices, server] - best).sum())
    size = max(abs(best.sum()), np.ptp(weights, axis=1).max())
    return float(excess / size) if excess > 0 else 0.0
