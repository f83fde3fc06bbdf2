"""One episode's causal bound: what foresight is charged, and the least cost under that charge."""

import numpy as np

from omora_agents.bound.charged import step_back
from omora_agents.bound.validity import relaxed_devices
from omora_agents.learned.network import Network
from omora_agents.learned.planner.agent import TracedPlanner
from omora_agents.learned.planner.lookahead import Lookahead, Worlds, draw
from omora_agents.learned.planner.value import KNOTS
from omora_gym.evaluation.playing.episodes import play
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import bit_price
from omora_gym.world.episode import record_world

# Queues, in units of the one that the delay budget allows. They bear on how high the bound is,
# and not on whether it is one, as long as they do not depend on the episode.
# The grid must be fine at long queues too: each step lowers its chords, and in wide cells that adds
# up until a long queue looks cheap.
_LEVELS = np.expm1(np.arange(0, 6.1, 0.03)) / 3
_CHARGED_LEVELS = _LEVELS[KNOTS[-1] >= _LEVELS]
_SLOTS_AT_ONCE = 250
_SAMPLER_KEY = 2**31  # far from the keys of the world's streams


class ChargedEpisode:
    """The episode of one seed, with a charge on foresight from the planner's value function."""

    def __init__(self, scenario: Scenario, network: Network, draws: int, seed: int) -> None:
        self.scenario, self.network = scenario, network
        planner = TracedPlanner(scenario, network)
        play(planner, scenario, [seed])
        self._queues, self._servers = (
            np.array(planner.queues)[:, 0],
            np.array(planner.servers)[:, 0],
        )
        self._worlds = Worlds([record_world(scenario, seed)], planner.view)
        self._devices, self._leftover_price = relaxed_devices(scenario), bit_price(scenario)
        self._lookahead = Lookahead(scenario, planner.devices, planner.view, _CHARGED_LEVELS)
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[_SAMPLER_KEY]))
        self._draws = draw(scenario, scenario.episode_slots, draws, rng)

    def bound(self, delay_price: float) -> float:
        """The least charged score, with the delay priced and the servers' capacity dropped."""
        scenario = self.scenario
        total = sum(self._least_cost(u, delay_price) for u in range(scenario.num_devices))
        return total / scenario.episode_slots - delay_price * scenario.delay_budget_slots

    def _least_cost(self, u: int, delay_price: float) -> float:
        scenario, mean_bits = self.scenario, self._devices["mean_arrival_bits"][u]
        levels_bits = _LEVELS * scenario.delay_budget_slots * mean_bits
        usable = np.flatnonzero(scenario.capacities)
        holding_price = delay_price / (scenario.num_devices * mean_bits)
        to_go = np.tile(self._leftover_price[u] * levels_bits, (len(usable), 1))
        for end in range(scenario.episode_slots, 0, -_SLOTS_AT_ONCE):
            slots = np.arange(max(end - _SLOTS_AT_ONCE, 0), end)
            now = self._worlds.at(np.zeros_like(slots), slots, np.full_like(slots, u))
            gain, charge = (each.take(usable, axis=1) for each in (now.gain, self.charge(u, slots)))
            step_back(
                self._devices, u, levels_bits, holding_price, gain, now.arrival_bits, charge, to_go
            )
        return float(to_go[np.searchsorted(usable, self._servers[0, u]), 0])

    def charge(self, u: int, slots: np.ndarray) -> np.ndarray:
        """The next slot's expected value less its actual one, by server and queue: (T, M, K)."""
        episode, device = np.zeros_like(slots), np.full_like(slots, u)
        now, following = (self._worlds.at(episode, each, device) for each in (slots, slots + 1))
        charge = self._lookahead.expected(self.network, now, self._draws.pick(slots))
        charge -= self._lookahead.actual(self.network, following)

        # The planner's own charge has mean 0 too, and no decision changes it. Taking it off gives
        # the bound the episode's luck, as a score has, so that their difference varies little.
        levels = _CHARGED_LEVELS * self.scenario.delay_budget_slots
        for t, own in zip(slots + 1, charge, strict=True):
            if t == self.scenario.episode_slots:  # nothing follows the last slot
                own[:] = 0
            else:
                own -= np.interp(self._queues[t, u], levels, own[self._servers[t, u]])
        return np.pad(charge, ((0, 0), (0, 0), (0, len(_LEVELS) - len(levels))), "edge")
