"""The numbers of an episode's NumPy generators, computed in kernels, for `fused`.

Making a generator takes as long as drawing thousands of numbers, and each word that it gives
costs a call. These kernels give the same bits as NumPy's `SeedSequence` and `SFC64`.
"""

import struct

import numpy as np

from omora_gym.compiler import inner, kernel
from omora_gym.world.interface import unit_float

_LOW_32 = 0xFFFFFFFF


def entropy(seed: int, key: tuple[int, ...]) -> np.ndarray:
    """The 32-bit words that `SeedSequence(seed, spawn_key=key)` mixes."""
    seed_words = max(-(-seed.bit_length() // 32), 4)
    data = seed.to_bytes(4 * seed_words, "little") + struct.pack(f"<{len(key)}I", *key)
    return np.frombuffer(data, "<u4")


def seeded_state(seed: int, key: int) -> np.ndarray:
    """The state of `SFC64(SeedSequence(seed, spawn_key=[key]))`."""
    return _mixed_state(entropy(seed, (key,)))


@kernel
def _mixed_state(words: np.ndarray) -> np.ndarray:
    """The steps and the constants are those of NumPy's algorithm."""
    pool, factor = np.zeros(4, np.int64), 0x43B0D7E5
    for i in range(4):
        pool[i], factor = _hashed(np.int64(words[i]), factor, 0x931E8875)
    for source in range(len(words)):
        for i in range(4):
            if i != source:
                word = pool[source] if source < 4 else np.int64(words[source])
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
def uniform(state: np.ndarray, count: int) -> np.ndarray:
    """The next numbers of `Stream.uniform`. Each word gives two."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    words = np.empty((count + 1) // 2, np.uint64)
    for i in range(len(words)):
        words[i], a, b, c, counter = _next(a, b, c, counter)
    state[0], state[1], state[2], state[3] = a, b, c, counter
    halves, values = words.view(np.uint32), np.empty(count, np.float32)
    for i in range(len(values)):
        values[i] = unit_float(halves[i])
    return values


@kernel
def doubles(state: np.ndarray, count: int) -> np.ndarray:
    """The first numbers of `Generator.random`. The state is left as it was."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    values = np.empty(count)
    for i in range(count):
        word, a, b, c, counter = _next(a, b, c, counter)
        values[i] = (word >> np.uint64(11)) * 2.0**-53
    return values


@inner
def _next(a: np.uint64, b: np.uint64, c: np.uint64, counter: np.uint64) -> tuple[np.uint64, ...]:
    """One step of SFC64: the random word, and the next state."""
    word, u = a + b + counter, np.uint64
    return word, b ^ b >> u(11), c + (c << u(3)), (c << u(24) | c >> u(40)) + word, counter + u(1)
