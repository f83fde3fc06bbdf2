"""What learning gains over the best rule, and what transfers, as Markdown tables.

Run: python benchmarks/learning.py [gains | transfer | contention | loads]. All figures are on the
test seeds.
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
# V is tuned anew for each load, so the episodes are shorter and the test seeds fewer.
LOADS, LOAD_SLOTS, LOAD_SEEDS = (0.7, 1.3), 200, range(100)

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


def score(result: omora_gym.Result, scenario: omora_gym.Scenario) -> str:
    """The score and the delay, with a star if that is over the budget."""
    star = "\\*" * (result.delay_slots > scenario.delay_budget_slots)
    return f"{result.score:.3f} ({result.delay_slots:.2f}{star})"


def gains() -> None:
    learners = "ppo-guided", "planner", "shared"
    heading("under `omora-tuned`", *(f"`{agent}`" for agent in learners))
    for name in PLAIN:
        row(f"`{name}`", *(gain(played(a, name), played("omora-tuned", name)) for a in learners))

    pairs = ("planner", "ppo-guided"), ("shared", "omora-plus")
    heading("scenario", *(f"`{agent}` under `{rival}`" for agent, rival in pairs))
    for name in PLAIN:
        row(f"`{name}`", *(gain(played(a, name), played(rival, name)) for a, rival in pairs))


def contention() -> None:
    learners = "planner", "shared"
    under = (f"`{agent}` under the rule" for agent in learners)
    heading("score (delay)", "`omora-tuned`", "`planner`", *under)
    for name in CONTENDED:
        scenario, rule = FLUID[name], played("omora-tuned", name)
        rows = omora_agents.default_agents(scenario)
        gains = (gain(played(a, name), rule) if a in rows else "" for a in learners)
        row(f"`{name}`", score(rule, scenario), score(played("planner", name), scenario), *gains)


def loads() -> None:
    heading("score (delay)", "load", "`omora-tuned`", "`planner`", "`planner` under the rule")
    for name, load in product(CONTENDED, LOADS):
        scenario = FLUID[name].replace(load_factor=load, episode_slots=LOAD_SLOTS)
        rule, planner = (played(a, scenario, LOAD_SEEDS) for a in ("omora-tuned", "planner"))
        row(f"`{name}`", load, score(rule, scenario), score(planner, scenario), gain(planner, rule))


def transfer() -> None:
    policies = [name for name in PLAIN if name in shipped("ppo-guided")]
    heading("played on \\ trained on", *(f"`{name}`" for name in policies))
    for name in PLAIN:
        row(f"`{name}`", *(f"{played('ppo-guided', name, policy=p).score:.4g}" for p in policies))


if __name__ == "__main__":
    for table in (gains, transfer, contention, loads):
        if sys.argv[1:] in ([], [table.__name__]):
            table()
