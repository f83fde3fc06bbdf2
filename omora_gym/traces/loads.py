"""Reading a measured load: requests, or the totals of intervals."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike
from omora_gym.traces.ledger import File
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.reading import MAX_POINTS, read_table
from omora_gym.traces.selection import Selection
from omora_gym.traces.values import format_time
from omora_gym.world.replay.load import Load


class OutsideSpanError(InputError):
    """No row of a load lies in the time span that was asked for."""


def read_load(
    path: PathLike,
    options: ReadOptions | None = None,
    selection: Selection | None = None,
    for_tasks: bool = False,
) -> tuple[Load, dict[str, Any]]:
    """The load in the selection's time span, and the facts for a report.

    Rows that share a time are added up, unless they are requests and are `for_tasks`.
    """
    file, selection = File(Path(path), "load", options or ReadOptions()), selection or Selection()
    rows, source = read_table(file, MAX_POINTS)
    time_s, sized = rows["time"].to_numpy(), "size" in rows
    size = rows["size"].to_numpy() if sized else np.ones(len(rows))
    if not sized:
        file.note("each row counts as one request, and all are of one size")
    kept = _in_span(file, time_s, source.dated, selection)
    start, size = format_time(time_s[kept].min(), source.dated), size[kept]
    time_s = (time_s[kept] - time_s[kept].min()).round(6)
    distinct_s = np.unique(time_s)
    if len(distinct_s) < 2 or not size.any():
        raise InputError("A load needs two different times, and some size above 0.")
    interval_s = 0.0
    if sized and not (source.layout.requests or file.options.format == "requests"):
        interval_s = _steady_step_s(distinct_s)
    sharing = len(time_s) - len(distinct_s)
    if source.layout.name == "wide":
        file.note("all rows are added up, and each column counts as one row")
    elif sharing and for_tasks and not interval_s:
        tick_s = np.diff(distinct_s).min()
        time_s = time_s + tick_s * _place_among_equals(time_s)
        file.note(f"requests that share a time are spread over the {tick_s:g} s that follow it")
    elif sharing and sized:
        file.note(
            f"{sharing:,} rows have the time of another row, and their sizes are added to its"
        )
    if interval_s and for_tasks:
        file.note(
            "the rows are totals of intervals, so they set the rate of tasks and not their "
            "sizes; if each is a request, use --format requests"
        )
    if selection.compress_time != 1:
        file.note(f"time runs {selection.compress_time:g} times as fast as in the file")
    load = Load.of_rows(
        time_s / selection.compress_time, size, interval_s / selection.compress_time
    )
    count = len(distinct_s) if source.layout.name == "wide" else len(time_s)
    return load, {"rows": count, "start": start, **load.facts(), **source.account()}


def _in_span(file: File, time_s: np.ndarray, dated: bool, selection: Selection) -> np.ndarray:
    """The span's end is left out, since a row's interval begins at its time."""
    start_s = time_s.min() if selection.start_s is None else selection.start_s
    since_s = (time_s - start_s).round(6)
    kept = (since_s >= 0) & (since_s < (selection.duration_s or math.inf))
    if not kept.any():
        first, last = (format_time(end_s, dated) for end_s in (time_s.min(), time_s.max()))
        raise OutsideSpanError(
            f"{file.path} runs from {first} to {last}, outside the span of --start and --duration."
        )
    file.drop("rows outside the time span", count=np.count_nonzero(~kept))
    return kept


def _steady_step_s(time_s: np.ndarray) -> float:
    """The step of times that come at a steady pace, as the totals of intervals do; else 0."""
    step_s = np.diff(time_s)
    usual_s = float(np.median(step_s).round(6))
    return usual_s if np.mean(abs(step_s - usual_s) <= usual_s / 10) >= 0.8 else 0.0


def _place_among_equals(values: np.ndarray) -> np.ndarray:
    """For n equal values: 0, 1 / n, 2 / n and so on, in their order."""
    order = np.argsort(values, kind="stable")
    _, first, count = np.unique(values[order], return_index=True, return_counts=True)
    place = np.empty(len(values))
    place[order] = (np.arange(len(values)) - first.repeat(count)) / count.repeat(count)
    return place
