"""Playing whole episodes with an agent, and keeping each one's figures."""

import time
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from omora_gym.evaluation.score import score
from omora_gym.evaluation.tally import Episode, Tally
from omora_gym.scenario import Scenario
from omora_gym.slot.simulator import Simulator
from omora_gym.slot.state import Slot
from omora_gym.spaces import as_action
from omora_gym.support.errors import InputError
from omora_gym.support.seeds import check_seeds

# Episodes are played together up to this many device-server pairs, or 256 episodes.
_BATCH_PAIRS = 500_000

SCORED = ("service_cost", "leftover_cost", "delay_slots")  # the figures that the score is made of

SlotCallback = Callable[[int, Slot], None]


class AgentError(RuntimeError):
    """An agent raised, or gave an action that the env refuses."""

    def __init__(self, seed: int, slot: int, cause: str) -> None:
        super().__init__(seed, slot, cause)
        self.seed, self.slot, self.cause = seed, slot, cause

    def __str__(self) -> str:
        return f"The agent failed on seed {self.seed}, slot {self.slot}: {self.cause}"


def is_batched(agent: Any) -> bool:
    """Whether the agent takes many episodes' observations at once."""
    return bool(getattr(agent, "batched", False))


class Match:
    """An agent in the episodes of some seeds, slot by slot. Only a batched one can take several."""

    def __init__(self, agent: Any, scenario: Scenario, seeds: Sequence[int]) -> None:
        self.simulator = Simulator(scenario, len(seeds))
        self.deciding_s = 0.0
        self._agent, self._batched, self._first_seed = agent, is_batched(agent), seeds[0]
        self._observation = self.simulator.reset(seeds)
        self._slot = self._earlier_fallbacks = 0

    @property
    def fallbacks(self) -> int:
        """How often the agent's solver has failed in these episodes."""
        return getattr(self._agent, "fallbacks", 0) - self._earlier_fallbacks

    def step(self) -> Slot:
        """Play one slot. Whatever is the agent's fault raises `AgentError`."""
        try:
            action = self._decide()
        except (Exception, SystemExit) as error:
            cause = str(error) if type(error) is InputError else f"{type(error).__name__}: {error}"
            raise AgentError(self._first_seed, self._slot, cause) from error
        played = self.simulator.step(action)
        self._observation = played.observation
        self._slot += 1
        return played

    def _decide(self) -> np.ndarray:
        agent = self._agent
        if self._slot == 0:
            if hasattr(agent, "reset"):
                agent.reset()
            self._earlier_fallbacks = getattr(agent, "fallbacks", 0)
        started_s = time.perf_counter()
        action = agent.act(self._observation if self._batched else self._observation[0])
        taken_s = time.perf_counter() - started_s
        # The first decision is the warm-up, as it may compile. The second is counted in its place.
        self.deciding_s = 2 * taken_s if self._slot == 1 else self.deciding_s + taken_s
        if not self._batched:
            action = as_action(action, self.simulator.action_shape[1:])[None]
        return self.simulator.check_action(action)


def play(
    agent: Any, scenario: Scenario, seeds: Iterable[int], on_slot: SlotCallback | None = None
) -> list[Episode]:
    """Play one episode per seed. `on_slot` gets each slot's number and its `Slot`.

    An agent with `batched = True` plays many episodes at once, and must treat each row of a
    batch as if it came alone.
    """
    seeds = check_seeds(seeds)
    size = min(max(_BATCH_PAIRS // scenario.num_pairs, 1), 256) if is_batched(agent) else 1
    episodes = []
    for first in range(0, len(seeds), size):
        batch = seeds[first : first + size]
        try:
            episodes += _play_batch(agent, scenario, batch, on_slot)
        except AgentError:
            if len(batch) > 1:  # find the seed at fault
                for seed in batch:
                    _play_batch(agent, scenario, [seed], None)
            raise
    return episodes


def mean_of(episodes: Sequence[Episode], figure: str) -> float:
    """The mean of one figure over episodes."""
    return fmean(episode.value(figure) for episode in episodes)


def score_of(episodes: Sequence[Episode], scenario: Scenario) -> float:
    """The score of these episodes together."""
    service_cost, leftover_cost, delay_slots = (mean_of(episodes, name) for name in SCORED)
    return float(score(service_cost, leftover_cost, delay_slots, scenario))


def _play_batch(
    agent: Any, scenario: Scenario, seeds: list[int], on_slot: SlotCallback | None
) -> list[Episode]:
    match, tally = Match(agent, scenario, seeds), Tally(scenario)
    for number in range(scenario.episode_slots):
        played = match.step()
        tally.add(played)
        if on_slot:
            on_slot(number, played)
    decision_s = match.deciding_s / (scenario.episode_slots * len(seeds))
    return [
        tally.episode(n, seed, decision_s, match.fallbacks if n == 0 else 0)
        for n, seed in enumerate(seeds)
    ]
