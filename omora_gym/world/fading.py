"""The built-in models of fading, which has unit mean, and of shadowing. Links are independent."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from omora_gym.compiler import kernel
from omora_gym.compiler.fast_math import log
from omora_gym.support.settings import NonNegative, Positive, Share
from omora_gym.world.interface import Fading, Shadowing, Stream


def _shape(stream: Stream, slots: int) -> tuple[int, int, int]:
    return slots, stream.scenario.num_devices, stream.scenario.num_servers


class Rayleigh(Fading):
    """Exponentially distributed power."""

    kind: ClassVar[str] = "rayleigh"

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        power = stream.uniform(*_shape(stream, slots))
        to_exponential(power.reshape(-1))
        return power


@kernel
def to_exponential(values: np.ndarray) -> None:
    """Turn uniform numbers in (0, 1] into exponential ones of mean 1, in place."""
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


class CorrelatedFading(Fading):
    """Rayleigh fading whose complex gain is a Gauss-Markov process from slot to slot.

    The power's correlation is the square of `correlation`.
    """

    kind: ClassVar[str] = "correlated"
    correlation: Share = 0.9

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        _, devices, servers = _shape(stream, slots)
        parts = _gauss_markov(stream, np.full((slots, devices), self.correlation), 2 * servers)
        return _power(parts)


@kernel
def _power(parts: np.ndarray) -> np.ndarray:
    """The power (slots, U, M) of M real parts followed by M imaginary ones, each of variance 1."""
    slots, devices, servers = parts.shape[0], parts.shape[1], parts.shape[2] // 2
    power = np.empty((slots, devices, servers), np.float32)
    for slot in range(slots):
        for u in range(devices):
            for m in range(servers):
                power[slot, u, m] = (parts[slot, u, m] ** 2 + parts[slot, u, servers + m] ** 2) / 2
    return power


class NoFading(Fading):
    """The gain is the mean gain."""

    kind: ClassVar[str] = "none"

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        return np.ones(_shape(stream, slots), np.float32)


class LogNormalShadowing(Shadowing):
    """Normal in dB around 0, and correlated by exp(-distance travelled / `distance_m`)."""

    kind: ClassVar[str] = "log_normal"
    std_db: Annotated[NonNegative, Field(le=40)] = 6.0
    distance_m: Positive = 20.0

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        correlation = np.exp(-stream.moved_m() / self.distance_m)
        normal = _gauss_markov(stream, correlation, stream.scenario.num_servers)
        return 10 ** (self.std_db / 10 * normal)


class NoShadowing(Shadowing):
    """The mean gain is the path gain."""

    kind: ClassVar[str] = "none"

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        return np.ones(_shape(stream, slots), np.float32)


def _gauss_markov(stream: Stream, correlation: np.ndarray, width: int) -> np.ndarray:
    """Standard normal numbers (slots, U, width), each so correlated (slots, U) with the last."""
    if "latest" not in stream.state:
        stream.state["latest"] = stream.rng.standard_normal((correlation.shape[1], width))
    values = stream.rng.standard_normal((*correlation.shape, width))
    _correlate(stream.state["latest"], correlation, values)
    return values


@kernel
def _correlate(latest: np.ndarray, correlation: np.ndarray, values: np.ndarray) -> None:
    for slot in range(len(values)):
        for u in range(len(latest)):
            kept = correlation[slot, u]
            new = math.sqrt(1 - kept**2)
            for i in range(latest.shape[1]):
                latest[u, i] = kept * latest[u, i] + new * values[slot, u, i]
                values[slot, u, i] = latest[u, i]
