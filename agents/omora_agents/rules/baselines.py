"""OMORA without one of its decisions, and an agent that acts at random."""

from typing import Any

import numpy as np

from omora_agents.base import Agent, TaskAgent
from omora_agents.rules.omora import Omora
from omora_gym.compiler import inner, kernel
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.support.errors import InputError
from omora_gym.support.seeds import check_seed


class NoLocal(Omora):
    """The paper's NL: it never asks for the CPU. The env may still use it for the minimum rate."""

    name = "no-local"

    def prepare(self) -> None:
        self.devices["max_cpu_hz"] = 0


class LocalOnly(Omora):
    """It never asks for the radio, and so never migrates."""

    name = "local-only"

    def prepare(self) -> None:
        self.devices["max_tx_power_w"] = 0


class LocalTasks(TaskAgent):
    """Every task is computed on its own device."""

    name = LocalOnly.name

    def destinations(self, rows: np.ndarray) -> np.ndarray:
        return np.zeros(rows.shape[:2], np.int64)


def local_only(scenario: ScenarioLike, V: float | None = None) -> Agent:
    """`local-only` for the scenario's kind of work."""
    if not load_scenario(scenario).has_tasks:
        return LocalOnly(scenario, V)
    if V is not None:
        raise InputError("With whole tasks, local-only has no V.")
    return LocalTasks(scenario)


class NoMigration(Omora):
    """The paper's NM: every device stays on its first server."""

    name = "no-migration"
    max_rounds = 0


class RandomAgent(Agent):
    """Uniform actions.

    They are a hash of the seed, the slot and the observation, so that an episode comes out the
    same alone or in any batch.
    """

    name = "random"

    def __init__(self, scenario: ScenarioLike, seed: int = 0) -> None:
        super().__init__(scenario)
        self.seed, self._slot = check_seed(seed), 0

    @property
    def settings(self) -> dict[str, Any]:
        return {"seed": self.seed}

    def reset(self) -> None:
        self._slot = 0

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        self._slot += 1
        _draw(rows.view(np.uint32), self.seed % 2**63, self._slot, action)


class RandomTasks(TaskAgent, RandomAgent):
    """Every destination is equally likely."""

    def __init__(self, scenario: ScenarioLike, seed: int = 0) -> None:
        super().__init__(scenario)
        self.seed = check_seed(seed)

    def destinations(self, rows: np.ndarray) -> np.ndarray:
        uniform = np.empty((*rows.shape[:2], 1), np.float32)
        RandomAgent.decide(self, rows, uniform)
        share = (uniform[..., 0].astype(np.float64) + 1) / 2
        return (share * self.scenario.num_destinations).astype(np.int64)


def random(scenario: ScenarioLike, seed: int = 0) -> Agent:
    """`random` for the scenario's kind of work."""
    kind = RandomTasks if load_scenario(scenario).has_tasks else RandomAgent
    return kind(scenario, seed)


@inner
def _mix(state: np.uint64) -> np.uint64:
    """SplitMix64, by Steele, Lea and Flood."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def _draw(words: np.ndarray, seed: int, slot: int, action: np.ndarray) -> None:
    for n in range(len(words)):
        state = _mix(_mix(np.uint64(seed)) + np.uint64(slot))
        for u in range(words.shape[1]):
            for word in words[n, u, 1:3]:  # the arrival and a gain: both tell episodes apart
                state = _mix(state ^ np.uint64(word))
            for i in range(action.shape[2]):
                action[n, u, i] = (_mix(state + np.uint64(i)) >> np.uint64(40)) * 2.0**-23 - 1
