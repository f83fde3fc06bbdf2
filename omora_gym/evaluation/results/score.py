"""The score: cost, plus a charge for unfinished work, plus a penalty for too long a delay."""

import numpy as np

from omora_gym.physics import Number
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import reference_cost


def score(
    service_cost: Number, leftover_cost: Number, delay_slots: Number, scenario: Scenario
) -> Number:
    """The score, from means over episodes. Lower is better."""
    excess = np.maximum(delay_slots / scenario.delay_budget_slots - 1, 0.0)
    return service_cost + leftover_cost + reference_cost(scenario) * excess
