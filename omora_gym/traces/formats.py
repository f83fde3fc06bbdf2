"""Traces of other shapes. Each reader gives blocks of id, time and two coordinates."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, cycle
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

import numpy as np
import polars as pl
from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from omora_gym.traces.ledger import File, UnrecognisedError, quoted
from omora_gym.traces.tables import Block, numbered, to_block
from omora_gym.traces.text import MAX_LINE_CHARS
from omora_gym.traces.values import numbers

_MAX_DEPTH = 16
_XML_STEP_CHARS = 1 << 16
_OTHER_XML = {"kml": "KML", "osm": "OpenStreetMap data", "TrainingCenterDatabase": "TCX"}
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_NODE = r"\\?\$node_?\((\w+)\)"
_NS2_SET = re.compile(rf'(?:\$ns_? at 0[.0]* ")?{_NODE} set ([xyz])_ {_NUMBER} ?"?', re.I)
_NS2_MOVE = re.compile(rf'\$ns_? at {_NUMBER} " ?{_NODE} setdest{f" {_NUMBER}" * 3} ?"', re.I)


class _Xml(DefusedExpatParser, ContentHandler):
    """SUMO's vehicles and persons, or a GPX file's track points."""

    def __init__(self, file: File) -> None:
        super().__init__()
        self.setContentHandler(self)
        self.file, self.time, self.tracks, self.waypoints, self.chars = file, "", 0, 0, 0
        self.rows: list[tuple[Any, ...]] = []
        self.open: list[str] = []

    def start_element(self, name: str, attributes: dict[str, str]) -> None:
        get, line = attributes.get, self.getLineNumber()
        self.open.append(name := name.rpartition(":")[2])
        self.chars = 0  # since an element began
        if self.open[0] not in ("fcd-export", "gpx"):
            raise UnrecognisedError(
                f"{self.file.path} is {_OTHER_XML.get(name, f'XML with the root {quoted(name)}')}"
                ", which is not read. Give CSV, GeoJSON, GPX, or what SUMO's --fcd-output writes."
            )
        if len(self.open) > _MAX_DEPTH:
            raise self.file.error(line, f"nested deeper than the limit of {_MAX_DEPTH}")
        if self.open[0] == "gpx":
            if "extensions" in self.open:  # any name may occur there
                return
            if name == "trkpt":
                self.time, self.point = "", (get("lon", ""), get("lat", ""), line)
            self.tracks += name == "trk"
            self.waypoints += name in ("wpt", "rtept")
        elif name in ("vehicle", "person"):
            device = get("id", "") and f"{name} {get('id')}"
            self.rows.append((device, self.time, get("x", ""), get("y", ""), line))
        elif name == "timestep":
            self.time = get("time", "")
        elif name != "fcd-export":
            self.file.drop("elements that are neither vehicles nor persons", line)

    def characters(self, content: str) -> None:
        if self.tracks and self.open[-2:] == ["trkpt", "time"]:
            self.time += content.strip()

    def end_element(self, name: str) -> None:
        name = self.open.pop()
        if "extensions" in self.open:
            return
        if name == "trkpt" and self.open[:1] == ["gpx"]:
            self.rows.append((str(self.tracks), self.time, *self.point))
        elif name == "timestep":
            self.time = ""


def xml_blocks(pieces: Iterable[str], file: File) -> Iterator[Block]:
    xml = _Xml(file)
    try:
        for piece in pieces:
            for start in range(0, len(piece), _XML_STEP_CHARS):
                xml.chars += len(step := piece[start : start + _XML_STEP_CHARS])
                xml.feed(step.encode(errors="backslashreplace").decode())
                if xml.chars > MAX_LINE_CHARS:
                    problem = f"is longer than the limit of {MAX_LINE_CHARS:,} characters"
                    raise file.error(xml.getLineNumber(), f"a tag or a text {problem}")
            yield to_block(xml.rows, 4)
            xml.rows = []
        xml.close()
    except DefusedXmlException:
        problem = "XML entities and external references are refused. Remove the DOCTYPE"
        raise file.error(xml.getLineNumber(), problem) from None
    except SAXParseException as error:
        problem = f"the XML is damaged or cut off ({error.getMessage()})"
        raise file.error(error.getLineNumber() or 1, problem) from None
    if xml.waypoints and not xml.tracks:
        raise UnrecognisedError(f"{file.path} is GPX with no track. Save its points as CSV.")
    file.drop("waypoints, which belong to no track", count=xml.waypoints)
    yield to_block(xml.rows, 4)


def _statements(pieces: Iterable[str], file: File) -> Iterator[tuple[int, str]]:
    for first, piece in numbered(pieces, file):
        for line, text in enumerate(piece.split("\n"), first):
            if text := " ".join(text.split()):
                yield line, text


def bonnmotion_waypoints(text: str) -> Any:
    """A line's rows of time, x and y, or None if it is not a node's waypoints in order of time."""
    values = numbers(pl.Series(text.split(), dtype=pl.String))
    for width in (3, 4):  # with z
        if len(values) % width == 0 and np.isfinite(values).all():
            rows = values.reshape(-1, width)
            if (np.diff(rows[:, 0]) > 0)[np.diff(rows, axis=0).any(axis=1)].all():
                return rows[:, :3]
    return None


def bonnmotion_blocks(pieces: Iterable[str], file: File) -> Iterator[Block]:
    with_z = False
    for line, text in _statements(pieces, file):
        with_z |= text.upper() == "#3D"
        text = re.sub(" ?[,;] ?", " ", text) if "." in text else text
        if with_z:
            text = " ".join(cell for i, cell in enumerate(text.split(), 1) if i % 4)
        if not re.match(r"[-+.\d]", text):
            file.drop("comment lines", line)
        elif (points := bonnmotion_waypoints(text)) is None:
            file.bad_row(line, "it is not time, x and y, repeated in order of time")
        else:
            yield to_block([(str(line), *map(repr, row), line) for row in points.tolist()], 4)


def ns2_blocks(pieces: Iterable[str], file: File) -> Iterator[Block]:
    """The corners of each node's path. As in ns-2, every node exists from time 0."""
    starts: dict[str, dict[str, float]] = defaultdict(dict)
    moves: dict[str, list[tuple[float, int, complex, float]]] = defaultdict(list)
    for line, text in _statements(pieces, file):
        command = text.partition("#")[0].rstrip("; ")
        if found := _NS2_SET.fullmatch(command):
            starts[found[1]][found[2].lower()] = float(found[3])
        elif (found := _NS2_MOVE.fullmatch(command)) and "-" not in found[1][0] + found[5][0]:
            target_m = complex(float(found[3]), float(found[4]))
            moves[found[2]].append((float(found[1]), line, target_m, float(found[5])))
        elif re.search(r"setdest|set [xy]_|^\W*(ns_? at [^\"]*$|node)", command, re.I):
            file.bad_row(line, f"{quoted(text)} is neither a first position nor a setdest")
        else:
            file.drop("lines that move no node", line)
    for node in starts | moves:
        if not starts[node].keys() >= {"x", "y"}:
            line = moves[node][0][1] if moves[node] else 1
            file.bad_row(line, f"node {node} has no first position (set X_ and set Y_)")
            continue
        path = _follow(complex(starts[node]["x"], starts[node]["y"]), sorted(moves[node]))
        yield to_block([(node, *map(repr, (t, m.real, m.imag)), line) for t, m, line in path], 4)


