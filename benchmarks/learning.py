"""Where the guided policies' gain comes from, and what transfers, as Markdown tables.

Run: python benchmarks/learning.py [RUN_FOLDER...]. Each run folder, trained on `vehicular`, adds a
line to the last table. All figures are on the test seeds.
"""

import sys
from functools import cache

import omora_gym
from omora_agents.learned.agents import UNTRAINED, shipped
from omora_gym.evaluation.intervals import paired_difference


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
        "scenario", "untrained", "trained", "under `omora`", "under `omora-plus`", "under untrained"
    )
    for name, scenario in omora_gym.SCENARIOS.items():
        trained = score("ppo-guided", name, policy=name if name in policies else "paper")
        untrained = score("ppo-guided", name, policy=UNTRAINED)
        rivals = score("omora", name), score("omora-plus", name), untrained
        gains = [gain(trained, rival, scenario) for rival in rivals]
        row(f"`{name}`", f"{untrained.score:.4g}", f"{trained.score:.4g}", *gains)

    heading("played on \\ trained on", *(f"`{name}`" for name in policies))
    for name in omora_gym.SCENARIOS:
        row(f"`{name}`", *(f"{score('ppo-guided', name, policy=p).score:.4g}" for p in policies))

    heading("run", "score on `vehicular`")
    for folder in sys.argv[1:]:
        row(folder, f"{score(folder, 'vehicular').score:.4g}")


if __name__ == "__main__":
    main()
