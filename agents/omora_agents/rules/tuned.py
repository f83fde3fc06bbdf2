"""`omora-tuned`: the best simple rule, and the search for its constants."""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from omora_agents.rules.aware import solver
from omora_agents.rules.aware.deadlines import remember, slots_to_remember
from omora_agents.rules.aware.rule import ContentionRule, rule_prices
from omora_agents.rules.guided.agent import GuidedAgent
from omora_agents.rules.guided.steering import FORESIGHT, LOOKAHEAD, NUM_KNOBS, PRICE, RELUCTANCE
from omora_agents.tuning.search import play_at, search, tuning_plan
from omora_gym.evaluation.results.summary import figures_of
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.scenario.prices import natural_v
from omora_gym.spaces import layout
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_gym.support.settings import Settings

RULES_PATH = Path(__file__).with_name("tuned_rules.json")

Knob = Annotated[float, Field(ge=-1, le=1)]
_LEAST_EXPONENT = 0.1  # below it V has too little hold on the delay
_SEARCH_DEVICE_SLOTS, _SEARCH_TRIALS = 400_000, 40
# Under contention a slot is far dearer to solve, and the layout matters more than the length.
_SHORT_SLOTS, _SHORT_EPISODES = 200, 40


class Rule(Settings):
    """The defaults give `omora-plus`. The last three are knobs of the guided solver."""

    exponent: Annotated[float, Field(ge=_LEAST_EXPONENT, le=1)] = 1.0
    reluctance: Knob = 0.0
    foresight: Knob = 0.0
    lookahead: Knob = 0.0


