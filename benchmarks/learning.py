"""What learning gains over the best rule, and what transfers, as Markdown tables.

Run: python benchmarks/learning.py [gains | transfer | contention | loads]. All figures are on the
test seeds. `loads` tunes V for every cell, which takes about an hour.
"""

import sys
from functools import cache
from itertools import product

import omora_agents
import omora_gym
from omora_agents.learned.agents import shipped

FLUID = {name: each for name, each in omora_gym.SCENARIOS.items() if not each.has_tasks}
PLAIN = [name for name, scenario in FLUID.items() if not scenario.has_contention]
CONTENDED = [name for name in FLUID if name not in PLAIN]
RULE, LEARNERS = "omora-tuned", ("planner", "shared")
LOADS = 0.7, 1.3

played = cache(omora_gym.evaluate)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(first: str, *cells: str) -> None:
    print()
    row(first, *cells)
    row("---", *["---:"] * len(cells))


def gain(result: omora_gym.Result, rival: omora_gym.Result) -> str:
    """How far the score is under the rival's, with the paired interval."""
    difference = omora_gym.compare(result, rival)
    low, high = difference.relative_interval
    return f"{-difference.relative:.1%} [{-100 * high:.1f}, {-100 * low:.1f}]"


def star(result: omora_gym.Result, scenario: omora_gym.Scenario) -> str:
    """A star if the delay is over the budget."""
    return "\\*" * (result.delay_slots > scenario.delay_budget_slots)


def score(result: omora_gym.Result, scenario: omora_gym.Scenario) -> str:
    return f"{result.score:.3f} ({result.delay_slots:.2f}{star(result, scenario)})"


def gains() -> None:
    learners = "ppo-guided", "planner", "shared"
    heading("under `omora-tuned`", *(f"`{agent}`" for agent in learners))
    for name in PLAIN:
        row(f"`{name}`", *(gain(played(a, name), played(RULE, name)) for a in learners))

    pairs = ("planner", "ppo-guided"), ("shared", "omora-plus")
    heading("scenario", *(f"`{agent}` under `{rival}`" for agent, rival in pairs))
    for name in PLAIN:
        row(f"`{name}`", *(gain(played(a, name), played(rival, name)) for a, rival in pairs))


def contention() -> None:
    agents = RULE, *LEARNERS
    heading("score (delay)", *(f"`{agent}`" for agent in agents), "`planner` under the rule")
    for name in CONTENDED:
        scenario = FLUID[name]
        rows = omora_agents.default_agents(scenario)  # `shared` cannot play every scenario
        scores = [score(played(a, scenario), scenario) if a in rows else "" for a in agents]
        row(f"`{name}`", *scores, gain(played("planner", scenario), played(RULE, scenario)))


def loads() -> None:
    def cell(scenario: omora_gym.Scenario, agent: str, load: float) -> str:
        if agent not in omora_agents.default_agents(scenario):
            return ""
        variant = scenario.replace(load_factor=load)
        result = played(agent, variant)
        return gain(result, played(RULE, variant)) + star(result, variant)

    columns = list(product(LEARNERS, LOADS))
    heading(f"under `{RULE}`", *(f"`{agent}` at {load}x" for agent, load in columns))
    for name, scenario in FLUID.items():
        row(f"`{name}`", *(cell(scenario, *column) for column in columns))


def transfer() -> None:
    policies = [name for name in PLAIN if name in shipped("ppo-guided")]
    heading("played on \\ trained on", *(f"`{name}`" for name in policies))
    for name in PLAIN:
        row(f"`{name}`", *(f"{played('ppo-guided', name, policy=p).score:.4g}" for p in policies))


if __name__ == "__main__":
    for table in (gains, transfer, contention, loads):
        if sys.argv[1:] in ([], [table.__name__]):
            table()
