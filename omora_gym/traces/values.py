"""Columns of text as numbers and times, in the spellings of programs and spreadsheets."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from statistics import mode

import numpy as np
import polars as pl

# Unix time since 1973 is at least 1e8 s, and stays below 1e11 s, so its size tells its unit.
UNIX_FROM_S, UNIX_TO_S = 1e8, 1e11
# A byte of a legacy code page is kept as the private-use character this far above it.
LEGACY_BYTES = 0xF700

_NUMBER = {
    mark: rf"^[-+]?(\d*|[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?$"
    for mark, group in (".,", ",.")
}
# Typographic minus and dash, degree signs, and the no-break space, also of legacy code pages.
_PLAIN = {"\u2212": "-", "\u2013": "-", "°": "", "\uf7b0": "", "\uf7a0": " ", "\0": ""}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = re.compile(
    rf"(?i)(?=.*\d)(?!.*[;|\t]|.*,$)([\W\d_etz年月日]|point|days?|[ap]\.?m|utc|gmt|{_MONTH})++"
)
_DATES = ("%Y-%m-%d", "%Y%m%d", "%d-%m-%Y", "%d-%m-%y", "%d-%b-%Y", "%d-%b-%y", "%b-%d-%Y")
_CLOCK = (
    r"^(?:(?<days>\d+):)??(?<hour>\d{1,4}):(?<minute>[0-5]\d)(?::(?<second>(?:[0-5]\d|60)(?:\.\d+)?))?"
    r" ?(?:(?<half>[ap])\.?m\.?)?"
    r" ?(?<zone>(?:z|utc|gmt)?(?:(?<sign>[-+])(?<zone_h>\d\d?):?(?<zone_min>\d\d)?)?)$"
)
_UNIT = r"(\d)\s*([%\p{L}][/\p{L}]{0,11})\s*$"
_YEAR_1000_S = -3.1e10


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a time or a point, and not like a name."""
    return _VALUE.fullmatch(cell) is not None


def numbers(cells: pl.Series, mark: str = ".") -> np.ndarray:
    """NaN where a cell is not a number with this decimal mark."""
    if mark == ",":
        values = cells.str.replace_many({".": "?", ",": "."}).cast(pl.Float64, strict=False)
    else:
        values = cells.cast(pl.Float64, strict=False)
    result = values.to_numpy(writable=True)
    if values.has_nulls():
        odd = values.is_null()
        tidy = _tidy(cells.filter(odd))
        digits = tidy.str.extract(_NUMBER[mark], 0).str.replace_all(rf"[^-+\deE{mark}]", "")
        result[odd.to_numpy()] = digits.str.replace(",", ".").cast(pl.Float64, strict=False)
    return result


def _tidy(cells: pl.Series) -> pl.Series:
    return cells.str.normalize("NFKC").str.replace_many(_PLAIN).str.strip_chars()


