"""Gymnasium's record of how an env was made."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from omora_gym.envs.rewards import REWARDS
from omora_gym.registration import ENV_IDS
from omora_gym.scenario import Scenario, kinds
from omora_gym.scenario.catalogue import SCENARIOS
from omora_gym.scenario.model import Model


def with_plain_arguments(spec: EnvSpec, scenario: Scenario) -> EnvSpec:
    """The spec of an env of this scenario, in a form that works in JSON and in any folder.

    Objects become tables, where those give them back, and paths become absolute.
    """
    arguments = _with_absolute_paths(spec.kwargs, scenario)
    return replace(spec, kwargs={name: _plain(name, value) for name, value in arguments.items()})


def _with_absolute_paths(arguments: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    found = dict(arguments)
    for name, value in arguments.items():
        if name == "scenario" and isinstance(value, Mapping):
            found[name] = _with_absolute_paths(value, scenario)
        elif name == "scenario" and isinstance(value, str | os.PathLike):
            if value not in (*SCENARIOS, *ENV_IDS.values()):
                found[name] = Path(value).absolute()
        elif name in kinds.MODEL_FIELDS:
            built = getattr(scenario, name)
            if any(model.paths() for model in (built if name == "parts" else [built])):
                found[name] = built
    return found


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, AutoresetMode):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if type(value) in (list, tuple):
        return type(value)(_plain(name, each) for each in value)
    if isinstance(value, Mapping):
        return {key: _plain(key, each) for key, each in value.items()}
    for kind, reward in REWARDS.items():
        if type(value) is reward:
            return {"kind": kind, **value.model_dump()}
    with suppress(Exception):  # a user's class may have no name to import, or no form in JSON
        if type(value) is Scenario and Scenario(**value.to_dict()) == value:
            return {"scenario": value.base} | value.to_dict()
        if isinstance(value, Model):
            table = kinds.model_table(value)
            if kinds.build_field(name, table, None) in (value, (value,)):
                return table
    return value
