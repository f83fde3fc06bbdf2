"""One episode's world, drawn from its seed in blocks of slots."""

from dataclasses import dataclass

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.model import Mobility, Model, Stream
from omora_gym.spaces.layout import feature_gain
from omora_gym.support.errors import InputError
from omora_gym.support.seeds import check_seed
from omora_gym.world.channel import write_links

MAX_RECORDED_GAINS = 100_000_000  # slots x devices x servers, 2 GB in all


def block_slots(scenario: Scenario) -> int:
    """How many slots are drawn at once.

    It depends on the network's size alone, and not on the episode's length or the number of envs,
    so any model gives the same episode everywhere, whatever order it draws in.
    """
    return min(max(2**15 // scenario.num_pairs, 2), 256)


class World:
    """The random streams of one episode."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        placement, *rngs = _generators(int(seed), 4)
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

    def draw_block(self, links: np.ndarray, arrival_bits: np.ndarray) -> None:
        """Fill `links` (2, slots, U x M), the observed gains and mean gains, and `arrival_bits`."""
        scenario, (slots, devices) = self.scenario, arrival_bits.shape
        self.positions_m = self._move(slots)
        shape = slots, devices, scenario.num_servers
        fading = _draw(scenario.fading, self._fading, shape, np.float32)
        arrival_bits[:] = _draw(scenario.arrivals, self._arrivals, shape[:2], np.float64)
        path_loss = scenario.path_gain, scenario.path_loss_exponent, scenario.reference_distance_m
        write_links(
            self.positions_m, self.server_positions_m, fading, path_loss, links[0], links[1]
        )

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
        stream.positions_m = positions_m[-1].copy()
        self._fading.positions_m = self._arrivals.positions_m = positions_m[-1].copy()
        return positions_m


def _generators(seed: int, count: int) -> list[np.random.Generator]:
    """Those of `SeedSequence(seed).spawn(count)`, from its entropy words, in half the time."""
    words = [seed >> shift & 0xFFFFFFFF for shift in range(0, max(seed.bit_length(), 128), 32)]
    sequences = (np.random.SeedSequence(np.array([*words, k], np.uint32)) for k in range(count))
    return [np.random.Generator(np.random.SFC64(sequence)) for sequence in sequences]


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
    values = np.ascontiguousarray(values, dtype)
    if ":" in model.kind:  # a user's own
        if not np.isfinite(values).all():
            raise InputError(f"{type(model).__name__} gave NaN or infinity.")
        if not isinstance(model, Mobility) and values.min() < 0:
            raise InputError(f"{type(model).__name__} gave a negative value.")
    return values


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
    links = np.empty((2, len(starts) * block, pairs), np.float32)
    arrival_bits = np.empty((len(starts) * block, scenario.num_devices))
    positions_m = []
    for first in starts:
        world.draw_block(links[:, first : first + block], arrival_bits[first : first + block])
        positions_m.append(world.positions_m)
    gain, mean_gain = feature_gain.py_func(links[:, :slots]).reshape(
        2, slots, -1, scenario.num_servers
    )
    return Recording(
        positions_m=np.concatenate(positions_m)[:slots],
        server_positions_m=world.server_positions_m,
        gain=gain,
        mean_gain=mean_gain,
        arrival_bits=arrival_bits[:slots],
    )
