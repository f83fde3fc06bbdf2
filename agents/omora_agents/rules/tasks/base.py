"""An agent that sends each new task to the destination of least estimated cost."""

from abc import abstractmethod
from typing import Any

import numpy as np

from omora_agents.base import TaskAgent
from omora_agents.rules.tasks.estimates import Estimator, Place
from omora_gym import spaces
from omora_gym.scenario.files import ScenarioLike


class LeastCostAgent(TaskAgent):
    """A subclass says what each destination costs."""

    def __init__(self, scenario: ScenarioLike) -> None:
        super().__init__(scenario)
        self.estimator = Estimator(self.scenario)

    @property
    def settings(self) -> dict[str, Any]:
        """They name the user's parts, of which the estimates know nothing."""
        scenario = self.scenario
        blind_to = [part.kind for part in scenario.slot_parts if not part.built_in]
        if not scenario.objective.built_in:
            blind_to.append(f"the objective {scenario.objective.kind}")
        return super().settings | ({"blind_to": blind_to} if blind_to else {})

    @abstractmethod
    def costs(self, state: spaces.State, place: Place) -> np.ndarray:
        """The cost of each destination for each new task, (K, D)."""

    def destinations(self, rows: np.ndarray) -> np.ndarray:
        state, place = self.estimator.new_tasks(rows)
        destination = np.zeros(rows.shape[:2], np.int64)
        destination[place] = self.costs(state, place).argmin(axis=1)
        return destination
