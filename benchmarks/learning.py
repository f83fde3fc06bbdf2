"""What learning gains over the best rule, and what transfers, as Markdown tables.

Run: python benchmarks/learning.py [gains | transfer]. All figures are on the test seeds.
"""

import sys
from functools import cache

import omora_agents
import omora_gym
from omora_agents.learned.agents import shipped
from omora_gym.evaluation.results.comparison import paired_difference

PLAIN = [name for name, scenario in omora_gym.SCENARIOS.items() if not scenario.changed_parts]

played = cache(omora_gym.evaluate)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(first: str, *cells: str) -> None:
    print()
    row(first, *cells)
    row("---", *["---:"] * len(cells))


def gain(agent: str, rival: str, name: str) -> str:
    """How far the score is under the rival's, with the paired interval."""
    scenario = omora_gym.SCENARIOS[name]
    if agent not in omora_agents.default_agents(scenario):
        return ""
    episodes = (played(each, name).episodes for each in (agent, rival))
    difference = paired_difference(*episodes, scenario)
    low, high = difference.relative_interval
    return f"{-difference.relative:.1%} [{-100 * high:.1f}, {-100 * low:.1f}]"


def gains() -> None:
    learners = "ppo-guided", "planner", "shared"
    heading("under the best rule", *(f"`{agent}`" for agent in learners))
    for name in omora_gym.SCENARIOS:
        rule = "omora-tuned" if name in PLAIN else "omora-aware"
        row(f"`{name}`", *(gain(agent, rule, name) for agent in learners))

    pairs = ("planner", "ppo-guided"), ("shared", "omora-plus")
    heading("scenario", *(f"`{agent}` under `{rival}`" for agent, rival in pairs))
    for name in omora_gym.SCENARIOS:
        row(f"`{name}`", *(gain(*pair, name) for pair in pairs))


def transfer() -> None:
    policies = [name for name in omora_gym.SCENARIOS if name in shipped("ppo-guided")]
    heading("played on \\ trained on", *(f"`{name}`" for name in policies))
    for name in PLAIN:
        row(f"`{name}`", *(f"{played('ppo-guided', name, policy=p).score:.4g}" for p in policies))


if __name__ == "__main__":
    for table in (gains, transfer):
        if sys.argv[1:] in ([], [table.__name__]):
            table()
