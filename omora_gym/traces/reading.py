"""Reading sites and traces."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike
from omora_gym.traces.ledger import EmptyFileError, File, Ledger, UnrecognisedError
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.source import Source
from omora_gym.traces.text import find_files

MAX_SITES = 1_000_000
MAX_POINTS = 100_000_000
MAX_DEVICES = 5_000_000

OUTSIDE_SPAN = "points outside the time span"
OUTSIDE_WINDOW = "points outside the window"

_FIX = np.dtype([("device", np.int32), ("time_s", float), ("position", float, 2)])


@dataclass
class Reading:
    """Points, and an account of how they were read."""

    position: np.ndarray  # (N, 2): longitude and latitude if `geographic`, else metres
    source: Source  # the first

    def __post_init__(self) -> None:
        source = self.source
        self.geographic, self.dated, self.ledger = (
            source.geographic,
            source.dated,
            source.file.ledger,
        )


@dataclass
class TraceReading(Reading):
    """A trace's fixes, in the order of the files."""

    time_s: np.ndarray  # (N,): Unix time if `dated`
    device: np.ndarray  # (N,)
    format: str
    files: int
    points_read: int
    devices_read: int


def read_table(file: File, limit: int) -> tuple[pl.DataFrame, Source]:
    """All of one file's rows. Errors name the options that reach this file."""
    try:
        source, rows = Source(file), pl.DataFrame()
        for batch in source.batches():
            batch = batch.drop("id")
            if source.layout.name == "wide":  # a day of thousands of series would fill the memory
                batch = batch.group_by("time", maintain_order=True).sum()
            if len(rows := rows.vstack(batch)) > limit:
                raise InputError(f"{file.path} has more than the limit of {limit:,} rows.")
    except InputError as error:
        raise type(error)(file.options.respell(str(error))) from None
    if rows.is_empty():
        raise InputError(f"{file.path} has no good rows.{file.ledger.first_bad_row()}")
    return rows, source


def read_sites(path: PathLike, options: ReadOptions | None = None, sure: bool = True) -> Reading:
    """The sites in a table, in the order of its rows. It is `sure` if the user called them so."""
    file = File(Path(path), "sites" if sure else "points", options or ReadOptions())
    rows, source = read_table(file, MAX_SITES)
    return Reading(rows.to_numpy(order="c"), source)


