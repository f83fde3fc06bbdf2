"""Building an agent from any of the forms that a user may give, and copying it."""

import copy
import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import cloudpickle

from omora_agents.registry import AGENTS, as_agent, make_for
from omora_gym.evaluation.adapting import policies
from omora_gym.evaluation.adapting.setups import Setup
from omora_gym.evaluation.playing.chunk import repeatable
from omora_gym.evaluation.playing.rollout import AgentError, Rollout
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError, MissingExtraError
from omora_gym.support.plugins import is_reference, load_object


@dataclass(frozen=True)
class Recipe:
    """An agent as the user gave it. `omora_gym.evaluate` lists the forms that `source` may take."""

    source: Any
    scenario: Scenario
    settings: Mapping[str, Any]
    setup: Setup

    @property
    def label(self) -> str:
        """The agent's name if it has no other."""
        if isinstance(self.source, str | os.PathLike):
            return os.fspath(self.source)
        own_name = getattr(self.source, "__name__", None) if self.is_builder else None
        return own_name or type(self.source).__name__

    @property
    def is_builder(self) -> bool:
        """Whether the source is a name, a file, a class or a function, and not yet an agent."""
        source = self.source
        if isinstance(source, str | os.PathLike) or inspect.isclass(source):
            return True
        return callable(source) and not policies.plays(source)

    @property
    def is_class(self) -> bool:
        """Whether the source is a class, or `module:Class`."""
        source = self.source
        is_named = isinstance(source, str) and is_reference(source)
        return inspect.isclass(load_object(source) if is_named else source)

    @property
    def given(self) -> dict[str, Any]:
        """The settings that are meant for the agent itself."""
        return {key: value for key, value in self.settings.items() if key != "trust_pickle"}

    def with_v(self, V: float | None) -> Self:
        """The same with another setting V, or with none."""
        others = {key: value for key, value in self.settings.items() if key != "V"}
        return replace(self, settings=others if V is None else others | {"V": V})

    def build(self) -> tuple[Any, Setup]:
        """A new agent, or the source if it is one already, and the setup that it plays through."""
        agent, scenario = self._agent(), self.scenario
        if isinstance(getattr(agent, "setup", None), Setup):  # a model has found its own env
            setup = agent.setup
        elif (setup := self.setup.for_agent(agent)).needs_env:
            setup, _ = next(setup.choices(scenario))
        setup.describe(scenario)  # kinds that do not fit are refused before any episode
        self._check_function(agent, setup)
        return agent, setup

    def _agent(self) -> Any:
        source, given = self.source, self.given
        if not self.is_builder:
            if given and (hasattr(source, "act") or set(given) != {"V"}):
                names = ", ".join(given)
                raise InputError(f"The agent is already built, so it cannot take {names}.")
            return self._playable(source, **given)
        try:
            if isinstance(source, str | os.PathLike):
                return make_for(self.label, self.scenario, self.setup, self.settings)
            return self._playable(policies.build(source, self.scenario, given))
        except (InputError, MissingExtraError):
            raise
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"Building {self.label} failed: {cause}") from error

    def _playable(self, agent: Any, V: float | None = None) -> Any:
        if not policies.plays(agent):
            name = type(agent).__name__
            raise InputError(f"An agent needs act(observation), and {name} has none.")
        return agent if hasattr(agent, "act") else as_agent(agent, self.scenario, V, self.setup)

    def _check_function(self, agent: Any, setup: Setup) -> None:
        """A function that built no agent must be able to play a slot, or else it is at fault."""
        if not (isinstance(agent, policies.FunctionAgent) and agent.doubt):
            return
        with suppress(Exception):
            agent = copy.deepcopy(agent)
        try:
            with repeatable(0):
                Rollout(agent, self.scenario, [0], setup).play(lambda *_: None, slots=1)
        except AgentError as error:
            raise InputError(
                f"Building {self.label} failed: {agent.doubt}. As a function of the observation "
                f"it failed too: {error.cause}"
            ) from error


def parameters_of(source: Any) -> dict[str, inspect.Parameter]:
    """The settings that a class, a function or the name of one takes, after its first argument."""
    with suppress(TypeError, ValueError):
        if isinstance(source, str) and (source in AGENTS or is_reference(source)):
            source = load_object(AGENTS.get(source, source))
        if inspect.isclass(source) or not policies.plays(source):
            return dict(list(inspect.signature(source).parameters.items())[1:])
    return {}


def copy_maker(agent: Any) -> Callable[[], Any] | None:
    """A function that copies the agent in any process. None if it holds a lock or an open file."""
    # A network that has just been trained holds tensors that only a pickle can copy.
    for copier in (copy.deepcopy, policies.copy_by_pickle):
        with suppress(Exception):
            cloudpickle.dumps(copier(agent))
            return partial(copier, agent)
    return None
