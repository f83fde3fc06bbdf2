"""Reading sites and traces."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike
from omora_gym.traces.headers import candidates
from omora_gym.traces.layouts import recognise
from omora_gym.traces.ledger import Ledger
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.source import Source
from omora_gym.traces.text import EmptyFileError, UnrecognisedError, find_files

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
    """The positions in some files, and an account of how they were read."""

    position: np.ndarray  # (N, 2): longitude and latitude if `geographic`, else metres
    geographic: bool
    format: str
    columns: dict[str, str]
    ledger: Ledger = field(default_factory=Ledger)


@dataclass(kw_only=True)
class TraceReading(Reading):
    """A trace's fixes, in the order of the files."""

    device: np.ndarray  # (N,)
    time_s: np.ndarray  # (N,)
    dated: bool  # whether `time_s` is Unix time
    files: int
    points_read: int
    devices_read: int


def read_sites(path: PathLike, options: ReadOptions | None = None) -> Reading:
    """The sites in a table, in the order of its rows."""
    path, options, ledger = Path(path), options or ReadOptions(), Ledger()
    layout = recognise(path, options, sites=True)
    if layout.timed:
        raise InputError(f"{path} is a trace ({layout.format}), not a list of sites. Use --trace.")
    source = Source(path, layout, options, ledger)
    if {"id", "time"} <= candidates(layout.header, {}).keys():
        ledger.note("each row is taken as a site, though the columns look like a trace's")
    parts, count = [], 0
    for batch in source.batches():
        parts.append(batch.position)
        count += len(batch.position)
        if count > MAX_SITES:
            raise InputError(f"{path} has more than the limit of {MAX_SITES:,} sites.")
    if not count:
        raise InputError(f"{path} has no good rows. {_first_bad_row(ledger)}")
    position = np.concatenate(parts)
    return Reading(position, source.axes.geographic, "sites", source.describe_columns(), ledger)


def read_trace(
    paths: Iterable[PathLike],
    options: ReadOptions | None = None,
    *,
    start_s: float | None = None,
    duration_s: float = math.inf,
    inside: Inside | None = None,
) -> TraceReading:
    """The fixes in files and folders. Those outside the span or the window are never held.

    Without `start_s`, the span starts at the earliest time in the files.
    """
    paths, ledger = list(paths), Ledger()
    codes: dict[str, int] = {}
    kept = bytearray()  # grows in place, where a list of arrays would need twice the memory to join
    sources: dict[str, Source] = {}
    begin_s = math.inf if start_s is None else start_s
    files = points = pruned_size = 0
    for source in _sources(paths, options or ReadOptions(), ledger):
        sources.setdefault(source.layout.format, source)
        _check_alike(next(iter(sources.values())), source)
        files += 1
        scope = str(source.path) if source.layout.format.startswith("sumo") else ""
        for batch in source.batches():
            fixes = np.empty(len(batch.names), _FIX)
            fixes["time_s"], fixes["position"] = batch.time_s, batch.position
            known = {
                name: codes.setdefault(scope + unicodedata.normalize("NFKC", name), len(codes))
                for name in dict.fromkeys(batch.names)
            }
            fixes["device"] = list(map(known.__getitem__, batch.names))
            points += len(fixes)
            if start_s is None:
                begin_s = batch.time_s.min(initial=begin_s)
            fixes = _within_span(fixes, begin_s, duration_s, ledger)
            if inside:
                wanted = inside(fixes["position"], source.axes.geographic)
                ledger.drop(OUTSIDE_WINDOW, np.count_nonzero(~wanted))
                fixes = fixes[wanted]
            kept += fixes.tobytes()
            # In a file that runs newest first, the span's start keeps moving back.
            if start_s is None and duration_s < math.inf and len(kept) > 2 * pruned_size:
                kept = _pruned(kept, begin_s, duration_s, ledger)
                pruned_size = len(kept)
            _check_size(source.path, len(kept) // _FIX.itemsize, len(codes))
    if not points:
        where = ", ".join(map(str, paths[:3]))
        raise InputError(f"No trace was found in {where}. {_first_bad_row(ledger)}".strip())
    if duration_s < math.inf:
        kept = _pruned(kept, begin_s, duration_s, ledger)
    fixes, first = np.frombuffer(kept, _FIX), next(iter(sources.values()))
    return TraceReading(
        fixes["position"],
        first.axes.geographic,
        ", ".join(sources),
        first.describe_columns(),
        ledger,
        device=fixes["device"],
        time_s=fixes["time_s"],
        dated=bool(first.clock and first.clock.dated),
        files=files,
        points_read=points,
        devices_read=len(codes),
    )


def _sources(paths: list[PathLike], options: ReadOptions, ledger: Ledger) -> Iterator[Source]:
    """Data sets come with read-me files and empty ones, which are passed over and listed."""
    files = find_files(paths)
    for path, named in files.items():
        try:
            layout = recognise(path, options)
            if not layout.timed:
                raise UnrecognisedError(
                    f"{path} has positions but no known column of times. "
                    "Name it with --columns time=NAME, or give the file as --sites."
                )
            yield Source(path, layout, options, ledger)
        except UnrecognisedError as error:
            empty = isinstance(error, EmptyFileError)
            if len(files) == 1 or (named and not empty):
                raise
            ledger.drop("files without data" if empty else "files that are no trace", 1, str(path))


def _check_alike(first: Source, other: Source) -> None:
    if first.axes.geographic != other.axes.geographic:
        raise InputError(
            f"Of {first.path} and {other.path}, one is in degrees and one in metres. "
            "Import them separately."
        )
    if first.clock and other.clock and first.clock.dated != other.clock.dated:
        other.ledger.note("some files have dates and others only count seconds", str(other.path))


def _within_span(
    fixes: np.ndarray, begin_s: float, duration_s: float, ledger: Ledger
) -> np.ndarray:
    wanted = (fixes["time_s"] >= begin_s) & (fixes["time_s"] <= begin_s + duration_s)
    ledger.drop(OUTSIDE_SPAN, np.count_nonzero(~wanted))
    return fixes[wanted]


def _pruned(kept: bytearray, begin_s: float, duration_s: float, ledger: Ledger) -> bytearray:
    return bytearray(_within_span(np.frombuffer(kept, _FIX), begin_s, duration_s, ledger).data)


def _check_size(path: Path, points: int, devices: int) -> None:
    if points > MAX_POINTS:
        raise InputError(
            f"{path} takes the trace past the limit of {MAX_POINTS:,} points kept. "
            "Keep fewer with --window or --duration."
        )
    if devices > MAX_DEVICES:
        raise InputError(
            f"{path} takes the trace past the limit of {MAX_DEVICES:,} devices. "
            "If the ids are in another column, name it with --columns id=NAME."
        )


def _first_bad_row(ledger: Ledger) -> str:
    places = ledger.places.get("bad rows")
    return f"The first bad row is {places[0]}." if places else ""
