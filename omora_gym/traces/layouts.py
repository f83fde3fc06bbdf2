"""Recognising a file's layout from its first lines."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from omora_gym.support.errors import InputError
from omora_gym.traces import headers
from omora_gym.traces.numbers import any_number
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.text import PIECE_CHARS, EmptyFileError, UnrecognisedError, open_text, quoted
from omora_gym.traces.times import UNIX_FROM_S, parse_time

MAX_TITLE_LINES = 100
POINT = re.compile(r"\s*POINT\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*", re.IGNORECASE)

_DELIMITERS = ";\t|, "  # the first that fits wins, as commas and spaces also occur in cells
_GEOLIFE_HEADER_LINES = 6
_SAMPLE_ROWS = 15

# Layouts without a header: their columns, and the kinds of cell (see `_kind`) that mark them.
# "first" and "second" are latitude and longitude in an order that the values have to tell.
_HEADERLESS = {
    "rome": ({"id": 0, "time": 1, "point": 2}, ".[dunb]p"),
    "cabs": ({"lat": 0, "lon": 1, "time": 3}, "[nb][nb]b[du]"),
    "tdrive": ({"id": 0, "time": 1, "first": 2, "second": 3}, ".[du][nb][nb]"),
    "geolife": ({"lat": 0, "lon": 1, "date": 5, "time": 6}, "[nb]{5}dd"),
    "sites": ({"first": 0, "second": 1}, "[nb][nb]"),
}


@dataclass(frozen=True)
class Layout:
    """Where a file keeps its values."""

    format: str
    columns: dict[str, int]  # by role
    delimiter: str = ","
    first_line: int = 1  # of the data
    title_lines: int = 0
    width: int = 0  # of a row, in cells
    unnamed: int = 0  # columns after those, with an empty name in the header
    header: Sequence[str] = ()
    units: dict[str, str] = field(default_factory=dict)  # by role, where the file states them

    @property
    def timed(self) -> bool:
        return "time" in self.columns or "date" in self.columns


def recognise(path: Path, options: ReadOptions, sites: bool = False) -> Layout:
    """The file's layout. With `sites`, a table's columns of ids and times are not looked for."""
    with open_text(path) as text:
        head = text.read(PIECE_CHARS)
    if not head.strip():
        raise EmptyFileError(f"{path} is empty.")
    if options.format == "sumo-xml" or re.match(r"\s*<([?!]|fcd-export|[^>]*>\s*<)", head):
        geographic = re.search(r'<fcd-output\.geo value="true"', head)
        units = {"time": "s", "x": "deg"} if geographic else {"time": "s"}
        return Layout("sumo-xml", {"id": 0, "time": 1, "x": 2, "y": 3}, units=units)
    lines = head.split("\n")[: -1 if len(head) == PIECE_CHARS else None][: 2 * MAX_TITLE_LINES]
    try:
        headed = options.format in (None, "csv", "sites", "sumo-csv")
        layout = _with_header(lines, options, sites) if headed else None
        layout = layout or _without_header(lines, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if layout is None:
        start = quoted(head.strip().partition("\n")[0])
        raise UnrecognisedError(
            f"{path} is in no known layout: no header names latitude and longitude, or x and y "
            f"(it starts {start}). Name the columns, as in {options.columns_flag} "
            f"{'' if sites else 'id=1,time=2,'}lat=3,lon=4{'' if sites else ', or use --format'}."
        )
    return layout


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _split(line: str, delimiter: str) -> list[str]:
    cells = [cell.strip() for cell in _cells(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _kind(cell: str) -> str:
    """b: 0 or 1; u: Unix time; n: another number; p: a point; d: a date or time; w: the rest."""
    number = any_number(cell)
    if not math.isnan(number):
        return "b" if number in (0, 1) else "u" if number >= UNIX_FROM_S else "n"
    if POINT.fullmatch(cell):
        return "p"
    return "d" if parse_time(cell, True) or parse_time(cell, False) else "w"


def _shape(line: str, delimiter: str) -> str:
    return "".join(map(_kind, _split(line, delimiter)))


def _values(shape: str) -> int:
    return len(shape) - shape.count("w")


def _is_data(shape: str, usual: str) -> bool:
    """Generous, so that a damaged first row is refused as data and not passed over as a title."""
    needed = 1 if len(shape) == len(usual) else 3 if shape.startswith("w") else 2
    return _values(shape) >= needed


def _is_wordy(row: Sequence[str]) -> bool:
    return all(_kind(cell) == "w" for cell in row)


def _find_header(lines: list[str], options: ReadOptions) -> tuple[int, str] | None:
    """The index and delimiter of the last line before the data that names a position."""
    best = None
    for index, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
        for delimiter in _DELIMITERS if re.search(r"[^\W\d]|[\udc80-\udcff]", line) else "":
            row = _split(line, delimiter)
            if delimiter == " " and best and best[1] != " ":
                continue
            found = headers.candidates(row, options.columns)
            roles = headers.position_roles(found, options.columns)
            columns = [column for role in roles for column in found[role]]
            if roles == ("point",) and not any(map(POINT.search, lines[index + 1 : index + 9])):
                continue
            complete = roles and all(found[role] for role in roles) and max(columns) < len(row)
            if complete and _is_wordy([row[column] for column in columns]):
                best = index, delimiter
                break
        else:
            if best and _values(_shape(line, best[1])) >= 2:
                break
    return best


def _with_header(lines: list[str], options: ReadOptions, sites: bool) -> Layout | None:
    place = _find_header(lines, options)
    if place is None:
        return None
    index, delimiter = place
    header = _split(lines[index], delimiter)
    found = headers.candidates(header, options.columns)
    for role, wanted in options.columns.items():
        if not found[role] or found[role][0] >= len(header):
            names = ", ".join(map(quoted, header[:20]))
            raise InputError(f"there is no column {wanted!r} for the {role}. It has: {names}.")
    roles = headers.position_roles(found, options.columns)
    timed = not sites and options.format != "sites" and found.keys() & {"time", "date"}
    sumo = timed and "timesteptime" in map(headers.key, header) and not options.columns
    if sumo:
        found["id"] = found.get("id", [0])[:1]  # each kind of mover has one; `rows` finds them
    if timed:
        roles = (*(role for role in ("id", "time", "date") if role in found), *roles)
    flag = options.columns_flag
    columns = {role: headers.only_column(role, found[role], header, flag) for role in roles}
    units = {role: headers.unit_of(header[column]) for role, column in columns.items()}
    below = _split(lines[index + 1], delimiter) if index + 1 < len(lines) else []
    under = [below[column] for column in columns.values() if column < len(below)]
    has_units_row = _is_wordy(below) and any(
        headers.unit_of(cell) or re.fullmatch(r"[(\[].*[)\]]|[-°]", cell) for cell in under
    )
    if has_units_row:
        stated = dict(enumerate(map(headers.unit_of, below)))
        units = {role: stated.get(column) or units[role] for role, column in columns.items()}
    if sumo:
        units["time"] = "s"
    return Layout(
        "sumo-csv" if sumo else "csv" if timed else "sites",
        columns,
        delimiter,
        first_line=index + 2 + has_units_row,
        title_lines=sum(bool(_split(line, delimiter)) for line in lines[:index]) + has_units_row,
        width=len(header),
        unnamed=len(_cells(lines[index], delimiter)) - len(header),
        header=header,
        units={role: unit for role, unit in units.items() if unit},
    )


def _without_header(lines: list[str], options: ReadOptions) -> Layout | None:
    signature = next((i for i, line in enumerate(lines) if "geolife traj" in line.lower()), None)
    skipped = 0 if signature is None else signature + _GEOLIFE_HEADER_LINES
    name = options.format or (None if signature is None else "geolife")
    filled = [line for line in lines[skipped:] if line.strip()]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_values(_shape(x, d)) for x in filled[-5:]))
    shapes, rows_of_values = [], 0
    for line in lines[skipped:]:
        shapes.append(_shape(line, delimiter))
        rows_of_values += _values(shapes[-1]) >= 2
        if rows_of_values == _SAMPLE_ROWS:
            break
    usual = Counter(shape for shape in shapes if _values(shape) >= 2)
    if not usual and signature is None:
        return None
    shape = usual.most_common(1)[0][0] if usual else ""
    first = next((i for i, other in enumerate(shapes) if _is_data(other, shape)), 0)
    unknown_header = "w" * len(shape) in shapes[:first]
    if name is None and not unknown_header:
        name = next((n for n, (_, mark) in _HEADERLESS.items() if re.fullmatch(mark, shape)), None)
    columns = _numbered_columns(name, options)
    if not headers.position_roles(columns, options.columns) and "first" not in columns:
        return None
    titles = sum(map(bool, shapes[:first]))
    width = max(len(shape), max(columns.values()) + 1)
    if options.columns or name is None:
        name = name if options.format or signature is not None else None
        name = name or ("csv" if columns.keys() & {"time", "date"} else "sites")
    return Layout(name, columns, delimiter, skipped + first + 1, titles, width)


def _numbered_columns(name: str | None, options: ReadOptions) -> dict[str, int]:
    """A named layout's columns, with the user's choices in place of its own."""
    columns = dict(_HEADERLESS[name][0]) if name in _HEADERLESS else {}
    if options.format == "tdrive" and not options.axis_order:
        columns["lon"], columns["lat"] = columns.pop("first"), columns.pop("second")
    if options.columns.keys() - {"id", "time", "date"}:
        columns = {role: columns[role] for role in ("id", "time", "date") if role in columns}
    for role, wanted in options.columns.items():
        if not headers.is_column_number(wanted):
            raise InputError(
                f"no header has a column {wanted!r} together with a position. "
                f"Check the names in {options.columns_flag}, or give numbers from 1."
            )
        columns[role] = int(wanted) - 1
    return columns
