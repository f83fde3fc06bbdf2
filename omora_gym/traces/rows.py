"""Streaming a table in blocks of cells, with the line that each row came from."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.traces import headers
from omora_gym.traces.layouts import POINT, Layout
from omora_gym.traces.ledger import Ledger
from omora_gym.traces.text import pieces_of_lines

BLOCK_ROWS = 2048
BLOCK_CHARS = 1 << 22

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|合计):?", re.IGNORECASE)
_SUMO_MOVERS = ("vehicle", "person")

BadRow = Callable[[int, str], None]  # told the line and what is wrong with it


@dataclass(frozen=True)
class Block:
    """Some rows of a file, as a column of text for each role."""

    lines: np.ndarray
    cells: dict[str, Sequence[str]]


def table_blocks(path: Path, layout: Layout, ledger: Ledger, bad_row: BadRow) -> Iterator[Block]:
    """The data rows. Other rows are entered in the ledger or handed to `bad_row`."""
    for lines, rows in _raw_rows(path, layout):
        keep = _data_rows(path, lines, rows, layout, ledger, bad_row)
        lines, rows = lines[keep], list(compress(rows, keep.tolist()))
        if layout.format == "sumo-csv":
            yield from _sumo_blocks(lines, rows, layout, ledger)
        elif rows:
            cells = {role: [row[i] for row in rows] for role, i in layout.columns.items()}
            if "point" in cells:
                points = list(map(POINT.fullmatch, cells["point"]))
                for part, role in enumerate(("first", "second"), 1):
                    cells[role] = [point[part] if point else "" for point in points]
            yield Block(lines, dict(cells))


def _raw_rows(path: Path, layout: Layout) -> Iterator[tuple[np.ndarray, list[list[str]]]]:
    chars = 0

    def counted() -> Iterator[Iterator[str]]:
        nonlocal chars
        for piece in pieces_of_lines(path):
            yield piece
            chars += piece.tell()
            if chars > 4 * BLOCK_CHARS:
                raise csv.Error

    text = islice(chain.from_iterable(counted()), layout.first_line - 1, None)
    reader = csv.reader(text, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
    while True:
        chars, rows, ends = 0, [], [reader.line_num]
        try:
            for row in islice(reader, BLOCK_ROWS):
                rows.append(row)
                ends.append(reader.line_num)
                if chars > BLOCK_CHARS:
                    break
        except csv.Error:
            line = layout.first_line + ends[-1]
            raise InputError(
                f"{path}, line {line}: a quotation mark is not closed where its cell ends, or a "
                f"cell is longer than the limit of {csv.field_size_limit():,} characters."
            ) from None
        if not rows:
            return
        yield layout.first_line + np.array(ends[:-1]), rows


def _data_rows(
    path: Path,
    lines: np.ndarray,
    rows: list[list[str]],
    layout: Layout,
    ledger: Ledger,
    bad_row: BadRow,
) -> np.ndarray:
    """Which rows hold data. Only those that look unusual are examined one by one."""
    last = max(layout.columns.values())
    width, full_width = layout.width, layout.width + layout.unnamed
    name = layout.header[last] if layout.header else None
    unusual = {
        i
        for i, row in enumerate(rows)
        if len(row) != full_width or row[last] == name or not row[last].strip() or row[0][:1] == "#"
    }
    final = next((i for i in reversed(range(len(rows))) if any(rows[i])), 0)
    keep = np.ones(len(rows), bool)
    for i in sorted(unusual | {final}):
        row, line = rows[i], int(lines[i])
        used = len(row)
        while used and not row[used - 1].strip(" \t\xa0\0\x1a"):
            used -= 1
        if used and (reason := _not_data(row, layout, i == final)):
            ledger.drop(reason, place=f"{path}, line {line}")
        elif (used > width and len(row) > full_width) or (
            used and len(row) <= last and layout.format != "sumo-csv"
        ):
            bad_row(line, f"it has {used} cells where {width} are expected")
        elif used:
            if len(row) < width and layout.format != "sumo-csv":
                ledger.note("some rows end early, after the columns used", f"{path}, line {line}")
            row.extend([""] * (width - len(row)))
            continue
        keep[i] = False
    return keep


def _not_data(row: list[str], layout: Layout, final: bool) -> str | None:
    start = row[0].strip()
    # In a full row, "#7" is an id and "#N/A" a spreadsheet's error.
    if start.startswith(("```", "# ")) or (start.startswith("#") and len(row) == 1):
        return "comment lines"
    if layout.header and [cell.strip("\ufeff ") for cell in row[: layout.width]] == layout.header:
        return "repeats of the header"
    return "rows of totals" if final and _TOTAL.fullmatch(start) else None


def _sumo_blocks(
    lines: np.ndarray, rows: list[list[str]], layout: Layout, ledger: Ledger
) -> Iterator[Block]:
    """SUMO gives vehicles and persons columns of their own, and leaves the others' empty."""
    names = list(map(headers.key, layout.header))
    unused = np.ones(len(rows), bool)
    for mover in _SUMO_MOVERS:
        wanted = {role: mover + role for role in ("id", "x", "y")}
        if not set(wanted.values()) <= set(names):
            continue
        columns = {role: names.index(name) for role, name in wanted.items()}
        device, x, y = columns.values()
        filled = [bool(row[device] or row[x] or row[y]) for row in rows]
        if own := list(compress(rows, filled)):
            unused &= ~np.array(filled)
            columns["time"] = layout.columns["time"]
            cells = {role: [row[i] for row in own] for role, i in columns.items()}
            cells["id"] = [name and f"{mover} {name}" for name in cells["id"]]
            yield Block(lines[filled], dict(cells))
    ledger.drop("rows without a vehicle or a person", int(unused.sum()))
