"""Which figures there are, what each one shows, and which runs it needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import omora_agents
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import natural_v
from omora_gym.support.errors import unknown_name

# The paper's three methods, by the names that it gives them.
METHODS = {"OMORA": "omora", "NL": "no-local", "NM": "no-migration"}
_WITH_CPU = ("OMORA", "NM")


@dataclass(frozen=True)
class Run:
    """One agent in one setting: a point of a curve or, followed over time, a whole curve."""

    label: str
    agent: str
    scenario: Scenario
    V: float
    over_time: bool = False


@dataclass(frozen=True)
class Panel:
    """One set of axes."""

    title: str
    quantity: str
    log: bool = False
    labels: tuple[str, ...] | None = None  # None for all curves
    near_budget: bool = False  # whether to show only the delays around the budget


@dataclass(frozen=True)
class Plan:
    """One figure."""

    title: str
    x: str  # the column along the horizontal axis
    log_x: bool
    panels: tuple[Panel, ...]
    runs: Callable[[Scenario, float], list[Run]]  # given the scenario, and the V of Figs. 3 to 5
    sweeps_v: bool = False


def method_runs(scenario: Scenario, V: float, over_time: bool = False) -> list[Run]:
    """The three methods. NL's devices have no CPU, or the env would use it for the minimum rate."""
    return [
        Run(
            label,
            agent,
            scenario.replace(max_cpu_hz=0) if label == "NL" else scenario,
            V,
            over_time,
        )
        for label, agent in METHODS.items()
    ]


def _powers_of_ten(first: float, last: float, per_decade: int) -> list[float]:
    steps = range(round(first * per_decade), round(last * per_decade) + 1)
    return [float(f"{10 ** (step / per_decade):.3g}") for step in steps]


def _against_v(scenario: Scenario, _: float) -> list[Run]:
    knee = round(math.log10(natural_v(scenario)))
    return [run for V in _powers_of_ten(knee - 5, knee + 2, 2) for run in method_runs(scenario, V)]


def _over_time(scenario: Scenario, V: float) -> list[Run]:
    return method_runs(scenario, V, over_time=True)


def _against_min_rate(scenario: Scenario, V: float) -> list[Run]:
    """From 0 to about twice the mean arrival rate, in round steps."""
    fifth_bps = scenario.mean_arrival_bits / scenario.slot_s / 5
    power = 10.0 ** math.floor(math.log10(fifth_bps))
    step_bps = round(2 * fifth_bps / power) / 2 * power
    variants = [scenario.replace(min_rate_bps=step * step_bps) for step in range(11)]
    return [run for variant in variants for run in method_runs(variant, V)]


def _against_migration_cost(scenario: Scenario, V: float) -> list[Run]:
    variants = [scenario.replace(migration_cost=cost) for cost in _powers_of_ten(-2, 3, 2)]
    return [run for variant in variants for run in method_runs(variant, V)]


def _against_delay(scenario: Scenario, _: float) -> list[Run]:
    names = filter(omora_agents.has_knob, omora_agents.default_agents(scenario))
    knee = math.log10(natural_v(scenario))
    grid = _powers_of_ten(knee - 0.5, knee + 0.7, 6)
    return [Run(name, name, scenario, V) for name in names for V in grid]


_ALL_COSTS = Panel("All three methods", "service_cost", log=True)
_CLOSER = Panel("OMORA and NM, closer", "service_cost", labels=_WITH_CPU)

PLANS = {
    "fig2": Plan(
        "Fig. 2: service cost and queue length against V",
        "V",
        True,
        (Panel("Cost", "service_cost", log=True), Panel("Queue", "queue_bits", log=True)),
        _against_v,
        sweeps_v=True,
    ),
    "fig3": Plan(
        "Fig. 3: service cost over time, as the mean so far",
        "slot",
        False,
        (_ALL_COSTS, _CLOSER, Panel("Queue, as the mean so far", "queue_bits", log=True)),
        _over_time,
    ),
    "fig4": Plan(
        "Fig. 4: service cost against the minimum rate",
        "min_rate_bps",
        False,
        (
            Panel("Cost", "service_cost"),
            Panel("Gap to OMORA, on the same episodes", "gap_to_omora", labels=("NL", "NM")),
            Panel("Minimum rate missed", "outage_share"),
        ),
        _against_min_rate,
    ),
    "fig5": Plan(
        "Fig. 5: service cost against the migration cost",
        "migration_cost",
        True,
        (
            _ALL_COSTS,
            _CLOSER,
            Panel("Gap to OMORA, on the same episodes", "gap_to_omora", labels=("NM",)),
        ),
        _against_migration_cost,
    ),
    "tradeoff": Plan(
        "Service cost against delay, as V varies",
        "delay_slots",
        True,
        (
            Panel("All agents with a V", "service_cost", log=True),
            Panel("The cheapest, near the budget", "service_cost", near_budget=True),
        ),
        _against_delay,
        sweeps_v=True,
    ),
}


def choose(only: list[str] | None) -> list[str]:
    """The figures named, each entry being one name or several with commas. By default all."""
    names = [name.strip() for entry in only or PLANS for name in entry.split(",")]
    for name in names:
        if name not in PLANS:
            raise unknown_name("figure", name, PLANS)
    return [name for name in PLANS if name in names]
