"""The value of a device's next slot, as it turns out and as it may be expected.

Training fits W to it, and the causal bound charges for the difference between the two.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from omora_agents.learned.planner.coverage import COVERAGES, chart, write_coverage
from omora_agents.learned.planner.forecast import (
    Outlook,
    Sight,
    blank_sight,
    follow_heading,
    write_sight,
)
from omora_agents.learned.planner.next_step import next_arrivals, next_fading, next_positions_m
from omora_agents.learned.planner.value import (
    CANDIDATES,
    OUTPUT_SHAPE,
    Situations,
    mean_slot_values,
    units,
)
from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.world.channel import mean_gain
from omora_gym.world.episode import Recording

Value = Callable[[np.ndarray], np.ndarray]  # from features to the network's output


class Moments(NamedTuple):
    """What the world holds for N devices, each in a slot and an episode of its own."""

    device: np.ndarray  # (N,), its number
    chart: np.ndarray  # (N, M, 3)
    before_m: np.ndarray  # (N, 2), its position a slot ago, or now in a first slot
    now_m: np.ndarray  # (N, 2)
    arrival_bits: np.ndarray  # (N,)
    gain: np.ndarray  # (N, M)


class Worlds:
    """Whole episodes, to pick moments from."""

    def __init__(self, recordings: Sequence[Recording], view: Outlook) -> None:
        self._charts = np.stack(
            [chart(each.server_positions_m, view.area_m, view.radius_m) for each in recordings]
        )
        self._positions_m = np.stack([each.positions_m for each in recordings])
        self._arrival_bits = np.stack([each.arrival_bits for each in recordings])
        self._gain = np.stack([each.gain for each in recordings])

    def at(self, episode: np.ndarray, slot: np.ndarray, device: np.ndarray) -> Moments:
        """The moments for indices (N,)."""
        now = episode, slot, device
        return Moments(
            device=device,
            chart=self._charts[episode],
            before_m=self._positions_m[episode, np.maximum(slot - 1, 0), device],
            now_m=self._positions_m[now],
            arrival_bits=self._arrival_bits[now],
            gain=self._gain[now],
        )


class Draws(NamedTuple):
    """The randomness of S next slots for each of N moments."""

    move: np.ndarray  # (N, S), quantiles
    size: np.ndarray  # (N, S), quantiles
    fading: np.ndarray  # (N, S, CANDIDATES)

    def pick(self, rows: np.ndarray) -> "Draws":
        """Those of some moments."""
        return Draws(self.move[rows], self.size[rows], self.fading[rows])


def draw(scenario: Scenario, moments: int, each: int, rng: np.random.Generator) -> Draws:
    """Draws from a scrambled Sobol sequence.

    Each point is uniform, so any mean over them is unbiased. Neighbouring moments take
    neighbouring runs of the sequence, so their errors tend to cancel.
    """
    sobol = qmc.Sobol(2 + CANDIDATES, bits=52, seed=rng)
    points = sobol.random_base2((moments * each - 1).bit_length())[: moments * each]
    points = points.reshape(moments, each, -1) + 2.0**-53  # neither 0 nor 1
    # Headings that are evenly spaced cancel a step's first-order effect exactly.
    shift = rng.uniform(2.0**-40, 1 - 2.0**-40, (moments, 1))
    move = (np.floor(points[..., 1] * each) + shift) / each
    return Draws(move, points[..., 2], next_fading(scenario, points[..., [0, 3, 4]]))


class Lookahead:
    """Values of a slot, shaped (N, M, K): by the server and the queue that it is entered with."""

    def __init__(
        self, scenario: Scenario, devices: np.ndarray, view: Outlook, levels: np.ndarray
    ) -> None:
        """`levels` (K,) are rising queues, in units of the one that the delay budget allows."""
        self._scenario, self._devices, self._view = scenario, devices, view
        self._unit, self._mean_bits = units(scenario, devices), devices["mean_arrival_bits"]
        self._levels_bits = np.outer(scenario.delay_budget_slots * self._mean_bits, levels)

    def sight(self, now: Moments) -> Sight:
        """What the planner sees at these moments, once its map is right."""
        return self._look(now, now.before_m, now.now_m[:, None], now.arrival_bits[:, None])[0]

    def actual(self, value: Value, now: Moments) -> np.ndarray:
        """The values of these moments' own slots."""
        sight = self.sight(now)
        gain = np.take_along_axis(now.gain, sight.candidates, axis=1)
        return self._values(value, now.device, sight, gain[:, None], now.arrival_bits[:, None])

    def expected(self, value: Value, now: Moments, draws: Draws) -> np.ndarray:
        """An unbiased estimate of `actual` for the slots that follow these moments."""
        scenario, mean_bits = self._scenario, self._mean_bits[now.device]
        next_m = next_positions_m(scenario, self._view, now.before_m, now.now_m, draws.move)
        arrival = next_arrivals(scenario, now.arrival_bits / mean_bits, draws.size)
        arrival_bits = arrival * mean_bits[:, None]
        sight, squared_m2 = self._look(now, now.now_m, next_m, arrival_bits)
        gain = mean_gain(np.sqrt(squared_m2), scenario) * draws.fading
        return self._values(value, now.device, sight, gain, arrival_bits)

    def _look(
        self, case: Moments, before_m: np.ndarray, now_m: np.ndarray, arrival_bits: np.ndarray
    ) -> tuple[Sight, np.ndarray]:
        sight = blank_sight(arrival_bits.size, self._view)
        arrival = arrival_bits / self._mean_bits[case.device, None]
        range_m2 = self._view.range_m2[case.device]
        squared_m2 = _look(self._view, range_m2, case.chart, before_m, now_m, arrival, sight)
        return sight, squared_m2

    def _values(
        self, value: Value, device: np.ndarray, sight: Sight, gain: np.ndarray, bits: np.ndarray
    ) -> np.ndarray:
        drawn = Situations(
            device=device,
            output=value(sight.features).reshape(*bits.shape, *OUTPUT_SHAPE),
            candidates=sight.candidates.reshape(*bits.shape, CANDIDATES),
            gain=np.ascontiguousarray(gain),
            arrival_bits=np.ascontiguousarray(bits),
        )
        servers = self._scenario.num_servers
        return mean_slot_values(self._devices, servers, self._unit, self._levels_bits, drawn)


