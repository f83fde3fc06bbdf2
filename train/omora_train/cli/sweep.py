"""`omora sweep`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from omora_gym.support.progress import printable
from omora_train.cli import options

DEFAULT_AGENTS = ("omora-plus", "omora", "no-migration", "local-only")
DEFAULT_TASK_AGENTS = ("first-finish", "random", "local-only")


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(*name.split(), metavar=metavar, help=text, show_default=False)


def command(
    vary: Annotated[
        list[str] | None,
        _option(
            "--vary",
            "FIELD=VALUES",
            "A scenario field such as arrivals.high_bits, V, or a setting of the agents such as "
            "agent.exponent. VALUES is a list (4,8,12), FIRST:LAST:STEP or FIRST:LAST:xFACTOR, "
            "LAST included. If repeated, the fields move together, and the first is the axis.",
        ),
    ] = None,
    agents: Annotated[
        list[str] | None,
        _option(
            "--agents",
            "AGENT...",
            f"{options.AGENTS_HELP} [default: {' '.join(DEFAULT_AGENTS)}; "
            f"on tasks, {' '.join(DEFAULT_TASK_AGENTS)}]",
        ),
    ] = None,
    figure: Annotated[
        list[str] | None,
        _option("--figure", "FIGURE...", "What to draw, a panel for each. [default: score]"),
    ] = None,
    scenario: options.ScenarioOption = "paper",
    fixed: Annotated[
        list[str] | None,
        _option("--set", "FIELD=VALUE", "A field or agent.SETTING held fixed; may be repeated."),
    ] = None,
    V: options.HeldVOption = None,
    tune: options.TuneOption = False,
    action: options.ActionOption = None,
    observation: options.ObservationOption = None,
    wrapper: options.WrapperOption = None,
    interface: options.InterfaceOption = None,
    name: Annotated[
        list[str] | None, _option("--name", "TEXT...", "The curves' names, one for each agent.")
    ] = None,
    against: Annotated[
        str | None,
        _option("--against", "AGENT", "Add the figures difference and relative_difference."),
    ] = None,
    log: Annotated[
        Path | None,
        _option(
            "--log",
            "FILE",
            "Log every slot. x.parquet stands for x-1-1.parquet and so on, by agent and point.",
        ),
    ] = None,
    seeds: options.SeedsOption = None,
    output: Annotated[
        str | None,
        _option("--output -o", "NAME", "Writes NAME.png, .pdf and .csv. [default: sweep-FIELD]"),
    ] = None,
    log_x: Annotated[
        bool | None, _option("--log-x/--linear-x", None, "[default: as the values are spaced]")
    ] = None,
    log_y: Annotated[
        bool | None, _option("--log-y/--linear-y", None, "[default: log past a ratio of 30]")
    ] = None,
    x_label: Annotated[str | None, _option("--x-label", "TEXT", "Your own label.")] = None,
    x_figure: Annotated[
        str | None,
        _option("--x-figure", "FIGURE", "Put this figure along the x axis, for a trade-off."),
    ] = None,
    trust_pickle: options.TrustPickleOption = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    resume: options.ResumeOption = True,
    more: options.MoreArgument = None,
) -> None:
    """Plot agents' figures against a field or a setting.

    V is tuned at each point, and each mean has its 95% interval.

    Example: omora sweep --vary num_devices=4:12:2 --agents omora omora-plus
    """
    from omora_gym.scenario.files import load_scenario
    from omora_train.leaderboard.terminal import print_tables
    from omora_train.lineup import read_competitors, with_names, with_setup
    from omora_train.sweep.draw import Layout, Panel
    from omora_train.sweep.points import build_points, read_fields
    from omora_train.sweep.save import run_sweep
    from omora_train.sweep.table import tables

    lists = ("--agents", "--figure", "--vary", "--set", "--name")
    further = options.further_values(more or [], lists)
    held = [*(fixed or []), *further["--set"], *([] if V is None else [f"V={V}"])]
    varied, values = read_fields([*(vary or []), *further["--vary"]], held)
    figures = options.names("--figure", [*(figure or ["score"]), *further["--figure"]])
    panels = tuple(Panel(each, log_y) for each in figures)
    layout = Layout(next(iter(varied)), panels, log_x, x_label, x_figure)
    setup = options.setup_options(action, observation, wrapper, interface)
    with redirect_stdout(sys.stderr):  # users' code may print
        base = load_scenario(scenario)
        defaults = DEFAULT_TASK_AGENTS if base.has_tasks else DEFAULT_AGENTS
        competitors = read_competitors([*(agents or defaults), *further["--agents"]])
        competitors = with_names(
            with_setup(competitors, setup), [*(name or []), *further["--name"]]
        )
        settings = {key for each in competitors for key in each.parameters()}
        sweep = run_sweep(
            base,
            build_points(base, varied, values, settings),
            competitors,
            layout,
            output,
            seeds=seeds,
            against=against,
            tune=tune,
            log=log,
            overwrite=overwrite,
            trust_pickle=trust_pickle,
            workers=workers,
            scheduler=scheduler,
            resume=resume,
        )
    report = sweep.report
    try:
        sweep.save(overwrite)
    finally:  # the numbers are printed even if a file cannot be written
        if as_json:
            print(json.dumps(report | {"vary": varied, "set": values}))
        elif sweep.paths:
            print_tables(tables(report, layout.field))
    if report["files"] and not as_json:
        print(printable(f"Wrote {', '.join(report['files'] + report['logs'])}."))
    for failure in report["failures"]:
        print(printable("Error: {agent} at {point}: {cause}".format(**failure)), file=sys.stderr)
    if report["failures"]:
        raise typer.Exit(1)
