"""Settling how a file writes numbers, times and positions, or saying that it is ambiguous."""

import math
import re
from collections.abc import Callable, Iterable
from itertools import chain
from statistics import median_low, mode
from typing import NamedTuple

import numpy as np
import polars as pl

from omora_gym.traces.ledger import File, quoted
from omora_gym.traces.options import METRES_PER_UNIT, SECONDS_PER_UNIT, TIME_PARTS
from omora_gym.traces.values import (
    UNIX_FROM_S,
    UNIX_TO_S,
    moments,
    numbers,
    proven_mark,
    sizes,
    split_unit,
)

MAX_COORDINATE_M = 1e8
MAX_SIZE = 1e20
SPREADSHEET_DAYS = (25569, 73050)  # 1970 to 2100

_CITY_DEG = 2.0
_COMPACT_DATE = (
    r"^\s*(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d)?)?\s*$"
)
_SHORT_DATE = r"^\s*(\d\d)[-/.]\d\d[-/.](\d\d)\b"
_DAY_AND_MONTH = r"^\s*\d\d?[-/.] ?\d\d?[-/.] ?\d\d+"


class Quantity(NamedTuple):
    """How cells become metres, degrees, seconds or sizes."""

    role: str  # whose cells
    unit: str  # the cells', for the report
    parse: Callable[[pl.Series], np.ndarray]
    least: float
    most: float
    dated: bool = False  # whether it is a time that counts from 1970
    assumed_unit_s: float = 0  # of a counted time whose unit nothing states

    def read(self, cells: pl.DataFrame) -> np.ndarray:
        """NaN where a cell is at fault."""
        with np.errstate(over="ignore"):
            values = self.parse(cells[self.role])
        return np.where((values >= self.least) & (values <= self.most), values, np.nan)


def decimal_mark(file: File, sample: pl.DataFrame, delimiter: str) -> str:
    times = sample.get_column("time", default=pl.Series(dtype=pl.String))
    others = sample.drop("time", "date", "frame", "point", *TIME_PARTS, strict=False)
    cells = split_unit(pl.concat([times.clear(), *others]))[0]
    if proven := proven_mark(pl.concat([cells, times])):
        return proven
    if file.options.decimal:
        return {"point": ".", "comma": ","}[file.options.decimal]
    marked = cells.filter(cells.str.contains(r"\d[.,]\d{3}"))
    marked = marked if len(marked) else times.filter(times.str.contains(r"^\s*\d+[.,]\d{3}\s*$"))
    mark = "," if len(marked) and "," in marked[0] else "."
    in_degrees = "lat" in sample or "first" in sample  # which have no thousands
    if marked.is_empty() or in_degrees or (mark == ",") == (delimiter == ";"):
        return mark
    if len(marked) < len(cells) or delimiter == ",":
        raise file.doubt(
            f"in {quoted(marked[0])}, {mark!r} may mark decimals or thousands. "
            "Say which mark the decimals have with --decimal point or --decimal comma"
        )
    file.note(f"{mark!r} is read as the decimal mark, not as thousands; --decimal overrides")
    return mark


def axes(
    file: File, sample: pl.DataFrame, mark: str, stated: dict[str, str], order: str | None
) -> dict[str, Quantity]:
    """East, then north. The file or its layout may have `stated` units, and an `order`."""
    if "lat" in sample:
        return _degrees("lon", "lat", mark)
    a, b = ("x", "y") if "x" in sample else ("first", "second")
    units = [
        file.options.coordinates or stated.get(r) or stated.get(s) for r, s in [(a, b), (b, a)]
    ]
    values = np.column_stack([numbers(sample[role], mark) for role in (a, b)])
    values = values[np.isfinite(values).all(axis=1)]
    if not len(values):  # the rows will be refused, each with its cause
        values, order = np.zeros((1, 2)), "lon-lat"
    middle = np.median(values, axis=0)
    if units[0] in METRES_PER_UNIT or (a == "x" and units[0] != "degrees"):
        like_degrees = 1 < np.abs(values).max() <= 180 and np.ptp(values, axis=0).max() < 0.5
        if not units[0] and like_degrees and _has_four_decimals(sample[a]):
            raise file.doubt(
                f"x and y are near {middle[0]:g} and {middle[1]:g} and hardly change, like "
                "longitude and latitude. Say which with --coordinates degrees or metres"
            )
        return {"x": _length(a, units[0], mark), "y": _length(b, units[1], mark)}
    size, order = np.abs(middle), "lon-lat" if a == "x" else order
    wide = size.max() > 180 or size.min() > 90 or np.median(abs(values - middle)) > _CITY_DEG
    if size.max() > 90 and not wide:
        order = "lon-lat" if size[0] > 90 else "lat-lon"
    if order := file.options.axis_order or order:
        return _degrees(a, b, mark) if order == "lon-lat" else _degrees(b, a, mark)
    raise file.doubt(
        "no header says what the positions are, and they are not one city's degrees. Say "
        "which with --coordinates metres, --axis-order lat-lon or --axis-order lon-lat"
        if wide
        else f"in {middle[0]:g}, {middle[1]:g} either latitude or longitude may come first. "
        "Say which with --axis-order lat-lon or --axis-order lon-lat"
    )


def _length(role: str, unit: str | None, mark: str) -> Quantity:
    unit = unit if unit in METRES_PER_UNIT else "metres"
    factor, most = METRES_PER_UNIT[unit], MAX_COORDINATE_M
    return Quantity(role, unit, lambda cells: numbers(cells, mark) * factor, -most, most)


