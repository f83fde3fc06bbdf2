"""What a model of the world must provide. Subclass one to add your own."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from omora_gym.compiler import inner, kernel
from omora_gym.scenario import Scenario
from omora_gym.scenario.model import Model
from omora_gym.support.errors import InputError
from omora_gym.support.settings import NonNegative


@dataclass
class Stream:
    """One model's view of one episode. Models are frozen: what changes is kept here."""

    scenario: Scenario
    seed: int  # the episode's
    rng: np.random.Generator  # this model's alone
    placement_m: np.ndarray  # (U, 2), uniform in the area
    positions_m: np.ndarray  # (U, 2), the latest drawn
    first_slot: int = 0  # of the slots now asked for
    state: dict[str, Any] = field(default_factory=dict)
    # These two are set for every model but mobility.
    path_m: np.ndarray = field(init=False)  # (slots, U, 2), in the slots now asked for
    server_positions_m: np.ndarray = field(init=False)  # (M, 2)

    def uniform(self, *shape: int) -> np.ndarray:
        """Float32 numbers, uniform in (0, 1]: three times as fast as `rng.random`."""
        words = self.rng.bit_generator.random_raw((math.prod(shape) + 1) // 2)
        values = np.empty(shape, np.float32)
        _unit_floats(words.view(np.uint32), values.reshape(-1))
        return values

    def moved_m(self) -> np.ndarray:
        """How far each device has come since the slot before, shaped (slots, U).

        Call it once in each `draw`. It gives 0 for an episode's first slot.
        """
        before_m = self.state.get("positions_m", self.path_m[:1])
        self.state["positions_m"] = self.path_m[-1:]
        squares_m2 = np.square(np.diff(self.path_m, axis=0, prepend=before_m))
        return np.sqrt(squares_m2[..., 0] + squares_m2[..., 1])


@kernel
def _unit_floats(bits: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = unit_float(bits[i])


@inner
def unit_float(bits: np.uint32) -> np.float32:
    """A number in (0, 1] from 32 random bits."""
    return (np.float32(bits) + np.float32(0.5)) * np.float32(2.0**-32)


class WorldModel(Model):
    """Something that the actions cannot change."""

    @abstractmethod
    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        """The values of the next `slots` slots, which may run past the episode's end."""


class Mobility(WorldModel):
    """Where devices are. `draw` gives metres, shaped (slots, U, 2), from slot 1 on."""

    def start(self, stream: Stream) -> np.ndarray:
        """The positions in slot 0, shaped (U, 2)."""
        return stream.placement_m


@dataclass(frozen=True)
class Links:
    """The geometry of every device's link to every server, in K slots or in K envs."""

    scenario: Scenario
    positions_m: np.ndarray  # (K, U, 2), of the devices
    server_positions_m: np.ndarray  # (K, M, 3) with the height last; (1, M, 3) if they stay still
    drawn: np.ndarray | None = None  # (K, ...), what `PathLoss.draw` gave

    @cached_property
    def ground_m(self) -> np.ndarray:
        """The distances along the ground, shaped (K, U, M)."""
        return _ground_distances(self.positions_m, self.server_positions_m)

    @property
    def server_height_m(self) -> np.ndarray:
        """The height of each link's server, shaped (K, U, M) or (1, U, M)."""
        return np.repeat(self.server_positions_m[:, None, :, 2], self.positions_m.shape[1], axis=1)

    @property
    def distance_m(self) -> np.ndarray:
        """The straight distances from devices at a height of 0, shaped (K, U, M)."""
        return np.sqrt(self.ground_m**2 + self.server_height_m**2)


@kernel
def _ground_distances(positions_m: np.ndarray, servers_m: np.ndarray) -> np.ndarray:
    ground_m = np.empty((*positions_m.shape[:2], servers_m.shape[1]))
    for k in range(len(positions_m)):
        sites_m = servers_m[k if len(servers_m) > 1 else 0]
        for u in range(positions_m.shape[1]):
            for m in range(len(sites_m)):
                east_m = positions_m[k, u, 0] - sites_m[m, 0]
                north_m = positions_m[k, u, 1] - sites_m[m, 1]
                ground_m[k, u, m] = east_m * east_m + north_m * north_m
    return np.sqrt(ground_m, ground_m)


class PathLoss(Model):
    """How the mean gain falls with distance."""

    server_height_m: NonNegative = 0.0  # until a part moves the servers

    def draw(self, stream: Stream, slots: int) -> np.ndarray | None:
        """Random values shaped (slots, ...), which `loss_db` finds in `links.drawn`."""
        return None

    @abstractmethod
    def loss_db(self, links: Links) -> np.ndarray:
        """The loss of each link in dB, shaped (K, U, M). The mean gain is 10^(-loss / 10)."""


class Fading(WorldModel):
    """Small-scale fading. `draw` gives factors on the mean gain, shaped (slots, U, M)."""


class Shadowing(WorldModel):
    """Slow fading, which is part of the mean gain. `draw` gives factors, shaped (slots, U, M)."""


class Arrivals(WorldModel):
    """New work. `draw` gives bits, shaped (slots, U).

    A subclass has `mean_bits`, as a parameter or a property: the nominal mean arrival per device
    and slot, which delay and the score rest on.
    """

    if TYPE_CHECKING:  # at run time a property here would hide a parameter of the same name

        @property
        def mean_bits(self) -> float: ...


def checked(
    model: Model, method: str, values: np.ndarray, shape: tuple[int, ...], dtype: DTypeLike
) -> np.ndarray:
    """What a model's method gave, as a contiguous array, or an error that names the model."""
    name = type(model).__name__
    if np.shape(values) != shape:
        raise InputError(f"{name}.{method} gave shape {np.shape(values)}, not {shape}.")
    values = np.ascontiguousarray(values, dtype)
    if not model.built_in:
        if not np.isfinite(values).all():
            raise InputError(f"{name} gave NaN or infinity.")
        if not isinstance(model, Mobility | PathLoss) and values.min() < 0:
            raise InputError(f"{name} gave a negative value.")
    return values
