"""Drawing a sweep for print: curves where the points are numbers, and bars where they are not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from omora_train.plotting import (
    COLUMN_IN,
    HATCHES,
    LOOKS,
    PANEL_HEIGHT_IN,
    Look,
    add_key,
    looks,
    plain_text,
    plain_ticks,
    rendered,
)
from omora_train.sweep.labels import axis_label
from omora_train.sweep.rows import Row, column, flaw, numbers
from omora_train.values import is_number, shown

_CAPTION_IN = 0.2
_RING: dict[str, Any] = {"color": "#333333", "marker": "o", "ms": 9, "mfc": "none", "mew": 0.6}
_GUIDE: dict[str, Any] = {"color": "#555555", "lw": 0.8, "ls": ":"}
_DIFFERENCES = ("difference", "relative_difference", "gap_to_omora")


@dataclass(frozen=True)
class Panel:
    """One set of axes."""

    figure: str
    log: bool | None = None  # None chooses the scale from the values
    title: str = ""
    agents: tuple[str, ...] | None = None  # None draws all
    near_budget: bool = False  # with the delay along the x axis, show only delays near the budget


@dataclass(frozen=True)
class Layout:
    """What the picture shows."""

    field: str  # the varied field, which orders the points
    panels: tuple[Panel, ...] = (Panel("score"),)
    log_x: bool | None = None
    x_label: str | None = None
    x_figure: str | None = None  # a figure to put along the x axis in place of the field
    caption: str = ""
    rings: bool = True  # around the points that are over the delay budget or break a limit
    cost_in_watts: bool = True


def pictures(
    layout: Layout, rows: list[Row], known_looks: Mapping[str, Look] = LOOKS, dpi: int = 300
) -> dict[str, bytes]:
    """The sweep as PNG and PDF, by suffix."""
    return rendered(lambda: draw(layout, rows, known_looks), dpi)


def draw(layout: Layout, rows: list[Row], known_looks: Mapping[str, Look] = LOOKS) -> Figure:
    """All panels under one key. They stand two in a row, or three if there are just three."""
    count = len(layout.panels)
    across = count if count <= 3 else 2
    down = -(-count // across)
    curves = looks([row["agent"] for row in rows], known_looks)
    figure = Figure(layout="constrained")
    key: dict[str, Any] = {}
    for index, panel in enumerate(layout.panels):
        axes = figure.add_subplot(down, across, index + 1)
        own = [row for row in rows if panel.agents is None or row["agent"] in panel.agents]
        key |= _panel(axes, layout, panel, own, curves)
        if count > 1:
            axes.set_title(f"({chr(ord('a') + index)}) {panel.title}".strip())
    height_in = PANEL_HEIGHT_IN * down + _CAPTION_IN * bool(layout.caption)
    figure.set_size_inches(COLUMN_IN * min(across, 2), height_in)
    add_key(figure, {plain_text(name): key[name] for name in (*curves, *key) if name in key})
    if layout.caption:
        figure.supxlabel(plain_text(layout.caption), fontsize=7, color="#555555")
    return figure


def _panel(
    axes: Axes, layout: Layout, panel: Panel, rows: list[Row], curves: dict[str, Look]
) -> dict[str, Any]:
    """Draw one panel, and return its entries for the key."""
    agents = list(dict.fromkeys(row["agent"] for row in rows))
    ticks = [row[column(layout.field)] for row in rows if row["agent"] == agents[0]]
    as_bars = not (layout.x_figure or all(map(is_number, ticks)))
    order = np.argsort(ticks) if all(map(is_number, ticks)) else range(len(ticks))
    x_name = layout.x_figure or column(layout.field)
    x_values = np.array([row[x_name] for row in rows if is_number(row[x_name])], float)
    in_watts = layout.cost_in_watts and bool(layout.x_figure)
    x_label, x_unit = axis_label(layout.x_figure or layout.field, x_values, in_watts)
    y_label, y_unit = axis_label(panel.figure, numbers(rows, panel.figure), layout.cost_in_watts)

    key: dict[str, Any] = {}
    for index, agent in enumerate(agents):
        own = [row for row in rows if row["agent"] == agent]
        own = [own[place] for place in order]
        colour, marker, dashes = curves[agent]
        ys, y_reach = _estimates(own, panel.figure, y_unit)
        x_reach = None
        if as_bars:
            width = 0.8 / len(agents)
            xs = np.arange(len(ticks)) + (index - (len(agents) - 1) / 2) * width
            hatch = HATCHES[index % len(HATCHES)]
            key[agent] = axes.bar(xs, ys, width, color=colour, hatch=hatch, ec="white", lw=0.5)
        else:
            xs, reach = _estimates(own, x_name, x_unit)
            x_reach = reach if layout.x_figure else None
            look: dict[str, Any] = {"color": colour, "marker": marker, "ms": 4.5, "mfc": "none"}
            [key[agent]] = axes.plot(xs, ys, ls=dashes, lw=1.1, mew=0.9, **look)
        ink = "black" if as_bars else colour
        bars: dict[str, Any] = {"elinewidth": 0.7, "capsize": 1.8, "capthick": 0.7}
        axes.errorbar(xs, ys, y_reach, x_reach, ls="", color=ink, **bars)
        flaws = np.array([flaw(row) if layout.rings else "" for row in own])
        for text in sorted(set(flaws[~np.isnan(ys)]) - {""}):
            axes.plot(xs[flaws == text], ys[flaws == text], ls="", **_RING)
            key[str(text)] = Line2D([], [], ls="", **_RING)

    if as_bars:
        texts = [shown(tick / x_unit if is_number(tick) else tick) for tick in ticks]
        slant: dict[str, Any] = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"}
        crowded = max(map(len, texts)) * len(texts) > 48
        axes.set_xticks(range(len(ticks)), map(plain_text, texts), **(slant if crowded else {}))
        axes.grid(False, axis="x")
    elif len(x_values):
        _scale_x(axes, np.unique(x_values) / x_unit, layout.log_x, bool(layout.x_figure))
    _scale_y(axes, numbers(rows, panel.figure), panel.log)
    axes.set(xlabel=plain_text(layout.x_label or x_label), ylabel=plain_text(y_label))
    return key | _guides(axes, layout, panel, rows)


def _estimates(rows: list[Row], name: str, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """A column's values, and how far its interval reaches below and above each."""
    values, low, high = (numbers(rows, name + end) / unit for end in ("", "_low", "_high"))
    return values, np.maximum([values - low, high - values], 0)


