"""Traces that are not tables. Each reader gives blocks of id, time and two coordinates."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, cycle
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

import polars as pl
from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from omora_gym.traces.ledger import FileLedger
from omora_gym.traces.tables import Block, numbered, to_block
from omora_gym.traces.text import MAX_LINE_CHARS, UnrecognisedError, quoted
from omora_gym.traces.values import numbers

_MAX_DEPTH = 16
_XML_STEP_CHARS = 1 << 16
_OTHER_XML = {"kml": "KML", "osm": "OpenStreetMap data", "TrainingCenterDatabase": "TCX"}
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_NODE = r"\\?\$node_?\((\w+)\)"
_NS2_SET = re.compile(rf'(?:\$ns_? at 0[.0]* ")?{_NODE} set ([xyz])_ {_NUMBER} ?"?', re.I)
_NS2_MOVE = re.compile(rf'\$ns_? at {_NUMBER} " ?{_NODE} setdest{f" {_NUMBER}" * 3} ?"', re.I)


class _Xml(ContentHandler):
    """SUMO's vehicles and persons, or a GPX file's track points."""

    def __init__(self, parser: Any, ledger: FileLedger) -> None:
        super().__init__()
        self.line, self.ledger = parser.getLineNumber, ledger
        self.rows: list[list[Any]] = []
        self.open: list[str] = []
        self.point: list[Any] = []
        self.time, self.tracks, self.waypoints, self.chars_since_element = "", 0, 0, 0

    def startElement(self, name: str, attrs: Any) -> None:
        name, get = name.rpartition(":")[2], attrs.get
        self.open.append(name)
        self.chars_since_element = 0
        if self.open[0] not in ("fcd-export", "gpx"):
            raise UnrecognisedError(
                f"{self.ledger.path} is {_OTHER_XML.get(name, f'XML with the root {quoted(name)}')}"
                ", which is not read. Give CSV, GeoJSON, GPX, or what SUMO's --fcd-output writes."
            )
        if len(self.open) > _MAX_DEPTH:
            raise self.ledger.error(self.line(), f"nested deeper than the limit of {_MAX_DEPTH}")
        if name in ("vehicle", "person"):
            device = get("id", "") and f"{name} {get('id')}"
            self.rows.append([device, self.time, get("x", ""), get("y", ""), self.line()])
        elif name == "timestep":
            self.time = get("time", "")
        elif name == "trk":
            self.tracks += 1
        elif name == "trkpt":
            self.point = [str(self.tracks), "", get("lon", ""), get("lat", ""), self.line()]
        elif name in ("wpt", "rtept"):
            self.waypoints += 1
        elif self.open[0] == "fcd-export" != name:
            self.ledger.drop("elements that are neither vehicles nor persons", self.line())

    def characters(self, content: str) -> None:
        if self.point and self.open[-2:] == ["trkpt", "time"]:
            self.point[1] += content.strip()

    def endElement(self, name: str) -> None:
        name = self.open.pop()
        if name == "timestep":
            self.time = ""
        elif name == "trkpt":
            self.rows.append(self.point)


def xml_blocks(pieces: Iterable[str], ledger: FileLedger) -> Iterator[Block]:
    parser = create_parser()
    parser.setContentHandler(xml := _Xml(parser, ledger))
    try:
        for piece in pieces:
            for start in range(0, len(piece), _XML_STEP_CHARS):
                step = piece[start : start + _XML_STEP_CHARS]
                xml.chars_since_element += len(step)
                parser.feed(step.encode(errors="backslashreplace").decode())
                if xml.chars_since_element > MAX_LINE_CHARS:
                    problem = f"is longer than the limit of {MAX_LINE_CHARS:,} characters"
                    raise ledger.error(xml.line(), f"a tag or a text {problem}")
            if xml.rows:
                yield to_block(xml.rows, 4)
                xml.rows = []
        parser.close()
    except DefusedXmlException:
        problem = "XML entities and external references are refused. Remove the DOCTYPE"
        raise ledger.error(xml.line(), problem) from None
    except SAXParseException as error:
        problem = f"the XML is damaged or cut off ({error.getMessage()})"
        raise ledger.error(error.getLineNumber() or 1, problem) from None
    if xml.waypoints and not xml.tracks:
        raise UnrecognisedError(f"{ledger.path} is GPX with no track. Save its points as CSV.")
    ledger.drop("waypoints, which belong to no track", count=xml.waypoints)
    if xml.rows:
        yield to_block(xml.rows, 4)


def _statements(pieces: Iterable[str], ledger: FileLedger) -> Iterator[tuple[int, str]]:
    for first, piece in numbered(pieces, ledger):
        for line, text in enumerate(piece.split("\n"), first):
            if text := " ".join(text.split()):
                yield line, text


def bonnmotion_waypoints(text: str) -> Any:
    """A line's rows of time, x and y, or None if it is not a node's waypoints in order of time."""
    values = numbers(pl.Series(text.split(), dtype=pl.String))
    for width in (3, 4):  # with z
        if len(values) % width == 0 and all(map(math.isfinite, values)):
            rows = values.reshape(-1, width)
            moved = (rows[1:] != rows[:-1]).any(axis=1)
            if (rows[1:, 0] > rows[:-1, 0])[moved].all():
                return rows[:, :3]
    return None


def bonnmotion_blocks(pieces: Iterable[str], ledger: FileLedger) -> Iterator[Block]:
    with_z = False
    for line, text in _statements(pieces, ledger):
        with_z |= text.upper() == "#3D"
        text = re.sub(" ?[,;] ?", " ", text) if "." in text else text
        if with_z:
            text = " ".join(cell for i, cell in enumerate(text.split(), 1) if i % 4)
        if not re.match(r"[-+.\d]", text):
            ledger.drop("comment lines", line)
        elif (points := bonnmotion_waypoints(text)) is None:
            ledger.bad_row(line, "it is not time, x and y, repeated in order of time")
        else:
            yield to_block([(str(line), *map(repr, row), line) for row in points.tolist()], 4)


def ns2_blocks(pieces: Iterable[str], ledger: FileLedger) -> Iterator[Block]:
    """The corners of each node's path. As in ns-2, every node exists from time 0."""
    starts: dict[str, dict[str, float]] = defaultdict(dict)
    moves: dict[str, list[tuple[float, int, complex, float]]] = defaultdict(list)
    for line, text in _statements(pieces, ledger):
        command = text.partition("#")[0].rstrip("; ")
        if found := _NS2_SET.fullmatch(command):
            starts[found[1]][found[2].lower()] = float(found[3])
        elif (found := _NS2_MOVE.fullmatch(command)) and "-" not in found[1][0] + found[5][0]:
            target_m = complex(float(found[3]), float(found[4]))
            moves[found[2]].append((float(found[1]), line, target_m, float(found[5])))
        elif re.search(r"setdest|set [xy]_|^\W*(ns_? at [^\"]*$|node)", command, re.I):
            ledger.bad_row(line, f"{quoted(text)} is neither a first position nor a setdest")
        else:
            ledger.drop("lines that move no node", line)
    for node in starts | moves:
        if not starts[node].keys() >= {"x", "y"}:
            line = moves[node][0][1] if moves[node] else 1
            ledger.bad_row(line, f"node {node} has no first position (set X_ and set Y_)")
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
            path.append(
                (min(time_s + travel_s, until_s), here_m + share * (target_m - here_m), line)
            )
    return path


