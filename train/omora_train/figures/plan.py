"""The paper's figures. Each is a sweep: some agents, some points and a layout."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import omora_agents
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import natural_v
from omora_gym.support.errors import unknown_name
from omora_train.lineup import Competitor
from omora_train.sweep.draw import Layout, Panel
from omora_train.sweep.measure import Cell, prepare
from omora_train.sweep.points import build_points

# The paper's three methods, by the names that it gives them.
METHODS = {"OMORA": "omora", "NL": "no-local", "NM": "no-migration"}
# Fig. 3 plays episodes of these shares of the full length. The cost changes fastest at the start.
_PERCENTAGES = (1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100)


@dataclass(frozen=True)
class Plan:
    """One figure."""

    title: str
    layout: Layout
    values: Callable[[Scenario], list[Any]]  # of the layout's field
    all_agents: bool = False  # every built-in agent that has a V, in place of the three methods

    @property
    def sweeps_v(self) -> bool:
        """Whether V is varied. Otherwise all methods share one V."""
        return self.layout.field == "V"

    def cells(self, scenario: Scenario, V: float | None) -> list[Cell]:
        """Each agent at each point."""
        varied = {self.layout.field: self.values(scenario)}
        fixed: dict[str, Any] = {} if self.sweeps_v else {"V": V}
        agents = METHODS
        if self.all_agents:
            names = filter(omora_agents.has_knob, omora_agents.default_agents(scenario))
            agents = {name: name for name in names}
        cells = []
        for label, agent in agents.items():
            # NL's devices have no CPU, or the env would use it to reach the minimum rate.
            own = fixed | ({"max_cpu_hz": 0} if label == "NL" else {})
            cells += prepare([Competitor(label, agent, label)], build_points(scenario, varied, own))
        return cells


def _powers_of_ten(first: float, last: float, per_decade: int) -> list[float]:
    steps = range(round(first * per_decade), round(last * per_decade) + 1)
    return [float(f"{10 ** (step / per_decade):.3g}") for step in steps]


def _wide_range_of_v(scenario: Scenario) -> list[float]:
    knee = round(math.log10(natural_v(scenario)))
    return _powers_of_ten(knee - 5, knee + 2, 2)


def _v_near_the_budget(scenario: Scenario) -> list[float]:
    knee = math.log10(natural_v(scenario))
    return _powers_of_ten(knee - 0.5, knee + 0.7, 6)


def _lengths(scenario: Scenario) -> list[int]:
    return sorted({-(-scenario.episode_slots * share // 100) for share in _PERCENTAGES})


def _min_rates(scenario: Scenario) -> list[float]:
    """From 0 to about twice the mean arrival rate, in round steps."""
    fifth_bps = scenario.mean_arrival_bits / scenario.slot_s / 5
    power = 10.0 ** math.floor(math.log10(fifth_bps))
    step_bps = round(2 * fifth_bps / power) / 2 * power
    return [step * step_bps for step in range(11)]


def _layout(field: str, *panels: Panel, **options: Any) -> Layout:
    return Layout(field, panels, rings=False, **options)


_ALL_COSTS = Panel("service_cost", True, "All three methods")
_CLOSER = Panel("service_cost", False, "OMORA and NM, closer", ("OMORA", "NM"))
_QUEUE = Panel("queue_bits", True, "Queue")
_GAP = Panel("gap_to_omora", False, "Gap to OMORA", ("NL", "NM"))

PLANS = {
    "fig2": Plan(
        "Fig. 2: service cost and queue length against V",
        _layout("V", Panel("service_cost", True, "Cost"), _QUEUE, log_x=True),
        _wide_range_of_v,
    ),
    "fig3": Plan(
        "Fig. 3: service cost over time, as the mean so far",
        _layout("episode_slots", _ALL_COSTS, _CLOSER, _QUEUE, log_x=False, x_label="Slots so far"),
        _lengths,
    ),
    "fig4": Plan(
        "Fig. 4: service cost against the minimum rate",
        _layout(
            "min_rate_bps",
            Panel("service_cost", False, "Cost"),
            _GAP,
            Panel("outage_share", False, "Minimum rate missed"),
        ),
        _min_rates,
    ),
    "fig5": Plan(
        "Fig. 5: service cost against the migration cost",
        _layout("migration_cost", _ALL_COSTS, _CLOSER, replace(_GAP, agents=("NM",)), log_x=True),
        lambda _: _powers_of_ten(-2, 3, 2),
    ),
    "tradeoff": Plan(
        "Service cost against delay, as V varies",
        _layout(
            "V",
            Panel("service_cost", True, "All agents with a V"),
            Panel("service_cost", False, "The cheapest, near the budget", near_budget=True),
            log_x=True,
            x_figure="delay_slots",
        ),
        _v_near_the_budget,
        all_agents=True,
    ),
}


def choose(only: list[str] | None) -> list[str]:
    """The figures named, each entry being one name or several with commas. By default all."""
    names = [name.strip() for entry in only or PLANS for name in entry.split(",")]
    for name in names:
        if name not in PLANS:
            raise unknown_name("figure", name, PLANS)
    return [name for name in PLANS if name in names]