def _follow(start_m: complex, moves: list[tuple[float, int, complex, float]]) -> list[Any]:
    """Time, position and line of each corner. A setdest replaces the one under way."""
    path = [(0.0, start_m, 1)]
    next_s = [move[0] for move in moves[1:]] + [math.inf]
    for (time_s, line, target_m, speed_mps), until_s in zip(moves, next_s, strict=False):
        here_m = path[-1][1]
        if time_s > path[-1][0]:
            path.append((time_s, here_m, line))
        if speed_mps and target_m != here_m and until_s > time_s:
            travel_s = abs(target_m - here_m) / speed_mps
            share = min(1, (until_s - time_s) / travel_s)
            there_m = here_m + share * (target_m - here_m)
            path.append((min(time_s + travel_s, until_s), there_m, line))
    return path


def sumo_rows(block: Block, names: list[str], file: File) -> Block:
    """One id, x and y for vehicles and persons alike, with ids that keep the two apart.

    Some versions of SUMO give persons columns of their own. Others put them in the vehicles'
    columns, where a vehicle has a lane and a person an edge.
    """
    wanted = [[mover + role for role in ("id", "x", "y")] for mover in ("vehicle", "person")]
    movers = [[str(names.index(name)) for name in own] for own in wanted if set(own) <= set(names)]
    block, parts = block.fill_null(""), []
    for kind, (device, x, y) in enumerate(movers):
        own = block.filter(pl.any_horizontal(pl.col(device, x, y).str.strip_chars() != ""))
        ids = own[device].str.replace(r"^\s*(\S)", f"{kind} $1")
        if "vehicleedge" in names:
            on_foot = own[str(names.index("vehicleedge"))].str.strip_chars() != ""
            if "vehiclelane" in names:
                on_foot &= own[str(names.index("vehiclelane"))].str.strip_chars() == ""
            ids = ids.str.replace("^0", "1").zip_with(on_foot, ids)
        cells = ids, own[x], own[y]
        parts.append(own.with_columns(**dict(zip(chain(*movers), cycle(cells)))))
    rows = pl.concat(parts)
    file.drop("rows without a vehicle or a person", count=len(block) - rows["line"].n_unique())
    return rows


def wide_rows(block: Block, names: list[str], file: File, headings: pl.Series) -> Block:
    """A row for each cell below a heading: the row's labels, then the heading, then the cell."""
    labels = len(names) - 2
    cells = pl.concat_list(block.columns[labels:-1]).alias(str(labels + 1))
    rows = block.select(*block.columns[:labels], cells, "line").explode(str(labels + 1))
    heading = headings.gather(np.tile(np.arange(len(headings)), len(block)))
    return rows.insert_column(labels, heading.alias(str(labels)))


def porto_rows(block: Block, names: list[str], file: File) -> Block:
    """A row for each point of a trip's polyline, 15 s after the one before."""
    polyline = str(names.index("polyline"))
    unusable = block[polyline].str.strip_chars("[] ").eq_missing("")
    if "missingdata" in names:
        unusable |= block[str(names.index("missingdata"))].str.contains("(?i)true").fill_null(False)
    file.drop("trips with no points, or with some missing", count=unusable.sum())
    points = pl.col(polyline).str.replace_all(r"^\s*\[|\]\s*$|\s", "").str.split("],")
    rows = block.filter(~unusable).with_columns(points).explode(polyline)
    return rows.with_columns(later_s=15 * pl.int_range(pl.len()).over("line"))
