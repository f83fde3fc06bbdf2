"""How an agent meets the env: the kinds of action and observation, and the user's wrappers."""

import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import omora_gym
from omora_gym.envs.view import View, default_action, make_kind
from omora_gym.evaluation.adapting.env_adapters import EnvAdapter, adapter_for
from omora_gym.evaluation.adapting.normalisers import (
    Normaliser,
    freeze_normalisers,
    is_vec_normalize,
)
from omora_gym.evaluation.adapting.recorder import Recorder
from omora_gym.scenario import Scenario
from omora_gym.scenario.kinds import portable_table
from omora_gym.support.errors import InputError, MissingExtraError, unknown_name
from omora_gym.support.plugins import is_reference, load_object

EnvMaker = Callable[..., Any]  # takes `scenario=`, and gives an env


def _interface(name: str, **arguments: Any) -> Any:
    """Make the public env of this name. Some need an extra, so each is imported when used."""
    return getattr(omora_gym, name)(**arguments)


# The envs that a wrapper may be given, in the order in which they are tried.
INTERFACES: dict[str, EnvMaker] = {
    "gymnasium": partial(_interface, "OmoraEnv"),
    "sb3": partial(_interface, "OmoraVecEnv"),
    "sb3-devices": partial(_interface, "OmoraDeviceVecEnv"),
    "pettingzoo": partial(_interface, "OmoraParallelEnv"),
    "vector": partial(_interface, "OmoraVectorEnv"),
}
DEFAULT_KINDS = {"action": "continuous", "observation": "flat"}


@dataclass(frozen=True)
class Setup:
    """What an agent plays on: the simulator, or with an interface an env, which may be wrapped."""

    kinds: Mapping[str, Any] = field(default_factory=dict)  # without one, the env's default
    wrapper: Callable[[Any], Any] | None = None
    wrapper_name: str | None = None
    interface: str | None = None  # a wrapper gets one from `choices`
    make_env: EnvMaker | None = None  # for an interface that is not in `INTERFACES`

    @property
    def needs_env(self) -> bool:
        """Whether the agent needs an env, and cannot play on the simulator alone."""
        return bool(self.wrapper or self.interface)

    def has_plain_kinds(self, scenario: Scenario) -> bool:
        """Whether the agent takes the flat observation and gives the continuous action."""
        kinds = {"action": default_action(scenario), "observation": "flat"}
        return kinds | {key: kind.kind for key, kind in self.kinds.items()} == DEFAULT_KINDS

    def is_plain(self, scenario: Scenario) -> bool:
        """Whether it has those kinds and needs no env."""
        return self.has_plain_kinds(scenario) and not self.needs_env

    def for_agent(self, agent: Any) -> "Setup":
        """With the `kinds` that an agent says it was trained on, but for given parameters."""
        own = getattr(agent, "kinds", None)
        if not (isinstance(own, Mapping) and own.keys() <= DEFAULT_KINDS.keys()):
            return self
        kinds = _read_kinds(own)
        for key, given in self.kinds.items():
            if key in own and given.kind == DEFAULT_KINDS[key]:
                continue  # naming the default kind does not override the agent's own
            trained = make_kind(key, own[key]) if key in own else given
            if given.kind != trained.kind:
                raise InputError(f"The agent's {key} is of another kind: leave {key}= out.")
            stated = {name: getattr(given, name) for name in given.model_fields_set}
            kinds[key] = trained.model_copy(update=stated)
        return replace(self, kinds=kinds)

    def describe(self, scenario: Scenario) -> dict[str, Any]:
        """What a result records."""
        view = View(scenario, **self.kinds)
        kinds = {"action": view.action, "observation": view.observation}
        return {key: kind.kind for key, kind in kinds.items()} | {
            "kinds": {key: portable_table(kind) for key, kind in kinds.items()},
            "wrapper": self.wrapper_name,
            "interface": self.interface,
        }

    def open(self, scenario: Scenario) -> tuple[EnvAdapter, Recorder]:
        """A new env in its wrappers, and the recorder inside it."""
        if self.make_env:
            env = self.make_env(scenario=scenario)
        else:
            env = INTERFACES[self.interface or "gymnasium"](scenario=scenario, **self.kinds)
        recorder = Recorder(scenario)
        (vars(env).get("core") or env._core).recorder = recorder
        try:
            adapter = adapter_for(self.wrapper(env) if self.wrapper else env)
            adapter.spaces()
        except Exception as error:
            raise WrapperError(f"{type(error).__name__}: {error}") from error
        freeze_normalisers(adapter.env)
        return adapter, recorder

    def choices(
        self, scenario: Scenario, makers: Mapping[str, EnvMaker] | None = None
    ) -> Iterator[tuple["Setup", EnvAdapter]]:
        """This setup on each interface that the wrapper accepts. It is an error if there is none.

        `makers` has other envs to try, by name, in place of `INTERFACES`.
        """
        refusals: dict[str, Exception] = {}
        names = [self.interface] if self.interface else list(makers or INTERFACES)
        for name in names:
            setup = replace(
                self, interface=name, make_env=makers[name] if makers else self.make_env
            )
            try:
                adapter, _ = setup.open(scenario)
            except (WrapperError, MissingExtraError) as error:
                refusals[name] = error
            else:
                yield setup, adapter
        if len(refusals) == len(names):
            causes = {str(error)[:200]: name for name, error in reversed(refusals.items())}
            listed = "; ".join(f"on {name}, {cause}" for cause, name in reversed(causes.items()))
            raise WrapperError(f"The wrapper failed: {listed}") from next(iter(refusals.values()))


class WrapperError(InputError):
    """The wrapper does not take an env of this interface."""


PLAIN = Setup()


def _read_kinds(given: Mapping[str, Any]) -> dict[str, Any]:
    return {key: make_kind(key, value) for key, value in given.items() if value is not None}


def read_setup(
    action: Any = None,
    observation: Any = None,
    wrapper: Any = None,
    interface: str | None = None,
    trust_pickle: bool = False,
) -> Setup:
    """The setup that `evaluate`'s arguments ask for."""
    if interface is not None and interface not in INTERFACES:
        raise unknown_name("interface", interface, INTERFACES)
    kinds = _read_kinds({"action": action, "observation": observation})
    if wrapper is None:
        return Setup(kinds, interface=interface)
    if is_vec_normalize(wrapper):
        return Setup(kinds, Normaliser(pickle.dumps(wrapper)), "VecNormalize", interface)
    if isinstance(wrapper, str) and is_reference(wrapper) and not Path(wrapper).exists():
        return replace(
            read_setup(action, observation, load_object(wrapper), interface), wrapper_name=wrapper
        )
    if isinstance(wrapper, str | os.PathLike):
        name = f"VecNormalize ({Path(wrapper).name})"
        return Setup(kinds, Normaliser.load(wrapper, trust_pickle), name, interface)
    if not callable(wrapper):
        raise InputError(
            f"A wrapper is a function from an env to the wrapped env, a VecNormalize or its file, "
            f"not a {type(wrapper).__name__}. Write lambda env: {type(wrapper).__name__}(env, ...)."
        )
    named = getattr(wrapper, "func", wrapper)
    name = f"{named.__module__}:{getattr(named, '__qualname__', type(named).__name__)}"
    return Setup(kinds, wrapper, name, interface)
