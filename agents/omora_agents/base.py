"""What the built-in agents share: observations in, actions out, one at a time or in batches."""

import copy
import math
import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from omora_agents.tuning.search import is_built_in, tuned_v
from omora_gym import spaces
from omora_gym.compiler import kernel
from omora_gym.scenario.devices import device_constants
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.spaces import layout
from omora_gym.spaces.controls import ActionLayout
from omora_gym.support.errors import InputError
from omora_gym.support.settings import LARGEST, SMALLEST


class Agent(ABC):
    """An agent for one scenario."""

    name: str
    batched = True  # evaluation may hand it many episodes at once

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = scenario = load_scenario(scenario)
        self.devices, self.capacity = device_constants(scenario), scenario.capacities
        self.pairs = scenario.num_pairs
        self._rows_in = -1, scenario.num_devices, spaces.observation_width(scenario)
        self._rows_out = scenario.num_devices, spaces.action_width(scenario)
        added = [column for _, column in spaces.part_columns(scenario).values()]
        self._largest = max([layout.MAX_BITS_FEATURE, *(2.0 * max(-c.low, c.high) for c in added)])
        self._size_in, self.action_layout = math.prod(self._rows_in[1:]), ActionLayout(scenario)

    @property
    def settings(self) -> dict[str, Any]:
        """What a result records about the agent."""
        return {}

    def reset(self) -> None:  # noqa: B027
        """Begin a new episode."""

    def act(self, observation: ArrayLike) -> np.ndarray:
        """The action for an observation, or the actions for a batch of them."""
        if type(observation) is not np.ndarray:  # it may be all that reset() returned
            spaces.observation_rows(observation, self.scenario)
        values = np.ascontiguousarray(observation, np.float32)
        rows = self.rows(values)
        action = np.empty((len(rows), *self._rows_out), np.float32)
        self.decide(rows, action)
        places = self.action_layout  # the parts' controls get their defaults
        return places.join(action, {}).reshape(*values.shape[:-1], places.size)

    def rows(self, observation: ArrayLike) -> np.ndarray:
        """Checked observations as float32 rows, shaped (N, U, width)."""
        values = np.ascontiguousarray(observation, np.float32)
        if values.shape[-1] != self._size_in:
            raise spaces.misshapen_observation(values.shape, self.scenario)
        rows = values.reshape(self._rows_in)
        if not _all_within(values.reshape(-1), self._largest):
            raise InputError("The observation holds NaN, or a value far outside its space.")
        return rows

    @abstractmethod
    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        """Fill `action` (N, U, 2 + M) for the observations `rows` (N, U, width)."""


class LyapunovAgent(Agent):
    """An agent whose knob V trades cost against delay. Left unset, V meets the delay budget."""

    budget_share: ClassVar[float] = 1.0  # of the delay budget that V is tuned to
    delay_errors: ClassVar[float] = 0.0  # and by how many standard errors it stays under it

    def __init__(self, scenario: ScenarioLike, V: float | None = None) -> None:
        super().__init__(scenario)
        if own := [part.kind for part in self.unmodelled_parts() if not part.built_in]:
            warnings.warn(
                f"The built-in solvers do not model {', '.join(own)}. They play blind to it, so "
                "their scores are real, but may be far from the best.",
                stacklevel=2,
            )
        self.prepare()
        if V is not None or is_built_in(self):
            self.V = self.default_v() if V is None else check_v(V)

    @cached_property
    def V(self) -> float:
        """A user's subclass tunes on first use, when its own `__init__` has run too."""
        return self.default_v()

    def unmodelled_parts(self) -> list[Any]:
        """The scenario's parts that the agent's solver knows nothing of."""
        return self.scenario.changed_parts

    def prepare(self) -> None:
        """Whatever a subclass must set up before it can act, and so before V can be tuned."""

    @property
    def tuning_key(self) -> str:
        """The name under which its V is stored."""
        return self.name

    def default_v(self) -> float:
        """The V at which the mean delay on the tuning seeds meets the budget."""
        return tuned_v(self)

    def with_v(self, V: float) -> Self:
        """The same agent with another V."""
        other = copy.copy(self)
        other.V = check_v(V)
        return other

    @property
    def settings(self) -> dict[str, Any]:
        blind_to = [part.kind for part in self.unmodelled_parts()]
        return {"V": self.V} | ({"blind_to": blind_to} if blind_to else {})


@kernel
def _all_within(values: np.ndarray, limit: float) -> bool:
    within, most = True, np.float32(limit)
    for i in range(len(values)):
        within &= abs(values[i]) <= most
    return within


def check_v(V: Any) -> float:
    """V as a float."""
    if isinstance(V, bool) or not isinstance(V, Real) or not SMALLEST <= float(V) <= LARGEST:
        raise InputError(f"V must be a number above 0 and at most {LARGEST:g}, not {V!r}.")
    return float(V)
