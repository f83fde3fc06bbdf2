"""An agent that is ready to be scored."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from omora_gym.evaluation.adapting.setups import PLAIN, Setup


@dataclass(frozen=True)
class Player:
    """An agent before its first episode, with what its result will say about it."""

    name: str
    settings: dict[str, Any]
    agent: Any
    fresh: Callable[[], Any] | None  # makes an unused copy in any process; None if nothing can
    setup: Setup = PLAIN
    sources: dict[str, str] = field(default_factory=dict)  # where its policy, constants, V are from
    trained_on: str | None = None  # the scenario of its policy or constants, if not the one played

    @property
    def batched(self) -> bool:
        """Whether the agent takes the observations of many episodes at once."""
        return is_batched(self.agent, self.setup)


def is_batched(agent: Any, setup: Setup = PLAIN) -> bool:
    """Whether the agent plays many episodes at once. Behind a wrapper it plays one at a time."""
    return not setup.needs_env and bool(getattr(agent, "batched", False))
