"""Settling how a file writes numbers, times and positions, or saying that it is ambiguous."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from omora_gym.traces.options import METRES_PER_UNIT, SECONDS_PER_UNIT, ReadOptions
from omora_gym.traces.text import AmbiguousError, quoted
from omora_gym.traces.values import UNIX_FROM_S, UNIX_TO_S, moments, numbers, proven_decimal_mark

SPREADSHEET_DAYS = (25569, 73050)  # 1970 to 2100

_CITY_DEG = 2.0
_VOTERS = 25
_DAY_AND_MONTH = r"^\s*(\d\d?)([-/.]) ?(\d\d?)[-/.] ?\d\d"

Note = Callable[[str], None]


@dataclass(frozen=True)
class Axes:
    """Which cells give east and north, and in what."""

    east: str
    north: str
    units: tuple[str, str] = ("degrees", "degrees")

    @property
    def geographic(self) -> bool:
        return self.units[0] == "degrees"

    @property
    def factors(self) -> list[float]:
        return [METRES_PER_UNIT.get(unit, 1.0) for unit in self.units]


@dataclass(frozen=True)
class Clock:
    """How cells become seconds: as a count of some unit or, with no `unit_s`, by the calendar."""

    unit: str  # for the report
    dated: bool
    unit_s: float | None = None
    epoch_s: float = 0.0
    least_s: float = -UNIX_TO_S
    zoned: bool = False
    day_first: bool = True

    def seconds(self, cells: pl.Series, mark: str) -> np.ndarray:
        """NaN where a cell is not a time like the file's others."""
        if self.unit_s is None:
            seconds, dated, zoned = moments(cells, self.day_first)
            return np.where((dated == self.dated) & (zoned == self.zoned), seconds, np.nan)
        with np.errstate(over="ignore"):
            seconds = numbers(cells, mark) * self.unit_s + self.epoch_s
        if self.epoch_s:
            seconds = seconds.round(3)  # a spreadsheet's times are whole milliseconds
        return np.where((seconds >= self.least_s) & (seconds < UNIX_TO_S), seconds, np.nan)


def decimal_mark(sample: pl.DataFrame, delimiter: str, options: ReadOptions, note: Note) -> str:
    roles = [r for r in ("lat", "lon", "first", "second", "x", "y", "size") if r in sample.columns]
    times = sample.get_column("time", default=pl.Series(dtype=pl.String))
    cells = pl.concat([times.clear(), *(sample[role] for role in roles)])
    proven = proven_decimal_mark(pl.concat([cells, times]))
    if proven or options.decimal:
        return proven or {"point": ".", "comma": ","}[str(options.decimal)]
    marked = cells.filter(cells.str.contains(r"\d[.,]\d{3}"))
    marked = marked if len(marked) else times.filter(times.str.contains(r"^\s*\d+[.,]\d{3}\s*$"))
    mark = "," if len(marked) and "," in marked[0] else "."
    in_degrees = {"lat", "first"} & set(roles)  # which have no thousands
    if marked.is_empty() or in_degrees or (mark == ",") == (delimiter == ";"):
        return mark
    if len(marked) < len(cells) or delimiter == ",":
        raise AmbiguousError(
            f"in {quoted(marked[0])}, {mark!r} may mark decimals or thousands. "
            "Say which mark the decimals have with --decimal point or --decimal comma."
        )
    note(f"{mark!r} is read as the decimal mark, not as thousands; --decimal overrides")
    return mark


def axes(
    sample: pl.DataFrame,
    units: list[str | None],
    order: str | None,
    options: ReadOptions,
    mark: str,
) -> Axes:
    """`units` and `order` are what the file or its layout states of the two coordinates."""
    if "lat" in sample.columns:
        return Axes("lon", "lat")
    a, b = ("x", "y") if "x" in sample.columns else ("first", "second")
    values = np.column_stack([numbers(sample[role], mark) for role in (a, b)])
    values = values[np.isfinite(values).all(axis=1)]
    values = values if len(values) else np.zeros((1, 2))
    middle = np.median(values, axis=0)
    size = np.abs(middle)
    units = [options.coordinates] * 2 if options.coordinates else units
    if a == "x" and units[0] != "degrees":
        like_degrees = 1 < np.abs(values).max() <= 180 and np.ptp(values, axis=0).max() < 0.5
        if not units[0] and like_degrees and _has_four_decimals(sample["x"]):
            raise AmbiguousError(
                f"x and y are near {middle[0]:g} and {middle[1]:g} and hardly change, like "
                "longitude and latitude. Say which with --coordinates degrees or metres."
            )
    elif units[0] not in METRES_PER_UNIT:
        proven = ("lon-lat" if size[0] > 90 else "lat-lon") if 90 < size.max() <= 180 else None
        wide = size.max() > 180 or size.min() > 90 or np.median(abs(values - middle)) > _CITY_DEG
        order = options.axis_order or ("lon-lat" if a == "x" else order)
        if wide and not order:
            raise AmbiguousError(
                "no header says what the positions are, and they are not one city's degrees. Say "
                "which with --coordinates metres, --axis-order lat-lon or --axis-order lon-lat."
            )
        if not (order := options.axis_order or (not wide and proven) or order):
            raise AmbiguousError(
                f"in {middle[0]:g}, {middle[1]:g} either latitude or longitude may come first. "
                "Say which with --axis-order lat-lon or --axis-order lon-lat."
            )
        return Axes(a, b) if order == "lon-lat" else Axes(b, a)
    east, north = (unit if unit in METRES_PER_UNIT else "metres" for unit in units)
    return Axes(a, b, (east, north))


