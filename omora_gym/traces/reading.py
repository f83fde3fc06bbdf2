"""Reading sites, traces and measured load."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike
from omora_gym.traces.ledger import Ledger
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.source import Batch, Source
from omora_gym.traces.text import AmbiguousError, EmptyFileError, UnrecognisedError, find_files

MAX_SITES = 1_000_000
MAX_POINTS = 100_000_000
MAX_DEVICES = 5_000_000

OUTSIDE_SPAN = "points outside the time span"
OUTSIDE_WINDOW = "points outside the window"

_FIX = np.dtype([("device", np.int32), ("time_s", float), ("position", float, 2)])

# Given positions and whether they are degrees, says which to keep.
Inside = Callable[[np.ndarray, bool], np.ndarray]


@dataclass
class Reading:
    """The rows of some files, and an account of how they were read."""

    position: np.ndarray  # (N, 2): longitude and latitude if `geographic`, else metres
    time_s: np.ndarray  # (N,)
    source: Source  # the first
    ledger: Ledger

    @property
    def geographic(self) -> bool:
        return bool(self.source.axes and self.source.axes.geographic)

    @property
    def dated(self) -> bool:
        """Whether `time_s` is Unix time."""
        return bool(self.source.clock and self.source.clock.dated)

    def account(self) -> dict[str, object]:
        """For a report: which column was read as what, and what was dropped or assumed."""
        facts = self.ledger.to_dict()
        notes = [self.source.options.respell(note) for note in facts["notes"]]
        return {**self.source.describe(), **facts, "notes": notes}


@dataclass
class TraceReading(Reading):
    """A trace's fixes, in the order of the files."""

    device: np.ndarray  # (N,)
    format: str
    files: int
    points_read: int
    devices_read: int


@contextmanager
def explained(path: Path, options: ReadOptions) -> Iterator[None]:
    """Makes errors name the file, and the options that reach it."""
    try:
        yield
    except InputError as error:
        opening = f"{path} is ambiguous: " if isinstance(error, AmbiguousError) else ""
        raise type(error)(opening + options.respell(str(error))) from None


def read_rows(path: PathLike, holds: str, options: ReadOptions | None, limit: int) -> Reading:
    """All of one file's sites, or its load, whose sizes stand in `position`."""
    path, options, ledger = Path(path), options or ReadOptions(), Ledger()
    batches, count = [], 0
    with explained(path, options):
        source = Source(path, holds, options, ledger)
        for batch in source.batches():
            batches.append((batch.values, batch.time_s))
            if (count := count + len(batch.time_s)) > limit:
                raise InputError(f"{path} has more than the limit of {limit:,} rows of {holds}.")
    if not count:
        raise InputError(f"{path} has no good rows. {ledger.first_bad_row()}")
    values, time_s = map(np.concatenate, zip(*batches, strict=True))
    return Reading(values, time_s, source, ledger)


def read_sites(path: PathLike, options: ReadOptions | None = None) -> Reading:
    """The sites in a table, in the order of its rows."""
    return read_rows(path, "sites", options, MAX_SITES)


