"""What a Stable-Baselines3 model shows of wrappers that leave its spaces as they were."""

import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from omora_gym.evaluation.drivers import is_a, layers
from omora_gym.evaluation.normalisers import Normaliser, is_vec_normalize
from omora_gym.evaluation.setups import Setup
from omora_gym.support.errors import InputError

_CHANGING = (gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.MaxAndSkipObservation)
# These change nothing unless they change a space.
_SHOWN_BY_SPACES = (
    gym.wrappers.ClipAction,
    gym.wrappers.DtypeObservation,
    gym.wrappers.FlattenObservation,
    gym.wrappers.RescaleAction,
    gym.wrappers.RescaleObservation,
)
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
    trained_on = list(layers(own.get("env")))
    if setup.wrapper is None or isinstance(setup.wrapper, Normaliser):
        for layer in trained_on:
            if isinstance(layer, _CHANGING) and not isinstance(layer, _SHOWN_BY_SPACES):
                raise InputError(
                    f"The model's env has the wrapper {type(layer).__name__}. Pass wrapper=f "
                    "(--wrapper module:f), where f(env) returns the env that it was trained on."
                )
    if any(map(is_vec_normalize, layers(env))):
        return
    # A saved model has lost its normaliser, but keeps the last observations before and after it.
    seen, original = own.get("_last_obs"), own.get("_last_original_obs")
    rescaled = any(is_vec_normalize(layer) and layer.norm_obs for layer in trained_on)
    if seen is not None:
        space = model.observation_space
        if setup.wrapper is None:
            rescaled |= not (_within(seen, space) and (not looks_raw or looks_raw(seen)))
        elif original is not None and not _within(seen, space):
            rescaled |= np.shape(original) != np.shape(seen) or _within(original, space)
    if rescaled:
        raise InputError(f"The model was trained on rescaled observations. {_PASS_NORMALISER}")
    if seen is not None or setup.wrapper:
        return
    # `load(env=...)` forgets the last observation. An on-policy model has the other only from a
    # normaliser, which may have scaled just the rewards; an off-policy one always has it.
    if original is not None and "replay_buffer" not in own:
        raise InputError(
            f"The model was trained under VecNormalize. {_PASS_NORMALISER} {_OR_SAY_NONE}"
        )
    if original is not None or is_a(model, "stable_baselines3.common.policies", "BasePolicy"):
        warnings.warn(
            "A bare policy, or a model loaded with env=, does not show whether it was trained "
            f"under VecNormalize. If it was, this score is wrong. {_PASS_NORMALISER} "
            f"{_OR_SAY_NONE}",
            stacklevel=2,
        )


def _within(observations: Any, space: gym.Space) -> bool:
    if isinstance(space, gym.spaces.Dict):
        return all(_within(observations[key], each) for key, each in space.items())
    if not isinstance(space, gym.spaces.Box):
        return True
    return bool(((space.low <= observations) & (observations <= space.high)).all())
