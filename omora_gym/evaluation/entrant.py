"""From whatever the user calls an agent, to one that can be copied for each episode."""

import copy
import inspect
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from omora_gym.evaluation.episodes import is_batched
from omora_gym.evaluation.result import MAX_NAME_LENGTH
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError, MissingExtraError
from omora_gym.support.plugins import load_object


@dataclass(frozen=True)
class Entrant:
    """An agent as it was before any episode, with what a result says about it."""

    name: str
    settings: dict[str, Any]
    agent: Any
    fresh: Callable[[], Any] | None  # makes an unused twin in any process; None if nothing can

    @property
    def batched(self) -> bool:
        """Whether the agent takes many episodes' observations at once."""
        return is_batched(self.agent)


def enter(
    agent: Any, scenario: Scenario, settings: Mapping[str, Any], name: str | None = None
) -> Entrant:
    """Build the agent if it needs building. `omora_gym.evaluate` lists the forms it may take."""
    if name is not None and not (isinstance(name, str) and 1 <= len(name) <= MAX_NAME_LENGTH):
        raise InputError(f"An agent's name is text of 1 to {MAX_NAME_LENGTH} characters.")
    build: Callable[[], Any] | None = None
    if isinstance(agent, str | os.PathLike):
        label = os.fspath(agent)
        build = partial(
            _build, label, load_object("omora_agents:make"), (label, scenario), settings
        )
    elif inspect.isclass(agent) or (callable(agent) and not _plays(agent)):
        label = getattr(agent, "__name__", type(agent).__name__)
        build = partial(_build, label, agent, (scenario,), settings)
    elif settings and (hasattr(agent, "act") or set(settings) != {"V"}):
        raise InputError(f"The agent is already built, so it cannot take {', '.join(settings)}.")
    else:
        label = type(agent).__name__
    built = build() if build else _playable(agent, scenario, **settings)

    own_name, own_settings = getattr(built, "name", None), getattr(built, "settings", None)
    given = {key: value for key, value in settings.items() if key != "trust_pickle"}
    return Entrant(
        name or (own_name if own_name and isinstance(own_name, str) else label)[:MAX_NAME_LENGTH],
        _json_ready({**given, **own_settings} if isinstance(own_settings, Mapping) else given),
        built,
        _twin_maker(built, build),
    )


def _plays(agent: Any) -> bool:
    return hasattr(agent, "act") or hasattr(agent, "predict")


def _playable(agent: Any, scenario: Scenario, V: float | None = None) -> Any:
    if not _plays(agent):
        raise InputError(f"An agent needs act(observation), and {type(agent).__name__} has none.")
    if hasattr(agent, "act"):
        return agent
    return load_object("omora_agents:as_agent")(agent, scenario, V)


def _build(label: str, factory: Any, arguments: tuple, settings: Mapping[str, Any]) -> Any:
    try:
        agent = factory(*arguments, **settings)
    except (InputError, MissingExtraError):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Building {label} failed: {type(error).__name__}: {error}") from error
    return _playable(agent, scenario=arguments[-1])


def _twin_maker(agent: Any, build: Callable[[], Any] | None) -> Callable[[], Any] | None:
    """Copy the agent, or failing that (it holds a lock or an open file, say) build it anew."""
    # A network that has just been trained holds tensors that only a pickle can copy.
    for copier in (copy.deepcopy, _copy_by_pickle):
        with suppress(Exception):
            cloudpickle.dumps(copier(agent))
            return partial(copier, agent)
    return build


def _copy_by_pickle(agent: Any) -> Any:
    return cloudpickle.loads(cloudpickle.dumps(agent))


def _json_ready(settings: Mapping[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return json.loads(json.dumps(settings, default=plain, skipkeys=True), parse_constant=str)
