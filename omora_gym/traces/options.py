"""What a user can say about a file when its content does not say it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from omora_gym.support.errors import InputError, unknown_name

TIME_PARTS = ("year", "month", "day", "hour", "minute")
ROLES = ("id", "time", "date", "frame", *TIME_PARTS, "lat", "lon", "x", "y", "point", "size")
SECONDS_PER_UNIT = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "days": 86400}
METRES_PER_UNIT = {
    "metres": 1,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "feet": 0.3048,
    "miles": 1609.344,
}
_CHOICES = {
    "date_order": ("day-first", "month-first"),
    "axis_order": ("lat-lon", "lon-lat"),
    "time_unit": tuple(SECONDS_PER_UNIT),
    "decimal": ("point", "comma"),
    "coordinates": (*METRES_PER_UNIT, "degrees"),
}
_FLAG = r"--(format|date-order|axis-order|time-unit|decimal|coordinates|frame-rate|sheet) "


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name; None leaves it to the content."""

    format: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # role: name, number from 1, or none
    date_order: str | None = None
    axis_order: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    coordinates: str | None = None
    skip_bad_rows: bool = False
    columns_flag: str = "--columns"  # how messages spell the option that sets `columns`
    frame_rate: float | None = None  # per second
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise unknown_name(f"--{name.replace('_', '-')}", value, choices)
        for role in self.columns:
            if role not in ROLES:
                raise unknown_name(f"role in {self.columns_flag}", role, ROLES)
        if self.frame_rate is not None and (self.time_unit or not 1e-9 <= self.frame_rate <= 1e9):
            raise InputError("--frame-rate lies between 1e-9 and 1e9, and excludes --time-unit.")

    def respell(self, message: str) -> str:
        """With the options that reach this file: the sites' are `--site-option NAME=VALUE`."""
        if self.columns_flag != "--columns":
            message = re.sub(_FLAG, self.columns_flag.replace("columns", r"option \1="), message)
            message = message.replace("=overrides", "=... overrides")
        return message.replace("--columns", self.columns_flag)
