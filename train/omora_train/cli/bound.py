"""`omora bound`."""

import json
import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from omora_gym.support.errors import InputError
from omora_train.cli import options


def command(
    scenario: options.SuiteOption = "paper",
    seeds: options.SeedsOption = None,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
    causal: Annotated[
        bool,
        typer.Option(
            "--causal",
            help="A closer bound, on the mean score of agents that cannot see the future. "
            "It is slower, so by default it takes the first 30 test seeds at most.",
        ),
    ] = False,
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_RUN",
            help="The planner whose value function --causal uses. [default: the shipped one]",
        ),
    ] = None,
) -> None:
    """Find a score that no agent can beat.

    Without --causal it holds even for an agent that knows the future.

    Example: omora bound --scenario vehicular --seeds 0:20
    """
    from dataclasses import asdict

    from omora_agents.bound import causal_bound, lower_bound
    from omora_agents.bound.validity import relaxed_devices
    from omora_gym.support.progress import printable
    from omora_train.leaderboard.cells import describe_seeds
    from omora_train.leaderboard.contests import SUITE, read_contests

    if policy is not None and not causal:
        raise InputError("Only the causal bound uses a policy. Add --causal, or drop --policy.")
    with redirect_stdout(sys.stderr):  # a scenario's own models may print
        contests = read_contests(scenario, seeds)
    documents = {}
    for contest in contests:
        try:
            relaxed_devices(contest.scenario)
        except InputError as error:
            if scenario != SUITE:
                raise
            print(f"There is no bound on {contest.name}. {error}", file=sys.stderr)
            continue
        with redirect_stdout(sys.stderr):
            if causal:
                given = None if seeds is None else contest.seeds
                found = causal_bound(contest.scenario, given, workers, True, policy)
            else:
                found = lower_bound(contest.scenario, contest.seeds, workers, show_progress=True)
        identity = {"scenario_name": contest.name, "scenario_hash": contest.scenario.digest}
        documents[contest.name] = identity | {"causal": causal} | asdict(found)
        if not as_json:
            line = f"{'Causal' if causal else 'Lower'} bound on {contest.name}, "
            line += f"{describe_seeds(found.seeds)}: {found.bound:.4g}"
            if found.interval:
                line += " (95% interval {:.4g} to {:.4g})".format(*found.interval)
            print(printable(line), flush=True)
    if as_json:
        print(json.dumps(documents if scenario == SUITE else documents[contests[0].name], indent=2))
    elif causal:
        print("It holds on average, for every agent that cannot see the future.")
    else:
        print("It holds for agents that know the future too, so no real agent need reach it.")
