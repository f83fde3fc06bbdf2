"""The named layouts. To add one, add an entry to `LAYOUTS`, a sample and a line in the manual."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from omora_gym.traces import formats
from omora_gym.traces.geometry import steps_m
from omora_gym.traces.ledger import FileLedger
from omora_gym.traces.tables import Block
from omora_gym.traces.values import is_value, numbers

Rows = list[list[str]]


@dataclass(frozen=True)
class Layout:
    """Where a kind of file keeps its values. It is known by `header`, `mark` or else `row`."""

    name: str
    header: Mapping[str, str] = field(default_factory=dict)  # role: its column, as `headers.key`
    row: str = ""  # if there is no header: each cell's role or kind; see `CELLS`
    banner: tuple[str, int] = ("", 0)  # a line above the data, and how many to skip from it on
    fits: Callable[[Rows], bool] | None = None  # a further test of the first rows
    sure: bool = True  # else the layout is only offered, and needs --format
    units: Mapping[str, str] = field(default_factory=dict)  # of "time" and "x"
    axis_order: str | None = None  # of "first" and "second", or of a point
    read: Callable[[Iterable[str], FileLedger], Iterator[Block]] | None = None  # if it is no table
    mark: str = ""  # a pattern at the start of such a file
    degrees_mark: str = ""  # another, which says that its x and y are degrees
    reshape: Callable[[Block, list[str], FileLedger], Block] | None = None
    own_ids: bool = False  # whether each file numbers its devices anew
    waypoints: bool = False  # whether devices move straight between points, however far apart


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


def row_fits(layout: Layout, row: list[str]) -> bool:
    kinds = layout.row.split()
    if kinds[-1:] == ["..."]:
        kinds, row = kinds[:-1], row[: len(kinds) - 1]
    tests = (CELLS.get(kind, _is_number) for kind in kinds)
    return len(row) == len(kinds) and all(test(c) for test, c in zip(tests, row, strict=True))


def _columns(rows: Rows) -> list[np.ndarray]:
    return [numbers(pl.Series(cells).str.replace(",", ".")) for cells in zip(*rows, strict=False)]


def _cars_in_turn(rows: Rows) -> bool:
    """Whether the first cell is a time and the second an id, and not the other way round."""
    time_s, label, x, y, speed_mps = _columns(rows)
    position, ids = np.column_stack([x, y]), np.array([row[1] for row in rows])
    own_m, own_s = steps_m(position, ids), steps_m(np.column_stack([time_s, 0 * x]), ids)
    if not len(own_m) or not np.all(np.diff(time_s) >= 0) or not np.median(own_s):
        return False
    others_m = steps_m(position, time_s)
    if len(others_m) and (np.isnan(label).any() or np.median(own_m) < np.median(others_m)):
        return True
    return bool(np.isclose(own_m.sum() / own_s.sum(), speed_mps.mean(), rtol=0.5))


def _numbered_places(rows: Rows) -> bool:
    """Whether the first cell names each row, and the rows lie metres apart like stations."""
    label, x, y = _columns(rows)
    counts = np.isnan(label).all() or ((label % 1 == 0).all() and (x % 1).any())
    counts = counts or np.median(np.diff(label)) == 1
    step_m = np.diff(x + 1j * y)
    onward = len(rows) > 3 and np.mean((step_m[1:] * step_m[:-1].conj()).real > 0) > 0.8
    apart = np.median(abs(step_m)) > 20 and not onward
    return bool(counts and apart and len({row[0] for row in rows}) == len(rows))


def _nodes_from_one_time(rows: Rows) -> bool:
    """Whether each row is a path, and all begin at once."""
    lengths, ends = {len(row) for row in rows}, {row[-3] for row in rows}
    like_a_table = len(lengths) == 1 and len(ends) > 1 and max(lengths) < 12
    if len({row[0] for row in rows}) > 1 or max(lengths) < 6 or like_a_table:
        return False
    return all(formats.bonnmotion_waypoints(" ".join(row[:1200])) is not None for row in rows[:20])


def _in_order(rows: Rows) -> bool:
    time = _columns(rows)[0]
    return bool(np.all(np.diff(time) > 0) or all(_is_stamp(row[0]) for row in rows[:20]))


_SECONDS, _METRES = {"time": "s"}, {"time": "s", "x": "metres"}
_BOUNDS = r"^([-\d.,]+ ){5}([-\d.,]+ [-\d.,]+ )?[-\d.,]+$"  # of time, x, y and perhaps z

# The first that fits is used.
LAYOUTS = (
    Layout(
        "gpx", mark=r"<(\w+:)?gpx\b", units={"x": "degrees"}, read=formats.xml_blocks, own_ids=True
    ),
    Layout(
        "sumo-xml",
        degrees_mark=r'<fcd-output\.geo value="true"',
        mark=r"\A\s*<([?!]|fcd-export|[^>]*>\s*<)",
        units=_SECONDS,
        read=formats.xml_blocks,
        own_ids=True,
    ),
    Layout(
        "ns2",
        mark=r"(?i)\$node_?\(\w+\)\s+set(dest|\s+[XY]_)",
        units=_METRES,
        read=formats.ns2_blocks,
        own_ids=True,
        waypoints=True,
    ),
    Layout("geojson", {"lon": "geometrylongitude", "lat": "geometrylatitude"}),
    Layout(
        "sumo-csv",
        {
            "time": "timesteptime",
            "id": "(vehicle|person)id",
            "x": "(vehicle|person)x",
            "y": "(vehicle|person)y",
        },
        units=_SECONDS,
        reshape=formats.sumo_rows,
        own_ids=True,
    ),
    Layout(
        "ngsim",
        {"id": "vehicleid", "time": "globaltime", "x": "localx", "y": "localy"},
        units={"x": "feet"},
    ),
    Layout(
        "porto",
        {"id": "taxiid", "time": "timestamp", "point": "polyline"},
        axis_order="lon-lat",
        reshape=formats.porto_rows,
    ),
    Layout("geolife", row="lat lon zero feet days date time", banner=("(?i)geolife traj", 6)),
    Layout("one", row="time id x y", banner=(_BOUNDS, 1), units=_METRES, own_ids=True),
    Layout("ngsim", row="id any any stamp x y" + " number" * 12, units={"x": "feet"}),
    Layout("rome", row="id time point", axis_order="lat-lon"),
    Layout("cabs", row="lat lon flag stamp"),
    Layout("tdrive", row="id stamp first second", axis_order="lon-lat"),
    Layout("geolife", row="lat lon zero feet days date stamp"),
    Layout("opencellid", row="radio mcc net area cell any lon lat range samples ..."),
    Layout("koln", row="time id x y speed", fits=_cars_in_turn),
    Layout(
        "bonnmotion",
        row="t x y ...",
        fits=_nodes_from_one_time,
        units=_METRES,
        read=formats.bonnmotion_blocks,
        own_ids=True,
        waypoints=True,
    ),
    Layout("koln-sites", row="id x y", fits=_numbered_places, sure=False),
    Layout("sites", row="first second"),
)
LOAD_LAYOUTS = (
    Layout("requests", row="time"),
    Layout("requests", row="date stamp"),
    Layout("load", row="date stamp size"),
    Layout("load", row="time size", fits=_in_order),
)
