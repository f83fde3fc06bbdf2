"""What a scenario asks of an agent: a score to minimise, and limits to keep."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from omora_gym.physics import Number
from omora_gym.scenario.fields import Scenario
from omora_gym.scenario.model import Model
from omora_gym.scenario.prices import reference_cost

SCORED = ("service_cost", "leftover_cost", "delay_slots")  # all that the built-in objectives read


def released_score(
    service_cost: Number, leftover_cost: Number, delay_slots: Number, scenario: Scenario
) -> Number:
    """Cost, plus a charge for unfinished work, plus a penalty for a delay above the budget."""
    excess = np.maximum(delay_slots / scenario.delay_budget_slots - 1, 0.0)
    return service_cost + leftover_cost + reference_cost(scenario) * excess


class Objective(Model):
    """The default score, with no limits. A subclass replaces either method, or both."""

    kind: ClassVar[str] = "score"

    def score(self, figures: Mapping[str, Any], scenario: Scenario) -> Any:
        """The number to minimise.

        `figures` maps the name of each figure, and of each that a part reports, to its mean over
        the episodes. For the intervals, this is called again on each resample of the episodes.
        """
        if scenario.has_tasks:
            return figures["service_cost"]
        service_cost, leftover_cost, delay_slots = (figures[name] for name in SCORED)
        return released_score(service_cost, leftover_cost, delay_slots, scenario)

    def limits(self, scenario: Scenario) -> Mapping[str, float]:
        """The greatest allowed mean of some figures. An agent above one ranks below the rest."""
        return {}

    def uses_delay_budget(self, scenario: Scenario) -> bool:
        """Whether the score is the default one for fluid work, which has a delay budget."""
        return type(self).score is Objective.score and not scenario.has_tasks


class Cost(Objective):
    """The mean service cost alone."""

    kind: ClassVar[str] = "cost"

    def score(self, figures: Mapping[str, Any], scenario: Scenario) -> Any:
        return figures["service_cost"]
