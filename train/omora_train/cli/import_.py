"""`omora import`."""

import dataclasses
import math
import re
import sys
import tomllib
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from omora_train.cli import file_options as shared
from omora_train.cli.options import JsonOption, OverwriteOption


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def command(
    sites: Annotated[Path, _option("FILE", "The base stations.")],
    output: Annotated[Path, _option("FILE", "The scenario: .toml or .json.")],
    trace: Annotated[
        list[Path] | None,
        _option("PATH...", "Files or folders. Without them, devices walk."),
    ] = None,
    more_traces: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="PATH")] = None,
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
    clock: Annotated[
        str | None, _option("shared|own", "With own, all devices start at once, as for GeoLife.")
    ] = None,
    on_leave: Annotated[
        str, _option("replace|wait", "Follow another device when one leaves, or wait for it.")
    ] = "replace",
    format: shared.Format = None,
    columns: shared.Columns = None,
    site_columns: shared.SiteColumns = None,
    date_order: shared.DateOrder = None,
    axis_order: shared.AxisOrder = None,
    time_unit: shared.TimeUnit = None,
    decimal: shared.Decimal = None,
    coordinates: shared.Coordinates = None,
    skip_bad_rows: shared.SkipBadRows = False,
) -> None:
    """Make a scenario from real sites and traces.

    The mobility trace is optional.

    Example: omora import --sites sites.csv --trace taxis/ --window 500 --output city.toml
    """
    from omora_gym.support.errors import InputError
    from omora_gym.support.progress import printable
    from omora_gym.traces.cleaning import MAX_SPEED_MPS
    from omora_gym.traces.importing import import_scenario
    from omora_gym.traces.options import ReadOptions, parse_columns
    from omora_gym.traces.selection import Selection

    if more_traces and not trace:
        raise InputError(f"Unexpected argument {str(more_traces[0])!r}. Put --trace before it.")
    about_trace = (start, duration, max_gap, max_speed, clock, overlay or None)
    if not trace and any(value is not None for value in about_trace):
        raise InputError(
            "--start, --duration, --max-gap, --max-speed, --clock and --overlay need a --trace."
        )
    options = ReadOptions(
        format=format,
        columns=parse_columns(columns),
        date_order=date_order,
        axis_order=axis_order,
        time_unit=time_unit,
        decimal=decimal,
        coordinates=coordinates,
        skip_bad_rows=skip_bad_rows,
    )
    site_options = dataclasses.replace(
        options,
        format=None if trace else format,
        columns=parse_columns(site_columns or (None if trace else columns)),
        columns_flag="--site-columns",
    )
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
    )
    with redirect_stdout(sys.stderr):  # a scenario's own models may print
        report = import_scenario(
            sites,
            output,
            [*(trace or ()), *(more_traces or ())],
            devices=devices,
            selection=selection,
            base=base,
            changes=dict(map(_setting, settings or ())),
            on_leave=on_leave,
            site_options=site_options,
            trace_options=options,
            overwrite=overwrite,
        )
    shared.print_facts({k: v for k, v in report.items() if as_json or k != "warnings"}, as_json)
    for warning in report["warnings"]:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def _refusal(option: str, text: str, example: str) -> Exception:
    from omora_gym.support.errors import InputError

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
    from omora_gym.traces.numbers import parse_number
    from omora_gym.traces.times import parse_time

    seconds = parse_number(text, ".")
    time = parse_time(text, day_first=True)
    if math.isnan(seconds) and time and time == parse_time(text, day_first=False):
        seconds = time[0]
    if not math.isfinite(seconds):
        raise _refusal("--start", text, "2008-02-03T09:00")
    return seconds


def _setting(text: str) -> tuple[str, Any]:
    """The value is TOML, or else plain text."""
    name, _, value = text.partition("=")
    if not value:
        raise _refusal("--set", text, "path_loss_exponent=3")
    try:
        return name.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name.strip(), value.strip()
