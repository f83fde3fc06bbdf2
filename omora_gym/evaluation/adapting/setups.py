"""How an agent meets the env: the kinds of action and observation, and the user's wrappers."""

import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from omora_gym.envs.view import View, make_kind
from omora_gym.evaluation.adapting.drivers import Driver, drive
from omora_gym.evaluation.adapting.normalisers import (
    Normaliser,
    freeze_normalisers,
    is_vec_normalize,
)
from omora_gym.evaluation.adapting.referee import Referee
from omora_gym.scenario import Scenario
from omora_gym.scenario.kinds import portable_table
from omora_gym.support.errors import InputError, MissingExtraError, unknown_name
from omora_gym.support.plugins import is_reference, load_object

# The envs that a wrapper may be given, in the order in which they are tried.
INTERFACES = {
    "gymnasium": "omora_gym:OmoraEnv",
    "sb3": "omora_gym:OmoraVecEnv",
    "sb3-devices": "omora_gym:OmoraDeviceVecEnv",
    "pettingzoo": "omora_gym:OmoraParallelEnv",
    "vector": "omora_gym:OmoraVectorEnv",
}
GUIDED_INTERFACES = {
    "guided": "omora_agents.learned.guided_env:GuidedEnv",
    "guided-devices": "omora_agents:GuidedVecEnv",
}
DEFAULT_KINDS = {"action": "continuous", "observation": "flat"}


@dataclass(frozen=True)
class Setup:
    """What an agent plays on: the simulator, or with an interface an env, which may be wrapped."""

    kinds: Mapping[str, Any] = field(default_factory=dict)  # those that are not the default
    wrapper: Callable[[Any], Any] | None = None
    wrapper_name: str | None = None
    interface: str | None = None  # a wrapper gets one from `choices`
    guided_v: float | None = None  # of a guided interface's solver

    @property
    def needs_env(self) -> bool:
        """Whether the simulator alone will not do."""
        return bool(self.wrapper or self.interface)

    @property
    def plain(self) -> bool:
        """Whether the agent takes the flat observation and gives the continuous action."""
        return not (self.kinds or self.needs_env)

    def for_agent(self, agent: Any) -> "Setup":
        """With the `kinds` that an agent says it was trained on, but for given parameters."""
        own = getattr(agent, "kinds", None)
        if not (isinstance(own, Mapping) and own.keys() <= DEFAULT_KINDS.keys()):
            return self
        kinds = _changed_kinds(own)
        for key, given in self.kinds.items():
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

    def open(self, scenario: Scenario) -> tuple[Driver, Referee]:
        """A new env in its wrappers, and the referee inside it."""
        reference = (INTERFACES | GUIDED_INTERFACES)[self.interface or "gymnasium"]
        arguments = {"V": self.guided_v} if self.interface in GUIDED_INTERFACES else DEFAULT_KINDS
        env = load_object(reference)(scenario=scenario, **{**arguments, **self.kinds})
        referee = Referee(scenario)
        (vars(env).get("core") or env._core).referee = referee
        try:
            driver = drive(self.wrapper(env) if self.wrapper else env)
            driver.spaces()
        except Exception as error:
            raise WrapperError(f"{type(error).__name__}: {error}") from error
        freeze_normalisers(driver.env)
        return driver, referee

    def choices(self, scenario: Scenario, guided: bool = False) -> Iterator[tuple["Setup", Driver]]:
        """This setup on each interface that the wrapper accepts. None at all is an error."""
        refusals: dict[str, Exception] = {}
        names = [self.interface] if self.interface else GUIDED_INTERFACES if guided else INTERFACES
        for name in names:
            setup = replace(self, interface=name)
            try:
                driver, _ = setup.open(scenario)
            except (WrapperError, MissingExtraError) as error:
                refusals[name] = error
            else:
                yield setup, driver
        if len(refusals) == len(names):
            causes = {str(error)[:200]: name for name, error in reversed(refusals.items())}
            listed = "; ".join(f"on {name}, {cause}" for cause, name in reversed(causes.items()))
            raise WrapperError(f"The wrapper failed: {listed}") from next(iter(refusals.values()))


class WrapperError(InputError):
    """The wrapper does not take an env of this interface."""


PLAIN = Setup()


def _changed_kinds(given: Mapping[str, Any]) -> dict[str, Any]:
    kinds = {key: make_kind(key, value) for key, value in given.items() if value is not None}
    return {key: kind for key, kind in kinds.items() if kind.kind != DEFAULT_KINDS[key]}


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
    kinds = _changed_kinds({"action": action, "observation": observation})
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
