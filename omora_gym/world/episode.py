"""One episode's world, drawn from its seed in blocks of slots."""

from dataclasses import dataclass

import numpy as np

from omora_gym.compiler import kernel
from omora_gym.errors import InputError
from omora_gym.layout import bits_feature, feature_gain, gain_feature
from omora_gym.physics import log_mean_gain
from omora_gym.scenario import Scenario
from omora_gym.seeds import check_seed
from omora_gym.world.model import Model, Stream

MAX_RECORDED_GAINS = 100_000_000  # slots x devices x servers, 2 GB in all


def block_slots(scenario: Scenario) -> int:
    """How many slots are drawn at once.

    It depends on the network's size alone, and not on the episode's length or the number of envs,
    so any model gives the same episode everywhere, whatever order it draws in.
    """
    return min(max(2**15 // scenario.num_pairs, 2), 256)


def feature_count(scenario: Scenario) -> int:
    """A slot's features: U x M gains, U x M mean gains and U arrivals, as they are observed."""
    return 2 * scenario.num_pairs + scenario.num_devices


class World:
    """The random streams of one episode."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        placement, *rngs = (
            np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream,))))
            for stream in range(4)
        )
        points_m = placement.random((scenario.num_devices + scenario.num_servers, 2))
        points_m *= scenario.area_m
        placement_m = points_m[: scenario.num_devices]
        self.server_positions_m = points_m[scenario.num_devices :]
        if scenario.server_positions_m is not None:
            self.server_positions_m = np.array(scenario.server_positions_m)
        self._movement, self._fading, self._arrivals = (
            Stream(scenario, seed, rng, placement_m, placement_m) for rng in rngs
        )
        self.positions_m = np.empty((0, scenario.num_devices, 2))  # of the latest block

    def draw_block(self, features: np.ndarray, arrival_bits: np.ndarray, env: int) -> None:
        """Fill one env's part of `features` (slots, N, F) and `arrival_bits` (slots, N, U)."""
        scenario, slots = self.scenario, len(features)
        devices, servers = scenario.num_devices, scenario.num_servers
        self.positions_m = self._move(slots)
        fading = _draw(scenario.fading, self._fading, (slots, devices, servers), np.float32)
        bits = _draw(scenario.arrivals, self._arrivals, (slots, devices), np.float64)
        squared_m2 = _squared_distances_m2(self.positions_m, self.server_positions_m)
        for model, values in (
            (scenario.mobility, squared_m2[:, ::servers]),
            (scenario.fading, fading),
            (scenario.arrivals, bits),
        ):
            if not type(model).__module__.startswith("omora_gym.world."):
                _check_values(model, values)
        with np.errstate(divide="ignore"):
            log_fading = np.log(fading).reshape(slots, -1)
        observed_bits = bits_feature.py_func(bits, scenario.mean_arrival_bits)
        log_mean = log_mean_gain(squared_m2, scenario)
        _store(log_mean, log_fading, bits, observed_bits, features, arrival_bits, env)

    def _move(self, slots: int) -> np.ndarray:
        mobility, stream = self.scenario.mobility, self._movement
        shape = self.scenario.num_devices, 2
        if stream.first_slot:
            positions_m = _draw(mobility, stream, (slots, *shape), np.float64)
        else:
            start_m = _shaped(mobility, "start", mobility.start(stream), shape, np.float64)
            stream.positions_m, stream.first_slot = start_m.copy(), 1
            later_m = _draw(mobility, stream, (slots - 1, *shape), np.float64)
            positions_m = np.concatenate([start_m[None], later_m])
        for each in (stream, self._fading, self._arrivals):
            each.positions_m = positions_m[-1].copy()
        return positions_m


def _draw(model: Model, stream: Stream, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    values = _shaped(model, "draw", model.draw(stream, shape[0]), shape, dtype)
    stream.first_slot += shape[0]
    return values


def _shaped(
    model: Model, method: str, values: np.ndarray, shape: tuple[int, ...], dtype: type
) -> np.ndarray:
    if np.shape(values) != shape:
        raise InputError(
            f"{type(model).__name__}.{method} gave shape {np.shape(values)}, not {shape}."
        )
    return np.ascontiguousarray(values, dtype)


def _check_values(model: Model, values: np.ndarray) -> None:
    if not 0 <= values.min() <= values.max() < np.inf:
        problem = "a negative value" if values.min() < 0 else "NaN or infinity"
        raise InputError(f"{type(model).__name__} gave {problem}.")


@kernel
def _squared_distances_m2(positions_m: np.ndarray, servers_m: np.ndarray) -> np.ndarray:
    """Shaped (slots, U x M)."""
    points_m, servers = positions_m.reshape(-1, 2), len(servers_m)
    result = np.empty((len(points_m), servers))
    for i in range(len(points_m)):
        east_m, north_m = points_m[i, 0], points_m[i, 1]
        for m in range(servers):
            result[i, m] = (east_m - servers_m[m, 0]) ** 2 + (north_m - servers_m[m, 1]) ** 2
    return result.reshape(len(positions_m), -1)


@kernel
def _store(
    log_mean: np.ndarray,
    log_fading: np.ndarray,
    bits: np.ndarray,
    observed_bits: np.ndarray,
    features: np.ndarray,
    arrival_bits: np.ndarray,
    env: int,
) -> None:
    slots, pairs = log_mean.shape
    for slot in range(slots):
        row = features[slot, env]
        gains, means, arrivals = row[:pairs], row[pairs : 2 * pairs], row[2 * pairs :]
        for i in range(pairs):
            gains[i] = gain_feature(log_mean[slot, i] + log_fading[slot, i])
            means[i] = gain_feature(log_mean[slot, i])
        for u in range(len(arrivals)):
            arrivals[u], arrival_bits[slot, env, u] = observed_bits[slot, u], bits[slot, u]


@dataclass(frozen=True)
class Recording:
    """The world of a whole episode: its T slots, and the state after the last."""

    positions_m: np.ndarray  # (T + 1, U, 2)
    server_positions_m: np.ndarray  # (M, 2)
    gain: np.ndarray  # (T + 1, U, M)
    mean_gain: np.ndarray  # (T + 1, U, M)
    arrival_bits: np.ndarray  # (T + 1, U)


def record_world(scenario: Scenario, seed: int) -> Recording:
    """Exactly what the env will meet on this seed."""
    slots, block, pairs = scenario.episode_slots + 1, block_slots(scenario), scenario.num_pairs
    if scenario.episode_slots * pairs > MAX_RECORDED_GAINS:
        raise InputError(
            f"{scenario.episode_slots:,} slots x {pairs:,} device-server pairs is past the limit "
            f"of {MAX_RECORDED_GAINS:,} for a whole episode in memory. Lower episode_slots."
        )
    world = World(scenario, check_seed(seed))
    starts = range(0, slots, block)
    features = np.empty((len(starts) * block, 1, feature_count(scenario)), np.float32)
    arrival_bits = np.empty((len(features), 1, scenario.num_devices))
    positions_m = []
    for first in starts:
        world.draw_block(features[first : first + block], arrival_bits[first : first + block], 0)
        positions_m.append(world.positions_m)
    gain, mean_gain = (
        feature_gain.py_func(features[:slots, 0, first : first + pairs]).reshape(
            slots, scenario.num_devices, -1
        )
        for first in (0, pairs)
    )
    return Recording(
        positions_m=np.concatenate(positions_m)[:slots],
        server_positions_m=world.server_positions_m,
        gain=gain,
        mean_gain=mean_gain,
        arrival_bits=arrival_bits[:slots, 0],
    )
