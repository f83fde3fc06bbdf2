"""Who plays: OMORA, its exact variants, baselines and learned policies."""

import importlib
from typing import TYPE_CHECKING, Any

from omora_agents.registry import AGENTS, as_agent, default_agents, has_knob, make
from omora_gym.registration import register

if TYPE_CHECKING:
    from omora_agents.bound import lower_bound as lower_bound
    from omora_agents.learned.guided import GuidedAgent as GuidedAgent
    from omora_agents.learned.guided_vec_env import GuidedVecEnv as GuidedVecEnv

__all__ = ["AGENTS", "as_agent", "default_agents", "has_knob", "make"]

_ON_FIRST_USE = {
    "lower_bound": "bound",
    "GuidedAgent": "learned.guided",
    "GuidedVecEnv": "learned.guided_vec_env",  # needs the train extra
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)


register("OMORA-Guided-v0", entry_point="omora_agents.learned.guided_env:GuidedEnv")
