"""The plots of the HTML page."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from omora_gym.evaluation.results.intervals import Interval
from omora_gym.support.progress import printable
from omora_train.leaderboard.board import REFERENCE, Board, Row
from omora_train.leaderboard.cells import BOUND_NAME

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#e69f00", "#009e73", "#566170"
_LONGEST_LABEL = 18
# A larger difference would squeeze the close contests into a point.
_WIDEST_DIFFERENCE = 0.5
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "omora",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
}


def plots(board: Board) -> list[tuple[str, str]]:
    """Each plot's caption, and its image as a data address."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support")
        return [(caption, _data_address(axes)) for caption, axes in _draw(board)]


def _draw(board: Board) -> Iterator[tuple[str, Axes]]:
    if not board.rows:
        return
    yield "Scores, with 95% intervals.", _scores(board)
    differences = [(row, row.difference) for row in board.rows]
    close = [
        (row, each.relative, each.relative_interval)
        for row, each in differences
        if each and each.relative is not None and abs(each.relative) <= _WIDEST_DIFFERENCE
    ]
    if close:
        rows, values, intervals = zip(*close, strict=True)
        axes = _dots(rows, values, intervals, f"score against {REFERENCE}")
        axes.axvline(0, color=_GREY, linewidth=1)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
        within = f"agents within {_WIDEST_DIFFERENCE:.0%} of {REFERENCE}"
        yield f"Paired differences, with 95% intervals, of {within}.", axes
    yield "Where each agent's service cost goes.", _cost_shares(board.rows)


def _scores(board: Board) -> Axes:
    scores = [row.result.score for row in board.rows]
    intervals = [row.result.intervals.get("score") for row in board.rows]
    axes = _dots(board.rows, scores, intervals, "score")
    if board.bound:
        scores.append(board.bound.value)
        axes.axvline(board.bound.value, color=_GREEN, linestyle="--", label=BOUND_NAME)
        if board.bound.interval:
            axes.axvspan(*board.bound.interval, color=_GREEN, alpha=0.15, linewidth=0)
        axes.legend(loc="upper right", frameon=False)
    if 0 < 8 * min(scores) < max(scores):
        axes.set(xscale="log", xlabel="score (log scale)")
        steps = (1, 2, 5) if max(scores) < 100 * min(scores) else (1,)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    return axes


def _cost_shares(rows: Sequence[Row]) -> Axes:
    axes = _axes(rows, "share of service cost")
    results = [row.result for row in rows]
    costs = np.array([(r.cpu_cost, r.radio_cost, r.migration_cost) for r in results]).T
    shares = costs / np.maximum(costs.sum(axis=0), np.finfo(float).tiny)
    parts = {"CPU": _BLUE, "radio": _ORANGE, "migration": _GREEN}
    for (label, colour), width, end in zip(parts.items(), shares, shares.cumsum(0), strict=True):
        axes.barh(range(len(rows)), width, 0.65, end - width, color=colour, label=label)
    axes.set_xlim(0, 1)
    axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return axes


def _dots(
    rows: Sequence[Row], values: Sequence[float], intervals: Sequence[Interval | None], label: str
) -> Axes:
    axes = _axes(rows, label)
    axes.grid(color="#e1e5ea")
    axes.plot(values, range(len(rows)), "o", color=_BLUE, markersize=4)
    for place, bounds in enumerate(intervals):
        if bounds:
            axes.plot(bounds, (place, place), "|-", color=_BLUE, linewidth=1.2)
    return axes


def _axes(rows: Sequence[Row], label: str) -> Axes:
    axes = Figure((4.0, max(2.8, 0.9 + 0.22 * len(rows))), layout="constrained").subplots()
    names = [printable(row.name) for row in rows]
    labels = [n if len(n) <= _LONGEST_LABEL else f"{n[: _LONGEST_LABEL - 1]}…" for n in names]
    axes.set_yticks(range(len(rows)), labels)
    axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    return axes


def _data_address(axes: Axes) -> str:
    image = io.BytesIO()
    assert isinstance(axes.figure, Figure)
    axes.figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