class OmoraTuned(GuidedAgent):
    """The best simple rule: a bit's price is a power of the queue, and a few constants are tuned.

    It steers `omora-plus`'s solver with a `Rule`, or under contention `omora-aware`'s with a
    `ContentionRule`. A constant left unset is the scenario's stored one, or else its base's. Giving
    a constant that only one of the two has chooses that one.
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
        patience: float | None = None,
        caution: float | None = None,
    ) -> None:
        scenario = load_scenario(scenario)
        guided = foresight is not None or lookahead is not None
        aware = patience is not None or caution is not None
        if guided and aware:
            raise InputError(
                "foresight and lookahead belong to the rule without contention, and patience and "
                "caution to the rule with it. Give the constants of one rule only."
            )
        self._is_aware = aware or (scenario.has_contention and not guided)
        given = {"exponent": exponent, "reluctance": reluctance}
        if self._is_aware:
            given |= {"patience": patience, "caution": caution}
            self.budget_share, self.delay_errors = solver.BUDGET_SHARE, solver.DELAY_ERRORS
            self.reads_distances = False
        else:
            given |= {"foresight": foresight, "lookahead": lookahead}
        kind = ContentionRule if self._is_aware else Rule
        self.use_constants(scenario, kind, RULES_PATH, **given)
        super().__init__(scenario, V)
        self._natural_v, self._solver = natural_v(scenario), solver.Solver(scenario)
        self._arrivals: np.ndarray | None = None

    @staticmethod
    def search_constants(scenario: Scenario) -> Settings:
        """For `omora tune --rule`."""
        return search_rule(scenario)

    @property
    def tuning_key(self) -> str:
        return super().tuning_key + " aware" * self._is_aware

    def unmodelled_parts(self) -> list[Any]:
        parts = self.scenario.changed_parts
        return [part for part in parts if not (self._is_aware and solver.is_modelled(part))]

    def blind_to(self) -> list[str]:
        names = super().blind_to()
        return solver.not_forecast(names, self.scenario) if self._is_aware else names

    def reset(self) -> None:
        self._arrivals = None

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        if self._is_aware:
            self._decide_under_contention(rows, action)
        else:
            self._decide_alone(rows, action)

    def _decide_under_contention(self, rows: np.ndarray, action: np.ndarray) -> None:
        slots = slots_to_remember(self.scenario)
        self._arrivals = remember(self._arrivals, self._solver.arrival(rows), slots)
        prices = rule_prices(self.constants, self.V, self._solver, rows, self._arrivals)
        self._solver.solve(rows, prices, action)

    def _decide_alone(self, rows: np.ndarray, action: np.ndarray) -> None:
        rule, knobs = self.constants, np.empty((*rows.shape[:2], NUM_KNOBS), np.float32)
        # Q / V over the score's price of a bit. The knob multiplies it by exp(2 x knob).
        queue = np.expm1(rows[..., layout.QUEUE]) / self.scenario.delay_budget_slots
        relative_price = np.maximum(queue.astype(np.float64) * (self._natural_v / self.V), 1e-9)
        knobs[..., PRICE] = (rule.exponent - 1) / 2 * np.log(relative_price)
        knobs[..., RELUCTANCE], knobs[..., FORESIGHT] = rule.reluctance, rule.foresight
        knobs[..., LOOKAHEAD] = rule.lookahead
        self.follow(rows, knobs.reshape(-1, NUM_KNOBS), action)


def search_rule(scenario: Scenario) -> Rule | ContentionRule:
    """The constants of least cost at the delay budget, on the first tuning seeds."""
    if scenario.has_contention:
        return _search_under_contention(scenario)
    if scenario.changed_parts:
        raise InputError(
            f"The rule is blind to {scenario.changed_parts[0].kind}, so its constants cannot be "
            "tuned for it. There it plays with the stored constants of the scenario's base."
        )
    return _search_alone(scenario)


def _search_alone(scenario: Scenario) -> Rule:
    """Each trial finds its own V."""
    from scipy.optimize import minimize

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


def _search_under_contention(scenario: Scenario) -> ContentionRule:
    """V is one more variable and the delay budget is a constraint, so a trial is a single play.

    The search starts from the stored constants.
    """
    from scipy.optimize import NonlinearConstraint, minimize

    short = scenario.replace(episode_slots=min(scenario.episode_slots, _SHORT_SLOTS))
    short, seeds = tuning_plan(short, _SHORT_EPISODES)
    start, objective = OmoraTuned(short), scenario.objective
    first_v = search(start.knob(), 4).V
    limits = dict(objective.limits(scenario))
    if has_budget := objective.uses_delay_budget(scenario):
        limits["delay_slots"] = start.budget_share * scenario.delay_budget_slots
    # Each constant that matters here, with the size of its first steps and its range.
    ranges = {"exponent": (0.15, 0.1, 1.5), "patience": (0.5, -3, 3), "reluctance": (0.3, -1, 1)}
    if scenario.servers.kind == "shared_cpu":
        ranges["caution"] = 0.5, -2, 2
    step, low, high = np.array([*ranges.values(), (0.25, -5, 5)]).T  # the last is log V

    def rule_and_v(point: np.ndarray) -> tuple[ContentionRule, float]:
        *values, log_v = np.clip(point * step, low, high).tolist()
        constants = {name: round(x, 2) + 0.0 for name, x in zip(ranges, values, strict=True)}
        return ContentionRule(**constants), first_v * math.exp(log_v)

    @cache
    def figures(rule: ContentionRule, V: float) -> dict[str, float]:
        advance()
        return figures_of(play_at(OmoraTuned(short, **rule.model_dump()).knob(), V, short, seeds))

    def score(point: np.ndarray) -> float:
        """Without the penalty for delay, which the constraint replaces."""
        found = figures(*rule_and_v(point)) | ({"delay_slots": 0.0} if has_budget else {})
        return float(objective.score(found, short))

    def excess(point: np.ndarray) -> list[float]:
        found = figures(*rule_and_v(point))
        return [(found[name] - most) / (abs(most) or 1) for name, most in limits.items()]

    with progress("Tuning the rule", _SEARCH_TRIALS) as advance:
        found = minimize(
            score,
            x0=np.array([*(getattr(start.constants, name) for name in ranges), 0.0]) / step,
            method="COBYQA",
            bounds=list(zip(low / step, high / step, strict=True)),
            constraints=[NonlinearConstraint(excess, -np.inf, 0)] if limits else [],
            options={"maxfev": _SEARCH_TRIALS, "final_tr_radius": 0.1, "feasibility_tol": 0.005},
        )
    return rule_and_v(found.x)[0]