def usual_kind(cells: pl.Series) -> tuple[bool, bool] | None:
    """Whether most of the first times have a date and a zone; None if they are no such times."""
    cells = cells.head(_VOTERS)
    counted = np.isfinite(numbers(cells.str.replace_all(",", "")))
    if counted.mean() > 0.5 and not cells.str.contains(r"^\s*(19|20)\d{12}\s*$").any():
        return None
    for day_first in (True, False):
        seconds, dated, zoned = moments(cells, day_first)
        if (good := np.isfinite(seconds)).any():
            return Counter(
                zip(dated[good].tolist(), zoned[good].tolist(), strict=True)
            ).most_common(1)[0][0]
    return None


def clock(
    cells: pl.Series,
    column: Iterable[pl.Series],
    unit: str | None,
    options: ReadOptions,
    mark: str,
    note: Note,
) -> Clock:
    """`column` reads all the times, as the one that proves the order of a date may come late."""
    kind = usual_kind(cells)
    if kind is None:
        return _counting_clock(cells, options.time_unit or unit, options.frame_rate, mark)
    day_first, unit = options.date_order != "month-first", "date and time"
    if not kind[0]:
        note("the times have no date, so they are taken to lie within one day")
    elif cells.head(_VOTERS).str.contains(_DAY_AND_MONTH).any():
        day_first = day_first if options.date_order else _is_day_first(column, note)
        unit += ", day first" if day_first else ", month first"
    return Clock(unit if kind[0] else "time of day", kind[0], zoned=kind[1], day_first=day_first)


def _is_day_first(column: Iterable[pl.Series], note: Note) -> bool:
    doubtful = None
    for cells in column:
        for cell in (
            cells.str.extract(_DAY_AND_MONTH + r"\d*", 0).drop_nulls().unique(maintain_order=True)
        ):
            first, second = map(int, re.findall(r"\d+", cell)[:2])
            if min(first, second) <= 12 < max(first, second) <= 31:
                return first > 12
            doubtful = doubtful or (first != second and cell)
    if doubtful and "." not in doubtful:
        raise AmbiguousError(
            f"in {quoted(doubtful)} either the day or the month may come first. "
            "Say which with --date-order day-first or --date-order month-first."
        )
    if doubtful:
        note("dates with dots are read as day.month.year; --date-order overrides")
    return True


def _counting_clock(cells: pl.Series, unit: str | None, rate: float | None, mark: str) -> Clock:
    if rate:
        return Clock(f"frames at {rate:g} a second", False, 1 / rate)
    values = numbers(cells, mark)
    values = values[np.isfinite(values)]
    usual = float(np.quantile(values, 0.5, method="lower")) if len(values) else 0.0
    like_days = SPREADSHEET_DAYS[0] <= usual <= SPREADSHEET_DAYS[1]
    if unit not in SECONDS_PER_UNIT:
        if unit == "frame":
            raise AmbiguousError(
                "its time counts frames. Give their number a second with --frame-rate RATE."
            )
        if like_days and (unit == "date" or _has_four_decimals(cells)):
            raise AmbiguousError(
                f"the time {usual} may count seconds, or days as a spreadsheet does. "
                "Say which with --time-unit s or --time-unit days."
            )
        unit = ("s", "ms", "us", "ns")[min(int(math.log10(max(usual / UNIX_FROM_S, 1)) // 3), 3)]
        if unit != "s":
            return Clock(f"Unix {unit}", True, SECONDS_PER_UNIT[unit], least_s=UNIX_FROM_S)
    unit_s = SECONDS_PER_UNIT[unit]
    epoch_s = -SPREADSHEET_DAYS[0] * unit_s if unit == "days" and like_days else 0.0
    dated = usual * unit_s >= UNIX_FROM_S
    return Clock(f"Unix {unit}" if dated and not epoch_s else unit, dated, unit_s, epoch_s)


def _has_four_decimals(cells: pl.Series) -> bool:
    return cells.head(_VOTERS).str.contains(r"[.,]\d{4}").any()
