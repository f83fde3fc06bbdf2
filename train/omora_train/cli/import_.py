"""`omora import`."""

import dataclasses
import math
import re
import sys
import tomllib
from contextlib import redirect_stdout
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.progress import printable
from omora_train.cli import file_options as shared
from omora_train.cli.options import JsonOption, OverwriteOption

if TYPE_CHECKING:
    from omora_gym.traces.options import ReadOptions
    from omora_gym.traces.reading import Reading


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def _make_sites_optional(context: typer.Context, arrivals: Path | None) -> Path | None:
    """--sites is required, unless there is a load. Then it gets a default, which is never read."""
    if arrivals:
        context.default_map = {"sites": arrivals}
    return arrivals


def command(
    context: typer.Context,
    sites: Annotated[Path, _option("FILE", "The base stations. Without --arrivals:")],
    output: Annotated[Path, _option("FILE", "The scenario: .toml or .json.")],
    trace: Annotated[
        list[Path] | None,
        _option("PATH...", "Files or folders. Without them, devices walk."),
    ] = None,
    more_traces: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="PATH")] = None,
    arrivals: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A measured load: times and sizes, or requests. Without --sites, the network is "
            "the base's.",
            callback=_make_sites_optional,
            is_eager=True,
        ),
    ] = None,
    mean_bits: Annotated[
        float | None, _option("BITS", "The load's mean per device and slot. By default the base's.")
    ] = None,
    task_bits: Annotated[
        float | None, _option("BITS", "With whole tasks, their mean size. By default the base's.")
    ] = None,
    compress_time: Annotated[
        float, _option("FACTOR", "Play the load this many times as fast.")
    ] = 1.0,
    devices: Annotated[
        int | None,
        _option("N", "By default the base's, or as many as the trace allows."),
    ] = None,
    base: Annotated[
        str, _option("NAME_OR_FILE", "The scenario that gives all other values.")
    ] = "paper",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="FIELD=VALUE", help="Change a scenario field. Repeatable."),
    ] = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
    window: Annotated[
        str | None, _option("WIDTH[,HEIGHT]", "Keep only this rectangle, in metres.")
    ] = None,
    center: Annotated[
        str | None,
        _option("LAT,LON", "The window's middle (or X,Y). By default, among most sites."),
    ] = None,
    scale: Annotated[float, _option("FACTOR", "Multiply all distances.")] = 1.0,
    overlay: Annotated[
        bool, typer.Option("--overlay", help="Move the trace onto the sites.")
    ] = False,
    start: Annotated[
        str | None, _option("TIME", "Drop what is earlier: seconds, or 2008-02-03T09:00.")
    ] = None,
    duration: Annotated[float | None, _option("SECONDS", "Keep only this long a span.")] = None,
    max_gap: Annotated[
        float | None, _option("SECONDS", "After a longer silence, a device has left.")
    ] = None,
    max_speed: Annotated[
        float | None, _option("M/S", "A faster step is a fault. By default, 150.")
    ] = None,
    interpolate_held: Annotated[
        bool,
        typer.Option("--interpolate-held", help="Move evenly where a trace repeats a position."),
    ] = False,
    clock: Annotated[
        str | None, _option("shared|own", "With own, all devices start at once, as for GeoLife.")
    ] = None,
    on_leave: Annotated[
        str, _option("replace|wait", "Follow another device when one leaves, or wait for it.")
    ] = "replace",
    format: shared.Format = None,
    columns: shared.Columns = None,
    date_order: shared.DateOrder = None,
    axis_order: shared.AxisOrder = None,
    time_unit: shared.TimeUnit = None,
    decimal: shared.Decimal = None,
    coordinates: shared.Coordinates = None,
    frame_rate: shared.FrameRate = None,
    sheet: shared.Sheet = None,
    skip_bad_rows: shared.SkipBadRows = False,
    site_columns: Annotated[
        str | None, _option("ROLE=COLUMN,...", "--columns for the sites.")
    ] = None,
    site_option: Annotated[
        list[str] | None, _option("NAME=VALUE", "Another option for the sites: coordinates=feet.")
    ] = None,
    arrival_columns: Annotated[
        str | None, _option("ROLE=COLUMN,...", "--columns for the load.")
    ] = None,
    arrival_option: Annotated[
        list[str] | None, _option("NAME=VALUE", "Another option for the load: time-unit=ms.")
    ] = None,
) -> None:
    """Make a scenario from real sites, traces and load.

    The options for reading (--format to --sheet) apply to the trace. Without a trace they apply to
    the sites, and without sites to the load.

    Example: omora import --sites sites.csv --trace taxis/ --window 500 --output city.toml
    """
    given = dict(locals())
    from omora_gym.traces.cleaning import MAX_SPEED_MPS
    from omora_gym.traces.importing import import_scenario
    from omora_gym.traces.selection import Selection

    source = context.get_parameter_source("sites")
    has_sites = source is not None and source.name == "COMMANDLINE"
    if more_traces and not trace:
        raise InputError(f"Unexpected argument {str(more_traces[0])!r}. Put --trace before it.")
    if not (trace or arrivals) and (start, duration) != (None, None):
        raise InputError("--start and --duration need a --trace or --arrivals.")
    about_trace = (max_gap, max_speed, clock, overlay or None, interpolate_held or None)
    if not trace and any(value is not None for value in about_trace):
        raise InputError(
            "--max-gap, --max-speed, --clock, --overlay and --interpolate-held need a --trace."
        )
    if not arrivals and (arrival_columns or arrival_option):
        raise InputError("--arrival-columns and --arrival-option need --arrivals.")
    options, site_options = shared.read_options(given), _options_of("site", given, alone=not trace)
    traces = [*(trace or ()), *(more_traces or ())]
    borrowed = _borrowed(sites, site_options, traces, options) if has_sites and not overlay else {}
    selection = Selection(
        window_m=_pair("--window", window, one_for_both=True),
        center=_pair("--center", center, one_for_both=False),
        scale=scale,
        start_s=None if start is None else _seconds(start),
        duration_s=duration,
        max_gap_s=max_gap,
        max_speed_mps=MAX_SPEED_MPS if max_speed is None else max_speed,
        clock=clock,
        overlay=overlay,
        interpolate_held=interpolate_held,
        compress_time=compress_time,
    )
    with redirect_stdout(sys.stderr):  # a scenario's own models may print
        report = import_scenario(
            sites if has_sites else None,
            output,
            traces,
            devices=devices,
            selection=selection,
            base=base,
            changes=dict(map(_setting, settings or ())),
            on_leave=on_leave,
            site_options=dataclasses.replace(site_options, **borrowed),
            trace_options=options,
            overwrite=overwrite,
            arrivals=arrivals,
            mean_bits=mean_bits,
            task_bits=task_bits,
            arrival_options=_options_of("arrival", given, alone=not has_sites),
        )
    report["warnings"] += [
        f"The sites leave their {name.replace('_', ' ')} open, and were read like the trace that "
        f"lies among them. Say so with --site-option {name.replace('_', '-')}={value}."
        for name, value in borrowed.items()
    ]
    shared.print_facts({k: v for k, v in report.items() if as_json or k != "warnings"}, as_json)
    for warning in report["warnings"]:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def _options_of(file: str, given: dict[str, Any], alone: bool) -> "ReadOptions":
    """For the `site` or the `arrival` file. The plain options reach it only if it is `alone`."""
    values = dict(given) if alone else {"skip_bad_rows": given["skip_bad_rows"]}
    values["columns"] = given[f"{file}_columns"] or values.get("columns")
    for text in given[f"{file}_option"] or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if name.replace("-", "_") not in shared.READING:
            known = [option.replace("_", "-") for option in shared.READING]
            raise unknown_name(f"--{file}-option", name, known)
        try:
            values[name.replace("-", "_")] = float(value) if name.startswith("frame") else value
        except ValueError:
            raise _refusal(f"--{file}-option", text, "frame-rate=25") from None
    return dataclasses.replace(shared.read_options(values), columns_flag=f"--{file}-columns")


