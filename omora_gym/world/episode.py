"""One episode's world, drawn from its seed in blocks of slots."""

from dataclasses import dataclass

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.spaces.layout import feature_gain
from omora_gym.support.errors import InputError
from omora_gym.support.seeds import check_seed
from omora_gym.world.channel import link_features
from omora_gym.world.fading import NoShadowing
from omora_gym.world.interface import PathLoss, Stream, WorldModel, checked
from omora_gym.world.random_bits import entropy

MAX_RECORDED_GAINS = 100_000_000  # slots x devices x servers, 2 GB in all

# The keys of an episode's random streams. They are fixed for good.
PLACEMENT, MOVEMENT, FADING, ARRIVALS, SHADOWING, PARTS, PATH_LOSS = range(7)


def block_slots(scenario: Scenario) -> int:
    """How many slots are drawn at once.

    It depends on the network's size alone, and not on the episode's length or the number of envs,
    so any model gives the same episode everywhere, whatever order it draws in.
    """
    return min(max(2**15 // scenario.num_pairs, 2), 256)


class World:
    """The random streams of one episode."""

    def __init__(self, scenario: Scenario, seed: int, keep_drawn: bool = False) -> None:
        self.scenario, self.seed, self._keep_drawn = scenario, int(seed), keep_drawn
        self._slots, devices = block_slots(scenario), scenario.num_devices
        points_m = self._unit_points(devices + scenario.num_servers) * scenario.area_m
        self._placement_m, self.server_positions_m = points_m[:devices], points_m[devices:]
        if scenario.server_positions_m is not None:
            self.server_positions_m = np.array(scenario.server_positions_m)
        self.server_points_m = np.empty((scenario.num_servers, 3))  # the same, and their height
        self.server_points_m[:, :2] = self.server_positions_m
        self.server_points_m[:, 2] = scenario.path_loss.server_height_m
        # With `keep_drawn`, what `link_features` needs to work out the latest block's gains again.
        self.drawn: dict[str, np.ndarray] = {}
        self._streams: dict[tuple[int, ...], Stream] = {}
        self.positions_m = self._placement_m[None]  # (slots, U, 2), of the latest block

    def draw_block(self) -> dict[str, np.ndarray]:
        """The next slots' `arrival_bits`, and their `gain` and `mean_gain` as they are observed."""
        scenario, slots = self.scenario, self._slots
        self.move()
        shape = slots, scenario.num_devices, scenario.num_servers
        drawn = {"fading": _draw(scenario.fading, self._stream(FADING), shape, np.float32)}
        if type(scenario.shadowing) is not NoShadowing:
            stream = self._stream(SHADOWING)
            drawn["shadowing"] = _draw(scenario.shadowing, stream, shape, np.float32)
        if type(scenario.path_loss).draw is not PathLoss.draw:
            drawn |= _draw_path(scenario.path_loss, self._stream(PATH_LOSS), slots)
        positions_m = self.positions_m
        if self._keep_drawn:  # the caller works out the gains slot by slot, all but the first
            self.drawn, positions_m = drawn, positions_m[:1]
            drawn = {name: values[:1] for name, values in drawn.items()}
        servers_m = self.server_points_m[None]
        gain, mean_gain = link_features(scenario, positions_m, servers_m, drawn)
        arrival_bits = _draw(scenario.arrivals, self._stream(ARRIVALS), shape[:2], np.float64)
        if scenario.load_factor != 1:
            arrival_bits = arrival_bits * scenario.load_factor
        return {"gain": gain, "mean_gain": mean_gain, "arrival_bits": arrival_bits}

    def move(self) -> np.ndarray:
        """Draw the next block's positions alone."""
        self.positions_m = self._move(self._slots)
        return self.positions_m

    def part_stream(self, key: tuple[int, int]) -> Stream:
        """The stream of a part of the slot, by a key that stands for its name."""
        return self._stream(PARTS, *key)

    def _stream(self, *key: int) -> Stream:
        if key not in self._streams:
            rng, placement_m = self._generator(*key), self._placement_m
            self._streams[key] = Stream(self.scenario, self.seed, rng, placement_m, placement_m)
        stream = self._streams[key]
        stream.positions_m, stream.path_m = self.positions_m[-1].copy(), self.positions_m
        stream.server_positions_m = self.server_positions_m
        return stream

    def _generator(self, *key: int) -> np.random.Generator:
        """That of `SeedSequence(seed, spawn_key=key)`."""
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(entropy(self.seed, key))))

    def _unit_points(self, count: int) -> np.ndarray:
        """Uniform points in the unit square, where the devices and the servers are placed."""
        return self._generator(PLACEMENT).random((count, 2))

    def _move(self, slots: int) -> np.ndarray:
        mobility, stream = self.scenario.mobility, self._stream(MOVEMENT)
        shape = self.scenario.num_devices, 2
        if stream.first_slot:
            return _draw(mobility, stream, (slots, *shape), np.float64)
        start_m = checked(mobility, "start", mobility.start(stream), shape, np.float64)
        stream.positions_m, stream.first_slot = start_m.copy(), 1
        later_m = _draw(mobility, stream, (slots - 1, *shape), np.float64)
        return np.concatenate([start_m[None], later_m])


def _draw(model: WorldModel, stream: Stream, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    values = checked(model, "draw", model.draw(stream, shape[0]), shape, dtype)
    stream.first_slot += shape[0]
    return values


def _draw_path(model: PathLoss, stream: Stream, slots: int) -> dict[str, np.ndarray]:
    values = model.draw(stream, slots)
    stream.first_slot += slots
    if values is None:
        return {}
    shape = slots, *np.shape(values)[1:]
    return {"path_draws": checked(model, "draw", values, shape, np.asarray(values).dtype)}


@dataclass(frozen=True)
class Recording:
    """The world of a whole episode: its T slots, and the state after the last."""

    positions_m: np.ndarray  # (T + 1, U, 2)
    server_positions_m: np.ndarray  # (M, 2)
    gain: np.ndarray  # (T + 1, U, M)
    mean_gain: np.ndarray  # (T + 1, U, M)
    arrival_bits: np.ndarray  # (T + 1, U)


def record_positions_m(scenario: Scenario, seed: int, slots: int) -> np.ndarray:
    """The devices' positions at the start and after each of the first slots, (slots + 1, U, 2)."""
    world = World(scenario, seed)  # no gains are drawn, which for many servers would take gigabytes
    blocks = [world.move() for _ in range(0, slots + 1, block_slots(scenario))]
    return np.concatenate(blocks)[: slots + 1]


def record_world(scenario: Scenario, seed: int) -> Recording:
    """Exactly what the env will meet on this seed."""
    slots, block, pairs = scenario.episode_slots + 1, block_slots(scenario), scenario.num_pairs
    if scenario.episode_slots * pairs > MAX_RECORDED_GAINS:
        raise InputError(
            f"{scenario.episode_slots:,} slots x {pairs:,} device-server pairs is past the limit "
            f"of {MAX_RECORDED_GAINS:,} for a whole episode in memory. Lower episode_slots."
        )
    world = World(scenario, check_seed(seed))
    blocks = [
        world.draw_block() | {"positions_m": world.positions_m} for _ in range(0, slots, block)
    ]
    whole = {name: np.concatenate([each[name] for each in blocks])[:slots] for name in blocks[0]}
    return Recording(
        positions_m=whole["positions_m"],
        server_positions_m=world.server_positions_m,
        gain=feature_gain(whole["gain"]),
        mean_gain=feature_gain(whole["mean_gain"]),
        arrival_bits=whole["arrival_bits"],
    )
