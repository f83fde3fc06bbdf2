"""Finding a file's layout, separator and header from its first lines."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from pathlib import Path
from statistics import mode

from omora_gym.support.errors import InputError, unknown_name
from omora_gym.traces import headers
from omora_gym.traces.containers import open_pieces
from omora_gym.traces.headers import Candidates
from omora_gym.traces.layouts import LAYOUTS, LOAD_LAYOUTS, Layout, Rows, row_fits
from omora_gym.traces.ledger import FileLedger
from omora_gym.traces.options import ROLES, ReadOptions
from omora_gym.traces.tables import Block, Dialect, split, table_blocks
from omora_gym.traces.text import EmptyFileError, UnrecognisedError, quoted
from omora_gym.traces.values import is_value

MAX_TITLE_LINES = 100
TIME_ROLES = ("time", "date", "frame")

_DELIMITERS = ";\t|, "  # the first that fits wins, as commas and spaces also occur in cells
_SAMPLE_ROWS = 15
_MARK_CHARS = 20_000
_PLAIN = Layout("csv")


@dataclass(frozen=True)
class Table:
    """A recognised file."""

    layout: Layout
    names: Sequence[str]  # of the columns
    found: Candidates
    dialect: Dialect
    title_lines: int = 0
    units: Sequence[str | None] = ()  # by column, where the header states them
    container: str = "text"

    @property
    def timed(self) -> bool:
        return bool(self.found.keys() & TIME_ROLES)

    def blocks(self, options: ReadOptions, ledger: FileLedger) -> Iterator[Block]:
        _, pieces = open_pieces(ledger.path, options.sheet)
        if self.layout.read:
            yield from self.layout.read(pieces, ledger)
            return
        for block in table_blocks(pieces, self.dialect, ledger):
            if self.layout.reshape:
                block = self.layout.reshape(block, list(map(headers.key, self.names)), ledger)
            if len(block):
                yield block


def recognise(path: Path, options: ReadOptions, load: bool = False) -> Table:
    """With `load`, the file is to hold times and sizes; else positions."""
    layouts = LOAD_LAYOUTS if load else LAYOUTS
    known = dict.fromkeys(["csv", *(layout.name for layout in layouts)])
    if options.format and options.format not in known:
        raise unknown_name("--format", options.format, known)
    container, pieces = open_pieces(path, options.sheet)
    head = next(pieces, "")
    if not head.strip().strip("\ufeff"):
        raise EmptyFileError(f"{path} is empty.")
    for layout in layouts:
        marked = layout.mark and not options.format and re.search(layout.mark, head[:_MARK_CHARS])
        if layout.read and (marked or options.format == layout.name):
            in_degrees = layout.degrees_mark and re.search(layout.degrees_mark, head[:_MARK_CHARS])
            return _not_a_table(replace(layout, units={"x": "degrees"}) if in_degrees else layout)
    lines = head.split("\n")
    headed = options.format in (None, "csv", "sites", *(x.name for x in layouts if x.header))
    if place := _find_header(lines, options, load) if headed else None:
        return replace(_with_header(path, lines, *place, options), container=container)
    return replace(_without_header(path, lines, options, load), container=container)


def _not_a_table(layout: Layout) -> Table:
    roles = ["id", "time", "x", "y"]
    return Table(layout, roles, {role: [[i]] for i, role in enumerate(roles)}, Dialect(width=4))


def _values(row: list[str]) -> int:
    return sum(map(is_value, row[:100]))


def _needed(found: Candidates, options: ReadOptions, load: bool) -> list[list[int]]:
    """The columns without which a file is of no use; none if it lacks them."""
    times = [role for role in TIME_ROLES if role in found][:1]
    roles = times if load else headers.position_roles(found, options.columns)
    return [found[role][0] for role in roles]


def _known_header(row: list[str], options: ReadOptions) -> tuple[Layout, Candidates]:
    """The layout that has this header, or the plain one, and the columns for each role."""
    keys = list(map(headers.key, row))
    for layout in LAYOUTS:
        columns = {
            role: next((str(i) for i, key in enumerate(keys, 1) if re.fullmatch(name, key)), "")
            for role, name in layout.header.items()
        }
        overruled = layout.reshape and options.columns.keys() - {"id"}
        if columns and all(columns.values()) and not overruled:
            return layout, headers.candidates(row, _overruled(columns, options))
    return _PLAIN, headers.candidates(row, options.columns)


def _overruled(columns: dict[str, str], options: ReadOptions) -> dict[str, str]:
    """A layout's columns, with the user's choices in place of its own."""
    if options.columns.keys() & {"lat", "lon", "x", "y", "point"}:
        columns = {role: columns[role] for role in ("id", *TIME_ROLES) if role in columns}
    return {**columns, **options.columns}


def _find_header(lines: list[str], options: ReadOptions, load: bool) -> tuple[int, str] | None:
    """The index and delimiter of the last line above the data that names what is needed."""
    best = None
    for index, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
        worded = re.search(r"[^\W\d]|[\udc80-\udcff]", line)
        delimiters = _DELIMITERS[:-1] if best and best[1] != " " else _DELIMITERS
        fitting = (d for d in delimiters if _is_header(lines[index : index + 9], d, options, load))
        if delimiter := worded and next(fitting, None):
            best = index, delimiter
        elif best and _values(split(line, best[1])) >= (1 if load else 2):
            break
    return best


def _is_header(lines: list[str], delimiter: str, options: ReadOptions, load: bool) -> bool:
    row = split(lines[0], delimiter)
    unsplit = len(row) == 1 and re.search(rf"[;\t|,{'' if load else ' '}]\W*\w", row[0])
    if unsplit or _values(row) > 1 + len(row) / 2:
        return False
    needed = _needed(_known_header(row, options)[1], options, load)
    columns = [column for group in needed for column in group]
    if not needed or not all(needed) or any(c >= len(row) or is_value(row[c]) for c in columns):
        return False
    below = [cells for line in lines[1:] if (cells := split(line, delimiter))]
    if len(needed) == 1 and below:  # one name alone may be a word of a title
        return any(columns[0] < len(r) <= len(row) and is_value(r[columns[0]]) for r in below)
    return True


def _with_header(
    path: Path, lines: list[str], index: int, delimiter: str, options: ReadOptions
) -> Table:
    header, below = (split(line, delimiter) for line in [*lines, ""][index : index + 2])
    unnamed = len(split(lines[index], delimiter, trim=False)) - len(header)
    if delimiter == " " and header[0] in ("#", "%") and len(below) < len(header):
        del header[0]
    layout, found = _known_header(header, options)
    for role in options.columns.keys() & found.keys():
        if max(found[role][0], default=len(header)) >= len(header):
            names, wanted = ", ".join(map(quoted, header[:20])), options.columns[role]
            raise InputError(f"{path} has no column {wanted!r} for the {role}. It has: {names}.")
    under = [below[i] for groups in found.values() for i in groups[0] if i < len(below)]
    has_units_row = not _values(below) and any(
        headers.unit_of(cell) or re.fullmatch(r"[(\[].*[)\]]|[-°]", cell) for cell in under
    )
    stated = dict(enumerate(map(headers.unit_of, below))) if has_units_row else {}
    units = [stated.get(i) or headers.unit_of(name) for i, name in enumerate(header)]
    titles = sum(bool(split(line, delimiter)) for line in lines[:index]) + has_units_row
    dialect = Dialect(delimiter, index + 2 + has_units_row, len(header), unnamed, lines[index])
    return Table(layout, header, found, dialect, titles, units)


def _without_header(path: Path, lines: list[str], options: ReadOptions, load: bool) -> Table:
    last = [line for line in lines[: 2 * MAX_TITLE_LINES] if line.strip()][-5:]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_values(split(line, d)) for line in last))
    rows = [split(line, delimiter) for line in lines[: MAX_TITLE_LINES + _SAMPLE_ROWS]]
    sample = list(islice((r for r in rows if _values(r) >= (1 if load else 2)), _SAMPLE_ROWS))
    width = mode(map(len, reversed(sample))) if sample else 0
    first = next((i for i, row in enumerate(rows) if _is_data(row, width)), 0)
    more = (split(line, delimiter) for line in lines[first:])
    layout, skipped = _by_rows(rows[: first + 1], sample, more, options, load)
    if layout.read and not options.columns:
        return _not_a_table(layout)
    offer = f"If they are {', '.join(layout.row.split())}, use --format {layout.name}."
    offered = not layout.sure and not options.format
    layout = _PLAIN if offered or layout.read else layout
    kinds = layout.row.replace("stamp", "time").split()
    own = {kind: str(i) for i, kind in enumerate(kinds, 1) if kind in (*ROLES, "first", "second")}
    for wanted in options.columns.values():
        if wanted != "none" and not headers.is_column_number(wanted):
            raise InputError(
                f"{path}: no header has a column {wanted!r} together with the others that are "
                "needed. Check the names in --columns, or give numbers from 1."
            )
    found = headers.candidates((), _overruled(own, options))
    if not _needed(found, options, load):
        cells = ", ".join(f"{i}: {quoted(cell)}" for i, cell in enumerate(rows[first][:12], 1))
        wanted = "a time" if load else "latitude and longitude, or x and y"
        roles = "time and size" if load else "lat and lon, or x and y; for a trace, id and time"
        ask = f"Give their numbers with --columns ROLE=NUMBER,... (the roles are {roles})."
        raise UnrecognisedError(
            f"{path} is in no known layout: no header names {wanted}. "
            f"Its cells are {cells}. {offer if offered else ask}"
        )
    if kinds[-1:] == ["..."]:  # the last cells may be empty in most rows
        width = max(width, len(split(lines[first], delimiter, trim=False)))
    width = max(len(kinds) if skipped else width, *(groups[0][0] + 1 for groups in found.values()))
    titles = sum(map(bool, rows[: skipped - layout.banner[1] if skipped else first]))
    if options.columns and not (options.format or skipped):
        layout = _PLAIN
    names = [f"column {i + 1}" for i in range(width)]
    return Table(layout, names, found, Dialect(delimiter, (skipped or first) + 1, width), titles)


def _is_data(row: list[str], width: int) -> bool:
    """Generous, so that a damaged first row is refused as data and not passed over as a title."""
    return bool(row) and _values(row) >= (1 if len(row) == width else 2 if is_value(row[0]) else 3)


def _by_rows(
    top: Rows, sample: Rows, more: Iterator[list[str]], options: ReadOptions, load: bool
) -> tuple[Layout, int]:
    """The first layout whose rows these are, and the lines up to the end of its banner."""
    unknown_header = any(len(row) == len(top[-1]) > 1 and not _values(row) for row in top)
    all_rows = cache(lambda: list(more))
    for layout in LOAD_LAYOUTS if load else LAYOUTS:
        if not layout.row or options.format not in (None, layout.name):
            continue
        pattern, length = layout.banner
        fits = sum(row_fits(layout, row) for row in sample) >= max(1, len(sample) / 2)
        for index, row in enumerate(top):
            if pattern and re.search(pattern, " ".join(row)) and (fits or not _values(row)):
                return layout, index + length
        if options.format:
            return layout, 0
        plausible = fits and not pattern and not unknown_header
        if plausible and (
            not layout.fits or layout.fits([r for r in all_rows() if row_fits(layout, r)])
        ):
            return layout, 0
    return _PLAIN, 0
