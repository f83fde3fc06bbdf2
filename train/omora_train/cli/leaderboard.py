"""`omora leaderboard`."""

import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from omora_gym.support.errors import InputError
from omora_train.cli import options


def command(
    scenario: options.SuiteOption = "paper",
    seeds: options.SeedsOption = None,
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agents",
            metavar="AGENT...",
            help=f"The rows, separated by commas or spaces. {options.AGENTS_HELP} With none, only "
            "the added results are ranked. [default: the built-in agents that fit]",
        ),
    ] = None,
    add: Annotated[
        list[Path] | None,
        typer.Option(
            "--add", metavar="FILE...", help="Also rank these results or verified entries."
        ),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="AGENT_OR_RESULT",
            help="The reference of the paired differences: an agent, or a result's name or file. "
            "[default: omora on the paper's scenarios, and the best rule elsewhere]",
        ),
    ] = None,
    figure: Annotated[
        list[str] | None,
        typer.Option(metavar="FIGURE...", help="Further columns, such as delay_p99_slots."),
    ] = None,
    loads: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FACTOR...",
            help="Also compare the agents with the best rule at these multiples of the load, "
            "such as 0.7,1.3, with no retraining.",
        ),
    ] = None,
    tune: options.TuneOption = False,
    output: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE...",
            help="Also write these files: .md, .csv, .tex, .html or .json.",
        ),
    ] = None,
    bound: Annotated[
        bool | None,
        typer.Option(
            "--bound/--no-bound",
            help="Compute the lower bounds and each agent's distance from the better one, which is "
            "slow. [default: no]",
            show_default=False,
        ),
    ] = None,
    sdp_check: Annotated[
        bool | None,
        typer.Option(
            "--sdp-check/--no-sdp-check",
            help="Replay 100 slots through the SDP. [default: on small networks]",
            show_default=False,
        ),
    ] = None,
    sdp_episodes: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=0,
            help="On small networks, add a row for omora-sdp from its first N episodes.",
        ),
    ] = 0,
    trust_pickle: options.TrustPickleOption = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    resume: options.ResumeOption = True,
    more: options.MoreArgument = None,
) -> None:
    """Rank agents by playing them on the same episodes.

    Example: omora leaderboard --add mine.json --output board.md board.html
    """
    from omora_gym.evaluation.playing.checkpoints import Checkpoints
    from omora_gym.evaluation.playing.pool import check_workers
    from omora_gym.support.progress import printable
    from omora_train.figure_keys import find_figures
    from omora_train.leaderboard.compute import Plan, compute_boards
    from omora_train.leaderboard.contests import add_results, is_result_file, read_contests
    from omora_train.leaderboard.outputs import check_outputs, write_outputs
    from omora_train.leaderboard.tables import tables
    from omora_train.leaderboard.terminal import print_tables
    from omora_train.leaderboard.text_formats import to_json
    from omora_train.lineup import read_competitors

    lists = ("--agents", "--add", "--output", "--figure", "--loads")
    further = options.further_values(more or [], lists)
    inputs = [*(add or []), *map(Path, further["--add"])]
    outputs = [*(output or []), *map(Path, further["--output"])]
    listed = [*(agents or []), *further["--agents"]]
    competitors = [] if listed == ["none"] else read_competitors(listed) if listed else None
    figures = options.names("--figure", [*(figure or []), *further["--figure"]])
    factors = _factors(options.names("--loads", [*(loads or []), *further["--loads"]]))
    workers, checkpoints = check_workers(workers), Checkpoints(resume)
    with redirect_stdout(sys.stderr):  # users' code may print
        contests = read_contests(scenario, seeds)
        if against is not None and is_result_file(against, contests):
            inputs, against = [*inputs, Path(against)], str(Path(against))
        if competitors == [] and not inputs:
            raise InputError("With --agents none there is nothing to rank. Use --add too.")
        check_outputs(outputs, inputs, overwrite)
        add_results(contests, inputs)
        plan = Plan(
            agents=competitors,
            against=None if against == "reference" else against,
            figures=tuple(find_figures(figures, (contest.scenario for contest in contests))),
            suite=len(contests) > 1 or bool(loads),
            loads=factors,
            tune=tune,
            trust_pickle=trust_pickle,
            bound=bool(bound),
            sdp_check=sdp_check,
            sdp_episodes=sdp_episodes,
            workers=workers,
            scheduler=scheduler,
        )
        boards = compute_boards(contests, plan, checkpoints)

    try:
        write_outputs(boards, outputs, overwrite)
    finally:  # the tables are printed even if a file cannot be written
        if as_json:
            sys.stdout.write(to_json(boards))
        else:
            print_tables(tables(boards))
    failures = [(agent, b.name, cause) for b in boards for agent, cause in b.failures.items()]
    if not failures:
        checkpoints.discard()
    for agent, scenario_name, cause in failures:
        print(printable(f"Error: {agent} on {scenario_name}: {cause}"), file=sys.stderr)
    if failures:
        raise typer.Exit(1)


def _factors(texts: list[str]) -> tuple[float, ...]:
    """The values of `--loads`, without 1, which is always played."""
    try:
        factors = sorted({float(text.removesuffix("x")) for text in texts})
    except ValueError:
        factors = [math.nan]
    if not all(0 < factor < math.inf for factor in factors):
        raise InputError(f"--loads takes numbers above 0, such as 0.7,1.3, not {','.join(texts)}.")
    return tuple(factor for factor in factors if factor != 1)