def _degrees(east: str, north: str, mark: str) -> dict[str, Quantity]:
    def longitudes(cells: pl.Series) -> np.ndarray:
        degrees = numbers(cells, mark)  # some sources count from 0 to 360
        return degrees - 360 * ((degrees > 180) & (degrees <= 360))

    return {
        "lon": Quantity(east, "degrees", longitudes, -180, 180),
        "lat": Quantity(north, "degrees", lambda cells: numbers(cells, mark), -90, 90),
    }


def size(cells: pl.Series, mark: str) -> Quantity:
    """A load's sizes, in the unit that most of the first cells have."""
    unit = mode([*filter(None, split_unit(cells)[1])] or [""])
    return Quantity("size", unit or "the file's own", lambda c: sizes(c, mark, unit), 0, MAX_SIZE)


def time_part(role: str, part_s: float, whole_s: float, mark: str) -> Quantity:
    """A number of days, hours or minutes, as a part of something that lasts `whole_s`."""
    return Quantity(role, f"{role}s", lambda cells: numbers(cells, mark) * part_s, 0, whole_s)


def calendar(file: File, kind: tuple[bool, bool], column: Iterable[pl.Series]) -> Quantity:
    """Dates, or times of day. The date that proves their order may come late in `column`."""
    (dated, zoned), column = kind, iter(column)
    cells = next(column)
    order, unit = file.options.date_order, "date and time" if dated else "time of day"
    if dated and cells.str.contains(_DAY_AND_MONTH).any():
        order = order or _date_order(file, chain([cells], column))
        unit += ", " + order.replace("-", " ")

    def seconds(cells: pl.Series) -> np.ndarray:
        time_s, has_date, has_zone = moments(cells, order != "month-first")
        return np.where((has_date == dated) & (has_zone == zoned), time_s, np.nan)

    return Quantity("time", unit, seconds, -math.inf, math.inf, dated)


def _date_order(file: File, column: Iterable[pl.Series]) -> str:
    doubtful = None
    for cells in column:
        firsts, lasts = (cells.str.extract(_SHORT_DATE, n).drop_nulls() for n in (1, 2))
        if firsts.n_unique() == 1 < lasts.n_unique():
            raise file.doubt(
                f"every date begins with {firsts[0]}, which may be the year. Write the year in "
                "four digits, or say --date-order day-first or --date-order month-first"
            )
        for cell in cells.str.extract(_DAY_AND_MONTH, 0).drop_nulls().unique(maintain_order=True):
            first, second = map(int, re.findall(r"\d+", cell)[:2])
            if min(first, second) <= 12 < max(first, second) <= 31:
                return "day-first" if first > 12 else "month-first"
            doubtful = doubtful or (first != second and cell)
    if doubtful and "." not in doubtful:
        raise file.doubt(
            f"in {quoted(doubtful)} either the day or the month may come first. "
            "Say which with --date-order day-first or --date-order month-first"
        )
    if doubtful:
        file.note("dates with dots are read as day.month.year; --date-order overrides")
    return "day-first"


def counted_time(file: File, cells: pl.Series, mark: str, stated: str) -> Quantity:
    """A number of seconds or another unit. `stated` is the column's unit, or else its role."""
    usual = median_low([*filter(math.isfinite, numbers(cells, mark).tolist())] or [0])
    like_days = SPREADSHEET_DAYS[0] <= usual <= SPREADSHEET_DAYS[1]
    unit, least_s, rate = file.options.time_unit or stated, -UNIX_TO_S, file.options.frame_rate
    if assumed := unit not in SECONDS_PER_UNIT and not rate:
        if unit == "frame":
            raise file.doubt("its time counts frames. Say how many a second with --frame-rate RATE")
        if usual > 1e7 and cells.head(1000).str.contains(_COMPACT_DATE).all():
            raise file.doubt(
                f"the time {usual:.0f} looks like a date without separators. Write it as in "
                "2024-01-31 13:00, or if it counts seconds, say so with --time-unit s"
            )
        if like_days and (unit == "date" or _has_four_decimals(cells)):
            raise file.doubt(
                f"the time {usual} may count seconds, or days as a spreadsheet does. "
                "Say which with --time-unit s or --time-unit days"
            )
        unit = ("s", "ms", "us", "ns")[min(int(math.log10(max(usual / UNIX_FROM_S, 1)) // 3), 3)]
        least_s = least_s if unit == "s" else UNIX_FROM_S
    unit_s = 1 / rate if rate else SECONDS_PER_UNIT[unit]
    serial, dated = unit == "days" and like_days, bool(not rate and usual * unit_s >= UNIX_FROM_S)

    def seconds(cells: pl.Series) -> np.ndarray:
        time_s = numbers(cells, mark) * unit_s
        # A spreadsheet's times are whole milliseconds.
        return (time_s - SPREADSHEET_DAYS[0] * unit_s).round(3) if serial else time_s

    shown = f"frames at {rate:g} a second" if rate else "Unix " * (dated and not serial) + unit
    if assumed and not dated and file.holds == "load":
        file.note("the times have no unit, and are read as seconds; --time-unit overrides")
    return Quantity("time", shown, seconds, least_s, UNIX_TO_S, dated, unit_s * assumed)


def _has_four_decimals(cells: pl.Series) -> bool:
    return cells.head(25).str.contains(r"[.,]\d{4}").any()