def _borrowed(
    sites: Path, own: "ReadOptions", traces: list[Path], options: "ReadOptions"
) -> dict[str, Any]:
    """The trace's options that settle ambiguous sites, if the trace then lies among them.

    Commands written for version 0.1, where one option served both files, rely on this.
    """
    from omora_gym.traces.ledger import AmbiguousError
    from omora_gym.traces.reading import read_sites

    offered = {
        name: value
        for name in ("decimal", "coordinates", "axis_order")
        if (value := getattr(options, name)) and value not in ("km", "cm", "mm", "feet", "miles")
    }
    borrowed: dict[str, Any] = {}
    doubt = None
    while traces and offered:
        try:
            reading = read_sites(sites, dataclasses.replace(own, **borrowed))
        except AmbiguousError as error:
            asked = [name for name in offered if f"{name.replace('_', '-')}=" in str(error)]
            if set(asked) <= borrowed.keys():
                raise
            borrowed, doubt = borrowed | {name: offered[name] for name in asked}, doubt or error
        else:
            if doubt and not _lies_among(reading, traces, options):
                raise doubt
            break
    return borrowed


def _lies_among(sites: "Reading", traces: list[Path], options: "ReadOptions") -> bool:
    """Whether the trace begins near a site; in metres, also whether the two are alike in size."""
    import numpy as np

    from omora_gym.traces.geometry import FAR_FLOOR_M, Projection, Window, middle
    from omora_gym.traces.ledger import Ledger
    from omora_gym.traces.reading import trace_sources

    sources = islice(trace_sources([*traces], options, Ledger()), 100)
    alike = (source for source in sources if source.geographic == sites.geographic)
    starts = [next(source.batches())[:, :2].to_numpy() for source in alike]
    if not sum(map(len, starts)):
        return False
    projection = Projection(position := np.vstack(starts), sites.geographic)
    sites_m, trace_m = projection.to_metres(sites.position), projection.to_metres(position)
    if sites.geographic:
        return np.hypot(*(sites_m - middle(trace_m)).T).min() < FAR_FLOOR_M
    of_sites, of_trace = Window.bounding(sites_m), Window.bounding(trace_m)
    ratio = of_sites.size_m.max() / of_trace.widened().size_m.max()
    return 1 / 20 < ratio < 100 and not of_sites.widened().gap_m(of_trace.widened())


