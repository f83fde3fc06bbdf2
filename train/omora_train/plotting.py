"""The style that all plots share. No plot uses pyplot, so the user's backend is not changed."""

import io
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from omora_gym.support.progress import printable

Look = tuple[str, str, str]  # colour, marker, dashes

COLUMN_IN = 3.5  # the width of a journal's column
PANEL_HEIGHT_IN, KEY_ROW_IN = 2.4, 0.17
HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----")

# Okabe and Ito's colours, with markers and dashes that tell curves apart in grey too.
LOOKS: dict[str, Look] = {
    "omora": ("#0072B2", "o", "-"),
    "no-local": ("#D55E00", "^", "-."),
    "no-migration": ("#009E73", "s", "--"),
    "omora-exact": ("#56B4E9", "x", ":"),
    "omora-plus": ("#CC79A7", "D", "-"),
    "local-only": ("#E69F00", "v", "--"),
    "omora-tuned": ("#999933", "P", ":"),
    "omora-aware": ("#882255", "X", "-"),
    "ppo-guided": ("#000000", "*", "-"),
    "planner": ("#332288", "<", "--"),
    "shared": ("#AA4499", "h", "-."),
    "first-finish": ("#117733", "d", "-."),
    "dqn": ("#661100", ">", "--"),
}
_COLOURS = list(dict.fromkeys([*(look[0] for look in LOOKS.values()), "#888888"]))
_MARKERS = "p8H1+2*PX<>^vsDo"
_DASHES = ("-", "--", "-.", ":")
_STYLE: dict[str, Any] = {
    "font.size": 8,
    "legend.fontsize": 7.5,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "grid.color": "#e4e7ec",
    "grid.linewidth": 0.6,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}


def looks(names: Sequence[str], known: Mapping[str, Look] = LOOKS) -> dict[str, Look]:
    """A look for each name. A built-in agent always has the same one.

    Other names get the colours and markers that are used least, so no two look the same.
    """
    chosen = {name: known[name] for name in names if name in known}
    for index, name in enumerate(name for name in dict.fromkeys(names) if name not in known):
        taken = [look[:2] for look in chosen.values()]
        colour = min(_COLOURS, key=[colour for colour, _ in taken].count)
        free = [marker for marker in _MARKERS if (colour, marker) not in taken] or list(_MARKERS)
        marker = min(free, key=[marker for _, marker in taken].count)
        chosen[name] = colour, marker, _DASHES[index % len(_DASHES)]
    return {name: chosen[name] for name in names}


def print_style() -> AbstractContextManager[None]:
    """Draw in our style within the block, whatever the user's settings of matplotlib are."""
    return matplotlib.style.context(["default", _STYLE])


def rendered(draw: Callable[[], Figure], dpi: int = 300) -> dict[str, bytes]:
    """The figure that `draw` makes, as PNG and PDF, by suffix. The bytes are repeatable."""
    files = {}
    with print_style():
        figure = draw()
        for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, dpi=dpi, metadata=metadata)
            files[suffix] = buffer.getvalue()
    return files


def column_figure(draw: Callable[[Axes], None], height_in: float = PANEL_HEIGHT_IN) -> Figure:
    """One panel as wide as a column, under the key of what `draw` puts on it."""
    figure = Figure((COLUMN_IN, height_in), layout="constrained")
    axes = figure.subplots()
    draw(axes)
    # matplotlib's own search for labels would skip a name that starts with an underscore.
    artists: list[Any] = [*axes.lines, *axes.containers]
    labels = {str(artist.get_label()): artist for artist in artists}
    add_key(figure, {text: each for text, each in labels.items() if not text.startswith("_child")})
    return figure


def add_key(figure: Figure, key: Mapping[str, Any]) -> None:
    """Put the key above the panels, and make the figure taller by the rows that it needs."""
    if not key:
        return
    width_in, height_in = figure.get_size_inches()
    letters = max(map(len, key)) + 7  # with the sample of the curve
    rows = -(-len(key) // max(min(int(62 * width_in / COLUMN_IN) // letters, len(key)), 1))
    figure.set_size_inches(width_in, height_in + KEY_ROW_IN * rows)
    figure.legend(
        list(key.values()),
        list(key),
        loc="outside upper center",
        ncols=-(-len(key) // rows),
        columnspacing=1.2,
        handlelength=2.4,
    )


def plain_text(text: str) -> str:
    """A user's text, escaped so that matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers, unless they would be long."""
    low, high = axis.get_view_interval()
    if low <= 1e-4 or high >= 1e5:
        return
    steps = (1,) if high > 200 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
