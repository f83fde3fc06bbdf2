"""Playing whole episodes with an agent, and keeping each one's figures."""

from collections.abc import Callable, Iterable
from typing import Any

from omora_gym.evaluation.adapting.player import is_batched
from omora_gym.evaluation.adapting.setups import PLAIN, Setup
from omora_gym.evaluation.playing.rollout import AgentError, Rollout
from omora_gym.evaluation.playing.tally import Tally
from omora_gym.evaluation.results.figures import Episode
from omora_gym.evaluation.results.summary import mean_of, score_of
from omora_gym.scenario import Scenario
from omora_gym.slot.state import Slot
from omora_gym.support.seeds import check_seeds

__all__ = ["AgentError", "Episode", "mean_of", "play", "score_of"]

# Episodes are played together up to this many device-server pairs, or 256 episodes.
_BATCH_PAIRS = 500_000

SlotCallback = Callable[[int, Slot], None]


def play(
    agent: Any,
    scenario: Scenario,
    seeds: Iterable[int],
    on_slot: SlotCallback | None = None,
    setup: Setup = PLAIN,
) -> list[Episode]:
    """Play one episode per seed. `on_slot` gets each slot's number and its `Slot`.

    An agent with `batched = True` plays many episodes at once, and must treat each row of a
    batch as if it came alone.
    """
    seeds = check_seeds(seeds)
    size = min(max(_BATCH_PAIRS // scenario.num_pairs, 1), 256) if is_batched(agent, setup) else 1
    episodes = []
    for first in range(0, len(seeds), size):
        batch = seeds[first : first + size]
        try:
            episodes += _play_batch(agent, scenario, batch, on_slot, setup)
        except AgentError:
            if len(batch) > 1:  # find the seed at fault
                for seed in batch:
                    _play_batch(agent, scenario, [seed], None, setup)
            raise
    return episodes


def _play_batch(
    agent: Any, scenario: Scenario, seeds: list[int], on_slot: SlotCallback | None, setup: Setup
) -> list[Episode]:
    rollout, tally = Rollout(agent, scenario, seeds, setup), Tally(scenario, len(seeds))

    def count(number: int, played: Slot) -> None:
        tally.add(played)
        if on_slot:
            on_slot(number, played)

    rollout.play(count)
    decision_s = rollout.deciding_s / (scenario.episode_slots * len(seeds))
    return [
        tally.episode(n, seed, decision_s, rollout.fallbacks if n == 0 else 0)
        for n, seed in enumerate(seeds)
    ]
