"""What `import` and `inspect` share: the options for reading files, and the printed report."""

import json
import sys
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from omora_gym.support.progress import printable


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


Format = Annotated[
    str | None,
    _option("--format", "NAME", "csv, sites, tdrive, rome, cabs, geolife, sumo-xml or sumo-csv."),
]
Columns = Annotated[
    str | None,
    _option(
        "--columns",
        "ROLE=COLUMN,...",
        "Columns by name or by number from 1. Roles: id, time, date, lat, lon, x, y, point.",
    ),
]
SiteColumns = Annotated[
    str | None, _option("--site-columns", "ROLE=COLUMN,...", "The same, for the sites.")
]
DateOrder = Annotated[str | None, _option("--date-order", "ORDER", "day-first or month-first.")]
AxisOrder = Annotated[str | None, _option("--axis-order", "ORDER", "lat-lon or lon-lat.")]
TimeUnit = Annotated[str | None, _option("--time-unit", "UNIT", "s, ms, us, ns, min, h or days.")]
Decimal = Annotated[str | None, _option("--decimal", "MARK", "point or comma.")]
Coordinates = Annotated[
    str | None, _option("--coordinates", "UNIT", "What x and y are: metres or degrees.")
]
SkipBadRows = Annotated[bool, typer.Option("--skip-bad-rows", help="Drop and count bad rows.")]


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
        elif name == "columns":
            texts = [", ".join(f"{role}={value[role]}" for role in value)] if value else []
        elif isinstance(value, Mapping):
            yield indent + name
            yield from _lines(value, indent + "  ")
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
        return ", ".join(
            f"({_text(v)})" if isinstance(v, list | tuple) else _text(v) for v in value
        )
    return f"{value:.12g}" if isinstance(value, float) else "none" if value is None else str(value)
