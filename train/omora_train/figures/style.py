"""How every plot looks, and its files. None uses pyplot, so the user's backend is left alone."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from omora_train.figures.measure import Row

# Okabe and Ito's colours, with markers and dashes that tell curves apart in grey too.
LOOKS = {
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
}
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e4e7ec",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}


def rendered(
    draw: Callable[[], Figure], dpi: int, style: Mapping[str, Any] | None = None
) -> dict[str, bytes]:
    """What `draw` gives, as PNG and PDF, by suffix. The same drawing gives the same bytes."""
    files = {}
    with matplotlib.style.context(["default", _STYLE, dict(style or {})]):
        figure = draw()
        for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, dpi=dpi, metadata=metadata)
            files[suffix] = buffer.getvalue()
    return files


def numbers(rows: list[Row], name: str) -> np.ndarray:
    """One column. What is missing becomes NaN, which is not drawn."""
    return np.array([row.get(name) for row in rows], float)


def plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers, more of them the less it spans."""
    low, high = axis.get_view_interval()
    steps = (1,) if high > 200 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