def sumo_rows(block: Block, names: list[str], ledger: FileLedger) -> Block:
    """SUMO's CSV gives vehicles and persons columns of their own. Each row gets both filled."""
    wanted = [[mover + role for role in ("id", "x", "y")] for mover in ("vehicle", "person")]
    movers = [[str(names.index(name)) for name in own] for own in wanted if set(own) <= set(names)]
    block, parts = block.fill_null(""), []
    for kind, (device, x, y) in enumerate(movers):
        own = block.filter(pl.any_horizontal(pl.col(device, x, y).str.strip_chars() != ""))
        cells = own[device].str.replace(r"^\s*(\S)", f"{kind} $1"), own[x], own[y]
        parts.append(own.with_columns(**dict(zip(chain(*movers), cycle(cells)))))
    rows = pl.concat(parts)
    ledger.drop("rows without a vehicle or a person", count=len(block) - rows["line"].n_unique())
    return rows


def porto_rows(block: Block, names: list[str], ledger: FileLedger) -> Block:
    """A row for each point of a trip's polyline, 15 s after the one before."""
    polyline = str(names.index("polyline"))
    unusable = block[polyline].str.strip_chars("[] ").eq_missing("")
    if "missingdata" in names:
        unusable |= block[str(names.index("missingdata"))].str.contains("(?i)true").fill_null(False)
    ledger.drop("trips with no points, or with some missing", count=unusable.sum())
    points = pl.col(polyline).str.replace_all(r"^\s*\[|\]\s*$|\s", "").str.split("],")
    rows = block.filter(~unusable).with_columns(points).explode(polyline)
    return rows.with_columns(later_s=15 * pl.int_range(pl.len()).over("line"))
