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
        typer.Argument(metavar="AGENT", help="The agent that is said to give the result."),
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
    tolerance: Annotated[
        float,
        typer.Option(
            metavar="SHARE", min=0, max=1, help="By how much a replayed figure may differ."
        ),
    ] = 0.001,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="If all checks agree, save the verified entry for omora leaderboard --add, "
            "which ranks it by its fresh seeds.",
        ),
    ] = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
) -> None:
    """Check a claimed result: replay it, then play fresh seeds.

    The agent gets the settings and the kinds that the result records. The exit code is 1 if
    a check disagrees.

    Example: omora verify mine.json my_agent:MyAgent
    """
    from dataclasses import asdict

    from omora_agents.registry import reference_agent
    from omora_gym.evaluation.playing.checkpoints import Checkpoints
    from omora_gym.evaluation.playing.pool import check_workers
    from omora_gym.evaluation.results.result import Result, check_result_path, load_result
    from omora_gym.scenario.catalogue import SCENARIOS, default_seeds
    from omora_gym.support.progress import printable
    from omora_gym.support.seeds import FRESH_SEEDS
    from omora_train.leaderboard import verification
    from omora_train.leaderboard.contests import SUITE, Contest, add_results, read_contests
    from omora_train.leaderboard.summary import describe_settings
    from omora_train.leaderboard.terminal import print_tables
    from omora_train.leaderboard.verified import Verified
    from omora_train.lineup import Competitor, Request, play_all

    workers, claimed = check_workers(workers), load_result(result)
    if scenario == SUITE or not (scenario or claimed.scenario_name in SCENARIOS):
        raise InputError(f"Name the one scenario of {result} with --scenario FILE.")
    given = options.parse_settings(pairs, v)
    given |= options.setup_options(action, observation, wrapper, interface)
    with redirect_stdout(sys.stderr):  # users' code may print
        [fresh] = read_contests(scenario or str(claimed.scenario_name), seeds)
        network = fresh.scenario
        if min(len(claimed.seeds), len(fresh.seeds)) < 2:
            raise InputError("One episode has no sampling error to judge by. Use more seeds.")
        if set(claimed.seeds) & set(fresh.seeds):
            raise InputError("The result was played on some of these --seeds. Choose others.")
        if output:
            check_result_path(output, 2 * (len(claimed.seeds) + len(fresh.seeds)), overwrite)
            if output.resolve() == result.resolve():
                raise InputError(f"{output} is the result itself. Choose another name.")
            if not all(seed in FRESH_SEEDS for seed in fresh.seeds):
                raise InputError("A verified entry needs seeds that nobody knew. Drop --seeds.")
        add_results([Contest(fresh.name, network, claimed.seeds)], [result])  # refuses a bad file
        reference = reference_agent(network)
        competitors = (
            verification.claimed_competitor(claimed, agent, given, network, trust_pickle),
            Competitor(reference, reference),
        )
        requests = [
            Request(each.prepare(network, trust_pickle), network, own)
            for own in (claimed.seeds, fresh.seeds)
            for each in competitors
        ]
        outcomes = play_all(requests, Checkpoints(False), workers)
        played = [each for each in outcomes if isinstance(each, Result)]
        if len(played) < len(requests):
            failure = next(each for each in outcomes if not isinstance(each, Result))
            print(printable(f"Error: {failure}"), file=sys.stderr)
            raise typer.Exit(1)
        found = Verified(*played)
        both = (found.replayed, found.reference), (found.fresh, found.fresh_reference)
        stages = {
            "replay": (
                claimed.seeds,
                verification.replay_checks(claimed, found.replayed, tolerance),
            ),
            "fresh": (fresh.seeds, verification.fresh_checks(*both, network)),
        }
    differences = verification.episode_differences(claimed, found.replayed, tolerance)
    agreed = {name: all(check.agrees for check in checks) for name, (_, checks) in stages.items()}
    on_test_seeds = set(claimed.seeds) == set(default_seeds(network))
    saved = output if all(agreed.values()) else None
    try:
        if saved:
            found.save(saved, overwrite)
    finally:  # the verdict is printed even if the file cannot be written
        if as_json:
            report = {
                name: {"agrees": agreed[name], "seeds": own, "checks": list(map(asdict, checks))}
                for name, (own, checks) in stages.items()
            }
            report["replay"]["differences"] = differences
            verdict = {"agrees": all(agreed.values()), "on_test_seeds": on_test_seeds}
            print(json.dumps(verdict | report, indent=2))
        else:
            print_tables([_table(name, fresh.name, *stage) for name, stage in stages.items()])
    lines = [f"The first difference: {difference}." for difference in differences[:1]]
    if not agreed["replay"] and claimed.settings != found.replayed.settings:
        lines.append(f"Claimed settings: {describe_settings(claimed)}")
        lines.append(f"Replayed with: {describe_settings(found.replayed)}. Change one with --set.")
    if not on_test_seeds:
        lines.append("The result is not on the test seeds, so it is no entry for the leaderboard.")
    if output:
        lines.append(f"Wrote {output}." if saved else f"{output} is not written.")
    if lines and not as_json:
        print("", *map(printable, lines), sep="\n")
    if not all(agreed.values()):
        raise typer.Exit(1)


def _table(stage: str, scenario_name: str, seeds: list[int], checks: "list[Check]") -> "Table":
    from omora_gym.support.progress import printable
    from omora_train.leaderboard import cells

    verdict = "agrees" if all(check.agrees for check in checks) else "DISAGREES"
    what = {"replay": "The replay", "fresh": "The play on fresh seeds"}[stage]
    rows = [
        [
            printable(check.figure),
            f"{check.claimed:.5g}",
            f"{check.found:.5g}",
            f"{check.margin:.3g}" if check.absolute else f"{check.margin:.2%}",
            "yes" if check.agrees else "NO",
        ]
        for check in checks
    ]
    title = f"{what} {verdict} ({cells.describe_run(scenario_name, seeds)})"
    notes = ['In the last line, "found" is the number that chance would give.']
    notes *= stage == "fresh" and len(checks) > 1
    header = ["figure", "claimed", "found", "may differ by", "agrees"]
    return cells.Table(title, header, rows, notes, names=0)
