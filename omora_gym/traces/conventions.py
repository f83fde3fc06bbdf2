"""Settling how a file writes numbers, times and positions, or saying that it is ambiguous."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.traces.layouts import Layout
from omora_gym.traces.numbers import parse_numbers, proven_decimal_mark
from omora_gym.traces.options import SECONDS_PER_UNIT, ReadOptions
from omora_gym.traces.rows import Block
from omora_gym.traces.text import quoted
from omora_gym.traces.times import UNIX_FROM_S, UNIX_TO_S, Calendar, day_and_month, parse_time

_METRES_PER_UNIT = {"m": 1.0, "km": 1e3, "cm": 1e-2, "ft": 0.3048}
_SPREADSHEET_DAYS = (25569, 73050)  # 1970 to 2100
_SPREADSHEET_EPOCH_S = -_SPREADSHEET_DAYS[0] * SECONDS_PER_UNIT["days"]
_CITY_DEG = 2.0
_VOTERS = 25

Note = Callable[[str], None]


class AmbiguousError(InputError):
    """The content allows two readings. The message names the option that settles it."""


@dataclass(frozen=True)
class Axes:
    """Which cells give east and north, and in what."""

    east: str
    north: str
    geographic: bool
    factors: tuple[float, float] = (1.0, 1.0)  # to metres


@dataclass(frozen=True)
class Clock:
    """How cells become seconds: by a calendar, or as a count of some unit."""

    roles: tuple[str, ...]
    dated: bool
    calendar: Calendar | None = None
    unit_s: float = 1.0
    epoch_s: float = 0.0
    least_s: float = -UNIX_TO_S

    def cells(self, block: Block) -> Sequence[str]:
        return _joined(block, self.roles)

    def seconds(self, block: Block, decimal_mark: str) -> np.ndarray:
        """NaN where a cell is not a time like the file's others."""
        if self.calendar:
            return self.calendar.seconds(self.cells(block))
        with np.errstate(over="ignore"):
            seconds = parse_numbers(self.cells(block), decimal_mark) * self.unit_s + self.epoch_s
        if self.epoch_s:
            seconds = seconds.round(3)  # a spreadsheet's times are whole milliseconds
        return np.where((seconds >= self.least_s) & (seconds < UNIX_TO_S), seconds, np.nan)


def settle_decimal_mark(block: Block, layout: Layout, options: ReadOptions, note: Note) -> str:
    roles = [role for role in ("lat", "lon", "first", "second", "x", "y") if role in block.cells]
    cells = [cell for pair in zip(*map(block.cells.get, roles), strict=True) for cell in pair]
    times = block.cells.get("time", ())
    proven = proven_decimal_mark(chain(cells, times))
    if proven or options.decimal:
        return proven or {"point": ".", "comma": ","}[str(options.decimal)]
    marked = [cell for cell in cells if re.search(r"\d[.,]\d{3}", cell)]
    marked = marked or [cell for cell in times if re.fullmatch(r"\s*\d+[.,]\d{3}\s*", cell)]
    mark = "," if marked and "," in marked[0] else "."
    if not marked or "x" not in roles or (mark == ",") == (layout.delimiter == ";"):
        return mark
    if len(marked) < len(cells) or layout.delimiter == ",":
        raise AmbiguousError(
            f"in {quoted(marked[0])}, {mark!r} may mark decimals or thousands. "
            "Say which mark the decimals have with --decimal point or --decimal comma."
        )
    note(f"{mark!r} is read as the decimal mark, not as thousands; --decimal overrides")
    return mark


def settle_axes(block: Block, layout: Layout, options: ReadOptions, mark: str) -> Axes:
    if "lat" in block.cells:
        return Axes("lon", "lat", geographic=True)
    roles = ("x", "y") if "x" in block.cells else ("first", "second")
    values = np.column_stack([parse_numbers(block.cells[role], mark) for role in roles])
    values = values[np.isfinite(values).all(axis=1)]
    middle = np.median(values, axis=0) if len(values) else np.zeros(2)
    spread = np.median(np.abs(values - middle)) if len(values) else 0.0
    if "x" in block.cells:
        return _planar_axes(block, layout, options, values)
    if options.coordinates == "metres":
        return Axes("first", "second", geographic=False)
    order = options.axis_order
    size = np.abs(middle)
    if not order and (size.max() > 180 or size.min() > 90 or spread > _CITY_DEG):
        raise AmbiguousError(
            "no header says what the positions are, and they do not look like one city's degrees. "
            "Say which with --coordinates metres, --axis-order lat-lon or --axis-order lon-lat."
        )
    if not order and size.max() > 90:
        order = "lon-lat" if size[0] > 90 else "lat-lon"
    if not order and layout.format != "rome":
        raise AmbiguousError(
            f"in {middle[0]:g}, {middle[1]:g} either latitude or longitude may come first. "
            "Say which with --axis-order lat-lon or --axis-order lon-lat."
        )
    return Axes("first", "second", True) if order == "lon-lat" else Axes("second", "first", True)


