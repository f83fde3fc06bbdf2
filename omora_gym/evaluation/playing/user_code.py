"""Whether a user's code takes part in an episode.

A hash of such code misses what it reads from other modules, globals, closures and files. So
stored figures that involve it are trusted only after an episode has been played again.
"""

from typing import Any

from omora_gym.evaluation.adapting.policies import home_module
from omora_gym.evaluation.adapting.setups import PLAIN, Setup
from omora_gym.scenario import Scenario


def involves_user_code(scenario: Scenario, agent: Any = None, setup: Setup = PLAIN) -> bool:
    """Whether a model, a part, the agent, its kinds of space or its wrapper is the user's own."""
    if any(scenario.loaded_sources().values()) or setup.wrapper is not None:
        return True
    if not all(kind.built_in for kind in setup.kinds.values()):
        return True
    if agent is None:
        return False
    # A class of ours may play the user's own model or function, and then says so.
    is_ours = home_module(agent).startswith("omora_agents.")
    return not is_ours or getattr(agent, "plays_user_code", False)
