"""What learning gains over the best rule, and what transfers, as Markdown tables.

Run: python benchmarks/learning.py [RUN_FOLDER...]. Each run folder, trained on `vehicular`, adds a
line to the last table. All figures are on the test seeds.
"""

import sys
from functools import cache

import omora_gym
from omora_agents.learned.agents import shipped
from omora_gym.evaluation.intervals import paired_difference

PLAIN = [name for name, scenario in omora_gym.SCENARIOS.items() if not scenario.changed_parts]
LADDER = "omora-plus", "omora-tuned", "ppo-guided", "planner"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row("---", *["---:"] * (len(cells) - 1))


def gain(result: omora_gym.Result, rival: omora_gym.Result, scenario: omora_gym.Scenario) -> str:
    """How far the score is under the rival's, with the paired interval."""
    difference = paired_difference(result.episodes, rival.episodes, scenario)
    low, high = difference.relative_interval
    return f"{-difference.relative:.1%} [{-100 * high:.1f}, {-100 * low:.1f}]"


def main() -> None:
    policies = [name for name in omora_gym.SCENARIOS if name in shipped("ppo-guided")]
    score = cache(omora_gym.evaluate)

    heading(
        "scenario",
        "`omora-tuned`",
        "under `omora-plus`",
        "`ppo-guided`",
        "under `omora-tuned`",
        "`planner`",
        "under `omora-tuned`",
        "under `ppo-guided`",
    )
    for name in PLAIN:
        plus, tuned, guided, planner = (score(agent, name) for agent in LADDER)
        cells = []
        for result, *rivals in (tuned, plus), (guided, tuned), (planner, tuned, guided):
            gains = [gain(result, rival, omora_gym.SCENARIOS[name]) for rival in rivals]
            cells += [f"{result.score:.4g}", *gains]
        row(f"`{name}`", *cells)

    heading("played on \\ trained on", *(f"`{name}`" for name in policies))
    for name in PLAIN:
        row(f"`{name}`", *(f"{score('ppo-guided', name, policy=p).score:.4g}" for p in policies))

    heading("run", "score on `vehicular`")
    for folder in sys.argv[1:]:
        row(folder, f"{score(folder, 'vehicular').score:.4g}")


if __name__ == "__main__":
    main()