def _planar_axes(block: Block, layout: Layout, options: ReadOptions, values: np.ndarray) -> Axes:
    unit = layout.units.get("x")
    if options.coordinates == "degrees" or (unit == "deg" and not options.coordinates):
        return Axes("y", "x", True) if options.axis_order == "lat-lon" else Axes("x", "y", True)
    if not options.coordinates and not unit and len(values):
        fine = any(re.search(r"[.,]\d{4}", cell) for cell in block.cells["x"][:_VOTERS])
        if fine and 1 < np.abs(values).max() <= 180 and np.ptp(values, axis=0).max() < 0.5:
            raise AmbiguousError(
                f"x and y are near {values[0, 0]:g} and {values[0, 1]:g} and hardly change, like "
                "longitude and latitude. Say which with --coordinates degrees or metres."
            )
    x, y = (_METRES_PER_UNIT.get(layout.units.get(role, "m"), 1.0) for role in "xy")
    return Axes("x", "y", geographic=False, factors=(x, y))


def settle_clock(
    block: Block,
    blocks: Callable[[], Iterator[Block]],
    layout: Layout,
    options: ReadOptions,
    mark: str,
    note: Note,
) -> Clock:
    """`blocks` reads the file anew: the date that proves the order of day and month may be late."""
    roles: tuple[str, ...] = ("time",) if "time" in block.cells else ("date",)
    kind = _usual_kind(block.cells[roles[0]])
    if kind and not kind[0] and roles == ("time",) and "date" in block.cells:
        roles = ("date", "time")
        kind = _usual_kind(_joined(block, roles)) or (True, False)
    numbers = parse_numbers(_joined(block, roles)[:_VOTERS], mark)
    compact = kind and np.all(numbers > 1e13)  # 20240131091500
    if kind is None or (np.isfinite(numbers).mean() > 0.5 and not compact):
        clock = _counting_clock(block, roles[0], layout, options, mark)
        if not clock.dated and roles == ("time",) and len(set(block.cells.get("date", ()))) > 1:
            note("the times are plain numbers, so the column of dates is not used")
        return clock
    day_first = options.date_order != "month-first"
    if not kind[0]:
        note("the times have no date, so they are taken to lie within one day")
    elif not options.date_order and any(map(day_and_month, _joined(block, roles)[:_VOTERS])):
        day_first = _is_day_first((cell for b in blocks() for cell in _joined(b, roles)), note)
    return Clock(roles, kind[0], Calendar(*kind, day_first))


def _joined(block: Block, roles: tuple[str, ...]) -> Sequence[str]:
    if len(roles) == 1:
        return block.cells[roles[0]]
    return list(map(" ".join, zip(*(block.cells[role] for role in roles), strict=True)))


def _usual_kind(cells: Iterable[str]) -> tuple[bool, bool] | None:
    """Whether most of the first times have a date and a zone; None if none is a time."""
    times = (parse_time(cell, True) or parse_time(cell, False) for cell in islice(cells, _VOTERS))
    kinds = Counter(time[1:] for time in times if time)
    return kinds.most_common(1)[0][0] if kinds else None


def _is_day_first(cells: Iterable[str], note: Note) -> bool:
    doubtful = None
    for cell in cells:
        if date := day_and_month(cell):
            first, second, separator = date
            if min(first, second) <= 12 < max(first, second) <= 31:
                return first > 12
            if first != second and doubtful is None:
                doubtful = cell, separator
    if doubtful and doubtful[1] != ".":
        raise AmbiguousError(
            f"in {quoted(doubtful[0])} either the day or the month may come first. "
            "Say which with --date-order day-first or --date-order month-first."
        )
    if doubtful:
        note("dates with dots are read as day.month.year; --date-order overrides")
    return True


def _counting_clock(
    block: Block, role: str, layout: Layout, options: ReadOptions, mark: str
) -> Clock:
    values = parse_numbers(block.cells[role], mark)
    values = values[np.isfinite(values)]
    usual = float(np.quantile(values, 0.5, method="lower")) if len(values) else 0.0
    unit = options.time_unit or layout.units.get(role)
    like_days = _SPREADSHEET_DAYS[0] <= usual <= _SPREADSHEET_DAYS[1]
    if unit not in SECONDS_PER_UNIT:
        fine = any(re.search(r"[.,]\d{4}", cell) for cell in block.cells[role][:_VOTERS])
        if like_days and (fine or role == "date"):
            raise AmbiguousError(
                f"the time {usual} may count seconds, or days as a spreadsheet does. "
                "Say which with --time-unit s or --time-unit days."
            )
        thousands = int(math.log10(max(usual / UNIX_FROM_S, 1)) // 3)
        unit = ("s", "ms", "us", "ns")[min(thousands, 3)]
        if thousands:
            return Clock((role,), True, unit_s=SECONDS_PER_UNIT[unit], least_s=UNIX_FROM_S)
    unit_s = SECONDS_PER_UNIT[str(unit)]
    epoch_s = _SPREADSHEET_EPOCH_S if unit == "days" and like_days else 0.0
    return Clock((role,), usual * unit_s >= UNIX_FROM_S, unit_s=unit_s, epoch_s=epoch_s)