@kernel
def _look(
    view: Outlook,
    range_m2: np.ndarray,  # (N,)
    charts: np.ndarray,  # (N, M, 3)
    before_m: np.ndarray,  # (N, 2)
    now_m: np.ndarray,  # (N, S, 2)
    arrival: np.ndarray,  # (N, S), in mean arrivals
    sight: Sight,  # written
) -> np.ndarray:
    """Fill `sight`, and return the squared distances to its candidates."""
    (cases, draws), servers = arrival.shape, charts.shape[1]
    ahead_m2, promise = np.empty((servers, len(view.horizons))), np.empty(servers)
    squared_m2 = np.empty((cases, draws, CANDIDATES))
    for n in range(cases):
        for s in range(draws):
            place_m, at = (now_m[n, s, 0], now_m[n, s, 1]), n * draws + s
            follow_heading(view, charts[n], (before_m[n, 0], before_m[n, 1]), place_m, ahead_m2)
            features, candidates = sight.features[at], sight.candidates[at]
            write_sight(range_m2[n], arrival[n, s], ahead_m2, promise, features, candidates)
            write_coverage(view.area_m, view.radius_m, charts[n], place_m, features[-COVERAGES:])
            for rank in range(CANDIDATES):
                server_m = charts[n, candidates[rank]]
                east_m, north_m = place_m[0] - server_m[0], place_m[1] - server_m[1]
                squared_m2[n, s, rank] = east_m**2 + north_m**2
    return squared_m2
