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
    v: options.VOption = None,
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
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    resume: options.ResumeOption = True,
) -> None:
    """Score one agent, with 95% intervals.

    Example: omora evaluate my_agent:MyAgent --scenario vehicular --output mine.json
    """
    from omora_agents.entry import enter
    from omora_gym.evaluation.adapting.setups import read_setup
    from omora_gym.evaluation.playing.checkpoints import Checkpoints
    from omora_gym.evaluation.playing.pool import check_workers
    from omora_gym.evaluation.playing.runner import Job, run_jobs
    from omora_gym.evaluation.results.result import Result, check_result_path
    from omora_gym.support.errors import InputError
    from omora_gym.support.progress import printable
    from omora_train.leaderboard.contests import SUITE, read_contests
    from omora_train.leaderboard.summary import summary
    from omora_train.leaderboard.terminal import print_tables

    settings = options.parse_settings(pairs, v) | {"trust_pickle": trust_pickle}
    workers = check_workers(workers)
    checkpoints = Checkpoints(resume)
    with redirect_stdout(sys.stderr):  # users' code may print
        contests = read_contests(scenario, seeds)
        setup = read_setup(action, observation, wrapper, interface, trust_pickle)
        paths = {}
        for contest in contests if output else ():
            assert output
            path = Path(output.parent, f"{output.stem}-{contest.name}{output.suffix}")
            paths[contest.name] = path if scenario == SUITE else output
            check_result_path(paths[contest.name], len(contest.seeds), overwrite)
        jobs: dict[str, Job] = {}
        misfits: dict[str, InputError] = {}  # an agent may fit only some scenarios of the suite
        for c in contests:
            try:
                entrant = enter(agent, c.scenario, settings, name, setup)
                jobs[c.name] = Job(entrant, c.scenario, c.seeds)
            except InputError as error:
                if not jobs:
                    raise
                misfits[c.name] = error
        played = run_jobs(list(jobs.values()), checkpoints, workers, scheduler)
        by_contest = misfits | dict(zip(jobs, played, strict=True))
        outcomes = [(contest, by_contest[contest.name]) for contest in contests]

    results = [(contest, each) for contest, each in outcomes if isinstance(each, Result)]
    for contest, result in results if output else ():
        result.save(paths[contest.name], overwrite)
    if len(results) == len(contests):
        checkpoints.discard()
    if not as_json:
        print_tables([summary(result, contest) for contest, result in results])
    elif results:
        by_name = {contest.name: result.to_dict() for contest, result in results}
        print(json.dumps(by_name if scenario == SUITE else by_name[contests[0].name], indent=2))
    for contest, outcome in outcomes:
        if not isinstance(outcome, Result):
            print(printable(f"Error: {agent} on {contest.name}: {outcome}"), file=sys.stderr)
        elif scenario != SUITE and Path(agent).exists():
            own = outcome.settings.get("policy", contest.name)
            if own != contest.name:
                note = f"Note: the policy was trained on {own}, and scored on {contest.name}."
                print(printable(note), file=sys.stderr)
    if len(results) < len(contests):
        raise typer.Exit(1)
