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
RIVALS = "omora-tuned", "planner", "shared"
CONTENDED_HEADS = *(f"`{agent}`" for agent in RIVALS), "`planner` under the rule"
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


def against_the_rule(scenario: omora_gym.Scenario, seeds: range | None = None) -> list[str]:
    """The cells under `CONTENDED_HEADS`. `shared` has no policy for every scenario."""
    rows = omora_agents.default_agents(scenario)
    scores = [score(played(a, scenario, seeds), scenario) if a in rows else "" for a in RIVALS]
    return [*scores, gain(*(played(a, scenario, seeds) for a in ("planner", "omora-tuned")))]


def contention() -> None:
    heading("score (delay)", *CONTENDED_HEADS)
    for name in CONTENDED:
        row(f"`{name}`", *against_the_rule(FLUID[name]))


def loads() -> None:
    heading("score (delay)", "load", *CONTENDED_HEADS)
    for name, load in product(CONTENDED, LOADS):
        scenario = FLUID[name].replace(load_factor=load, episode_slots=LOAD_SLOTS)
        row(f"`{name}`", load, *against_the_rule(scenario, LOAD_SEEDS))


def transfer() -> None:
    policies = [name for name in PLAIN if name in shipped("ppo-guided")]
    heading("played on \\ trained on", *(f"`{name}`" for name in policies))
    for name in PLAIN:
        row(f"`{name}`", *(f"{played('ppo-guided', name, policy=p).score:.4g}" for p in policies))


if __name__ == "__main__":
    for table in (gains, transfer, contention, loads):
        if sys.argv[1:] in ([], [table.__name__]):
            table()
