"""Gymnasium's record of how an env was made."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from omora_gym.envs.rewards import REWARDS
from omora_gym.scenario import Scenario, kinds
from omora_gym.scenario.model import Model


def with_plain_arguments(spec: EnvSpec) -> EnvSpec:
    """The spec with objects as tables, where those give them back, so that `to_json` works."""
    return replace(spec, kwargs={name: _plain(name, value) for name, value in spec.kwargs.items()})


def _plain(name: str, value: Any) -> Any:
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
