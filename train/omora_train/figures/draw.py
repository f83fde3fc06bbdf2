"""Drawing a figure from its rows."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from omora_train.figures.measure import Row
from omora_train.figures.plan import METHODS, Panel, Plan
from omora_train.figures.style import LOOKS, numbers, plain_ticks, rendered

# A column's axis label, and what its values are divided by.
_AXES = {
    "V": ("V", 1),
    "slot": ("Slot", 1),
    "min_rate_bps": ("Minimum rate $R_{th}$ (Mbit/s)", 1e6),
    "migration_cost": (r"Migration cost $\varepsilon$", 1),
    "delay_slots": ("Delay (slots)", 1),
    "service_cost": ("Service cost (W)", 1),
    "gap_to_omora": ("Cost minus OMORA's (W)", 1),
    "queue_bits": ("Queue per device (Mbit)", 1e6),
    "outage_share": ("Outages (% of device-slots)", 0.01),
}
_OTHER_LOOK = ("#000000", "*", "-")


def pictures(plan: Plan, rows: list[Row], caption: str, budget_slots: float) -> dict[str, bytes]:
    """The figure as PNG and PDF, by suffix. The same rows give the same bytes."""
    return rendered(lambda: draw(plan, rows, caption, budget_slots), dpi=120)


def draw(plan: Plan, rows: list[Row], caption: str, budget_slots: float) -> Figure:
    """A row of panels that share one key."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    panels = figure.subplots(1, len(plan.panels), squeeze=False)[0]
    for axes, panel in zip(panels, plan.panels, strict=True):
        _panel(axes, plan, panel, rows, budget_slots)
    figure.suptitle(plan.title, x=0.005, ha="left", fontsize=11, fontweight="bold")
    figure.supxlabel(caption, x=0.005, ha="left", fontsize=8, color="#555555", parse_math=False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def _panel(axes: Axes, plan: Plan, panel: Panel, rows: list[Row], budget_slots: float) -> None:
    rows = [row for row in rows if panel.labels is None or row["agent"] in panel.labels]
    (x_label, x_unit), (y_label, y_unit) = _AXES[plan.x], _AXES[panel.quantity]
    for label in dict.fromkeys(row["agent"] for row in rows):
        curve = [row for row in rows if row["agent"] == label]
        colour, marker, dashes = LOOKS.get(METHODS.get(label, label), _OTHER_LOOK)
        xs = numbers(curve, plan.x) / x_unit
        ys, low, high = (
            numbers(curve, panel.quantity + end) / y_unit for end in ("", "_low", "_high")
        )
        look: dict[str, Any] = {"marker": marker, "markevery": max(len(xs) // 10, 1)}
        axes.plot(xs, ys, dashes, color=colour, label=label, lw=1.4, ms=3.5, zorder=3, **look)
        axes.fill_between(xs, low, high, color=colour, alpha=0.16, lw=0)
        if plan.x == "delay_slots":
            left, right = numbers(curve, "delay_slots_low"), numbers(curve, "delay_slots_high")
            axes.hlines(ys, left, right, color=colour, lw=0.7)
    axes.set(title=panel.title, xlabel=x_label, ylabel=y_label)
    if plan.log_x and numbers(rows, plan.x).min() > 0:
        axes.set_xscale("log")
        if plan.x != "V":
            plain_ticks(axes.xaxis)
    if panel.log and numbers(rows, panel.quantity).min() > 0:
        axes.set_yscale("log")
        plain_ticks(axes.yaxis)
    if panel.quantity == "gap_to_omora":
        axes.axhline(0, color="#555555", lw=0.8)
    if plan.x == "delay_slots":
        axes.axvline(budget_slots, color="#555555", lw=0.8, ls="--", label="delay budget")
        if panel.near_budget:
            _zoom(axes, rows, budget_slots)


def _zoom(axes: Axes, rows: list[Row], budget_slots: float) -> None:
    """Show delays near the budget, and costs up to twice the least one there."""
    first, last = 0.6 * budget_slots, 2 * budget_slots
    axes.set_xscale("linear")
    axes.set_xlim(first, last)
    least = min((r["service_cost"] for r in rows if r["delay_slots"] <= last), default=0)
    if least > 0:
        axes.set_ylim(0.85 * least, 2 * least)
