"""`omora leaderboard`."""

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
            help="The rows, parted by commas or spaces: anything that omora evaluate takes. "
            "[default: the built-in agents but omora-sdp]",
        ),
    ] = None,
    add: Annotated[
        list[Path] | None,
        typer.Option("--add", metavar="FILE...", help="Also rank these omora evaluate results."),
    ] = None,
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
            "slow. [default: only for an HTML page]",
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
    from omora_train.leaderboard.cells import tables
    from omora_train.leaderboard.compute import Plan, compute_boards
    from omora_train.leaderboard.contests import add_results, read_contests
    from omora_train.leaderboard.outputs import check_outputs, write_outputs
    from omora_train.leaderboard.terminal import print_tables
    from omora_train.leaderboard.text_formats import to_json

    further = options.further_values(more or [], ("--agents", "--add", "--output"))
    inputs = [*(add or []), *map(Path, further["--add"])]
    outputs = [*(output or []), *map(Path, further["--output"])]
    listed = ",".join([*(agents or []), *further["--agents"]]).split(",")
    names = [name.strip() for name in listed if name.strip()]
    if agents and not names:
        raise InputError("--agents names no agent. Give some, such as omora,omora-plus.")
    if bound is None:
        bound = any(path.suffix.lower() == ".html" for path in outputs)
    plan = Plan(names, trust_pickle, bound, sdp_check, check_workers(workers), scheduler)
    check_outputs(outputs, inputs, overwrite)
    checkpoints = Checkpoints(resume)
    with redirect_stdout(sys.stderr):  # users' code may print
        contests = read_contests(scenario, seeds)
        add_results(contests, inputs)
        boards = compute_boards(contests, plan, checkpoints)

    write_outputs(boards, outputs, overwrite)
    failures = [(agent, b.name, cause) for b in boards for agent, cause in b.failures.items()]
    if not failures:
        checkpoints.discard()
    if as_json:
        sys.stdout.write(to_json(boards))
    else:
        print_tables(tables(boards))
    for agent, scenario_name, cause in failures:
        print(printable(f"Error: {agent} on {scenario_name}: {cause}"), file=sys.stderr)
    if failures:
        raise typer.Exit(1)
