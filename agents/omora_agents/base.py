"""What the built-in agents share: observations in, actions out, one at a time or in batches."""

import copy
import math
import warnings
from abc import ABC, abstractmethod
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from omora_agents.tuning.search import Knob
from omora_agents.tuning.values import GIVEN, FoundV, Origin, choose_constants, find_v
from omora_gym import spaces
from omora_gym.compiler import kernel
from omora_gym.evaluation.adapting.setups import PLAIN, Setup
from omora_gym.scenario import Scenario
from omora_gym.scenario.devices import device_constants
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.spaces import layout
from omora_gym.spaces.controls import ActionLayout
from omora_gym.support.errors import InputError
from omora_gym.support.settings import LARGEST, SMALLEST, Settings

_STALE_GAINS = "csi_delay_slots"


def is_built_in(agent_class: type) -> bool:
    """Whether the class is the package's own, and not a user's."""
    return agent_class.__module__.startswith("omora_agents.")


class Agent(ABC):
    """An agent for one scenario."""

    name: str
    batched = True  # evaluation may hand it many episodes at once
    work: ClassVar[tuple[str, ...]] = ("fluid",)  # the kinds of work that it can play
    constants: Any = None  # a rule's, once `use_constants` has chosen them
    constants_origin: Origin | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not (is_built_in(cls) or "name" in vars(cls)):
            cls.name = cls.__name__  # its results must not bear the name of the agent it extends

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = scenario = load_scenario(scenario)
        check_work(getattr(self, "name", type(self).__name__), self.work, scenario)
        self.devices, self.capacity = device_constants(scenario), scenario.capacities
        self.pairs = scenario.num_pairs
        self._rows_in = -1, scenario.num_devices, spaces.observation_width(scenario)
        self._rows_out = scenario.num_devices, spaces.action_width(scenario)
        added = [column for _, column in spaces.part_columns(scenario).values()]
        self._largest = max([layout.MAX_BITS_FEATURE, *(2.0 * max(-c.low, c.high) for c in added)])
        self._size_in, self.action_layout = math.prod(self._rows_in[1:]), ActionLayout(scenario)

    def use_constants(
        self, scenario: ScenarioLike, kind: type[Settings], path: Path, **given: Any
    ) -> None:
        """Set `constants`: those that are given, and for the rest those stored in `path`."""
        chosen = choose_constants(load_scenario(scenario), kind, path, given)
        self.constants, self.constants_origin = chosen

    @property
    def settings(self) -> dict[str, Any]:
        """What a result records about the agent."""
        return self.constants.model_dump() if self.constants_origin else {}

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


class TaskAgent(Agent):
    """An agent for whole tasks. It gives the `offload` action: each new task's destination."""

    work = ("tasks",)
    kinds: ClassVar[dict[str, str]] = {"action": "offload"}

    def __init__(self, scenario: ScenarioLike) -> None:
        super().__init__(scenario)
        places = self.action_layout
        levels = {name: default_level(name, each) for name, each in places.controls.items()}
        self._device_levels = np.stack(
            [np.full(places.num_devices, levels[name]) for name in places.of_devices], axis=1
        )
        self._network_levels = np.array(
            [level for name in places.of_network for level in levels[name].ravel()], np.int64
        )
        self._column = list(places.of_devices).index("destination")

    @abstractmethod
    def destinations(self, rows: np.ndarray) -> np.ndarray:
        """The destination (N, U) of each device's new task, for observations (N, U, width)."""

    def act(self, observation: ArrayLike) -> np.ndarray:
        if type(observation) is not np.ndarray:  # it may be all that reset() returned
            spaces.observation_rows(observation, self.scenario)
        rows = self.rows(observation)
        levels = np.tile(self._device_levels, (len(rows), 1, 1))  # controls get their defaults
        levels[..., self._column] = self.destinations(rows)
        action = levels.reshape(len(rows), -1)
        if len(self._network_levels):
            action = np.hstack([action, np.tile(self._network_levels, (len(rows), 1))])
        return action.reshape(*np.shape(observation)[:-1], action.shape[1])

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        raise NotImplementedError("An agent for tasks gives destinations, and no CPU or power.")


