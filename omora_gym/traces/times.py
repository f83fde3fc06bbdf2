"""Dates and clock times in their usual spellings, as seconds."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

# Unix time since 1973 is at least 1e8 s, and stays below 1e11 s, so its size tells its unit.
UNIX_FROM_S, UNIX_TO_S = 1e8, 1e11

_EPOCH = datetime(1970, 1, 1)
_MONTH_NAMES = "january february march april may june july august september october november"
_MONTHS = (*_MONTH_NAMES.split(), "december")
_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_min>\d\d)?)?)"
)
_STAMP = re.compile(rf"(?P<date>[^:]{{6,30}}?)(?:(?:t|,? +|_){_CLOCK})?")
_TIME_OF_DAY = re.compile(_CLOCK)
_ELAPSED = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_COMPACT = re.compile(r"((?:19|20)\d{6})(\d\d)(\d\d)(\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY_MONTH_NAME = re.compile(r"(?P<d>\d\d?)\.?[- ](?P<m>[a-z]{3,9})\.?[- ](?P<y>\d{4}|\d\d)")
_MONTH_NAME_DAY = re.compile(r"(?P<m>[a-z]{3,9})\.? (?P<d>\d\d?),? (?P<y>\d{4})")


@dataclass(frozen=True)
class Calendar:
    """How one file writes its times. A time without a zone is taken as it stands, like UTC."""

    dated: bool = True
    zoned: bool = False
    day_first: bool = True

    def seconds(self, cells: Sequence[str]) -> np.ndarray:
        """Unix seconds, or seconds from midnight if undated; NaN for a cell of another kind."""
        if self.dated and min(map(len, cells), default=0) > len("20240131091500"):
            epoch = _EPOCH.replace(tzinfo=UTC) if self.zoned else _EPOCH
            with suppress(ValueError, TypeError):
                stamps = map(datetime.fromisoformat, cells)
                return np.array([(stamp - epoch).total_seconds() for stamp in stamps])
        parsed = (parse_time(cell, self.day_first) for cell in cells)
        kind = (self.dated, self.zoned)
        return np.array([time[0] if time and time[1:] == kind else math.nan for time in parsed])


def parse_time(cell: str, day_first: bool) -> tuple[float, bool, bool] | None:
    """The seconds, whether the cell has a date and whether it has a zone; None if it is no time."""
    text = _tidy(cell)
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}".format(*compact.groups())
    if stamp := _STAMP.fullmatch(text):
        seconds = _midnight_s(stamp["date"], day_first) + (_clock_s(stamp) if stamp["hour"] else 0)
        if not math.isnan(seconds):
            return seconds, True, bool(stamp["zone"])
    if elapsed := _ELAPSED.fullmatch(text):
        days, hours, minutes, rest = (float(x.replace(",", ".")) for x in elapsed.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + rest, False, False
    if (clock := _TIME_OF_DAY.fullmatch(text)) and not math.isnan(seconds := _clock_s(clock)):
        return seconds, False, bool(clock["zone"])
    return None


def day_and_month(cell: str) -> tuple[int, int, str] | None:
    """The first two numbers of a date like 03/04/2024, and their separator."""
    date = _YEAR_LAST.match(_tidy(cell))
    return (int(date[1]), int(date[3]), date[2]) if date else None


def format_time(seconds: float, dated: bool) -> str:
    """A time in the spelling that `--start` takes."""
    if dated:
        with suppress(OverflowError):
            return (_EPOCH + timedelta(seconds=seconds)).isoformat()
    return f"{seconds:.15g}"


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).lower().split())


def _clock_s(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if hour > (12 if clock["half"] else 24):
        return math.nan
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    minutes = hour * 60 + int(clock["minute"])
    if clock["sign"]:
        ahead = int(clock["zone_h"]) * 60 + int(clock["zone_min"] or 0)
        minutes -= ahead if clock["sign"] == "+" else -ahead
    return minutes * 60 + float((clock["second"] or "0").replace(",", "."))


@lru_cache(maxsize=4096)
def _midnight_s(date: str, day_first: bool) -> float:
    if match := _YEAR_FIRST.fullmatch(date):
        year, month, day = (int(part) for part in match.groups() if part)
    elif match := _YEAR_LAST.fullmatch(date):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        day, month = (first, second) if day_first else (second, first)
    elif match := _DAY_MONTH_NAME.fullmatch(date) or _MONTH_NAME_DAY.fullmatch(date):
        year, day = int(match["y"]), int(match["d"])
        month = next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(match["m"])), 0)
    else:
        return math.nan
    if year < 100:
        year += 1900 if year >= 70 else 2000
    try:
        return (datetime(year, month, day) - _EPOCH).total_seconds()
    except ValueError:
        return math.nan
