"""What a user can say about a file when its content does not say it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from omora_gym.support.errors import InputError, unknown_name

FORMATS = ("csv", "sites", "tdrive", "rome", "cabs", "geolife", "sumo-xml", "sumo-csv")
ROLES = ("id", "time", "date", "lat", "lon", "x", "y", "point")
SECONDS_PER_UNIT = {
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
    "h": 3600.0,
    "days": 86400.0,
}
_CHOICES = {
    "format": FORMATS,
    "date_order": ("day-first", "month-first"),
    "axis_order": ("lat-lon", "lon-lat"),
    "time_unit": tuple(SECONDS_PER_UNIT),
    "decimal": ("point", "comma"),
    "coordinates": ("metres", "degrees"),
}


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name; None leaves it to the content."""

    format: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # role: name, or number from 1
    date_order: str | None = None
    axis_order: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    coordinates: str | None = None
    skip_bad_rows: bool = False
    columns_flag: str = "--columns"  # how messages spell the option that sets `columns`

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise unknown_name(f"--{name.replace('_', '-')}", value, choices)
        for role in self.columns:
            if role not in ROLES:
                raise unknown_name(f"role in {self.columns_flag}", role, ROLES)


def parse_columns(text: str | None) -> dict[str, str]:
    """'id=taxi,lat=3' as a mapping from role to column."""
    columns = {}
    for pair in text.split(",") if text else ():
        role, _, column = (part.strip() for part in pair.partition("="))
        if not column:
            raise InputError(f"{pair!r} is not ROLE=COLUMN. Write, for example: lat=3,lon=Easting")
        columns[{"latitude": "lat", "longitude": "lon"}.get(role.lower(), role.lower())] = column
    return columns
