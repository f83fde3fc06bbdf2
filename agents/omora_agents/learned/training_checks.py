"""Checks that a Stable-Baselines3 model plays on an env like the one that it was trained on."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from omora_gym.evaluation.adapting.env_adapters import layers
from omora_gym.evaluation.adapting.normalisers import Normaliser, is_vec_normalize
from omora_gym.evaluation.adapting.policies import is_a
from omora_gym.evaluation.adapting.setups import Setup
from omora_gym.support.errors import InputError

_CHANGING = (gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.MaxAndSkipObservation)
# These wrappers change a policy's inputs or outputs only if they also change a space.
_HARMLESS = {
    *(
        "ClipAction",
        "DtypeObservation",
        "FlattenObservation",
        "RescaleAction",
        "RescaleObservation",
    ),
    *("Monitor", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo"),
    *("NormalizeReward", "TimeLimit", "VecCheckNan", "VecMonitor", "VecNormalize"),
    *("VecVideoRecorder", "SB3VecEnvWrapper"),
}
_PASS_WRAPPER = "Pass wrapper=f (--wrapper module:f), where f(env) returns the env of its training."
_PASS_NORMALISER = (
    "Pass its VecNormalize, or the file that it saved, as wrapper= (--wrapper FILE), or return it "
    "from your wrapper."
)
_OR_SAY_NONE = "If it saw the observations as they are, say so with wrapper=lambda env: env."

LooksRaw = Callable[[np.ndarray], bool]


def check_training(
    model: Any, setup: Setup, env: Any = None, looks_raw: LooksRaw | None = None
) -> None:
    """Refuse a model whose training had wrappers that `env`, the one to be played, lacks.

    `looks_raw` tells whether flat observations can be the bare env's.
    """
    own = getattr(model, "__dict__", {})
    trained_on, played_on = list(layers(own.get("env"))), list(layers(env))
    if setup.wrapper is None or isinstance(setup.wrapper, Normaliser):
        _check_wrappers(trained_on)
    # A saved model has lost its normaliser, but keeps the last observations after and before it.
    # An on-policy model has the latter only from a normaliser; an off-policy one always has it.
    seen, original = own.get("_last_obs"), own.get("_last_original_obs")
    if _normalises(played_on):
        if seen is not None and original is None and "rollout_buffer" in own:
            raise InputError("The model was trained without VecNormalize. Leave it out.")
    elif _normalises(trained_on) or _was_rescaled(model, setup, seen, original, looks_raw):
        raise InputError(f"The model was trained on rescaled observations. {_PASS_NORMALISER}")
    elif seen is None and not any(map(is_vec_normalize, trained_on + played_on)):
        # `load(env=...)` forgets the last observation.
        had_normaliser = original is not None and "rollout_buffer" in own  # perhaps of rewards
        if had_normaliser and not setup.wrapper:
            raise InputError(
                f"The model was trained under VecNormalize. {_PASS_NORMALISER} {_OR_SAY_NONE}"
            )
        is_policy = is_a(model, "stable_baselines3.common.policies", "BasePolicy")
        untold = (original is not None or is_policy) and not setup.wrapper
        if untold or (had_normaliser and len(played_on) > 1):
            warnings.warn(
                "A bare policy, or a model loaded with env=, does not show whether VecNormalize "
                f"rescaled its observations. If so, this score is wrong. {_PASS_NORMALISER} "
                f"{_OR_SAY_NONE}",
                stacklevel=2,
            )


def with_trained_parameters(model: Any, setup: Setup) -> Setup:
    """The setup, with each parameter of its kinds that was left out set as in the model's training.

    An env's spaces carry the parameters that it was given, and a saved model keeps its spaces.
    """
    kinds = dict(setup.kinds)
    holders = [model, *layers(getattr(model, "__dict__", {}).get("env"))]
    for key, given in setup.kinds.items():
        for space in (getattr(holder, f"{key}_space", None) for holder in holders):
            trained = getattr(space, "omora_kind", {})
            if trained.get("kind") == given.kind:
                stated = {name: getattr(given, name) for name in given.model_fields_set}
                own = {name: value for name, value in trained.items() if name != "kind"}
                kinds[key] = type(given)(**own | stated)
                break
    return replace(setup, kinds=kinds)


def _check_wrappers(trained_on: list[Any]) -> None:
    for layer in trained_on:
        name = type(layer).__name__
        if name in _HARMLESS or isinstance(layer, gym.RewardWrapper):
            continue
        if isinstance(layer, _CHANGING) or name == "ActionMasker":
            raise InputError(f"The model's env has the wrapper {name}. {_PASS_WRAPPER}")
        if isinstance(layer, gym.Wrapper) or "venv" in vars(layer):
            warnings.warn(
                f"The model's env has the wrapper {name}. If that changes what the policy sees or "
                f"does, this score is wrong. {_PASS_WRAPPER}",
                stacklevel=2,
            )


def _normalises(stack: list[Any]) -> bool:
    return any(is_vec_normalize(layer) and layer.norm_obs for layer in stack)


def _was_rescaled(
    model: Any, setup: Setup, seen: Any, original: Any, looks_raw: LooksRaw | None
) -> bool:
    if seen is None:
        return False
    space = model.observation_space
    if setup.wrapper is None:
        return not _within(seen, space) or bool(looks_raw and not looks_raw(seen))
    # A user's wrapper may also give values outside its space. The observations are then outside
    # it before the normaliser too.
    if original is None or _within(seen, space):
        return False
    return np.shape(original) != np.shape(seen) or _within(original, space)


def _within(observations: Any, space: gym.Space) -> bool:
    if isinstance(space, gym.spaces.Dict):
        return all(_within(observations[key], each) for key, each in space.items())
    if not isinstance(space, gym.spaces.Box):
        return True
    return bool(((space.low <= observations) & (observations <= space.high)).all())
