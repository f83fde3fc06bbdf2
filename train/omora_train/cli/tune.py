"""`omora tune`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from omora_train.cli import options


def command(
    more: options.MoreArgument = None,
    scenario: options.SuiteOption = "paper",
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agents",
            metavar="AGENT...",
            help="Built-in names, module:Class, run folders or policy files. "
            "[default: the leaderboard's agents that have a V]",
        ),
    ] = None,
    pairs: options.SetOption = None,
    action: options.ActionOption = None,
    observation: options.ObservationOption = None,
    wrapper: options.WrapperOption = None,
    interface: options.InterfaceOption = None,
    trust_pickle: options.TrustPickleOption = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save the table as JSON."),
    ] = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
    rule: Annotated[
        bool,
        typer.Option(
            "--rule",
            help="Find the constants of omora-tuned, or on tasks of first-finish, instead.",
        ),
    ] = False,
    workers: options.WorkersOption = None,
) -> None:
    """Find the V that gives each agent its best score.

    V is the weight of cost against delay. The search runs afresh, on the tuning seeds. For an
    agent of your own, V is a parameter of its class, or else the V of its offload action.

    Example: omora tune --scenario vehicular --agents omora my_agent:MyAgent
    """
    from omora_agents.tuning.values import CONSTANTS_VERSION, TABLE_VERSION
    from omora_gym.evaluation.adapting.setups import read_setup
    from omora_gym.evaluation.playing.pool import check_workers
    from omora_gym.support.errors import InputError
    from omora_gym.support.files import check_output, write_atomically
    from omora_gym.support.progress import printable
    from omora_train.leaderboard.contests import SUITE, read_contests
    from omora_train.tuning import tune_constants, tune_v

    names = [*(agents or []), *options.further_values(more or [], ["--agents"])["--agents"]]
    settings, workers = options.parse_settings(pairs), check_workers(workers)
    on_env = action, observation, wrapper, interface
    if "V" in settings:
        raise InputError("This command finds V, so V cannot be set.")
    if (rule or not names) and (settings or any(on_env)):
        raise InputError(
            "--set, --action, --observation, --wrapper and --interface describe the agents whose V "
            "is tuned. Name those with --agents, and leave out --rule."
        )
    if output:
        check_output(output, overwrite)

    report = sys.stdout
    table: dict[str, dict[str, Any]] = {}
    with redirect_stdout(sys.stderr):  # users' code may print
        scenarios = {each.name: each.scenario for each in read_contests(scenario, None)}
        if rule:
            found = tune_constants(scenarios, names, workers)
        else:
            setup = read_setup(*on_env, trust_pickle)
            settings["trust_pickle"] = trust_pickle
            found = tune_v(scenarios, names, settings, setup, workers)
        for row in found:
            table.setdefault(row.scenario, {}).update(row.stored)
            if not as_json:
                place = f"{row.scenario:11}" if scenario == SUITE else ""
                values = ", ".join(f"{name} = {value:.4g}" for name, value in row.shown.items())
                line = f"{place}{row.agent:13} {values}{row.remark}"
                print(printable(line), file=report, flush=True)
    version, key = (CONSTANTS_VERSION, "rules") if rule else (TABLE_VERSION, "V")
    text = json.dumps({"version": version, key: table}, indent=2)
    if as_json:
        print(text)
    if output:
        write_atomically(output, text + "\n", overwrite)
