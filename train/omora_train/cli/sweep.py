"""`omora sweep`."""

import json
import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from typing import Annotated, Any

import typer

from omora_gym.support.errors import InputError
from omora_gym.support.progress import printable
from omora_train.cli import options

DEFAULT_AGENTS = ("omora-plus", "omora", "no-migration", "local-only")


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(*name.split(), metavar=metavar, help=text, show_default=False)


def command(
    vary: Annotated[
        list[str] | None,
        _option(
            "--vary",
            "FIELD=VALUES",
            "A scenario field, such as arrivals.high_bits, or V. VALUES is a list (4,8,12), "
            "FIRST:LAST:STEP or FIRST:LAST:xFACTOR, LAST included. If repeated, the fields move "
            "together, and the first is the axis.",
        ),
    ] = None,
    agents: Annotated[
        list[str] | None,
        _option(
            "--agents",
            "AGENT...",
            f"Anything that omora evaluate takes. [default: {' '.join(DEFAULT_AGENTS)}]",
        ),
    ] = None,
    figure: Annotated[
        list[str] | None,
        _option("--figure", "FIGURE...", "What to draw, a panel for each. [default: score]"),
    ] = None,
    scenario: options.ScenarioOption = "paper",
    fixed: Annotated[
        list[str] | None,
        _option("--set", "FIELD=VALUE", "A scenario field held fixed; may be repeated."),
    ] = None,
    V: options.VOption = None,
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
    trust_pickle: options.TrustPickleOption = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    resume: options.ResumeOption = True,
    more: options.MoreArgument = None,
) -> None:
    """Plot agents' figures against a field of the scenario.

    V is tuned at each point, and each mean has its 95% interval.

    Example: omora sweep --vary num_devices=4:12:2 --agents omora omora-plus
    """
    from omora_gym.scenario.files import load_scenario
    from omora_gym.support.seeds import parse_seeds
    from omora_train.leaderboard.terminal import print_tables
    from omora_train.sweep.draw import Layout
    from omora_train.sweep.points import build_points, read_fields
    from omora_train.sweep.save import save_sweep
    from omora_train.sweep.table import table

    further = options.further_values(more or [], ("--agents", "--figure", "--vary", "--set"))
    held = [*(fixed or []), *further["--set"], *([] if V is None else [f"V={V!r}"])]
    varied, values = read_fields([*(vary or []), *further["--vary"]], held)
    names = _names("--agents", [*(agents or DEFAULT_AGENTS), *further["--agents"]])
    figures = _names("--figure", [*(figure or ["score"]), *further["--figure"]])
    layout = Layout(next(iter(varied)), figures, log_x, log_y, x_label)
    with redirect_stdout(sys.stderr):  # users' code may print
        base = load_scenario(scenario)
        report = save_sweep(
            base,
            build_points(base, varied, values),
            names,
            layout,
            output,
            seeds=None if seeds is None else parse_seeds(seeds),
            overwrite=overwrite,
            trust_pickle=trust_pickle,
            workers=workers,
            scheduler=scheduler,
            resume=resume,
        )
    if as_json:
        print(json.dumps(report | {"vary": varied, "set": values}))
    elif report["files"]:
        print_tables([table(report["rows"], layout.field, name) for name in report["figures"]])
        print(printable(f"Wrote {', '.join(report['files'])}."))
    for failure in report["failures"]:
        print(printable("Error: {agent} at {point}: {cause}".format(**failure)), file=sys.stderr)
    if report["failures"]:
        raise typer.Exit(1)


def _names(option: str, entries: Iterable[str]) -> tuple[str, ...]:
    """The names in entries that may each hold several, with commas."""
    names = dict.fromkeys(filter(None, map(str.strip, ",".join(entries).split(","))))
    if not names:
        raise InputError(f"{option} names nothing.")
    return tuple(names)