def _refusal(option: str, text: str, example: str) -> Exception:
    return InputError(f"{option} cannot be {text!r}. Write, for example: {option} {example}")


def _pair(option: str, text: str | None, one_for_both: bool) -> tuple[float, float] | None:
    if text is None:
        return None
    parts = re.split("[,x]", text)
    try:
        first, second = map(float, parts * 2 if one_for_both and len(parts) == 1 else parts)
    except ValueError:
        raise _refusal(option, text, "500,400" if one_for_both else "-37.81,144.96") from None
    return first, second


def _seconds(text: str) -> float:
    import polars as pl

    from omora_gym.traces.values import moments, numbers

    cell = pl.Series([text.encode(errors="replace").decode()])
    seconds = numbers(cell)[0]
    if math.isnan(seconds) and moments(cell, True)[0] == moments(cell, False)[0]:
        seconds = moments(cell)[0][0]
    if not math.isfinite(seconds):
        raise _refusal("--start", text, "2008-02-03T09:00")
    return float(seconds)


def _setting(text: str) -> tuple[str, Any]:
    """The value is TOML, or else plain text."""
    name, _, value = text.partition("=")
    if not value:
        raise _refusal("--set", text, "path_loss_exponent=3")
    try:
        return name.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name.strip(), value.strip()
