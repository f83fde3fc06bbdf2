"""`omora bound`."""

import json
import sys
from contextlib import redirect_stdout

from omora_train.cli import options


def command(
    scenario: options.SuiteOption = "paper",
    seeds: options.SeedsOption = None,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
) -> None:
    """Find a score that no agent can beat.

    It holds even for an agent that knows the future.

    Example: omora bound --scenario vehicular --seeds 0:20
    """
    from dataclasses import asdict

    from omora_agents.bound import lower_bound
    from omora_gym.support.progress import printable
    from omora_train.leaderboard.cells import describe_seeds
    from omora_train.leaderboard.contests import SUITE, read_contests

    with redirect_stdout(sys.stderr):  # a scenario's own models may print
        contests = read_contests(scenario, seeds)
    documents = {}
    for contest in contests:
        with redirect_stdout(sys.stderr):
            found = lower_bound(contest.scenario, contest.seeds, workers, show_progress=True)
        identity = {"scenario_name": contest.name, "scenario_hash": contest.scenario.digest}
        documents[contest.name] = identity | asdict(found)
        if not as_json:
            line = (
                f"Lower bound on {contest.name}, {describe_seeds(found.seeds)}: {found.bound:.4g}"
            )
            if found.interval:
                line += " (95% interval {:.4g} to {:.4g})".format(*found.interval)
            print(printable(line), flush=True)
    if as_json:
        print(json.dumps(documents if scenario == SUITE else documents[contests[0].name], indent=2))
    else:
        print("It holds for agents that know the future too, so no real agent need reach it.")
