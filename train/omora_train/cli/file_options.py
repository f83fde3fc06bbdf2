"""What `import` and `inspect` share: the options for reading files, and the printed report."""

import json
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from omora_gym.support.errors import InputError
from omora_gym.support.progress import printable

if TYPE_CHECKING:
    from omora_gym.traces.options import ReadOptions

# The options that say how to read one file.
READING = (
    *("format", "columns", "sheet", "decimal", "coordinates", "axis_order"),
    *("date_order", "time_unit", "frame_rate"),
)


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


Format = Annotated[
    str | None,
    _option("--format", "NAME", "The layout, such as csv, sites, tdrive, koln or ns2."),
]
Columns = Annotated[
    str | None,
    _option(
        "--columns",
        "ROLE=COLUMN,...",
        "Columns by name or by number from 1. Roles: id, lat, lon, x, y, point, size, "
        "time, date, frame, year, month, day, hour, minute.",
    ),
]
DateOrder = Annotated[str | None, _option("--date-order", "ORDER", "day-first or month-first.")]
AxisOrder = Annotated[str | None, _option("--axis-order", "ORDER", "lat-lon or lon-lat.")]
TimeUnit = Annotated[str | None, _option("--time-unit", "UNIT", "s, ms, us, ns, min, h or days.")]
Decimal = Annotated[str | None, _option("--decimal", "MARK", "point or comma.")]
Coordinates = Annotated[
    str | None,
    _option("--coordinates", "UNIT", "Of x and y: metres, km, cm, mm, feet, miles or degrees."),
]
FrameRate = Annotated[
    float | None,
    _option("--frame-rate", "RATE", "Frames a second, or a load's rows if it has no times."),
]
Sheet = Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")]
SkipBadRows = Annotated[bool, typer.Option("--skip-bad-rows", help="Drop and count bad rows.")]


def read_options(given: Mapping[str, Any]) -> "ReadOptions":
    """From a command's arguments, by their names."""
    from omora_gym.traces.options import ReadOptions

    values = {name: given[name] for name in READING if given.get(name) is not None}
    values["columns"] = _columns(values.get("columns", ""))
    return ReadOptions(**values, skip_bad_rows=given["skip_bad_rows"])


def _columns(text: str) -> dict[str, str]:
    """'id=taxi,lat=3' as a mapping from role to column."""
    columns = {}
    for pair in text.split(",") if text else ():
        role, _, column = (part.strip() for part in pair.partition("="))
        if not column:
            raise InputError(f"{pair!r} is not ROLE=COLUMN. Write, for example: lat=3,lon=Easting")
        columns[{"latitude": "lat", "longitude": "lon"}.get(role.lower(), role.lower())] = column
    return columns


def print_facts(facts: Mapping[str, Any], as_json: bool) -> None:
    """As JSON, or as aligned lines under the same names."""
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    encoding = sys.stdout.encoding or "utf-8"
    for line in _lines(facts, ""):
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding))


def _lines(facts: Mapping[str, Any], indent: str) -> Iterator[str]:
    for name, value in facts.items():
        if name == "dropped":
            texts = [_dropped(**entry) for entry in value] or ["nothing"]
        elif name == "notes":
            texts = value
        elif name in ("columns", "units"):
            texts = [", ".join(f"{role}={value[role]}" for role in value)] if value else []
        elif isinstance(value, Mapping) or (name == "parts" and value):
            yield indent + name
            for table in [value] if isinstance(value, Mapping) else value:
                yield from _lines(table, indent + "  ")
            continue
        else:
            texts = [f"{value:.1%}" if name.endswith("_share") else _text(value)]
        for text in texts:
            yield f"{indent + name:<24} {text}"


def _dropped(reason: str, count: int, first: list[str]) -> str:
    more = "; ..." if count > len(first) > 1 else ""
    return f"{reason}: {count:,}" + (f" ({'; '.join(first)}{more})" if first else "")


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        if not value:
            return "none"
        return ", ".join(
            f"({_text(v)})" if isinstance(v, list | tuple) else _text(v) for v in value
        )
    return f"{value:.12g}" if isinstance(value, float) else "none" if value is None else str(value)
