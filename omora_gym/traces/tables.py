"""Splitting delimited text into blocks of cells, with the line that each row came from."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from omora_gym.traces.ledger import File
from omora_gym.traces.text import MAX_LINE_CHARS
from omora_gym.traces.values import LEGACY_BYTES

# A block is a DataFrame: text in the columns "0", "1" and so on, then "line". A layout may
# add "later_s", the seconds by which a row is later than its time says.
Block = pl.DataFrame

_TOTAL = "(grand )?(totals?|sum|summe|gesamt|average|mean|合计):?"
_NOT_DATA = rf'(?i)\n([[^\w\n]_]+\n|[ \t"]*(#|```|{_TOTAL}))'
_MAX_WIDTH = 200  # a wider pattern is too large to compile
_SURROGATES = {0xDC00 + byte: LEGACY_BYTES + byte for byte in range(128, 256)}


@dataclass(frozen=True)
class Dialect:
    """How a table is laid out in its text."""

    delimiter: str = ","
    first_line: int = 1  # of the data
    width: int = 0  # of a row, in cells
    unnamed: int = 0  # columns after those, with an empty name in the header
    header_line: str = ""


def split(line: str, delimiter: str, trim: bool = True) -> list[str]:
    """One line's cells; with `trim`, without the empty ones at its end."""
    row = csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True)
    cells = [cell.strip().strip("\ufeff\0\x1a") for cell in next(row)]
    while trim and cells and not cells[-1]:
        cells.pop()
    return cells


def filled(cells: pl.Series) -> pl.Series:
    """The cells that are not empty."""
    return cells.filter(cells.str.strip_chars() != "")


def to_block(rows: Sequence[Sequence[Any]], width: int) -> Block:
    """From rows of `width` cells and a line number."""
    schema = {**dict.fromkeys(map(str, range(width)), pl.String), "line": pl.Int64}
    return pl.DataFrame(list(zip(*rows, strict=True)), schema, orient="col")


def numbered(pieces: Iterable[str], file: File) -> Iterator[tuple[int, str]]:
    """Each piece as valid Unicode that ends a line, with the number of its first line."""
    first = 1
    for piece in pieces:
        piece = piece if piece.endswith("\n") else piece + "\n"
        lines = piece.count("\n")
        if len(piece) - piece.rfind("\n", 0, -1) - 2 > MAX_LINE_CHARS:  # only the last one can be
            problem = f"longer than the limit of {MAX_LINE_CHARS:,} characters"
            raise file.error(first + lines - 1, problem)
        yield first, _valid(piece)
        first += lines


def _valid(text: str) -> str:
    odd = not text.isascii() and re.search("[\udc80-\udcff]", text)
    return text.translate(_SURROGATES) if odd else text


def table_blocks(pieces: Iterable[str], dialect: Dialect, file: File) -> Iterator[Block]:
    """The rows of data. Other rows are entered in the file."""
    source = numbered(pieces, file)
    for first, piece in source:
        *above, piece = piece.split("\n", max(0, dialect.first_line - first))
        first += len(above)
        block = _regular_block(first, piece, dialect)
        if block is None:
            rows = _rows(first, piece, source, dialect, file)
            block = to_block(_data_rows(rows, dialect, file), dialect.width)
        yield block


def _regular_block(first: int, piece: str, dialect: Dialect) -> Block | None:
    """All at once, which is ten times as fast, if every line is blank or one full row of data."""
    text, width = pl.Series(["\n" + piece]), dialect.width + dialect.unnamed
    if dialect.delimiter == " ":
        text = text.str.replace_all("  +", " ").str.replace_all("(?m)^ | $", "")
    between = re.escape(dialect.delimiter)
    cell, tail = f'([^"\n{between}]*|"([^"\n]|"")*")', "" if dialect.unnamed else f"{between}*"
    rows = f"^(({cell}({between}{cell}){{{width - 1}}}{tail})?\n)*$"
    if width > _MAX_WIDTH or text.str.contains(_NOT_DATA)[0] or not text.str.contains(rows)[0]:
        return None
    data = text.cast(pl.Binary)[0]
    lengths = np.diff(np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))) - 1
    repeats_header = dialect.header_line and _valid(dialect.header_line) + "\n" in piece
    if repeats_header or not 0 < lengths.max(initial=0) <= csv.field_size_limit():
        return None
    block = pl.read_csv(
        dialect.delimiter.join(map(str, range(dialect.width))).encode() + data,
        separator=dialect.delimiter,
        infer_schema=False,
        truncate_ragged_lines=True,
    ).fill_null("")  # by a method, as the keyword for this differs between versions of polars
    return block.with_columns(line=first + np.arange(len(lengths))).filter(lengths > 0)


def _rows(
    first: int, piece: str, more: Iterator[tuple[int, str]], dialect: Dialect, file: File
) -> list[tuple[int, list[str]]]:
    """Row by row. A quoted cell may run on into the next piece."""
    rows, ended = [], 0

    def lines() -> Iterator[str]:
        yield from io.StringIO(piece)
        while reader.line_num > ended and (following := next(more, None)):
            yield from io.StringIO(following[1])

    reader = csv.reader(lines(), delimiter=dialect.delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            rows.append((first + ended, row))
            ended = reader.line_num
    except csv.Error:
        raise file.error(
            first + ended,
            "a quotation mark is not closed where its cell ends, or a cell is longer than the "
            f"limit of {csv.field_size_limit():,} characters",
        ) from None
    return rows


def _data_rows(rows: list[tuple[int, list[str]]], dialect: Dialect, file: File) -> list[Any]:
    header, width = split(_valid(dialect.header_line), dialect.delimiter), dialect.width
    final = next((line for line, row in reversed(rows) if any(row)), 0)
    data = []
    for line, row in rows:
        used = len(row)
        while used and not row[used - 1].strip(" \t\xa0\0\x1a"):
            used -= 1
        if not used:
            continue
        start = row[0].strip("\ufeff ")
        # In a full row, "#7" is an id and "#N/A" a spreadsheet's error.
        if start.startswith(("```", "# ")) or (start.startswith("#") and used == 1):
            file.drop("comment lines", line)
        elif [start] == header[:1] and [cell.strip("\ufeff ") for cell in row[:used]] == header:
            file.drop("repeats of the header", line)
        elif line == final and re.fullmatch(_TOTAL, start, re.IGNORECASE):
            file.drop("rows of totals", line)
        elif used > width and len(row) > width + dialect.unnamed:
            file.bad_row(line, f"it has {used} cells where {width} are expected")
        else:
            data.append([*row[:width], *[None] * (width - len(row)), line])
    return data
