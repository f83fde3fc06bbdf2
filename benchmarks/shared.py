"""The shipped `shared` policies against a rival, on the test seeds, as a Markdown table.

Run: python benchmarks/shared.py [--rival AGENT] [SCENARIO...].
"""

import argparse

import omora_gym
from learning import gain, heading, row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(omora_gym.SCENARIOS))
    parser.add_argument("--rival", default="omora-plus")
    given = parser.parse_args()
    heading("scenario", "`shared`", "delay", f"under `{given.rival}`")
    for name in given.scenarios:
        ours, rival = (omora_gym.evaluate(agent, name) for agent in ("shared", given.rival))
        under = gain(ours, rival, omora_gym.load_scenario(name))
        row(f"`{name}`", f"{ours.score:.4g}", f"{ours.delay_slots:.2f}", under)


if __name__ == "__main__":
    main()
