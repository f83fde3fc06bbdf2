"""How much of the time devices are within reach of a server."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from omora_gym import physics
from omora_gym.scenario import Scenario
from omora_gym.spaces.layout import feature_gain
from omora_gym.support.seeds import TRAINING_START, TUNING_START
from omora_gym.world.episode import World, block_slots, record_positions_m
from omora_gym.world.interface import Links

LOW_SHARE = 0.5
GOOD_SHARE = 0.8
FARTHEST_M = 1e8  # the reach of a radio that has no limit

_SEEDS = [first + n for first in (0, TUNING_START, TRAINING_START) for n in range(4)]
_DEVICE_SLOTS_PER_SEED = 20_000
_LINKS_PER_SEED = 1_000_000


@dataclass(frozen=True)
class Coverage:
    reach_m: float
    usable_share: float  # of device-slots
    moving_share: float  # of device-slots
    good_scale: float  # shrinking the map by this brings `usable_share` to about GOOD_SHARE


def reach_m(scenario: Scenario) -> float:
    """The ground distance up to which the median link is usable."""
    least_db, origin_m = _least_gain_db(scenario), np.zeros((1, 1, 3))
    origin_m[..., 2] = scenario.path_loss.server_height_m
    shape, drawn = (1, 1), None
    if not scenario.path_loss.built_in:  # it may need its random values, for every link
        (world := World(scenario, 0, keep_drawn=True)).draw_block()
        shape = scenario.num_devices, scenario.num_servers
        drawn = world.drawn["path_draws"][:1] if "path_draws" in world.drawn else None

    def surplus_db(ground_m: float) -> float:
        positions_m = np.tile([float(ground_m), 0.0], (1, shape[0], 1))
        links = Links(scenario, positions_m, np.tile(origin_m, (1, shape[1], 1)), drawn)
        return -float(np.median(scenario.path_loss.loss_db(links))) - least_db

    if surplus_db(0.0) < 0:
        return 0.0
    return FARTHEST_M if surplus_db(FARTHEST_M) >= 0 else brentq(surplus_db, 0, FARTHEST_M)


def _least_gain_db(scenario: Scenario) -> float:
    """Of a usable link: one on which a lone sender gets the minimum rate at full power."""
    if scenario.radio.kind == "fixed":
        return -np.inf
    # With no minimum, any gain would do; a link is still useless below half a bit per hertz.
    # Of unlike devices, the most demanding and the weakest count.
    needed_bps = np.max(scenario.min_rate_bps) or scenario.bandwidth_hz / 2
    with np.errstate(over="ignore", divide="ignore"):
        snr = np.expm1(needed_bps / scenario.bandwidth_hz * physics.LN2)
        return float(10 * np.log10(snr * scenario.noise_floor_w / np.min(scenario.max_tx_power_w)))


def sample_positions_m(scenario: Scenario, seed: int) -> np.ndarray:
    """The devices' positions in the first slots of an episode, (slots + 1, U, 2)."""
    slots = min(scenario.episode_slots, max(1, _DEVICE_SLOTS_PER_SEED // scenario.num_devices))
    return record_positions_m(scenario, seed, slots)


def _best_mean_gains(scenario: Scenario, seed: int) -> np.ndarray:
    """Each device's greatest mean gain in the first slots of an episode, (slots, U)."""
    slots = min(scenario.episode_slots, max(1, _LINKS_PER_SEED // scenario.num_pairs))
    world, blocks = World(scenario, seed), range(0, slots, block_slots(scenario))
    best = np.concatenate([world.draw_block()["mean_gain"].max(axis=-1) for _ in blocks])
    return feature_gain(best[:slots])


def measure_coverage(scenario: Scenario) -> Coverage:
    """Over a few episodes of each kind of seed, for a scenario with fixed servers."""
    positions_m = np.stack([sample_positions_m(scenario, seed) for seed in _SEEDS])
    distance_m, _ = KDTree(scenario.server_positions_m).query(positions_m)
    reach = reach_m(scenario)
    usable_share = float(np.mean(distance_m <= reach)) if reach else 0.0
    if scenario.path_loss.kind != "power_law":  # line of sight and shadowing then matter too
        best_db = 10 * np.log10([_best_mean_gains(scenario, seed) for seed in _SEEDS])
        usable_share = float(np.mean(best_db >= _least_gain_db(scenario)))
    return Coverage(
        reach,
        usable_share,
        moving_share=float(np.diff(positions_m, axis=1).any(axis=-1).mean()),
        good_scale=reach / max(float(np.quantile(distance_m, GOOD_SHARE)), 1e-3),
    )