def read_trace(
    paths: Iterable[PathLike],
    options: ReadOptions | None = None,
    *,
    start_s: float | None = None,
    duration_s: float = math.inf,
    inside: Callable[[np.ndarray, bool], np.ndarray] | None = None,
    fill_in: bool = False,
) -> TraceReading:
    """The fixes in files and folders. Those outside the span or the window are never held.

    Without `start_s`, the span starts at the earliest time in the files. `inside` is given
    positions and whether they are degrees, and says which to keep. With `fill_in`, a way between
    waypoints gets a point every second, so that it has no gaps and a window can cut it.
    """
    paths, ledger = list(paths), Ledger()
    codes: dict[str, int] = {}
    kept = bytearray()  # grows in place, where a list of arrays would need twice the memory to join
    layouts: dict[str, Source] = {}
    begin_s = math.inf if start_s is None else start_s
    files = points = pruned_size = 0

    def only(fixes: np.ndarray, wanted: np.ndarray, reason: str) -> np.ndarray:
        ledger.drop(reason, np.count_nonzero(~wanted))
        return fixes if wanted.all() else fixes[wanted]

    def in_span(fixes: np.ndarray) -> np.ndarray:
        time_s = fixes["time_s"]
        return only(fixes, (time_s >= begin_s) & (time_s <= begin_s + duration_s), OUTSIDE_SPAN)

    for source in trace_sources(paths, options or ReadOptions(), ledger):
        layouts.setdefault(source.layout.name, source)
        _check_alike(first := next(iter(layouts.values())), source)
        files += 1
        ways = source.layout.waypoints
        for rows in _ways(source, start_s, duration_s, fill_in) if ways else source.batches():
            fixes = _fixes(rows, codes, str(source.file.path) if source.layout.own_ids else "")
            points += len(fixes)
            if start_s is None:
                begin_s = fixes["time_s"].min(initial=begin_s)
            fixes = in_span(fixes)
            if inside:
                fixes = only(fixes, inside(fixes["position"], source.geographic), OUTSIDE_WINDOW)
            kept += fixes.tobytes()
            # In a file that runs newest first, the span's start keeps moving back.
            if start_s is None and duration_s < math.inf and len(kept) > 2 * pruned_size:
                kept = bytearray(in_span(np.frombuffer(kept, _FIX)).data)
                pruned_size = len(kept)
            _check_size(source.file.path, len(kept) // _FIX.itemsize, len(codes))
    if not points:
        where = ", ".join(map(str, paths[:3]))
        raise InputError(f"No trace was found in {where}.{ledger.first_bad_row()}")
    fixes, counts = in_span(np.frombuffer(kept, _FIX)), (files, points, len(codes))
    return TraceReading(
        fixes["position"], first, fixes["time_s"], fixes["device"], ", ".join(layouts), *counts
    )


def trace_sources(paths: list[PathLike], options: ReadOptions, ledger: Ledger) -> Iterator[Source]:
    """Data sets come with read-me files and empty ones, which are passed over and listed."""
    files = find_files(paths)
    for path, named in files.items():
        try:
            yield Source(File(path, "trace", options, ledger), alone=len(files) == 1)
        except UnrecognisedError as error:
            empty = isinstance(error, EmptyFileError)
            if len(files) == 1 or (named and not empty):
                raise
            ledger.drop("files without data" if empty else "files that are no trace", 1, str(path))


def _fixes(rows: pl.DataFrame, codes: dict[str, int], scope: str) -> np.ndarray:
    """`codes` numbers the devices, and gains the new ones. Names differ from `scope` to scope."""
    names = rows["id"].unique(maintain_order=True)
    known = [
        codes.setdefault(f"{scope}\0{unicodedata.normalize('NFKC', n)}", len(codes)) for n in names
    ]
    fixes = np.empty(len(rows), _FIX)
    fixes["device"] = rows["id"].replace_strict(names, known, return_dtype=pl.Int32)
    fixes["time_s"], fixes["position"] = rows["time"], rows[:, :2].to_numpy()
    return fixes


def _ways(
    source: Source, start_s: float | None, span_s: float, fill_in: bool
) -> Iterator[pl.DataFrame]:
    """Waypoints, a device to a batch. They count as a point for each device and second."""
    ways = list(filter(len, source.batches()))
    begin_s = min((way["time"][0] for way in ways), default=0) if start_s is None else start_s
    end_s = min(max((way["time"][-1] for way in ways), default=0), begin_s + span_s)
    firsts_s = [max(way["time"][0], begin_s) for way in ways]
    _check_size(source.file.path, sum(max(end_s - first_s, 0) for first_s in firsts_s), len(ways))
    for way, first_s in zip(ways, firsts_s, strict=True):
        if fill_in and first_s < end_s:
            source.file.note("the ways between waypoints are filled in with a point a second")
            time_s = np.union1d(way["time"], np.r_[np.arange(first_s, end_s), end_s])
            filled = {axis.name: np.interp(time_s, way["time"], axis) for axis in way[:, :2]}
            way = pl.DataFrame({**filled, "time": time_s, "id": way["id"][0]})
        yield way


def _check_alike(first: Source, other: Source) -> None:
    if first.geographic != other.geographic:
        raise InputError(
            f"Of {first.file.path} and {other.file.path}, one is in degrees and one in metres. "
            "Import them separately."
        )
    if first.dated != other.dated:
        other.file.note("some files have dates and others only count seconds")


def _check_size(path: Path, points: float, devices: int) -> None:
    if points > MAX_POINTS:
        raise InputError(
            f"{path} takes the trace past the limit of {MAX_POINTS:,} points kept. "
            "Import fewer, as with --duration."
        )
    if devices > MAX_DEVICES:
        raise InputError(
            f"{path} takes the trace past the limit of {MAX_DEVICES:,} devices. "
            "If the ids are in another column, name it with --columns id=NAME."
        )