def read_trace(
    paths: Iterable[PathLike],
    options: ReadOptions | None = None,
    *,
    start_s: float | None = None,
    duration_s: float = math.inf,
    inside: Inside | None = None,
    fill_in: bool = False,
) -> TraceReading:
    """The fixes in files and folders. Those outside the span or the window are never held.

    Without `start_s`, the span starts at the earliest time in the files. With `fill_in`, a way
    between waypoints gets a point every second, so that it has no gaps and a window can cut it.
    """
    paths, options, ledger = list(paths), options or ReadOptions(), Ledger()
    codes: dict[str, int] = {}
    kept = bytearray()  # grows in place, where a list of arrays would need twice the memory to join
    sources: dict[str, Source] = {}
    begin_s = math.inf if start_s is None else start_s
    files = points = pruned_size = 0
    for source in _sources(paths, options, ledger):
        sources.setdefault(source.layout.name, source)
        first = next(iter(sources.values()))
        geographic = _check_alike(first, source)
        files += 1
        scope = str(source.path) if source.layout.own_ids else ""
        batches = source.batches()
        if source.layout.waypoints:
            batches = _ways(source, start_s, duration_s, fill_in)
        for batch in batches:
            fixes = np.empty(len(batch.names), _FIX)
            fixes["time_s"], fixes["position"] = batch.time_s, batch.values
            names = batch.names.unique(maintain_order=True)
            known = [
                codes.setdefault(scope + unicodedata.normalize("NFKC", n), len(codes))
                for n in names
            ]
            fixes["device"] = batch.names.replace_strict(names, known, return_dtype=pl.Int32)
            points += len(fixes)
            if start_s is None:
                begin_s = batch.time_s.min(initial=begin_s)
            fixes = _within_span(fixes, begin_s, duration_s, ledger)
            if inside:
                fixes = _only(fixes, inside(fixes["position"], geographic), OUTSIDE_WINDOW, ledger)
            kept += fixes.tobytes()
            # In a file that runs newest first, the span's start keeps moving back.
            if start_s is None and duration_s < math.inf and len(kept) > 2 * pruned_size:
                kept = bytearray(
                    _within_span(np.frombuffer(kept, _FIX), begin_s, duration_s, ledger).data
                )
                pruned_size = len(kept)
            _check_size(source.path, len(kept) // _FIX.itemsize, len(codes))
    if not points:
        where = ", ".join(map(str, paths[:3]))
        raise InputError(f"No trace was found in {where}. {ledger.first_bad_row()}".strip())
    fixes = _within_span(np.frombuffer(kept, _FIX), begin_s, duration_s, ledger)
    counts = ", ".join(sources), files, points, len(codes)
    return TraceReading(fixes["position"], fixes["time_s"], first, ledger, fixes["device"], *counts)


def _sources(paths: list[PathLike], options: ReadOptions, ledger: Ledger) -> Iterator[Source]:
    """Data sets come with read-me files and empty ones, which are passed over and listed."""
    files = find_files(paths)
    for path, named in files.items():
        try:
            with explained(path, options):
                source = Source(path, "trace", options, ledger, alone=len(files) == 1)
        except UnrecognisedError as error:
            empty = isinstance(error, EmptyFileError)
            if len(files) == 1 or (named and not empty):
                raise
            ledger.drop("files without data" if empty else "files that are no trace", 1, str(path))
        else:
            yield source


def _ways(source: Source, start_s: float | None, span_s: float, fill_in: bool) -> Iterator[Batch]:
    """Waypoints, a device to a batch. They count as a point for each device and second."""
    ways = [way for way in source.batches() if len(way.time_s)]
    begin_s = min((way.time_s[0] for way in ways), default=0) if start_s is None else start_s
    end_s = min(max((way.time_s[-1] for way in ways), default=0), begin_s + span_s)
    firsts_s = [max(way.time_s[0], begin_s) for way in ways]
    _check_size(source.path, sum(max(end_s - first_s, 0) for first_s in firsts_s), len(ways))
    for way, first_s in zip(ways, firsts_s, strict=True):
        if fill_in and first_s < end_s:
            source.ledger.note("the ways between waypoints are filled in with a point a second")
            time_s = np.union1d(way.time_s, np.r_[np.arange(first_s, end_s), end_s])
            values = np.column_stack([np.interp(time_s, way.time_s, x) for x in way.values.T])
            way = Batch(way.names.new_from_index(0, len(time_s)), time_s, values)
        yield way


def _check_alike(first: Source, other: Source) -> bool:
    """Returns whether both are in degrees."""
    assert first.axes and other.axes and first.clock and other.clock
    if first.axes.geographic != other.axes.geographic:
        raise InputError(
            f"Of {first.path} and {other.path}, one is in degrees and one in metres. "
            "Import them separately."
        )
    if first.clock.dated != other.clock.dated:
        other.ledger.note("some files have dates and others only count seconds")
    return first.axes.geographic


def _only(fixes: np.ndarray, wanted: np.ndarray, reason: str, ledger: Ledger) -> np.ndarray:
    ledger.drop(reason, np.count_nonzero(~wanted))
    return fixes if wanted.all() else fixes[wanted]


def _within_span(
    fixes: np.ndarray, begin_s: float, duration_s: float, ledger: Ledger
) -> np.ndarray:
    wanted = (fixes["time_s"] >= begin_s) & (fixes["time_s"] <= begin_s + duration_s)
    return _only(fixes, wanted, OUTSIDE_SPAN, ledger)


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