def split_unit(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Each cell without the unit at its end, as in 20% or 1.5 MB, and that unit or ''."""
    return cells.str.replace(_UNIT, "$1"), cells.str.extract(_UNIT, 2).fill_null("")


def sizes(cells: pl.Series, mark: str, unit: str) -> np.ndarray:
    """Numbers in `unit`. NaN where a cell's unit differs from it in more than a prefix."""
    if not unit:
        return numbers(cells, mark)

    def split_prefix(text: str) -> tuple[float, str]:
        prefix = re.match("[kKMGT]i?|", text)[0]  # type: ignore[index]
        power = "KMGT".index(prefix[0].upper()) + 1 if prefix else 0
        return (1024.0 if "i" in prefix else 1000.0) ** power, text.removeprefix(prefix)

    (digits, units), (own_factor, own_rest) = split_unit(cells), split_prefix(unit)
    factors = {}
    for text in units.unique():
        factor, rest = split_prefix(text)
        factors[text] = factor / own_factor if rest == own_rest else np.nan
    values = numbers(digits, mark)
    return np.where(values == 0, 0, values * units.replace_strict(factors).to_numpy())


def proven_mark(cells: pl.Series) -> str | None:
    """The mark that most of the telling cells prove: 12,5 does, and 1,250 does not."""
    tidy = _tidy(cells)
    point, comma = (tidy.str.contains(_NUMBER[mark]).sum() for mark in ".,")
    return "." if point > comma else "," if comma > point else None


def moments(cells: pl.Series, day_first: bool = True) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's seconds (NaN if it is no time), whether it has a date, and whether a zone.

    Seconds count from 1970, or from midnight if there is no date. Without a zone they are UTC's.
    """
    first = cells[0] or ""
    zoned = re.search(r"(Z|:.*[-+][\d:]+)$", first) is not None
    iso = f"%Y-%m-%d{'T' if 'T' in first else ' '}%H:%M:%S%.f{'%#z' if zoned else ''}"
    stamps = cells.str.to_datetime(iso, time_unit="us", strict=False)
    seconds = stamps.to_physical().to_numpy() / 1e6
    kinds = np.full(len(cells), True), np.full(len(cells), zoned)
    if (odd := ~(seconds > _YEAR_1000_S)).any():
        seconds[odd], kinds[0][odd], kinds[1][odd] = _spelt_out(cells.filter(odd), day_first)
    return seconds, *kinds


def _spelt_out(cells: pl.Series, day_first: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    distinct = cells.fill_null("").unique()
    text = distinct.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    text = text.str.strip_chars().str.replace(r"^((?:19|20)\d{6})(\d{6})$", "$1 $2")
    text = text.str.replace(r"^(\d+) days?,? ", "$1:")  # a duration, as Python and pandas write it
    text = text.str.replace(r"(\d[t_ ]\d\d)[-.]?(\d\d)[-.]?(\d\d)", "$1:$2:$3")  # 09.15.00
    parts = text.str.extract_groups(r"^(?:([^:]{6,30}?)(?:t|,? |_|$))?(\d+:.*)?$")
    date, clock = parts.struct.unnest()
    day_s = _midnights_s(date, day_first)
    found = clock.str.replace(",", ".").str.extract_groups(_CLOCK).struct.unnest()
    days, hour, minute, second, zone_h, zone_min = (
        np.nan_to_num(found[name].cast(pl.Float64, strict=False).to_numpy())
        for name in ("days", "hour", "minute", "second", "zone_h", "zone_min")
    )
    dated, timed, half = (part.is_not_null().to_numpy() for part in (date, clock, found["half"]))
    late, behind = (found[n].eq_missing(v).to_numpy() for n, v in (("half", "p"), ("sign", "-")))
    good = np.where(timed, found["hour"].is_not_null().to_numpy(), dated)
    good &= hour <= np.where(half, 12, np.where(dated, 24, np.inf))
    hour = np.where(half, hour % 12 + 12 * late, hour) + 24 * days
    minutes = hour * 60 + minute - np.where(behind, -1, 1) * (zone_h * 60 + zone_min)
    seconds = np.where(good, np.where(dated, day_s, 0) + (minutes * 60 + second), np.nan)
    zoned = found["zone"].fill_null("").ne("").to_numpy()
    index = cells.fill_null("").replace_strict(distinct, np.arange(len(distinct))).to_numpy()
    return seconds[index], dated[index], zoned[index]


def _midnights_s(dates: pl.Series, day_first: bool) -> np.ndarray:
    dates = dates.str.replace_all(r"[-/., 年月日]+", "-").str.strip_chars("-")
    dates = dates.str.replace(_MONTH, "$1").str.replace(r"^\d{1,7}$", "no date")
    seconds = np.full(len(dates), np.nan)
    for spelling in _DATES:
        if np.isnan(seconds).sum() > dates.null_count():
            spelling = spelling if day_first else spelling.replace("%d-%m", "%m-%d")
            found = dates.str.to_date(spelling, strict=False).to_physical().to_numpy() * 86400.0
            seconds = np.where(np.isnan(seconds) & (found > _YEAR_1000_S), found, seconds)
    return seconds


def format_time(seconds: float, dated: bool) -> str:
    """A time in the spelling that `--start` takes."""
    if dated:
        with suppress(OverflowError):
            return (datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat()
    return f"{seconds:.15g}"


def time_kind(cells: pl.Series) -> tuple[bool, bool] | None:
    """Whether most of the first times have a date and a zone; None if they are no such times."""
    if (cells := cells.head(25)).is_empty():
        return None
    spelt_out = cells.str.contains(r"\d:\d|^\s*(19|20)\d{12}\s*$").sum() >= len(cells) / 2
    if spelt_out or np.isfinite(numbers(cells.str.replace_all(",", ""))).mean() <= 0.5:
        for seconds, dated, zoned in (moments(cells, day_first) for day_first in (True, False)):
            if (good := np.isfinite(seconds)).any():
                return mode(zip(dated[good].tolist(), zoned[good].tolist(), strict=True))
    return None
