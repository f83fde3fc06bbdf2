"""The named layouts. To add one, add an entry to `LAYOUTS`, a sample and a line in the manual."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from omora_gym.traces import formats, headers
from omora_gym.traces.geometry import runs_onward, steps
from omora_gym.traces.ledger import File
from omora_gym.traces.options import ROLES
from omora_gym.traces.tables import Block
from omora_gym.traces.values import is_value, numbers

Rows = list[list[str]]


@dataclass(frozen=True)
class Layout:
    """Where a kind of file keeps its values. It is known by `header`, `mark` or else `row`."""

    name: str
    header: str = ""  # role=pattern ..., each for a name as `headers.key` spells it; or other=
    row: str = ""  # if there is no header: each cell's role or kind; see `CELLS`
    banner: str = ""  # a pattern in a line above such rows
    banner_lines: int = 1  # from that line to the data
    fits: Callable[[Rows], bool] | None = None  # a further test of the first rows
    sure: bool = True  # else the layout is only offered, and needs --format
    guessed: bool = False  # whether its roles rest on names alone, and must fit the values too
    units: Mapping[str, str] = field(default_factory=dict)  # of "time" and "x"
    axis_order: str | None = None  # of "first" and "second", or of a point
    read: Callable[[Iterable[str], File], Iterator[Block]] | None = None  # if it is no table
    mark: str = ""  # a pattern at the start of such a file
    degrees_mark: str = ""  # a text there which says that x and y are degrees
    reshape: Callable[[Block, list[str], File], Block] | None = None
    own_ids: bool = False  # whether each file numbers its devices anew
    waypoints: bool = False  # whether devices move straight between points, however far apart
    requests: bool = False  # whether each row of a load is one request, however evenly they come

    def columns(self, names: list[str]) -> dict[str, str]:
        """Each role's column, as --columns takes it. None at all if the header lacks one."""
        kinds = enumerate(self.row.replace("stamp", "time").split(), 1)
        own = {kind: str(i) for i, kind in kinds if kind in (*ROLES, "first", "second")}
        for role, pattern in (pair.split("=") for pair in self.header.split()):
            fitting = (i for i, n in enumerate(names, 1) if re.fullmatch(pattern, headers.key(n)))
            own[role] = str(next(fitting, ""))
            if not own[role]:
                return {}
        return {role: column for role, column in own.items() if role != "other"}

    def fits_row(self, row: list[str]) -> bool:
        kinds = self.row.removesuffix("...").split()
        wide = len(row) >= len(kinds) if self.row.endswith("...") else len(row) == len(kinds)
        return wide and all(CELLS.get(k, _is_number)(c) for k, c in zip(kinds, row, strict=False))

    def find_banner(self, top: Rows, data_fits: bool) -> int | None:
        """Its index among the first rows. One of numbers counts only above data that fit."""
        for index, row in enumerate(top if self.banner else ()):
            if re.search(self.banner, " ".join(row)) and (data_fits or not any(map(is_value, row))):
                return index
        return None


def _is_number(cell: str) -> bool:
    return is_value(cell) and not re.search(r"\d[-/:年]|\.\d\d?\.|[a-df-z]", cell, re.IGNORECASE)


def _is_stamp(cell: str) -> bool:
    """A date, a time of day or Unix time."""
    if _is_number(cell):
        return re.match(r"[1-9](\d{8}|\d*(\D\d{3}){3}|[.,]\d+[eE]\+?(0?9|1\d))", cell) is not None
    return is_value(cell)


# What a cell of a `row` must look like. Any other word stands for a number.
CELLS: dict[str, Callable[[str], object]] = {
    "id": lambda cell: True,
    "any": lambda cell: True,
    "time": is_value,
    "stamp": _is_stamp,  # a time that cannot be mistaken for another number
    "date": lambda cell: is_value(cell) and not _is_number(cell),
    "point": re.compile(r"POINT\s*\(", re.IGNORECASE).match,
    "flag": re.compile(r"[01]([.,]0*)?").fullmatch,
    "radio": re.compile("GSM|UMTS|CDMA|LTE|NR|NBIOT", re.IGNORECASE).fullmatch,
}


def _columns(rows: Rows) -> list[np.ndarray]:
    return [numbers(pl.Series(cells).str.replace(",", ".")) for cells in zip(*rows, strict=False)]


def _cars_in_turn(rows: Rows) -> bool:
    """Whether the first cell is a time and the second an id, and not the other way round."""
    time_s, label, x, y, speed_mps = _columns(rows)
    place_m, ids = x + 1j * y, np.array([row[1] for row in rows])
    own_m, own_s, others_m = (
        abs(steps(place_m, ids)),
        steps(time_s, ids),
        abs(steps(place_m, time_s)),
    )
    named = np.isnan(label).any()
    if not named and (label % 1).any():  # a measurement, such as a heading
        return False
    if not len(own_s) or np.median(own_s) <= 0 or not (named or np.all(np.diff(time_s) >= 0)):
        return False
    if len(others_m) and (named or np.median(own_m) < np.median(others_m)):
        return True
    return bool(np.isclose(own_m.sum() / own_s.sum(), speed_mps.mean(), rtol=0.5))


