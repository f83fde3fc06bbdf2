"""`omora-tuned`: the best simple rule, and the search for its four constants."""

import json
import math
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from omora_agents.rules.guided.agent import GuidedAgent
from omora_agents.rules.guided.steering import FORESIGHT, LOOKAHEAD, NUM_KNOBS, PRICE, RELUCTANCE
from omora_agents.tuning.search import tuned_v, tuning_plan
from omora_gym.evaluation.playing.episodes import mean_of, play
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import scenario_name
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.scenario.prices import natural_v
from omora_gym.spaces import layout
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_gym.support.settings import Settings

RULES_PATH = Path(__file__).with_name("tuned_rules.json")
RULES_VERSION = 1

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

    A constant left unset is the scenario's stored one, or else `paper`'s.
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
        scenario = load_scenario(scenario)
        given = zip(Rule.model_fields, (exponent, reluctance, foresight, lookahead), strict=True)
        stored = stored_rule(scenario).model_dump()
        self.rule = Rule(**stored | {name: value for name, value in given if value is not None})
        self._natural_v = natural_v(scenario)
        super().__init__(scenario, V)

    @property
    def tuning_key(self) -> str:
        return " ".join([self.name, *(f"{value:g}" for _, value in self.rule)])

    def default_v(self) -> float:
        return tuned_v(self)

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | self.rule.model_dump()

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        rule, knobs = self.rule, np.empty((*rows.shape[:2], NUM_KNOBS), np.float32)
        # Q / V over the score's price of a bit. The knob multiplies it by exp(2 x knob).
        queue = np.expm1(rows[..., layout.QUEUE]) / self.scenario.delay_budget_slots
        relative_price = np.maximum(queue.astype(np.float64) * (self._natural_v / self.V), 1e-9)
        knobs[..., PRICE] = (rule.exponent - 1) / 2 * np.log(relative_price)
        knobs[..., RELUCTANCE], knobs[..., FORESIGHT] = rule.reluctance, rule.foresight
        knobs[..., LOOKAHEAD] = rule.lookahead
        self.follow(rows, knobs.reshape(-1, NUM_KNOBS), action)


@cache
def stored_rules() -> dict[str, Rule]:
    """The rules by scenario, as `omora tune --rule` wrote them."""
    return {
        name: Rule(**rule) for name, rule in json.loads(RULES_PATH.read_text())["rules"].items()
    }


def stored_rule(scenario: Scenario) -> Rule:
    """The scenario's own rule, or else `paper`'s."""
    rules = stored_rules()
    return rules.get(scenario_name(scenario) or "", rules["paper"])


def search_rule(scenario: Scenario) -> Rule:
    """The constants of least cost at the delay budget, on the first tuning seeds."""
    from scipy.optimize import minimize

    if scenario.changed_parts:
        raise InputError(
            f"The rule is tuned for the paper's model, and is blind to "
            f"{scenario.changed_parts[0].kind}. There it plays with the constants of paper."
        )
    short, seeds = tuning_plan(scenario)
    seeds = seeds[: max(_SEARCH_DEVICE_SLOTS // (short.num_devices * short.episode_slots), 2)]
    target_slots = OmoraTuned.budget_share * scenario.delay_budget_slots
    V, costs = natural_v(scenario), {}

    def cost_and_delay(rule: Rule, V: float) -> tuple[float, float]:
        episodes = play(OmoraTuned(scenario, V, **rule.model_dump()), short, seeds)
        cost = mean_of(episodes, "service_cost") + mean_of(episodes, "leftover_cost")
        return cost, math.log(max(mean_of(episodes, "delay_slots"), 1e-9) / target_slots)

    def cost_at_budget(point: np.ndarray) -> float:
        """Two values of V that lie near the budget, and the straight line through them."""
        nonlocal V
        rule = Rule(**dict(zip(Rule.model_fields, (point.round(2) + 0.0).tolist(), strict=True)))
        if rule not in costs:
            cost, excess = cost_and_delay(rule, V)
            step = math.copysign(min(max(1.3 * abs(excess), 0.03), 1.0), excess)
            other_cost, other_excess = cost_and_delay(rule, V * math.exp(-step))
            # Where V has no hold on the delay, there is no line to follow.
            share = excess / (excess - other_excess) if excess != other_excess else 0.0
            share = min(max(share, -1.0), 2.0)
            costs[rule], V = cost + share * (other_cost - cost), V * math.exp(-share * step)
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
