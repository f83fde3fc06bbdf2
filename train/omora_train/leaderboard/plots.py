"""The plots of the HTML page."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from omora_gym.evaluation.results.intervals import Interval
from omora_gym.support.progress import printable
from omora_train.charts.results import draw_costs, draw_delays, has_delays
from omora_train.leaderboard.board import Board, Row
from omora_train.leaderboard.tables import BOUND_NAME
from omora_train.plotting import COLUMN_IN, column_figure, plain_text, print_style

_BLUE, _GREEN, _GREY = "#0072b2", "#009e73", "#566170"
_LONGEST_LABEL = 22
# An agent that is worse than the reference by more would leave no room to see the close ones.
_WORST_DIFFERENCE = 0.5
_SVG: Any = {
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "omora",
}


def plots(board: Board) -> list[tuple[str, str]]:
    """Each plot's caption, and its image as a data address."""
    with print_style(), matplotlib.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support")
        return [(caption, _data_address(axes)) for caption, axes in _draw(board)]


def _draw(board: Board) -> Iterator[tuple[str, Axes]]:
    if not board.rows:
        return
    yield "Scores, with 95% intervals.", _scores(board)
    yield from _differences(board)
    # The few episodes of a slow agent cannot be compared with the others'.
    results = {_label(row): row.result for row in board.rows if row.has_own_figures}
    if results:
        costs = column_figure(lambda axes: draw_costs(axes, results), _height_in(len(results)))
        yield "What the service cost is made of. An arrow marks a bar that is cut.", costs.axes[0]
    if delays := {name: result for name, result in results.items() if has_delays(result)}:
        caption = "The distribution of delay."
        if len(delays) < len(results):
            caption += " Results that hold no delays are left out."
        yield caption, column_figure(lambda axes: draw_delays(axes, delays), 2.8).axes[0]


def _differences(board: Board) -> Iterator[tuple[str, Axes]]:
    """Every agent that is better than the reference is drawn, however much better it is."""
    gaps = [(row, row.difference) for row in board.rows if row.difference]
    as_share = all(gap.relative is not None for _, gap in gaps)
    drawn = [(row, gap.absolute, gap.interval) for row, gap in gaps]
    if as_share:
        shares = [(row, gap.relative or 0.0, gap.relative_interval) for row, gap in gaps]
        drawn = [each for each in shares if each[1] <= _WORST_DIFFERENCE or each[0].rank == 1]
    if not (drawn and board.reference):
        return
    rows, values, intervals = zip(*drawn, strict=True)
    reference = printable(board.reference.name)
    axes = _dots(rows, values, intervals, f"score against {reference}")
    axes.axvline(0, color=_GREY, linewidth=1)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    if as_share:
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    caption = f"Paired differences from {reference}, with 95% intervals."
    if len(drawn) < len(gaps):
        caption += f" Agents that are over {_WORST_DIFFERENCE:.0%} worse are left out."
    yield caption, axes


def _scores(board: Board) -> Axes:
    scores = [row.score for row in board.rows]
    intervals = [row.interval for row in board.rows]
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


def _dots(
    rows: Sequence[Row], values: Sequence[float], intervals: Sequence[Interval | None], label: str
) -> Axes:
    axes = _axes(rows, label)
    axes.plot(values, range(len(rows)), "o", color=_BLUE, markersize=4)
    for place, bounds in enumerate(intervals):
        if bounds:
            axes.plot(bounds, (place, place), "|-", color=_BLUE, linewidth=1.2)
    return axes


def _axes(rows: Sequence[Row], label: str) -> Axes:
    axes = Figure((COLUMN_IN, _height_in(len(rows))), layout="constrained").subplots()
    axes.set_yticks(range(len(rows)), [plain_text(_label(row)) for row in rows])
    axes.set(xlabel=plain_text(label), ylim=(len(rows) - 0.5, -0.5))
    return axes


def _height_in(count: int) -> float:
    return max(2.8, 0.9 + 0.2 * count)


def _label(row: Row) -> str:
    """The agent's name. A long one is cut, and gains its rank so that it stays distinct."""
    name = printable(row.name)
    return name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 5]}… ({row.rank})"


def _data_address(axes: Axes) -> str:
    image = io.BytesIO()
    assert isinstance(axes.figure, Figure)
    axes.figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