def _numbered_places(rows: Rows) -> bool:
    """Whether the first cell names each row, and the rows lie metres apart like stations."""
    label, x, y = _columns(rows)
    step_m = np.diff(x + 1j * y)
    if len({row[0] for row in rows}) < max(len(rows), 2) or (len(rows) > 3 and runs_onward(step_m)):
        return False
    counts = ((label % 1 == 0).all() and (x % 1).any()) or np.median(np.diff(label)) == 1
    return bool((counts or np.isnan(label).all()) and np.median(abs(step_m)) > 20)


def _a_path_to_a_row(rows: Rows) -> bool:
    """Whether the rows are waypoints, and are long, ragged or timed alike as no table's are."""
    lengths, starts, ends = map(set, zip(*((len(r), r[0], r[-3]) for r in rows), strict=True))
    long, ragged = max(lengths) >= 12, len(lengths) > 1
    unlike_a_table = (long or ragged or len(ends) == 1) if len(starts) == 1 else (long and ragged)
    paths = (formats.bonnmotion_waypoints(" ".join(row[:1200])) for row in rows[:20])
    return max(lengths) >= 6 and unlike_a_table and all(path is not None for path in paths)


def _times_first(rows: Rows) -> bool:
    """Whether the first cells are stamps, or else the only ones that rise like times."""
    rising = [np.all(np.diff(column) >= 0) for column in _columns(rows)]
    stamps = [all(map(_is_stamp, cells)) for cells in zip(*rows[:20], strict=True)]
    return bool(stamps[0] or (rising[0] and not (stamps[-1] and rising[-1])))


_SECONDS, _METRES, _FEET = {"time": "s"}, {"time": "s", "x": "metres"}, {"x": "feet"}
_BOUNDS = r"^([-\d.,]+ ){5}([-\d.,]+ [-\d.,]+ )?[-\d.,]+$"  # of time, x, y and perhaps z
_SUMO = "time=timesteptime id=(vehicle|person)id x=(vehicle|person)x y=(vehicle|person)y"
_xml = partial(Layout, read=formats.xml_blocks, own_ids=True)
_waypoints = partial(Layout, units=_METRES, own_ids=True, waypoints=True)
_porto = partial(Layout, "porto", axis_order="lon-lat", reshape=formats.porto_rows)

PLAIN = Layout("csv", guessed=True)
# The first that fits is used.
LAYOUTS = (
    _xml("gpx", mark=r"<(\w+:)?gpx\b", units={"x": "degrees"}),
    _xml(
        "sumo-xml",
        mark=r"\A\s*<([?!]|fcd-export|[^>]*>\s*<)",
        degrees_mark='<fcd-output.geo value="true"',
        units=_SECONDS,
    ),
    _waypoints("ns2", mark=r"(?i)\$node_?\(\w+\)\s+set(dest|\s+[XY]_)", read=formats.ns2_blocks),
    Layout("geojson", "lon=geometrylongitude lat=geometrylatitude", guessed=True),
    Layout("sumo-csv", _SUMO, units=_SECONDS, reshape=formats.sumo_rows, own_ids=True),
    Layout("ngsim", "id=vehicleid time=globaltime x=localx y=localy", units=_FEET),
    Layout("ngsim", "id=vehicleid time=globaltime x=globalx y=globaly", units=_FEET),
    Layout("ngsim", "id=vehicleid frame=frameid x=localx y=localy", units=_FEET),
    _porto("id=taxiid time=timestamp point=polyline"),
    _porto("id=tripid time=timestamp point=polyline"),
    Layout(
        "geolife", row="lat lon zero feet days date time", banner="(?i)geolife traj", banner_lines=6
    ),
    Layout("one", row="time id x y", banner=_BOUNDS, units=_METRES, own_ids=True),
    Layout("ngsim", row="id any any stamp x y" + " number" * 12, units=_FEET),
    Layout("rome", row="id time point", axis_order="lat-lon"),
    Layout("cabs", row="lat lon flag stamp"),
    Layout("tdrive", row="id stamp first second", axis_order="lon-lat"),
    Layout("geolife", row="lat lon zero feet days date stamp"),
    Layout("opencellid", row="radio mcc net area cell any lon lat range samples ..."),
    Layout("koln", row="time id x y speed", fits=_cars_in_turn),
    _waypoints(
        "bonnmotion",
        row="t x y ...",
        fits=_a_path_to_a_row,
        mark=r"\A#3D\s",
        read=formats.bonnmotion_blocks,
    ),
    Layout("koln-sites", row="id x y", fits=_numbered_places, sure=False),
    Layout("sites", row="first second", guessed=True),
)
LOAD_LAYOUTS = (
    Layout(
        "mooncake",
        "time=timestamp size=inputlength other=outputlength other=hashids",
        units={"time": "ms"},
        requests=True,
    ),
    Layout("requests", row="time", fits=_times_first),
    Layout("requests", row="date stamp"),
    Layout("load", row="date stamp size"),
    Layout("load", row="time size", fits=_times_first),
)
