"""From whatever the user calls an agent, to one that can be copied for each episode."""

import copy
import inspect
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from omora_gym.evaluation.adapting import policies
from omora_gym.evaluation.adapting.player import Player
from omora_gym.evaluation.adapting.setups import PLAIN, Setup
from omora_gym.evaluation.playing.chunk import repeatable
from omora_gym.evaluation.playing.match import AgentError, Match
from omora_gym.evaluation.results.result import MAX_NAME_LENGTH
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError, MissingExtraError
from omora_gym.support.plugins import is_reference, load_object


def enter(
    agent: Any,
    scenario: Scenario,
    settings: Mapping[str, Any],
    name: str | None = None,
    setup: Setup = PLAIN,
) -> Player:
    """Build the agent if it needs building. `omora_gym.evaluate` lists the forms it may take."""
    if name is not None and not (isinstance(name, str) and 1 <= len(name) <= MAX_NAME_LENGTH):
        raise InputError(f"An agent's name is text of 1 to {MAX_NAME_LENGTH} characters.")
    given = {key: value for key, value in settings.items() if key != "trust_pickle"}
    build: Callable[[], Any] | None = None
    if isinstance(agent, str | os.PathLike):
        label = os.fspath(agent)
        make = load_object("omora_agents.registry:make_for")
        build = partial(_build, label, make, label, scenario, setup, settings)
    elif inspect.isclass(agent) or (callable(agent) and not policies.plays(agent)):
        label = getattr(agent, "__name__", type(agent).__name__)
        build = partial(_build, label, _from_callable, agent, scenario, setup, given)
    elif given and (hasattr(agent, "act") or set(given) != {"V"}):
        raise InputError(f"The agent is already built, so it cannot take {', '.join(given)}.")
    else:
        label = type(agent).__name__
    built = build() if build else _playable(agent, scenario, setup, **given)

    if isinstance(getattr(built, "setup", None), Setup):  # a model has found the env that fits it
        setup = built.setup
    elif (setup := setup.for_agent(built)).needs_env:
        setup, _ = next(setup.choices(scenario))
    setup.describe(scenario)  # kinds that do not fit are refused before any episode
    own_name, own_settings = getattr(built, "name", None), getattr(built, "settings", None)
    is_function = isinstance(built, policies.FunctionAgent)
    check_function(built, label, scenario, setup)
    return Player(
        name or (own_name if own_name and isinstance(own_name, str) else label)[:MAX_NAME_LENGTH],
        _json_ready({**given, **own_settings} if isinstance(own_settings, Mapping) else given),
        built,
        _twin_maker(built, None if is_function and built.function is agent else build),
        setup,
    )


def own_parameters(agent: Any) -> set[str]:
    """The names of the settings that a class or a function takes."""
    with suppress(TypeError, ValueError):
        if isinstance(agent, str) and is_reference(agent):
            agent = load_object(agent)
        if inspect.isclass(agent) or not policies.plays(agent):
            return set(list(inspect.signature(agent).parameters)[1:])
    return set()


def _playable(agent: Any, scenario: Scenario, setup: Setup, V: float | None = None) -> Any:
    if not policies.plays(agent):
        raise InputError(f"An agent needs act(observation), and {type(agent).__name__} has none.")
    if hasattr(agent, "act"):
        return agent
    return load_object("omora_agents:as_agent")(agent, scenario, V, setup)


def _from_callable(
    source: Any, scenario: Scenario, setup: Setup, settings: Mapping[str, Any]
) -> Any:
    return _playable(policies.build(source, scenario, settings), scenario, setup)


def _build(label: str, make: Callable[..., Any], *arguments: Any) -> Any:
    try:
        agent = make(*arguments)
        getattr(agent, "V", None)  # a subclass of a built-in agent tunes now, not in each copy
    except (InputError, MissingExtraError):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Building {label} failed: {type(error).__name__}: {error}") from error
    return agent


def check_function(agent: Any, label: str, scenario: Scenario, setup: Setup = PLAIN) -> None:
    """A function that built no agent must at least play a slot, or it is a broken builder."""
    if not (isinstance(agent, policies.FunctionAgent) and agent.doubt):
        return
    with suppress(Exception):
        agent = copy.deepcopy(agent)
    try:
        with repeatable(0):
            Match(agent, scenario, [0], setup).play(lambda *_: None, slots=1)
    except AgentError as error:
        raise InputError(
            f"Building {label} failed: {agent.doubt}. As a function of the observation it failed "
            f"too: {error.cause}"
        ) from error


def _twin_maker(agent: Any, build: Callable[[], Any] | None) -> Callable[[], Any] | None:
    """Copy the agent, or failing that (it holds a lock or an open file, say) build it anew."""
    # A network that has just been trained holds tensors that only a pickle can copy.
    for copier in (copy.deepcopy, policies.copy_by_pickle):
        with suppress(Exception):
            cloudpickle.dumps(copier(agent))
            return partial(copier, agent)
    return build


def _json_ready(settings: Mapping[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return json.loads(json.dumps(settings, default=plain, skipkeys=True), parse_constant=str)
