"""The built-in fading models. Each has unit mean and is independent per link and slot."""

import math
from typing import ClassVar

import numpy as np

from omora_gym.compiler import kernel
from omora_gym.compiler.fast_math import log
from omora_gym.scenario.model import Fading, Stream
from omora_gym.support.settings import NonNegative


def _shape(stream: Stream, slots: int) -> tuple[int, int, int]:
    return slots, stream.scenario.num_devices, stream.scenario.num_servers


class Rayleigh(Fading):
    """Exponentially distributed power."""

    kind: ClassVar[str] = "rayleigh"

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        power = stream.uniform(*_shape(stream, slots))
        _to_exponential(power)
        return power


@kernel
def _to_exponential(uniform: np.ndarray) -> None:
    values = uniform.ravel()
    for i in range(len(values)):
        values[i] = abs(log(values[i]))


class Rician(Fading):
    """A direct path that carries `k_factor` times the power of the scattered ones."""

    kind: ClassVar[str] = "rician"
    k_factor: NonNegative = 3.0

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        parts = stream.rng.standard_normal((2, *_shape(stream, slots)), np.float32)
        parts[0] += math.sqrt(2 * self.k_factor)
        return np.square(parts).sum(axis=0) / (2 * (self.k_factor + 1))


class NoFading(Fading):
    """The gain is the mean gain."""

    kind: ClassVar[str] = "none"

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        return np.ones(_shape(stream, slots), np.float32)
