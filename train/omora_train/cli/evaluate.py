"""`omora evaluate`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from omora_train.cli import options


def command(
    agent: Annotated[
        str,
        typer.Argument(
            metavar="AGENT",
            help="A built-in name, module:Class, module:function, a run folder, a policy file, "
            "or a Stable-Baselines3 zip.",
        ),
    ],
    scenario: options.SuiteOption = "paper",
    seeds: options.SeedsOption = None,
    v: options.HeldVOption = None,
    tune: options.TuneOption = False,
    pairs: options.SetOption = None,
    action: options.ActionOption = None,
    observation: options.ObservationOption = None,
    wrapper: options.WrapperOption = None,
    interface: options.InterfaceOption = None,
    trust_pickle: options.TrustPickleOption = False,
    name: Annotated[
        str | None, typer.Option("--name", metavar="TEXT", help="The agent's name in the result.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Save the result as JSON, for omora leaderboard --add. With --scenario all, "
            "x.json stands for x-paper.json and so on.",
        ),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="AGENT_OR_RESULT",
            help="Compare every figure, on the same episodes, with an agent or a result file. "
            "The word reference stands for the scenario's reference agent.",
        ),
    ] = None,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write a row for each seed, slot and device, as .parquet or .csv.",
        ),
    ] = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    resume: options.ResumeOption = True,
) -> None:
    """Score one agent, with 95% intervals.

    Example: omora evaluate my_agent:MyAgent --scenario vehicular --output mine.json
    """
    from dataclasses import asdict

    from omora_gym.evaluation.playing.checkpoints import Checkpoints
    from omora_gym.evaluation.playing.pool import check_workers
    from omora_gym.evaluation.playing.slot_log import check_log_path
    from omora_gym.evaluation.results.result import Result, check_result_path
    from omora_gym.support.progress import printable
    from omora_train.leaderboard.contests import SUITE, made_for_other_work, read_contests
    from omora_train.leaderboard.scoring import score_agent
    from omora_train.leaderboard.summary import differences, summary
    from omora_train.leaderboard.terminal import print_tables
    from omora_train.lineup import Competitor
    from omora_train.outputs import write_files

    def own_path(path: Path, scenario_name: str) -> Path:
        own = Path(path.parent, f"{path.stem}-{scenario_name}{path.suffix}")
        return own if scenario == SUITE else path

    setup = options.setup_options(action, observation, wrapper, interface)
    competitor = Competitor(agent, agent, name, options.parse_settings(pairs, v), setup)
    workers, checkpoints = check_workers(workers), Checkpoints(resume)
    with redirect_stdout(sys.stderr):  # users' code may print
        contests = read_contests(scenario, seeds)
        logs = {c.name: check_log_path(own_path(log, c.name), overwrite) for c in contests if log}
        paths = {c.name: own_path(output, c.name) for c in contests if output}
        for contest in contests if output else ():
            check_result_path(paths[contest.name], len(contest.seeds), overwrite)
        scores = score_agent(
            competitor, contests, against, logs, checkpoints, tune, trust_pickle, workers, scheduler
        )
        done = [(s.contest, s.outcome, s.rival) for s in scores if isinstance(s.outcome, Result)]
        tables = [] if as_json else [summary(result, c, rival) for c, result, rival in done]
        documents = {c.name: result.to_dict() for c, result, _ in done}
        files = {paths[n]: json.dumps(d, indent=2) + "\n" for n, d in documents.items() if output}
        for contest, result, rival in done if as_json else ():
            if rival:
                gaps = differences(result, rival, contest.scenario)
                compared = {figure: asdict(gap) for figure, gap in gaps.items()}
                documents[contest.name]["against"] = {"agent": rival.agent, "differences": compared}

    try:
        write_files(files, overwrite)
    finally:  # the numbers are printed even if a file cannot be written
        print_tables(tables)
        if as_json and done:
            print(
                json.dumps(
                    documents if scenario == SUITE else documents[contests[0].name], indent=2
                )
            )
    failed = False
    for each in scores:
        if isinstance(each.outcome, Exception):
            is_excused = made_for_other_work(each.contest, [contest for contest, *_ in done])
            word, failed = "Left out" if is_excused else "Error", failed or not is_excused
            line = f"{word}: {agent} on {each.contest.name}: {each.outcome}"
            print(printable(line), file=sys.stderr)
        elif each.rival_error:
            failed, line = True, f"Error: {against} on {each.contest.name}: {each.rival_error}"
            print(printable(line), file=sys.stderr)
    if failed:
        raise typer.Exit(1)
    checkpoints.discard()
