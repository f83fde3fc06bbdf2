"""How much of the time devices are within reach of a server."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from omora_gym import physics
from omora_gym.scenario import Scenario
from omora_gym.support.seeds import TRAINING_START, TUNING_START
from omora_gym.world.channel import mean_gain
from omora_gym.world.episode import World, block_slots

LOW_SHARE = 0.5
GOOD_SHARE = 0.8

_SEEDS = [first + n for first in (0, TUNING_START, TRAINING_START) for n in range(4)]
_DEVICE_SLOTS_PER_SEED = 20_000
_FARTHEST_M = 1e8


@dataclass(frozen=True)
class Coverage:
    reach_m: float
    usable_share: float  # of device-slots
    moving_share: float  # of device-slots
    good_scale: float  # shrinking the map by this brings `usable_share` to about GOOD_SHARE


def reach_m(scenario: Scenario) -> float:
    """The distance up to which full power gives the minimum rate on the mean channel."""
    # With no minimum, any distance would do; a link is still useless below half a bit per hertz.
    # Of unlike devices, the most demanding and the weakest count.
    needed_bps = float(np.max(scenario.min_rate_bps)) or scenario.bandwidth_hz / 2

    def surplus_bps(distance_m: float) -> float:
        gain = mean_gain(np.array([distance_m]), scenario)[0]
        radio = np.min(scenario.max_tx_power_w), scenario.bandwidth_hz, scenario.noise_floor_w
        return float(physics.offload_rate_bps(gain, *radio)) - needed_bps

    if surplus_bps(0.0) < 0:
        return 0.0
    return _FARTHEST_M if surplus_bps(_FARTHEST_M) >= 0 else brentq(surplus_bps, 0, _FARTHEST_M)


def sample_positions_m(scenario: Scenario, seed: int) -> np.ndarray:
    """The devices' positions in the first slots of an episode, (slots + 1, U, 2)."""
    slots = min(scenario.episode_slots, max(1, _DEVICE_SLOTS_PER_SEED // scenario.num_devices)) + 1
    world = World(scenario, seed)  # no gains are drawn, which for many servers would take gigabytes
    return np.concatenate([world.move() for _ in range(0, slots, block_slots(scenario))])[:slots]


def measure_coverage(scenario: Scenario) -> Coverage:
    """Over a few episodes of each kind of seed, for a scenario with fixed servers."""
    positions_m = np.stack([sample_positions_m(scenario, seed) for seed in _SEEDS])
    distance_m, _ = KDTree(scenario.server_positions_m).query(positions_m)
    reach = reach_m(scenario)
    return Coverage(
        reach,
        usable_share=float(np.mean(distance_m <= reach)) if reach else 0.0,
        moving_share=float(np.diff(positions_m, axis=1).any(axis=-1).mean()),
        good_scale=reach / max(float(np.quantile(distance_m, GOOD_SHARE)), 1e-3),
    )