def _guides(axes: Axes, layout: Layout, panel: Panel, rows: list[Row]) -> dict[str, Any]:
    """Draw a line at a difference of 0, or at the delay budget. Return the entry for the key."""
    if panel.figure in _DIFFERENCES:
        axes.axhline(0, **_GUIDE)
    budgets = {row.get("delay_budget_slots") for row in rows}
    if len(budgets) > 1 or (budget_slots := budgets.pop()) is None:
        return {}
    if layout.x_figure == "delay_slots":
        if panel.near_budget:
            axes.set(xscale="linear", xlim=(0.6 * budget_slots, 2 * budget_slots))
            near = numbers(rows, panel.figure)[numbers(rows, "delay_slots") <= 2 * budget_slots]
            if len(near) and near.min() > 0:
                axes.set_ylim(0.85 * near.min(), 2 * near.min())
        return {"delay budget": axes.axvline(budget_slots, **_GUIDE)}
    if panel.figure == "delay_slots":
        return {"delay budget": axes.axhline(budget_slots, **_GUIDE)}
    return {}


def _scale_x(axes: Axes, xs: np.ndarray, log: bool | None, measured: bool) -> None:
    if log is None:  # use it if the values span more than a decade, and are more even on it
        log = len(xs) > 2 and xs[0] > 0 and xs[-1] > 10 * xs[0]
        log = log and _unevenness(np.log(xs)) < _unevenness(xs)
    if log and xs[0] > 0:
        axes.set_xscale("log")
        plain_ticks(axes.xaxis)
    elif not measured and len(xs) <= 8 and (len(xs) == 1 or _unevenness(xs) < 1e-6):
        axes.set_xticks(xs)
    elif (xs == np.round(xs)).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _scale_y(axes: Axes, values: np.ndarray, log: bool | None) -> None:
    drawn = values[~np.isnan(values)]
    if len(drawn) and drawn.min() > 0:
        if drawn.max() > 30 * drawn.min() if log is None else log:
            axes.set_yscale("log")
            plain_ticks(axes.yaxis)
    elif len(drawn) and not drawn.any():
        axes.set_ylim(-0.05, 1)


def _unevenness(xs: np.ndarray) -> float:
    steps = np.diff(xs)
    return float(steps.std() / steps.mean())
