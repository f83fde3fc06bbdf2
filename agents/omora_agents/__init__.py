"""The agents: OMORA, its exact variants, baselines and learned policies."""

import importlib
from typing import TYPE_CHECKING, Any

from omora_agents.entry import make
from omora_agents.registry import (
    AGENTS,
    as_agent,
    best_rule,
    default_agents,
    has_knob,
    reference_agent,
)
from omora_gym.registration import register

if TYPE_CHECKING:
    from omora_agents.bound import causal_bound, lower_bound
    from omora_agents.learned.guided_vec_env import GuidedVecEnv as GuidedVecEnv
    from omora_agents.rules.guided.agent import GuidedAgent

# `GuidedVecEnv` stays out, so that `import *` and `help()` work without the train extra.
__all__ = [
    "AGENTS",
    "GuidedAgent",
    "as_agent",
    "best_rule",
    "causal_bound",
    "default_agents",
    "has_knob",
    "lower_bound",
    "make",
    "reference_agent",
]

_ON_FIRST_USE = {
    "causal_bound": "bound",
    "lower_bound": "bound",
    "GuidedAgent": "rules.guided.agent",
    "GuidedVecEnv": "learned.guided_vec_env",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register("OMORA-Guided-v0", entry_point="omora_agents.learned.guided_env:GuidedEnv")
