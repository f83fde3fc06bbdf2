"""Scoring agents, in three steps. Each has a folder, and `evaluate` shows them in order.

- `adapting` fits any policy to the env that it was trained on. The outcome is a `Player`.
- `playing` plays a player's episodes, here or on workers, and keeps them until all are done.
- `results` works out the figures, the score and the intervals, and saves them.

`evaluate` also finds agents by name, so it is defined in `omora_agents/evaluation.py`.
"""

from typing import TYPE_CHECKING, Any

import omora_gym
from omora_gym.evaluation.playing.episodes import AgentError
from omora_gym.evaluation.results.comparison import compare
from omora_gym.evaluation.results.result import Result, load_result

if TYPE_CHECKING:
    from omora_gym import evaluate

__all__ = ["AgentError", "Result", "compare", "evaluate", "load_result"]


def __getattr__(name: str) -> Any:
    if name != "evaluate":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return omora_gym.evaluate
