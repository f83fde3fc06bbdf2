"""The prices of `omora-tuned` under contention."""

from typing import Annotated

import numpy as np
from pydantic import Field

from omora_agents.rules.aware.deadlines import needed_rate
from omora_agents.rules.aware.solver import Prices, Solver
from omora_gym.scenario.prices import bit_price, natural_v
from omora_gym.spaces import layout
from omora_gym.support.settings import Settings

# A device's nearness is its best mean gain, as it is observed, less the middle and then clipped.
_MIDDLE_GAIN, _NEARNESS_RANGE = 0.5, (-1.5, 1.0)
_LOG_WEIGHT_RANGE = 2.0


class ContentionRule(Settings):
    """With no deadline, the defaults give `omora-aware`."""

    exponent: Annotated[float, Field(ge=0.1, le=1.5)] = 1.0  # on the queue
    patience: Annotated[float, Field(ge=-3, le=3)] = 0.0  # lowers the price near a server
    # These two weigh the migration charge, and the servers' backlog, by exp(2 x the constant).
    reluctance: Annotated[float, Field(ge=-1, le=1)] = 0.0
    caution: Annotated[float, Field(ge=-2, le=2)] = 0.0


def rule_prices(
    rule: ContentionRule, V: float, solver: Solver, rows: np.ndarray, arrivals: np.ndarray
) -> Prices:
    """The prices for observation rows (N, U, width), and arrivals from `deadlines.remember`."""
    scenario = solver.scenario
    mean_bits, queue_bits = solver.devices["mean_arrival_bits"], solver.queue_bits(rows)
    urgency = queue_bits / (scenario.delay_budget_slots * mean_bits)
    if scenario.deadline_slots:
        backlog = (queue_bits + solver.server_queue_bits(rows)) / mean_bits
        urgency = needed_rate(backlog, solver.expiring_bits(rows) / mean_bits, arrivals, scenario)
    best_gain = rows[..., layout.columns(layout.MEAN_GAIN, scenario.num_servers)].max(axis=-1)
    nearness = np.clip(best_gain.astype(np.float64) - _MIDDLE_GAIN, *_NEARNESS_RANGE)
    price = bit_price(scenario) * (natural_v(scenario) / V)
    price = price * urgency**rule.exponent * np.exp(-rule.patience * nearness)
    return Prices(
        leftover=price[..., None],
        server_v=V / np.exp(_LOG_WEIGHT_RANGE * rule.caution),
        migration_weight=np.exp(_LOG_WEIGHT_RANGE * rule.reluctance),
    )
