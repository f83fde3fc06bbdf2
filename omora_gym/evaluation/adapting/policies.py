"""Functions of the observation and torch modules as agents, and functions that build an agent."""

import copy
import inspect
import io
import pickle
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from omora_gym.scenario import Scenario


def map_arrays(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to an array, or to each array of nested dicts."""
    if isinstance(value, Mapping):
        return {key: map_arrays(function, each) for key, each in value.items()}
    return function(value)


def copy_by_pickle(value: Any) -> Any:
    """A copy that, unlike `deepcopy`'s, has a closure of its own.

    It shares the buffers of Stable-Baselines3's models, which can take gigabytes and never play.
    """
    shared: list[Any] = []

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            if not is_a(part, "stable_baselines3.common.buffers", "BaseBuffer"):
                return None
            shared.append(part)
            return len(shared) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    buffer = io.BytesIO()
    Pickler(buffer).dump(value)
    buffer.seek(0)
    return Unpickler(buffer).load()


def is_a(value: Any, module: str, name: str) -> bool:
    """`isinstance`, for a class of a library that need not be loaded."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def plays(agent: Any) -> bool:
    """Whether it is an agent or a model already."""
    return hasattr(agent, "act") or hasattr(agent, "predict")


class FunctionAgent:
    """A function of the observation, or a torch module, which gets tensors and plays in eval mode.

    If the function was first tried as a builder of agents, `doubt` says how that failed.
    """

    def __init__(self, function: Callable[[Any], Any], doubt: str = "") -> None:
        self.batched = bool(getattr(function, "batched", False))
        self._takes_tensors = is_a(function, "torch.nn", "Module")
        self.function: Any = copy_by_pickle(function).eval() if self._takes_tensors else function
        self.doubt = doubt

    def reset(self) -> None:
        if hasattr(self.function, "reset"):
            self.function.reset()

    def act(self, observation: Any) -> Any:
        if not self._takes_tensors:
            return map_arrays(_from_tensor, self.function(observation))
        with sys.modules["torch"].no_grad():
            return map_arrays(_from_tensor, self.function(map_arrays(self._tensor, observation)))

    def _tensor(self, values: np.ndarray) -> Any:
        torch = sys.modules["torch"]
        tensor = torch.as_tensor(values)
        like = next(self.function.parameters(), torch.empty(0))
        return tensor.to(like if tensor.is_floating_point() else like.device)

    def __deepcopy__(self, memo: dict) -> "FunctionAgent":
        twin = copy.copy(self)
        twin.function = copy_by_pickle(self.function)
        return twin


def played_object(agent: Any) -> Any:
    """What the user wrote: the agent, or the function that it calls."""
    return agent.function if isinstance(agent, FunctionAgent) else agent


def home_module(source: Any) -> str:
    """The name of the module that defines an object's class, a class or a function."""
    source = source.func if isinstance(source, partial) else source
    return getattr(source, "__module__", None) or type(source).__module__


def build(source: Any, scenario: Scenario, settings: Mapping[str, Any]) -> Any:
    """What a class or a function of the scenario builds; a function of the observation plays.

    Where its parameter's name does not tell which a function is, it is called with the scenario,
    and is a builder if that gives something that can play.
    """
    takes = "scenario" if inspect.isclass(source) else _first_parameter(source)
    if takes == "scenario":
        return _as_agent(source(scenario, **settings))
    policy, doubt = source, ""
    if not (is_a(source, "torch.nn", "Module") or takes.startswith("obs")):
        with suppress(Exception):
            policy = copy_by_pickle(source)  # the trial call must not change the copy that plays
        try:
            built = source(scenario, **settings)
        except (Exception, SystemExit) as error:
            doubt = f"{type(error).__name__}: {error}"
        else:
            if plays(built) or callable(built):
                return _as_agent(built)
            doubt = f"it gave a {type(built).__name__}, which has no act(observation)"
    return FunctionAgent(partial(policy, **settings) if settings else policy, doubt)


def _as_agent(built: Any) -> Any:
    return FunctionAgent(built) if callable(built) and not plays(built) else built


def _first_parameter(function: Any) -> str:
    with suppress(TypeError, ValueError):
        return next(iter(inspect.signature(function).parameters), "")
    return ""


def _from_tensor(values: Any) -> Any:
    return values.detach().cpu().numpy() if hasattr(values, "detach") else values
