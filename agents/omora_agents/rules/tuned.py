"""`omora-tuned`: the best simple rule, and the search for its four constants."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from omora_agents.rules.guided.agent import GuidedAgent
from omora_agents.rules.guided.steering import FORESIGHT, LOOKAHEAD, NUM_KNOBS, PRICE, RELUCTANCE
from omora_agents.tuning.search import search, tuning_plan
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike
from omora_gym.scenario.prices import natural_v
from omora_gym.spaces import layout
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_gym.support.settings import Settings

RULES_PATH = Path(__file__).with_name("tuned_rules.json")

Knob = Annotated[float, Field(ge=-1, le=1)]
_LEAST_EXPONENT = 0.1  # below it V has too little hold on the delay
_SEARCH_DEVICE_SLOTS, _SEARCH_TRIALS = 400_000, 40


class Rule(Settings):
    """The defaults give `omora-plus`. The last three are knobs of the guided solver."""

    exponent: Annotated[float, Field(ge=_LEAST_EXPONENT, le=1)] = 1.0
    reluctance: Knob = 0.0
    foresight: Knob = 0.0
    lookahead: Knob = 0.0


class OmoraTuned(GuidedAgent):
    """`omora-plus` with a bit's price in proportion to a power of Q / V, and constant knobs.

    A constant left unset is the scenario's stored one, or else its base's.
    """

    name = "omora-tuned"

    def __init__(
        self,
        scenario: ScenarioLike,
        V: float | None = None,
        exponent: float | None = None,
        reluctance: float | None = None,
        foresight: float | None = None,
        lookahead: float | None = None,
    ) -> None:
        knobs = {"reluctance": reluctance, "foresight": foresight, "lookahead": lookahead}
        self.use_constants(scenario, Rule, RULES_PATH, exponent=exponent, **knobs)
        super().__init__(scenario, V)
        self._natural_v = natural_v(self.scenario)

    @staticmethod
    def search_constants(scenario: Scenario) -> Rule:
        """For `omora tune --rule`."""
        return search_rule(scenario)

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        rule, knobs = self.constants, np.empty((*rows.shape[:2], NUM_KNOBS), np.float32)
        # Q / V over the score's price of a bit. The knob multiplies it by exp(2 x knob).
        queue = np.expm1(rows[..., layout.QUEUE]) / self.scenario.delay_budget_slots
        relative_price = np.maximum(queue.astype(np.float64) * (self._natural_v / self.V), 1e-9)
        knobs[..., PRICE] = (rule.exponent - 1) / 2 * np.log(relative_price)
        knobs[..., RELUCTANCE], knobs[..., FORESIGHT] = rule.reluctance, rule.foresight
        knobs[..., LOOKAHEAD] = rule.lookahead
        self.follow(rows, knobs.reshape(-1, NUM_KNOBS), action)


def search_rule(scenario: Scenario) -> Rule:
    """The constants of least cost at the delay budget, on the first tuning seeds."""
    from scipy.optimize import minimize

    if scenario.changed_parts:
        raise InputError(
            f"The rule is tuned for the paper's model, and is blind to "
            f"{scenario.changed_parts[0].kind}. There it plays with the constants of paper."
        )
    short, _ = tuning_plan(scenario)
    episodes = max(_SEARCH_DEVICE_SLOTS // (short.num_devices * short.episode_slots), 2)
    V, costs = natural_v(scenario), {}

    def cost_at_budget(point: np.ndarray) -> float:
        nonlocal V
        rule = Rule(**dict(zip(Rule.model_fields, (point.round(2) + 0.0).tolist(), strict=True)))
        if rule not in costs:
            knob = replace(OmoraTuned(scenario, **rule.model_dump()).knob(), start=V)
            V, costs[rule], _ = search(knob, episodes)
        advance()
        return costs[rule]

    with progress("Tuning the rule", _SEARCH_TRIALS) as advance:
        minimize(
            cost_at_budget,
            x0=[0.4, 0.0, 0.5, 0.0],
            method="COBYQA",
            bounds=[(_LEAST_EXPONENT, 1), (-1, 1), (0, 1), (-1, 1)],
            options={"maxfev": _SEARCH_TRIALS, "initial_tr_radius": 0.25, "final_tr_radius": 0.02},
        )
    return min(costs, key=costs.__getitem__)
