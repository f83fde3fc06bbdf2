"""What promises.toml lists keeps working. Additions pass."""

import inspect
import pkgutil
import tomllib
from enum import Enum
from inspect import Parameter
from pathlib import Path

import gymnasium as gym
import pytest
from release_helpers import COMMANDS

import omora_agents
import omora_gym
from omora_gym import Scenario
from omora_gym.errors import MissingExtraError
from omora_gym.plugins import load_object

PROMISES = tomllib.loads(Path(__file__).with_name("promises.toml").read_text("utf-8"))
BY_POSITION = Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD
BY_NAME = Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY
VARIADIC = Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD


def each(section):
    return pytest.mark.parametrize(
        ("name", "promise"), PROMISES[section].items(), ids=PROMISES[section]
    )


def resolve(name):
    try:
        return pkgutil.resolve_name(name)
    except MissingExtraError as error:
        pytest.skip(str(error))


def plain(value):
    return value.value if isinstance(value, Enum) else value


def breaks(promise, function):
    """The parameters for which a call that fits the promised signature could now go wrong."""
    old = inspect.signature(eval(f"lambda {promise}: None")).parameters
    new = inspect.signature(function).parameters
    places = [p.name for p in new.values() if p.kind in BY_POSITION]
    broken = [
        n
        for n, p in new.items()
        if n not in old and p.default is p.empty and p.kind not in VARIADIC
    ]
    for place, (name, was) in enumerate(old.items()):
        if was.kind in VARIADIC:
            kept = was.kind in [p.kind for p in new.values()]
        else:
            kept = (
                name in new
                and (was.kind not in BY_POSITION or places[place : place + 1] == [name])
                and (was.kind not in BY_NAME or new[name].kind in BY_NAME)
                and was.default in (was.empty, ..., plain(new[name].default))
                and (was.default is was.empty or new[name].default is not was.empty)
            )
        broken += [] if kept else [name]
    return broken


def describe(parameter):
    """A command's parameter as promises.toml has it."""
    if parameter.required:
        return "required"
    if getattr(parameter, "is_flag", False):
        return {True: "on", False: "off", None: "automatic"}[parameter.default]
    if parameter.multiple or parameter.nargs == -1:
        return "list"
    return "optional" if parameter.default is None else f"default {parameter.default}"


@each("signatures")
def test_calls_that_fitted_a_signature_still_do(name, promise):
    assert breaks(promise, resolve(name)) == []


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, *, c=2: None, []),
        (lambda a=0, b=1, c=2, d=3, **more: None, []),
        (lambda a, b=1: None, ["c"]),
        (lambda a, b=5, *, c=2: None, ["b"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b"]),
        (lambda a, /, b=1, *, c=2: None, ["a"]),
        (lambda a, b=1, *, c=2, d: None, ["d"]),
    ],
)
def test_the_comparison_finds_breaks_and_allows_additions(function, broken):
    assert breaks("a, b=1, *, c=2", function) == broken


@each("attributes")
def test_attributes_stay(name, promise):
    owner = resolve(name)
    fields = {*getattr(owner, "model_fields", ()), *getattr(owner, "__annotations__", ())}
    assert [
        each for each in promise.split() if each not in fields and not hasattr(owner, each)
    ] == []


@each("agents")
def test_agents_keep_their_names_and_settings(name, promise):
    assert breaks(promise, load_object(omora_agents.AGENTS[name])) == []


@each("commands")
def test_commands_keep_their_flags_and_defaults(name, promise):
    parameters = COMMANDS[name].params
    options = [p for p in parameters if p.param_type_name == "option"]
    now = {flag: describe(p) for p in options for flag in (*p.opts, *p.secondary_opts)}
    now |= {
        str(i + 1): describe(p) for i, p in enumerate(p for p in parameters if p not in options)
    }
    assert {flag: now.get(flag) for flag in promise} == promise
    assert [flag for flag in now.keys() - promise.keys() if now[flag] == "required"] == []


@each("scenarios")
def test_scenarios_keep_their_ids_hashes_and_spaces(name, promise):
    env = gym.make(promise["id"])
    assert omora_gym.ENV_IDS[name] == promise["id"]
    assert env.unwrapped.scenario.digest == omora_gym.load_scenario(name).digest == promise["hash"]
    assert [*env.observation_space.shape, *env.action_space.shape] == promise["sizes"]


def test_the_guided_env_keeps_its_id_and_spaces():
    env = gym.make("omora_agents:OMORA-Guided-v0")
    assert (env.observation_space.shape, env.action_space.shape) == ((250,), (40,))


@each("defaults")
def test_defaults_stay_as_the_hashes_leave_them_out(name, promise):
    field, _, kind = name.partition(" ")
    now = Scenario(**{field: kind}).to_dict()[field] if kind else Scenario().to_dict()
    assert {key: now[key] for key in promise} == promise


def test_info_and_the_decoded_observation_keep_their_names():
    env = omora_gym.OmoraEnv()
    state = omora_gym.decode_observation(env.reset(seed=0)[0], env.scenario)
    assert set(PROMISES["keys"]["info"].split()) <= set(env.step(env.action_space.low)[4])
    assert all(hasattr(state, name) for name in PROMISES["keys"]["state"].split())
