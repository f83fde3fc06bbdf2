"""Which columns make up a row's time."""

import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from omora_gym.traces import headers
from omora_gym.traces.ledger import File
from omora_gym.traces.options import TIME_PARTS
from omora_gym.traces.recognition import Table
from omora_gym.traces.tables import Block, filled
from omora_gym.traces.values import UNIX_FROM_S, moments, numbers, time_kind

HOUR_S, DAY_S = 3600, 86400
# The roles whose numbers are added to the time, and the seconds in one of each.
ADDED_S = {"day": DAY_S, "hour": HOUR_S, "minute": 60}

_NAMED_LIKE_A_TIME = ".*(time|epoch|unix|stamp).*|.*edat"
_DATE_OR_CLOCK = (
    r"\d[-/.年]\d\d?[-/.月]\d|\d:\d\d|\d[- ][A-Za-z]{3,9}[- ]\d|^[A-Za-z]{3,9} \d\d?, \d"
)
_MIDNIGHT = r"[ T]0?0:00(:00[.0]*)?$"


def stamp_columns(table: Table, block: Block, columns: Iterable[int]) -> dict[int, np.ndarray]:
    """Those that hold dates, times of day or, by name and size, Unix time. Gives their seconds."""
    found = {}
    for column in columns if len(block) else ():
        cells = block.to_series(column).fill_null("").str.normalize("NFKC")
        if cells[:1].str.contains(_DATE_OR_CLOCK).any():
            readings = [moments(cells, order)[0] for order in (True, False)]
            if whole := [seconds for seconds in readings if np.isfinite(seconds).all()]:
                found[column] = min(whole, key=np.ptp)
        elif re.fullmatch(_NAMED_LIKE_A_TIME, headers.key(table.names[column])):
            counts = numbers(cells)
            if np.all(counts >= UNIX_FROM_S):
                found[column] = counts / 1000 ** (np.log10(counts[0] / UNIX_FROM_S) // 3)
    return found


def date_columns(table: Table, block: Block) -> list[int]:
    """The columns whose first filled cells are mostly dates or times of day."""
    starts = [filled(block.to_series(column)).head(25) for column in range(len(table.names))]
    return [
        column
        for column, cells in enumerate(starts)
        if 2 * cells.str.contains(_DATE_OR_CLOCK).sum() > len(cells) and time_kind(cells)
    ]


def time_columns(file: File, table: Table, block: Block) -> dict[str, int]:
    """The columns that together give the time, by role. Empty if there are none."""
    chosen, rate = file.options.columns, file.options.frame_rate

    def named(*roles: str) -> dict[str, int]:
        found = (role for role in roles if role in table.found)
        return {role: table.only(file, role, table.found[role][0]) for role in found}

    def cells(columns: dict[str, int]) -> pl.Series:
        return filled(block.to_series(*columns.values()))

    if (rate or "frame" in chosen) and named("frame"):
        return named("frame")
    time, date = named("time"), named("date")
    parts = named(*(role for role in TIME_PARTS if role in chosen))
    # A column named "day" may hold dates, and one named "hour" times of day.
    for part, role, columns in (("day", "date", date), ("hour", "time", time)):
        if not columns and role not in chosen and named(part) and time_kind(cells(named(part))):
            columns[role] = named(part)[part]
            parts.pop(part, None)
    # Days or seconds are counted in more digits than the day of the month.
    long_number = r"^\s*(\d{5}|\d{8,})([.,]\d*)?\s*$"
    if date and not (time_kind(cells(date)) or cells(date).str.contains(long_number).any()):
        date = date if "date" in chosen else {}
    if table.layout.name == "wide":
        dates = [{"date": c} for c in date_columns(table, block) if c not in time.values()]
        return (date or next(iter(dates), {}) or named("day")) | time
    if time and date and (is_time_of_day(cells(time)) or {"time", "date"} <= chosen.keys()):
        return date | time | parts
    main = time or date or named("frame")
    if not (main or rate or "time" in chosen):
        lone = date_columns(table, block)
        main = {"time": lone[0]} if len(lone) == 1 else {}
    if parts or rate or "time" in chosen:
        if parts.keys() & {"year", "month"} and not parts.keys() >= {"year", "month", "day"}:
            raise file.doubt("a date needs its year, month and day. Name all three in --columns")
        return main | parts
    if not main:
        parts = named(*TIME_PARTS)
        whole_date = parts.keys() >= {"year", "month", "day"}
        return parts if whole_date or not parts.keys() & {"year", "month"} else {}
    if _is_only_a_date(cells(main), "date" in main):
        return main | named("hour", "minute")
    return main


def is_time_of_day(cells: pl.Series) -> bool:
    """Whether the cells are like 09:15 or 091500, with no date."""
    kind = time_kind(cells)
    return bool(kind and not kind[0]) or cells.str.contains(r"^[0-2]\d([0-5]\d){2}$").all()


def _is_only_a_date(cells: pl.Series, named_a_date: bool) -> bool:
    if named_a_date and cells.str.contains(r"^\s*(\d{5}|\d{8})\s*$").all():
        return True  # a spreadsheet's days, or 20240131
    return bool(time_kind(cells)) and not cells.str.replace(_MIDNIGHT, "").str.contains(":").any()
