"""The paper's world, drawn with as few Python calls as possible.

In a batch of small networks, the calls around each model cost as much as the drawing. This
calls the models' kernels directly. `benchmarks/tricks.py` measures the gain.
"""

import math

import numpy as np

from omora_gym.compiler import COMPILING
from omora_gym.scenario import Scenario
from omora_gym.world import episode
from omora_gym.world.arrivals import UniformArrivals, between
from omora_gym.world.channel import link_features
from omora_gym.world.episode import World
from omora_gym.world.fading import NoShadowing, Rayleigh, to_exponential
from omora_gym.world.mobility import RandomWalk, bounce
from omora_gym.world.path_loss import PowerLaw
from omora_gym.world.random_bits import doubles, seeded_state, uniform

_MODELS = {
    "mobility": RandomWalk,
    "path_loss": PowerLaw,
    "shadowing": NoShadowing,
    "fading": Rayleigh,
    "arrivals": UniformArrivals,
}
_MAX_PAIRS = 10_000  # above this, the calls are a small share of the time


def quickest_world(scenario: Scenario) -> type[World]:
    """`FusedWorld` if it draws the same episodes as `World`, which defines them.

    The two are compared on one seed, so that an edit to a model's `draw` always takes effect.
    """
    papers = all(type(getattr(scenario, field)) is model for field, model in _MODELS.items())
    small = scenario.num_pairs <= _MAX_PAIRS
    if not (COMPILING and papers and small and scenario.mobility.turn_std_rad is None):
        return World
    fused, plain = FusedWorld(scenario, 0), World(scenario, 0)
    for _ in range(2):
        ours, theirs = fused.draw_block(), plain.draw_block()
        if not all(np.array_equal(ours.get(name, ()), theirs[name]) for name in theirs):
            return World
    return FusedWorld


class FusedWorld(World):
    """A random walk, the power law, Rayleigh fading and uniform arrivals."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        super().__init__(scenario, seed)
        keys = episode.MOVEMENT, episode.FADING, episode.ARRIVALS
        self._movement, self._fading, self._arrivals = (seeded_state(self.seed, k) for k in keys)
        self._unfolded_m = self._placement_m.copy()
        self._known_slots = 1  # of the next block's positions: slot 0 is the placement

    def draw_block(self) -> dict[str, np.ndarray]:
        scenario, slots, devices = self.scenario, self._slots, self.scenario.num_devices
        positions_m = self.move()
        fading = uniform(self._fading, slots * devices * scenario.num_servers)
        to_exponential(fading)
        drawn = {"fading": fading.reshape(slots, devices, -1)}
        gain, mean_gain = link_features(scenario, positions_m, self.server_points_m[None], drawn)
        shares = uniform(self._arrivals, slots * devices).reshape(slots, devices)
        arrival_bits = between(scenario.arrivals.low_bits, scenario.arrivals.high_bits, shares)
        if scenario.load_factor != 1:
            arrival_bits *= scenario.load_factor
        return {"gain": gain, "mean_gain": mean_gain, "arrival_bits": arrival_bits}

    def move(self) -> np.ndarray:
        scenario, devices = self.scenario, self.scenario.num_devices
        known, self._known_slots = self._known_slots, 0
        self.positions_m = np.empty((self._slots, devices, 2))
        if known:
            self.positions_m[0] = self._placement_m
        heading_rad = uniform(self._movement, (self._slots - known) * devices).reshape(-1, devices)
        heading_rad *= math.tau
        east, north = np.cos(heading_rad), np.sin(heading_rad)
        step_m = scenario.mobility.speed_m_per_s * scenario.slot_s
        bounce(self._unfolded_m, east, north, step_m, scenario.area_m, self.positions_m[known:])
        return self.positions_m

    def _unit_points(self, count: int) -> np.ndarray:
        return doubles(seeded_state(self.seed, episode.PLACEMENT), 2 * count).reshape(count, 2)