def default_level(name: str, control: Any) -> np.ndarray:
    """The level of a discrete action that is nearest to a control's default."""
    level = np.asarray(control.nearest_level(control.default))
    if not np.allclose(control.at_level(level), control.default):
        warnings.warn(
            f"The default of the control {name} lies between its {control.levels} levels, so the "
            "agent plays the nearest level. Choose `levels` so that the default is one of them.",
            stacklevel=2,
        )
    return level


class LyapunovAgent(Agent):
    """An agent with a weight V that trades cost against delay. Left unset, V is tuned."""

    budget_share: float = 1.0  # of the delay budget, which V is tuned to meet
    delay_errors: float = 0.0  # the delay also stays this many standard errors under the budget
    reads_distances = False  # whether it turns gains into distances by the paper's power law
    _found: FoundV | None = None

    def __init__(self, scenario: ScenarioLike, V: float | None = None) -> None:
        super().__init__(scenario)
        # Results alone name the built-in parts, as the named scenarios compare blind agents too.
        built_in = [part.kind for part in self.unmodelled_parts() if part.built_in]
        if others := [name for name in self.blind_to() if name not in (*built_in, _STALE_GAINS)]:
            warnings.warn(
                f"The built-in solvers do not model {', '.join(others)}. They play blind to it, "
                "so their scores are real, but may be far from the best.",
                stacklevel=2,
            )
        self.prepare()
        if V is not None:
            self.V = check_v(V)

    @cached_property
    def V(self) -> float:
        """If none was given, it is found on first use, when a subclass is fully built."""
        self._found = find_v(self.knob())
        return self._found.V

    @property
    def v_source(self) -> str | None:
        """Where V came from, or None if it is still to be found."""
        if "V" not in vars(self):
            return None
        return self._found.source if self._found and self._found.V == self.V else GIVEN

    def unmodelled_parts(self) -> list[Any]:
        """The scenario's parts that the agent's solver knows nothing of."""
        return self.scenario.changed_parts

    def blind_to(self) -> list[str]:
        """The names of those parts, and of all else in the scenario that the solver ignores."""
        scenario = self.scenario
        names = [part.kind for part in self.unmodelled_parts()]
        if scenario.csi_delay_slots:
            names.append(_STALE_GAINS)
        if self.reads_distances and scenario.path_loss != Scenario().path_loss:
            names.append(f"the path loss {scenario.path_loss.kind}")
        if not scenario.objective.built_in:  # V is tuned for it, but each slot's problem is not
            names.append(f"the objective {scenario.objective.kind}")
        return names

    def prepare(self) -> None:
        """Set up what a subclass needs before it can act. V is not known yet."""

    @property
    def tuning_key(self) -> str:
        """The name under which its V is stored."""
        values = self.constants.model_dump().values() if self.constants_origin else ()
        return " ".join([self.name, *(f"{value:g}" for value in values)])

    def knob(self) -> Knob:
        """The agent as the search for V takes it."""
        built_in = is_built_in(type(self))
        return Knob(
            self.scenario,
            partial(_plain_at, self),
            self.tuning_key if built_in else f"{type(self).__module__}:{self.tuning_key}",
            built_in,
            self.budget_share,
            self.delay_errors,
        )

    def with_v(self, V: float, source: str = GIVEN) -> Self:
        """The same agent with another V."""
        other = copy.copy(self)
        other.V = check_v(V)
        other._found = FoundV(other.V, source)
        return other

    @property
    def settings(self) -> dict[str, Any]:
        blind_to = self.blind_to()
        return {"V": self.V} | ({"blind_to": blind_to} if blind_to else {}) | super().settings


def check_work(name: str, work: tuple[str, ...], scenario: Scenario) -> None:
    """Refuse a scenario whose kind of work the agent cannot play."""
    if scenario.has_tasks and "tasks" not in work:
        raise InputError(
            f"{name} is for fluid work, which can be split at any bit, and this scenario has whole "
            "tasks. For tasks, use first-finish, local-only, random or dqn."
        )
    if not scenario.has_tasks and "fluid" not in work:
        raise InputError(
            f"{name} is for whole tasks, and this scenario has fluid work. Use a scenario such as "
            "tasks or city, or an agent such as omora-tuned."
        )


def _plain_at(agent: LyapunovAgent, V: float) -> tuple[LyapunovAgent, Setup]:
    return agent.with_v(V), PLAIN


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
