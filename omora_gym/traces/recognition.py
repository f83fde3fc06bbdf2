"""Finding a file's layout, separator and header from its first lines."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from statistics import mode

import numpy as np
import polars as pl

from omora_gym.support.errors import InputError, unknown_name
from omora_gym.traces import formats, headers
from omora_gym.traces.containers import open_pieces
from omora_gym.traces.headers import Candidates
from omora_gym.traces.layouts import LAYOUTS, LOAD_LAYOUTS, PLAIN, Layout
from omora_gym.traces.ledger import EmptyFileError, File, UnrecognisedError, quoted
from omora_gym.traces.options import TIME_PARTS
from omora_gym.traces.tables import Block, Dialect, split, table_blocks
from omora_gym.traces.values import is_value, moments, numbers

MAX_TITLE_LINES = 100
LOAD_FORMATS = (*dict.fromkeys(layout.name for layout in LOAD_LAYOUTS), "wide")

_DELIMITERS = ";\t|, "  # the first that fits wins, as commas and spaces also occur in cells
_SAMPLE_ROWS = 15
_LEAST_WIDE_COLUMNS = 6
_MARK_CHARS = 20_000
_TITLES = "lines of titles or units above the data"
_READ = ["id", "time", "x", "y"]  # what a layout's own reader gives


@dataclass(frozen=True)
class Table:
    """A recognised file."""

    layout: Layout
    names: list[str]  # of the columns
    found: Candidates
    dialect: Dialect = field(default_factory=Dialect)
    units: Mapping[int, str | None] = field(default_factory=dict)  # by column, from the header

    @property
    def timed(self) -> bool:
        return headers.time_role(self.found) is not None

    def choices(self, role: str, columns: Iterable[int]) -> str:
        """The options that give a role to one of these columns."""
        shown = [self.spelling(column) for column in islice(columns, 4)]
        return " or ".join(f"--columns {role}={name}" for name in shown or ["NAME"])

    def spelling(self, column: int) -> str:
        """A column as --columns takes it: its name if that is plain and unique, else its number."""
        name, keys = self.names[column], list(map(headers.key, self.names))
        plain = re.fullmatch(r"[A-Za-z][\w.-]*", name) and keys.count(keys[column]) == 1
        return name if plain else str(column + 1)

    def only(self, file: File, role: str, columns: Sequence[int]) -> int:
        """The one column that could have a role. With several, the user is asked."""
        if len(columns) > 1:
            listed = " and ".join(quoted(self.names[column]) for column in columns[:4])
            options = self.choices(role, columns)
            raise file.doubt(f"the columns {listed} could each be the {role}. Choose: {options}")
        return columns[0]

    def blocks(self, file: File) -> Iterator[Block]:
        pieces, layout, keys = open_pieces(file), self.layout, list(map(headers.key, self.names))
        blocks = (
            layout.read(pieces, file) if layout.read else table_blocks(pieces, self.dialect, file)
        )
        return filter(len, (layout.reshape(b, keys, file) if layout.reshape else b for b in blocks))


def recognise(file: File) -> Table:
    layouts, wanted = _layouts(file), file.options.format
    names = LOAD_FORMATS if file.holds == "load" else [layout.name for layout in layouts]
    known = dict.fromkeys(["csv", *names])
    if wanted and wanted not in known:
        raise unknown_name("--format", wanted, known)
    head = next(open_pieces(file), "")
    if not head.strip().strip("\ufeff"):
        raise EmptyFileError(f"{file.path} is empty.")
    for layout in layouts:
        marked = layout.mark and re.search(layout.mark, head[:_MARK_CHARS])
        if layout.read and (wanted == layout.name or (marked and not wanted)):
            if layout.degrees_mark and layout.degrees_mark in head[:_MARK_CHARS]:
                layout = replace(layout, units={**layout.units, "x": "degrees"})
            return Table(layout, _READ, headers.candidates(_READ, {}))
    lines = head.split("\n")
    if file.holds == "load" and wanted in (None, "wide") and (wide := _wide(file, lines)):
        return wide
    if wanted == "wide":
        raise UnrecognisedError(f"{file.path} has no header with a column for each time.")
    named = (layout.name for layout in layouts if layout.header or file.holds == "load")
    place = _find_header(file, lines) if wanted in (None, "csv", "sites", *named) else None
    return _with_header(file, lines, *place) if place else _without_header(file, lines)


def _wide(file: File, lines: list[str]) -> Table | None:
    """A load whose header has a column for each time, after any columns that label the rows."""
    top = [(line, max(_DELIMITERS[:-1], key=line.count)) for line in lines[: MAX_TITLE_LINES + 1]]
    index = next((i for i, pair in enumerate(top) if _values(split(*pair)) >= 2), None)
    if index is None:
        return None
    (line, delimiter), names = top[index], split(*top[index])
    labels = next(column for column, name in enumerate(names) if is_value(name))
    headings = pl.Series(names[labels:])
    counts = numbers(headings)
    spelt = (np.diff(moments(headings, day_first)[0]) for day_first in (True, False))
    are_times = (counts[0] in (0, 1) and np.all(np.diff(counts) == 1)) or any(
        np.mean(steps_s > 0) > 0.8 and np.isfinite(steps_s).all() for steps_s in spelt
    )
    if len(headings) < _LEAST_WIDE_COLUMNS or not are_times:
        return None
    if file.options.columns.keys() & {"time", "size"}:
        raise InputError(
            f"{file.path} has a column for each time, so no one column is the time or the size. "
            "Leave those out of --columns; or, if the first row is data, use --format csv."
        )
    file.drop(_TITLES, count=sum(bool(split(x, delimiter)) for x in lines[:index]))
    unnamed = len(split(line, delimiter, trim=False)) - len(names)
    dialect = Dialect(delimiter, index + 2, len(names), unnamed, line)
    names = [*names[:labels], "the header", "every cell below it"]
    found = headers.candidates(names, {**file.options.columns, "time": str(labels + 1)})
    layout = Layout("wide", reshape=partial(formats.wide_rows, headings=headings))
    return Table(layout, names, found | {"size": [[labels + 1]]}, dialect)


def _layouts(file: File) -> tuple[Layout, ...]:
    return LOAD_LAYOUTS if file.holds == "load" else LAYOUTS


def _values(row: list[str]) -> int:
    return sum(map(is_value, row[:100]))


def _has_values(file: File, row: list[str]) -> bool:
    """Whether a row has enough of them for a time, or else for a position."""
    return _values(row) >= (1 if file.holds == "load" else 2)


def _needed(file: File, found: Candidates) -> list[list[int]]:
    """The columns without which a file is of no use; none if it lacks them."""
    if file.holds == "load":
        by_hand = (role for role in TIME_PARTS if role in found and role in file.options.columns)
        return [found[role][0]] if (role := headers.time_role(found) or next(by_hand, "")) else []
    return [found[role][0] for role in headers.position_roles(found, file.options.columns)]


def _candidates(file: File, layout: Layout, names: list[str]) -> Candidates:
    """For each role: the user's choice, else the layout's column, else those whose names fit."""
    own, chosen = layout.columns(names), file.options.columns
    if chosen.keys() & {"lat", "lon", "x", "y", "point"}:
        own = {role: own[role] for role in ("id", *headers.TIME_ROLES) if role in own}
    return headers.candidates(names, {**own, **chosen})


def _by_header(file: File, names: list[str]) -> Layout:
    overruled = file.options.columns.keys() - {"id"}
    usable = (x for x in _layouts(file) if x.header and not (x.reshape and overruled))
    return next((layout for layout in usable if layout.columns(names)), PLAIN)


def _find_header(file: File, lines: list[str]) -> tuple[int, str] | None:
    """The index and delimiter of the last line above the data that names what is needed."""
    best = None
    for index, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
        worded = re.search(r"[^\W\d]|[\udc80-\udcff]", line)
        delimiters = _DELIMITERS[:-1] if best and best[1] != " " else _DELIMITERS
        fitting = (d for d in delimiters if _is_header(file, lines, index, d))
        if delimiter := worded and next(fitting, None):
            best = index, delimiter
        elif best and _has_values(file, split(line, best[1])):
            break
    return best


def _is_header(file: File, lines: list[str], index: int, delimiter: str) -> bool:
    row = split(lines[index], delimiter)
    others = _DELIMITERS[:-1] if file.holds == "load" else _DELIMITERS
    wrongly_split = len(row) == 1 and re.search(rf"[{others}]\W*\w", row[0])
    if wrongly_split or _values(row) > 1 + len(row) / 2:
        return False
    needed = _needed(file, _candidates(file, _by_header(file, row), row))
    columns = [column for group in needed for column in group]
    if not needed or not all(needed) or any(c >= len(row) or is_value(row[c]) for c in columns):
        return False
    # A column that is chosen by its number may have any name, or be a damaged row's cell.
    by_number = str(columns[0] + 1) in file.options.columns.values()
    if by_number and _values(row):
        return False
    if len(needed) > 1:
        return True
    # One name alone may be a word of a title, so its first filled cells must hold a value.
    rows = (split(line, delimiter) for line in lines[index + 1 :])
    below = list(islice((r for r in rows if any(r[columns[0] : columns[0] + 1])), 8))
    fitting = (len(r) <= len(row) and is_value(r[columns[0]]) for r in below)
    return (
        any(fitting) if below else not by_number and (len(row) > 1 or not any(lines[index + 1 :]))
    )


def _with_header(file: File, lines: list[str], index: int, delimiter: str) -> Table:
    names, below = (split(line, delimiter) for line in [*lines, ""][index : index + 2])
    unnamed = len(split(lines[index], delimiter, trim=False)) - len(names)
    if delimiter == " " and names[0] in ("#", "%") and len(below) < len(names):
        del names[0]
    layout = _by_header(file, names)
    found = _candidates(file, layout, names)
    for role, wanted in file.options.columns.items():
        if role in found and max(found[role][0], default=len(names)) >= len(names):
            has = ", ".join(map(quoted, names[:20]))
            raise InputError(f"{file.path} has no column {wanted!r} for the {role}. It has: {has}.")
    under = [below[i] for groups in found.values() for i in groups[0] if i < len(below)]
    has_units_row = not _values(below) and any(
        headers.unit_of(cell) or re.fullmatch(r"[(\[].*[)\]]|[-°]", cell) for cell in under
    )
    rows = [*enumerate(names), *enumerate(below if has_units_row else ())]
    units = {column: unit for column, cell in rows if (unit := headers.unit_of(cell))}
    file.drop(_TITLES, count=sum(bool(split(x, delimiter)) for x in lines[:index]) + has_units_row)
    dialect = Dialect(delimiter, index + 2 + has_units_row, len(names), unnamed, lines[index])
    return Table(layout, names, found, dialect, units)


def _without_header(file: File, lines: list[str]) -> Table:
    options = file.options
    delimiter = _delimiter(lines)
    rows = [split(line, delimiter) for line in lines[: MAX_TITLE_LINES + _SAMPLE_ROWS]]
    sample = list(islice((row for row in rows if _has_values(file, row)), _SAMPLE_ROWS))
    width = mode(map(len, reversed(sample))) if sample else 0
    first = next((i for i, row in enumerate(rows) if _is_data(row, width)), 0)
    least = 1 if options.frame_rate and file.holds == "load" else 2
    unknown = [row for row in rows[:first] if len(row) == width >= least and not _values(row)]
    unknown_header = max(unknown, key=_likeness_to_a_header, default=None)
    if unknown_header and file.holds == "load":  # which need name no time: see `time_columns`
        return _with_header(file, lines, rows.index(unknown_header), delimiter)
    layout, titles = PLAIN, first
    for known in (x for x in _layouts(file) if x.row and options.format in (None, x.name)):
        fits = sum(map(known.fits_row, sample)) >= max(1, len(sample) / 2)
        if (banner := known.find_banner(rows[: first + 1], fits)) is not None:
            layout, titles, first = known, banner, banner + known.banner_lines
            width = len(known.row.split())
            break
        plausible = fits and not known.banner and not unknown_header
        if options.columns.keys() - {"id"} and (known.fits or "time" in options.columns):
            # With columns named by hand, only a layout that leaves no doubt may fill in the rest.
            plausible = plausible and file.holds == "load" and "time" not in options.columns
        if plausible and known.fits:
            plausible = known.fits(
                [r for x in lines[first:] if known.fits_row(r := split(x, delimiter))]
            )
        if plausible or options.format:
            layout = known
            break
    if layout.read and not options.columns:
        return Table(layout, _READ, headers.candidates(_READ, {}))
    offer = f"If they are {', '.join(layout.row.split())}, use --format {layout.name}."
    offered = not layout.sure and not options.format
    for wanted in options.columns.values():
        if wanted != "none" and not headers.is_column_number(wanted):
            raise InputError(
                f"{file.path}: no header has a column {wanted!r} together with the others that are "
                "needed. Check the names in --columns, or give numbers from 1."
            )
    found = _candidates(file, PLAIN if offered or layout.read else layout, [])
    if not (_needed(file, found) or ("size" in found and options.frame_rate)):
        raise _unrecognised(file, unknown_header or rows[first], offer if offered else None)
    if layout.row.endswith("..."):  # the last cells may be empty in most rows
        width = max(width, len(split(lines[first], delimiter, trim=False)))
    width = max(width, *(groups[0][0] + 1 for groups in found.values()))
    file.drop(_TITLES, count=sum(map(bool, rows[:titles])))
    if options.columns and not (options.format or first > titles):
        layout = PLAIN
    names = [f"column {i + 1}" for i in range(width)]
    return Table(layout, names, found, Dialect(delimiter, first + 1, width))


def _delimiter(lines: list[str]) -> str:
    """The one that gives the most values, in a file with no known header."""
    top = [line for line in lines[: 2 * MAX_TITLE_LINES] if line.strip()]
    last = top[-5:]
    # A space or a comma may be a part of a value, as in 1 600,5; the other delimiters never are.
    sure = [d for d in _DELIMITERS[:-2] if all(d in x and _values(split(x, d)) for x in last)]
    width = len(split(last[-1], ","))
    names = (row for line in top if not _values(row := split(line, ",")))
    if not sure and _values(split(last[-1], ",")) and any(len(row) == width > 1 for row in names):
        return ","
    return max(sure or _DELIMITERS, key=lambda d: sum(_values(split(x, d)) for x in last))


def _likeness_to_a_header(row: list[str]) -> tuple[int, int]:
    """A row of group names above the header, or of units below it, has fewer known names."""
    return len(headers.candidates(row, {})), len({*row} - {""})


def _is_data(row: list[str], width: int) -> bool:
    """Generous, so that a damaged first row is refused as data and not passed over as a title."""
    return bool(row) and _values(row) >= (1 if len(row) == width else 2 if is_value(row[0]) else 3)


def _unrecognised(file: File, row: list[str], offer: str | None) -> UnrecognisedError:
    cells = ", ".join(f"{i}: {quoted(cell)}" for i, cell in enumerate(row[:12], 1))
    roles = "time and size" if file.holds == "load" else "lat and lon, or x and y"
    more = "; for a trace, id and time" * (file.holds != "load")
    ask = f"Give their numbers with --columns ROLE=NUMBER,... (the roles are {roles}{more})."
    return UnrecognisedError(
        f"{file.path} is in no known layout: no header names {roles}. Its cells are {cells}. "
        + (offer or ask)
    )
