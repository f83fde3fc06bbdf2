"""The built-in arrival models. Each is independent between devices."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from omora_gym.compiler import kernel
from omora_gym.support.errors import InputError
from omora_gym.support.settings import NonNegative, Positive, Share
from omora_gym.world.interface import Arrivals, Stream


class UniformArrivals(Arrivals):
    """Uniform between two sizes, independent per slot."""

    kind: ClassVar[str] = "uniform"
    low_bits: NonNegative = 0.95e6
    high_bits: Positive = 1.5e6

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.low_bits > self.high_bits:
            raise InputError(f"low_bits {self.low_bits:g} is above high_bits {self.high_bits:g}.")
        return self

    @property
    def mean_bits(self) -> float:
        return (self.low_bits + self.high_bits) / 2

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        uniform = stream.uniform(slots, stream.scenario.num_devices)
        return between(self.low_bits, self.high_bits, uniform)


@kernel
def between(low: float, high: float, uniform: np.ndarray) -> np.ndarray:
    """Scale uniform numbers in (0, 1] to this range."""
    values = np.empty(uniform.shape)
    for i in range(uniform.size):
        values.flat[i] = np.float64(uniform.flat[i]) * (high - low) + low
    return values


class BurstyArrivals(UniformArrivals):
    """Uniform arrivals times a factor that an on-off Markov chain picks, started stationary."""

    kind: ClassVar[str] = "bursty"
    on_factor: NonNegative = 2.5
    off_factor: NonNegative = 0.5
    on_to_off_probability: Share = 1 / 10
    off_to_on_probability: Annotated[Share, Field(gt=0)] = 1 / 30

    @property
    def on_share(self) -> float:
        """The stationary share of slots in which a device is on."""
        switching = self.off_to_on_probability + self.on_to_off_probability
        return self.off_to_on_probability / switching

    @property
    def mean_bits(self) -> float:
        factor = self.on_share * self.on_factor + (1 - self.on_share) * self.off_factor
        return super().mean_bits * factor

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        devices = stream.scenario.num_devices
        if "on" not in stream.state:
            stream.state["on"] = stream.rng.random(devices) < self.on_share
        switch = self.off_to_on_probability, self.on_to_off_probability
        on = _run_chain(stream.state["on"], stream.uniform(slots, devices), switch)
        return super().draw(stream, slots) * np.where(on, self.on_factor, self.off_factor)


class BernoulliArrivals(UniformArrivals):
    """With some probability one task of a uniform size, and otherwise nothing."""

    kind: ClassVar[str] = "bernoulli"
    low_bits: NonNegative = 2e6
    high_bits: Positive = 5e6
    probability: Annotated[Share, Field(gt=0)] = 0.3

    @property
    def mean_bits(self) -> float:
        return super().mean_bits * self.probability

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        bits = super().draw(stream, slots)
        bits *= stream.uniform(*bits.shape) <= self.probability
        return bits


class PoissonArrivals(Arrivals):
    """A Poisson number of equal tasks in each slot."""

    kind: ClassVar[str] = "poisson"
    tasks_per_slot: Annotated[Positive, Field(le=1e15)] = 5.0
    task_bits: Positive = 2.45e5

    @property
    def mean_bits(self) -> float:
        return self.tasks_per_slot * self.task_bits

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        shape = slots, stream.scenario.num_devices
        return stream.rng.poisson(self.tasks_per_slot, shape) * self.task_bits


class ExponentialArrivals(Arrivals):
    """Exponentially distributed, independent per slot."""

    kind: ClassVar[str] = "exponential"
    mean_bits: Positive = 1.225e6

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        return stream.rng.exponential(self.mean_bits, (slots, stream.scenario.num_devices))


@kernel
def _run_chain(on: np.ndarray, uniform: np.ndarray, switch: tuple[float, float]) -> np.ndarray:
    history = np.empty(uniform.shape, np.bool_)
    for slot in range(len(uniform)):
        for u in range(len(on)):
            if np.float64(uniform[slot, u]) <= (switch[1] if on[u] else switch[0]):
                on[u] = not on[u]
            history[slot, u] = on[u]
    return history
