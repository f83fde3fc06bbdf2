"""An agent that has been built, and how its V is read and set, whichever form the agent has."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from numbers import Real
from typing import Any, Self

from omora_agents.base import Agent, LyapunovAgent, check_v, is_built_in
from omora_agents.building import Recipe, copy_maker, parameters_of
from omora_agents.rules.guided.agent import GuidedAgent
from omora_agents.tuning.search import Knob
from omora_agents.tuning.values import GIVEN
from omora_gym.evaluation.adapting import policies
from omora_gym.evaluation.adapting.setups import Setup
from omora_gym.evaluation.playing.user_code import involves_user_code
from omora_gym.scenario.prices import natural_v
from omora_gym.spaces.offload import OffloadAction


class Place(Enum):
    """Where an agent's V is. The first that applies counts."""

    SOLVER = auto()  # in a built-in agent or a subclass of one
    SETTING = auto()  # a parameter of the user's class or function, or of a guided model's env
    ATTRIBUTE = auto()  # `agent.V` of a user's object
    ACTION = auto()  # in the `offload` action that the agent plays


@dataclass(frozen=True)
class Built:
    """An agent and its setup, with the recipe that made them."""

    recipe: Recipe
    agent: Any
    setup: Setup
    set_v: float | None = None  # what `with_v` has set since it was built

    @classmethod
    def from_recipe(cls, recipe: Recipe) -> Self:
        """Build the agent."""
        return cls(recipe, *recipe.build())

    @property
    def place(self) -> Place | None:
        """Where its V is, or None if it has none."""
        if isinstance(self.agent, LyapunovAgent):
            return Place.SOLVER
        if isinstance(self.agent, Agent) and is_built_in(type(self.agent)):
            return Place.ACTION if self.offload_action else None
        is_guided_model = str(self.setup.interface).startswith("guided")
        if is_guided_model or "V" in self.recipe.given.keys() | parameters_of(self.recipe.source):
            return Place.SETTING
        if _is_positive(getattr(self.agent, "V", None)):
            return Place.ATTRIBUTE
        return Place.ACTION if self.offload_action else None

    @property
    def offload_action(self) -> OffloadAction | None:
        """Its action, if that has a V. On whole tasks, `offload` has none."""
        action = self.setup.kinds.get("action")
        has_v = isinstance(action, OffloadAction) and not self.recipe.scenario.has_tasks
        return action if has_v else None

    @property
    def V(self) -> float | None:
        """The V in use, if it has one that can be read."""
        if self.place is Place.ACTION and self.offload_action:
            return self.offload_action.for_scenario(self.recipe.scenario).V
        parameter = parameters_of(self.recipe.source).get("V")
        settings = getattr(self.agent, "settings", None)
        candidates: tuple[Any, ...] = (
            self.recipe.given.get("V"),
            getattr(self.agent, "V", None),
            settings.get("V") if isinstance(settings, dict) else None,
            parameter and parameter.default,
        )
        return next((float(each) for each in candidates if _is_positive(each)), None)

    def with_v(self, V: float, source: str = GIVEN) -> Self:
        """The same with another V. The user's own object is left as it is."""
        agent, setup, V = self.agent, self.setup, check_v(V)
        match self.place:
            case Place.SOLVER:
                agent = agent.with_v(V, source)
            case Place.SETTING:
                return self.from_recipe(self.recipe.with_v(V))
            case Place.ATTRIBUTE:
                agent = copy.copy(agent)
                agent.V = V
            case Place.ACTION:
                action = setup.kinds["action"].model_copy(update={"V": V})
                setup = replace(setup, kinds={**setup.kinds, "action": action})
                if self.is_stored_policy:
                    agent = agent.with_offload_v(V, source)
        return replace(self, agent=agent, setup=setup, set_v=V)

    @property
    def is_stored_policy(self) -> bool:
        """Whether the agent plays a policy file."""
        return is_built_in(type(self.agent)) and hasattr(self.agent, "policy")

    def copy_maker(self) -> Callable[[], Any] | None:
        """A function that gives an unused agent: a copy, or failing that one built anew."""
        is_source = policies.played_object(self.agent) is self.recipe.source
        can_rebuild = self.recipe.is_builder and not is_source
        rebuild = partial(_rebuild, self.recipe, self.set_v) if can_rebuild else None
        return copy_maker(self.agent) or rebuild

    def knob(self) -> Knob:
        """The agent as the search for V takes it."""
        if self.place is Place.SOLVER and self.setup.is_plain(self.recipe.scenario):
            return self.agent.knob()
        scenario, agent = self.recipe.scenario, policies.played_object(self.agent)
        if self.place is Place.SOLVER:
            own, identity = agent.knob(), agent.tuning_key
            margins = own.budget_share, own.delay_errors
        else:
            stored = self.is_stored_policy and agent.policy.weights_sha256
            identity = stored or f"{policies.home_module(agent)}:{self.recipe.label}"
            margins = GuidedAgent.budget_share, 0.0  # as the best rule has
        # A user's V may be in other units than ours, so the search starts from its own value.
        start = self.V if self.place in (Place.SETTING, Place.ATTRIBUTE) else natural_v(scenario)
        return Knob(
            scenario,
            partial(_unused_at, self),
            repr((identity, self.recipe.with_v(None).given, self.setup.describe(scenario))),
            not involves_user_code(scenario, self.agent, self.setup),
            *margins,
            start,
        )


def needs_v_to_be_built(source: Any) -> bool:
    """Whether a class or a function has a parameter V with no default."""
    parameter = parameters_of(source).get("V")
    return parameter is not None and parameter.default is inspect.Parameter.empty


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value) > 0


def _rebuild(recipe: Recipe, V: float | None) -> Any:
    built = Built.from_recipe(recipe)
    return (built if V is None else built.with_v(V)).agent


def _unused_at(built: Built, V: float) -> tuple[Any, Setup]:
    built = built.with_v(V)
    make_copy = built.copy_maker()
    return make_copy() if make_copy else built.agent, built.setup
