"""Numbers as programs and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

# Typographic minus and dash; the no-break space of legacy code pages; degree signs; NUL padding.
_PLAIN = str.maketrans("\u2212\u2013\udca0", "-- ", "°\udcb0\0")
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_SEPARATORS = {
    ".": str.maketrans("", "", ", '\u2019"),
    ",": str.maketrans(",", ".", ". '\u2019"),
}


def parse_number(cell: str, decimal_mark: str) -> float:
    """The cell's value, or NaN if it is not a number with this decimal mark."""
    text = unicodedata.normalize("NFKC", cell).translate(_PLAIN).strip()
    if _SPELLING[decimal_mark].fullmatch(text):
        with suppress(ValueError):
            return float(text.translate(_SEPARATORS[decimal_mark]))
    return math.nan


def any_number(cell: str) -> float:
    """The cell's value with either decimal mark, for telling what a column holds."""
    value = parse_number(cell, ".")
    return parse_number(cell, ",") if math.isnan(value) else value


def parse_numbers(cells: Sequence[str], decimal_mark: str) -> np.ndarray:
    """`parse_number` for a whole column, and much faster where the column is clean."""
    joined = "\0".join(cells)
    if "_" not in joined and not (decimal_mark == "," and "." in joined):
        plain = joined.replace(",", ".").split("\0") if decimal_mark == "," else cells
        if len(plain) == len(cells):
            with suppress(ValueError):
                return np.fromiter(map(float, plain), float, len(cells))
    return np.array([parse_number(cell, decimal_mark) for cell in cells], float)


def proven_decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the first telling cells prove: 12,5 does, and 1,250 does not."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        fits = [mark for mark in votes if not math.isnan(parse_number(cell, mark))]
        if len(fits) == 1:
            votes[fits[0]] += 1
            if votes[fits[0]] >= 10:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
