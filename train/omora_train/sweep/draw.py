"""Drawing a sweep at the size of a journal's column: curves over numbers, and bars over kinds."""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from omora_gym.support.progress import printable
from omora_train.figures.measure import Row
from omora_train.figures.style import LOOKS, numbers, plain_ticks, rendered
from omora_train.sweep.labels import axis_label
from omora_train.sweep.rows import column, is_clearly_late
from omora_train.sweep.values import is_number, shown

COLUMN_IN, PANEL_HEIGHT_IN, KEY_ROW_IN = 3.5, 2.4, 0.17
_PRINT_STYLE = {
    "font.size": 8,
    "legend.fontsize": 7.5,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.linewidth": 0.6,
    "hatch.linewidth": 0.5,
    "axes.formatter.use_mathtext": True,
}
_SPARE_LOOKS = [("#000000", "P", "-"), ("#882255", "X", "--"), ("#999933", "p", "-.")]
_SPARE_LOOKS += [("#332288", "<", ":"), ("#888888", ">", "-")]
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----")
_LATE = "over the delay budget"

Look = tuple[str, str, str]  # colour, marker, dashes


@dataclass(frozen=True)
class Layout:
    """What the picture shows. An axis that is left open takes the scale that suits its values."""

    field: str
    figures: tuple[str, ...] = ("score",)
    log_x: bool | None = None
    log_y: bool | None = None
    x_label: str | None = None


def pictures(layout: Layout, rows: list[Row]) -> dict[str, bytes]:
    """The sweep as PNG and PDF, by suffix."""
    return rendered(lambda: draw(layout, rows), dpi=300, style=_PRINT_STYLE)


def draw(layout: Layout, rows: list[Row]) -> Figure:
    """A panel for each figure, two abreast, under one key."""
    looks, count = _looks([row["agent"] for row in rows]), len(layout.figures)
    across, down = min(count, 2), (count + 1) // 2
    figure = Figure(layout="constrained")
    key: dict[str, Any] = {}
    for index, name in enumerate(layout.figures):
        axes = figure.add_subplot(down, across, index + 1)
        key |= _panel(axes, layout, name, rows, looks)
        if count > 1:
            axes.set_title(f"({chr(ord('a') + index)})", fontsize=8)
    letters = max(map(len, key)) + 7  # with the sample of the curve
    most = max(min(62 * across // letters, len(key)), 1)
    lines = -(-len(key) // most)
    figure.set_size_inches(COLUMN_IN * across, PANEL_HEIGHT_IN * down + KEY_ROW_IN * lines)
    figure.legend(
        list(key.values()),
        list(map(_text, key)),
        loc="outside upper center",
        ncols=-(-len(key) // lines),
        columnspacing=1.2,
        handlelength=2.4,
    )
    return figure


def _looks(agents: list[str]) -> dict[str, Look]:
    """A built-in agent looks as in `omora figures`, and the others take what is left."""
    spare = cycle([*_SPARE_LOOKS, *(look for name, look in LOOKS.items() if name not in agents)])
    return {agent: LOOKS.get(agent) or next(spare) for agent in dict.fromkeys(agents)}


def _panel(
    axes: Axes, layout: Layout, name: str, rows: list[Row], looks: dict[str, Look]
) -> dict[str, Any]:
    """Draw one figure. Gives the entries for the key."""
    y_label, y_unit = axis_label(name, numbers(rows, name), is_figure=True)
    ticks = [row[column(layout.field)] for row in rows if row["agent"] == rows[0]["agent"]]
    on_a_scale = all(map(is_number, ticks))
    xs = np.array(ticks if on_a_scale else range(len(ticks)), float)
    magnitudes = np.array([tick for tick in ticks if is_number(tick)], float)
    x_label, x_unit = axis_label(layout.field, magnitudes, is_figure=False)
    key: dict[str, Any] = {}
    late_key = {}
    for index, (agent, (colour, marker, dashes)) in enumerate(looks.items()):
        own = [row for row in rows if row["agent"] == agent]
        own = [own[place] for place in np.argsort(xs)]
        ys, low, high = (numbers(own, name + end) / y_unit for end in ("", "_low", "_high"))
        late = np.array([is_clearly_late(row) for row in own]) & ~np.isnan(ys)
        if on_a_scale:
            at = np.sort(xs) / x_unit
            look: dict[str, Any] = {"color": colour, "marker": marker, "ms": 4.5, "mfc": "none"}
            [key[agent]] = axes.plot(at, ys, ls=dashes, lw=1.1, mew=0.9, **look)
        else:
            width = 0.8 / len(looks)
            at = xs + (index - (len(looks) - 1) / 2) * width
            hatch = _HATCHES[index % len(_HATCHES)]
            key[agent] = axes.bar(at, ys, width, color=colour, hatch=hatch, ec="white", lw=0.5)
        reach = np.maximum([ys - low, high - ys], 0)
        ink = colour if on_a_scale else "black"
        axes.errorbar(at, ys, reach, ls="", color=ink, elinewidth=0.7, capsize=1.8, capthick=0.7)
        if late.any():
            ring: dict[str, Any] = {"marker": "o", "ms": 9, "mfc": "none", "mew": 0.6, "ls": ""}
            axes.plot(at[late], ys[late], color="#333333", **ring)
            late_key[_LATE] = Line2D([], [], color="#333333", **ring)

    if on_a_scale:
        _scale_x(axes, np.sort(xs) / x_unit, layout.log_x)
    else:
        texts = [shown(tick / x_unit if is_number(tick) else tick) for tick in ticks]
        slant: dict[str, Any] = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"}
        crowded = max(map(len, texts)) * len(texts) > 48
        axes.set_xticks(xs, map(_text, texts), **(slant if crowded else {}))
        axes.grid(False, axis="x")
    drawn = numbers(rows, name)[~np.isnan(numbers(rows, name))]
    if len(drawn) and drawn.min() > 0:
        wide = drawn.max() > 30 * drawn.min()
        if wide if layout.log_y is None else layout.log_y:
            axes.set_yscale("log")
            _log_ticks(axes.yaxis)
    elif len(drawn) and not drawn.any():
        axes.set_ylim(-0.05, 1)
    budgets = set(numbers(rows, "delay_budget_slots"))
    if name == "delay_slots" and len(budgets) == 1:
        late_key["delay budget"] = axes.axhline(*budgets, color="#555555", lw=0.8, ls=":")
    axes.set(xlabel=_text(layout.x_label or x_label), ylabel=_text(y_label))
    return key | late_key


def _scale_x(axes: Axes, xs: np.ndarray, log: bool | None) -> None:
    if log is None:  # where the values are spaced more evenly on it, and span over a decade
        log = len(xs) > 2 and xs[0] > 0 and xs[-1] > 10 * xs[0]
        log = log and _unevenness(np.log(xs)) < _unevenness(xs)
    if log and xs[0] > 0:
        axes.set_xscale("log")
        _log_ticks(axes.xaxis)
    elif len(xs) <= 8 and (len(xs) == 1 or _unevenness(xs) < 1e-6):
        axes.set_xticks(xs)
    elif (xs == np.round(xs)).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _log_ticks(axis: Any) -> None:
    """Plain numbers where they are short, and else powers of ten."""
    low, high = axis.get_view_interval()
    if low > 1e-4 and high < 1e5:
        plain_ticks(axis)


def _text(text: str) -> str:
    """Users' text, which matplotlib is not to take for mathematics."""
    return printable(text).replace("$", r"\$")


def _unevenness(xs: np.ndarray) -> float:
    steps = np.diff(xs)
    return float(steps.std() / steps.mean())
