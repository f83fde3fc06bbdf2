"""What a model of the world must provide. Subclass one to add your own."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.scenario.model import Model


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


@kernel
def _unit_floats(bits: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = (np.float32(bits[i]) + np.float32(0.5)) * np.float32(2.0**-32)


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
