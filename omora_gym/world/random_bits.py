"""An episode's random streams, without the cost of NumPy's generator objects.

Making a generator takes as long as drawing thousands of numbers, and an episode has four or
more. So the kernels here compute the very bits that NumPy's `SeedSequence` and `SFC64` would, and
a generator is made only if a model asks for `stream.rng`. `benchmarks/tricks.py` measures the gain.
"""

import struct
from functools import cached_property

import numpy as np

from omora_gym.compiler import COMPILING, inner, kernel
from omora_gym.scenario import Scenario
from omora_gym.world.interface import Stream, unit_float

_LOW_32 = 0xFFFFFFFF


def new_stream(
    scenario: Scenario, seed: int, key: tuple[int, ...], placement_m: np.ndarray
) -> Stream:
    """The stream whose generator is `SFC64(SeedSequence(seed, spawn_key=key))`."""
    seed_words = max(-(-seed.bit_length() // 32), 4)
    entropy = seed.to_bytes(4 * seed_words, "little") + struct.pack(f"<{len(key)}I", *key)
    if COMPILING:
        return _QuickStream(scenario, seed, entropy, placement_m)
    return Stream(scenario, seed, _generator(entropy), placement_m, placement_m)


def _generator(entropy: bytes) -> np.random.Generator:
    sequence = np.random.SeedSequence(np.frombuffer(entropy, "<u4"))
    return np.random.Generator(np.random.SFC64(sequence))


class _QuickStream(Stream):
    """A stream that makes its generator on first use."""

    def __init__(
        self, scenario: Scenario, seed: int, entropy: bytes, placement_m: np.ndarray
    ) -> None:
        self.scenario, self.seed, self.first_slot, self.state = scenario, seed, 0, {}
        self.placement_m = self.positions_m = placement_m
        self._entropy, self._sfc64 = entropy, _seeded_state(np.frombuffer(entropy, "<u4"))

    @cached_property
    def rng(self) -> np.random.Generator:  # type: ignore[override]
        """It goes on from the bits that were drawn so far."""
        rng = _generator(self._entropy)
        rng.bit_generator.state = {**rng.bit_generator.state, "state": {"state": self._sfc64}}
        return rng

    def uniform(self, *shape: int) -> np.ndarray:
        if "rng" in self.__dict__:
            return super().uniform(*shape)
        values = np.empty(shape, np.float32)
        _fill_uniform(self._sfc64, values.ravel())
        return values

    def doubles(self, *shape: int) -> np.ndarray:
        if "rng" in self.__dict__:
            return super().doubles(*shape)
        values = np.empty(shape)
        _fill_doubles(self._sfc64, values.ravel())
        return values


@kernel
def _seeded_state(entropy: np.ndarray) -> np.ndarray:
    """`SFC64(SeedSequence(entropy))`'s state. The constants are those of NumPy's algorithm."""
    pool, factor = np.zeros(4, np.int64), 0x43B0D7E5
    for i in range(4):
        pool[i], factor = _hashed(np.int64(entropy[i]), factor, 0x931E8875)
    for source in range(len(entropy)):
        for i in range(4):
            if i != source:
                word = pool[source] if source < 4 else np.int64(entropy[source])
                word, factor = _hashed(word, factor, 0x931E8875)
                mixed = (0xCA01F9DD * pool[i] - 0x4973F715 * word) & _LOW_32
                pool[i] = mixed ^ mixed >> 16
    state, factor = np.zeros(4, np.uint64), 0x8B51F9DD
    for i in range(6):
        word, factor = _hashed(pool[i % 4], factor, 0x58F38DED)
        state[i // 2] |= np.uint64(word) << np.uint64(32 * (i % 2))
    a, b, c, counter = state[0], state[1], state[2], np.uint64(1)
    for _ in range(12):
        _, a, b, c, counter = _next(a, b, c, counter)
    state[0], state[1], state[2], state[3] = a, b, c, counter
    return state


@inner
def _hashed(word: int, factor: int, multiplier: int) -> tuple[int, int]:
    """The hash of a 32-bit word, and the factor for the next word."""
    next_factor = factor * multiplier & _LOW_32
    word = (word ^ factor) * next_factor & _LOW_32
    return word ^ word >> 16, next_factor


@kernel
def _fill_uniform(state: np.ndarray, values: np.ndarray) -> None:
    """Each word gives two values."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    words = np.empty((len(values) + 1) // 2, np.uint64)
    for i in range(len(words)):
        words[i], a, b, c, counter = _next(a, b, c, counter)
    state[0], state[1], state[2], state[3] = a, b, c, counter
    halves = words.view(np.uint32)
    for i in range(len(values)):
        values[i] = unit_float(halves[i])


@kernel
def _fill_doubles(state: np.ndarray, values: np.ndarray) -> None:
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(len(values)):
        word, a, b, c, counter = _next(a, b, c, counter)
        values[i] = (word >> np.uint64(11)) * 2.0**-53
    state[0], state[1], state[2], state[3] = a, b, c, counter


@inner
def _next(a: np.uint64, b: np.uint64, c: np.uint64, counter: np.uint64) -> tuple[np.uint64, ...]:
    """One step of SFC64: the random word, and the next state."""
    word, u = a + b + counter, np.uint64
    return word, b ^ b >> u(11), c + (c << u(3)), (c << u(24) | c >> u(40)) + word, counter + u(1)
