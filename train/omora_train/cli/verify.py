"""`omora verify`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from omora_gym.support.errors import InputError
from omora_train.cli import options

if TYPE_CHECKING:
    from omora_train.leaderboard.cells import Table
    from omora_train.leaderboard.verification import Check


def command(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="The file that omora evaluate saved.")
    ],
    agent: Annotated[
        str,
        typer.Argument(metavar="AGENT", help="What is said to give it, as omora evaluate takes."),
    ],
    scenario: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The result's scenario, unless it is a named one."),
    ] = None,
    seeds: Annotated[
        str,
        typer.Option(metavar="FIRST:END", help="The second set of seeds, to repeat a check."),
    ] = "fresh",
    v: options.VOption = None,
    pairs: options.SetOption = None,
    action: options.ActionOption = None,
    observation: options.ObservationOption = None,
    wrapper: options.WrapperOption = None,
    interface: options.InterfaceOption = None,
    trust_pickle: options.TrustPickleOption = False,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
) -> None:
    """Check a claimed result: replay it, then play fresh seeds.

    The agent gets the settings and the kinds that the result records. The exit code is 1 if
    either check disagrees.

    Example: omora verify mine.json my_agent:MyAgent
    """
    from dataclasses import asdict

    from omora_agents.entry import enter
    from omora_gym.evaluation.playing.checkpoints import Checkpoints
    from omora_gym.evaluation.playing.pool import check_workers
    from omora_gym.evaluation.playing.runner import Job, run_jobs
    from omora_gym.evaluation.results.result import Result, load_result
    from omora_gym.scenario.catalogue import SCENARIOS, default_seeds
    from omora_gym.support.progress import printable
    from omora_train.leaderboard import verification
    from omora_train.leaderboard.contests import SUITE, Contest, add_results, read_contests
    from omora_train.leaderboard.summary import describe_settings
    from omora_train.leaderboard.terminal import print_tables

    workers, claimed = check_workers(workers), load_result(result)
    if scenario == SUITE or not (scenario or claimed.scenario_name in SCENARIOS):
        raise InputError(f"Name the one scenario of {result} with --scenario FILE.")
    given = {"action": action, "observation": observation}
    given |= {"wrapper": wrapper, "interface": interface}
    with redirect_stdout(sys.stderr):  # users' code may print
        [fresh] = read_contests(scenario or str(claimed.scenario_name), seeds)
        network = fresh.scenario
        add_results([Contest(fresh.name, network, claimed.seeds)], [result])  # or it is refused
        if min(len(claimed.seeds), len(fresh.seeds)) < 2:
            raise InputError("One episode has no sampling error to judge by. Use more seeds.")
        if set(claimed.seeds) & set(fresh.seeds):
            raise InputError("The result was played on some of these --seeds. Choose others.")
        setup = verification.claimed_setup(claimed, given, trust_pickle)
        settings = verification.claimed_settings(claimed, agent) | options.parse_settings(pairs, v)
        entrants = (
            enter(agent, network, settings | {"trust_pickle": trust_pickle}, None, setup),
            enter(verification.control_agent(network), network, {}),
        )
        jobs = [Job(e, network, each) for each in (claimed.seeds, fresh.seeds) for e in entrants]
        outcomes = run_jobs(jobs, Checkpoints(False), workers, None)
    played = [each for each in outcomes if isinstance(each, Result)]
    if len(played) < len(jobs):
        failure = next(each for each in outcomes if not isinstance(each, Result))
        print(printable(f"Error: {failure}"), file=sys.stderr)
        raise typer.Exit(1)
    replayed, control, anew, control_anew = played
    stages = {
        "replay": (claimed.seeds, verification.replay_checks(claimed, replayed)),
        "fresh": (
            fresh.seeds,
            [verification.fresh_check((replayed, control), (anew, control_anew), network)],
        ),
    }
    agreed = {name: all(check.agrees for check in checks) for name, (_, checks) in stages.items()}
    on_test_seeds = set(claimed.seeds) == set(default_seeds(network))
    if as_json:
        report = {
            name: {"agrees": agreed[name], "seeds": own, "checks": list(map(asdict, checks))}
            for name, (own, checks) in stages.items()
        }
        verdict = {"agrees": all(agreed.values()), "on_test_seeds": on_test_seeds}
        print(json.dumps(verdict | report, indent=2))
    else:
        print_tables([_table(name, fresh.name, *stage) for name, stage in stages.items()])
        if not agreed["replay"] and claimed.settings != replayed.settings:
            print(f"\nClaimed settings: {describe_settings(claimed)}")
            print(f"Replayed with: {describe_settings(replayed)}. To change one, use --set.")
        if not on_test_seeds:
            print("\nThe result is not on the test seeds, so it is no entry for the leaderboard.")
    if not all(agreed.values()):
        raise typer.Exit(1)


def _table(stage: str, scenario_name: str, seeds: list[int], checks: "list[Check]") -> "Table":
    from omora_train.leaderboard import cells

    verdict = "agrees" if all(check.agrees for check in checks) else "DISAGREES"
    what = {"replay": "The replay", "fresh": "The play on fresh seeds"}[stage]
    rows = [[c.figure, f"{c.claimed:.5g}", f"{c.found:.5g}", f"{c.margin:.2%}"] for c in checks]
    title = f"{what} {verdict} ({cells.describe_run(scenario_name, seeds)})"
    return cells.Table(title, ["figure", "claimed", "found", "may differ by"], rows, [], names=0)
