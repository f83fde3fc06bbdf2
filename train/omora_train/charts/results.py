"""The distribution of delay, and the parts of the cost, for several results."""

from collections.abc import Mapping
from statistics import median
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from omora_gym.evaluation.results.result import Result
from omora_gym.evaluation.results.summary import delay_distribution
from omora_train.leaderboard.cells import number
from omora_train.plotting import HATCHES, looks, plain_text

# An axis ends at this multiple of the agents' median, or one poor agent would hide the others.
_AXIS_OVER_MEDIAN = 2.5
_LEAST_TAIL = 1e-4
_COSTS = {
    "cpu_cost": ("CPU", "#0072B2"),
    "radio_cost": ("radio", "#E69F00"),
    "migration_cost": ("migration", "#009E73"),
    "holding_cost": ("holding", "#56B4E9"),
    "drop_cost": ("drops", "#D55E00"),
    "extra_cost": ("own parts", "#CC79A7"),
}


def has_delays(result: Result) -> bool:
    """False if no task finished, or if the result was stored before version 0.3."""
    return any(episode.delay_counts for episode in result.episodes)


def draw_delays(axes: Axes, results: Mapping[str, Result], tail: bool = False) -> None:
    """The CDF of delay. With `tail`, one minus the CDF on a logarithmic axis."""
    curves = {name: delay_distribution(result.episodes) for name, result in results.items()}
    covered = 1 - _LEAST_TAIL if tail else 0.995
    ends = [delays[np.searchsorted(shares, covered)] for delays, shares in curves.values()]
    right = 1.05 * min(max(ends), _AXIS_OVER_MEDIAN * median(ends))
    for index, (name, (colour, marker, dashes)) in enumerate(looks(list(curves)).items()):
        delays, shares = curves[name]
        is_whole = results[name].num_ended_tasks is not None  # a task's delay is in whole slots
        # A fluid's curve is drawn with straight lines, so it must stay at 0 up to its least delay.
        start = [0] if is_whole else [0, delays[0]]
        xs, ys = np.r_[start, delays, max(right, delays[-1])], np.r_[[0] * len(start), shares, 1]
        look: dict[str, Any] = {"color": colour, "ls": dashes, "marker": marker, "mfc": "none"}
        axes.plot(
            xs,
            1 - ys if tail else ys,
            drawstyle="steps-post" if is_whole else "default",
            label=plain_text(name),
            lw=1.1,
            ms=4,
            **look,
            markevery=slice(1, -1) if is_whole else (0.03 * (index % 6), 0.18),
        )
    has_tasks = all(result.num_ended_tasks is not None for result in results.values())
    axes.set(
        xlim=(0, right), xlabel="Delay of finished tasks (slots)" if has_tasks else "Delay (slots)"
    )
    if tail:
        axes.set(yscale="log", ylim=(_LEAST_TAIL, 1.3), ylabel="Share with a longer delay")
    else:
        axes.set(ylim=(0, 1.02), ylabel="CDF")


def draw_costs(axes: Axes, results: Mapping[str, Result]) -> None:
    """A bar for each agent, stacked from the parts of its service cost, with the sum's interval."""
    places = np.arange(len(results))
    right, left = np.zeros(len(results)), np.zeros(len(results))  # a part's cost may be negative
    for (part, (label, colour)), hatch in zip(_COSTS.items(), HATCHES, strict=True):
        costs = np.array([result.cost_parts.get(part, 0.0) for result in results.values()])
        if costs.any():
            starts = np.where(costs < 0, left, right)
            style: dict[str, Any] = {"color": colour, "hatch": hatch, "ec": "white", "lw": 0.4}
            axes.barh(places, costs, 0.68, starts, label=label, **style)
            right, left = right + np.maximum(costs, 0), left + np.minimum(costs, 0)

    end = right[right <= _AXIS_OVER_MEDIAN * median(right)].max() or right.max() or 1.0
    span = end - left.min()
    for place, (result, bar_end) in enumerate(zip(results.values(), right, strict=True)):
        low, high = result.intervals.get("service_cost", (result.service_cost,) * 2)
        axes.plot((low, high), (place, place), "|-", color="black", lw=0.7, ms=4, mew=0.7)
        is_cut = bar_end > end + 0.05 * span
        text = number(result.service_cost) + " \N{RIGHTWARDS ARROW}" * bool(is_cut)
        x = min(max(bar_end, high), end + 0.05 * span) + 0.02 * span
        box = {"fc": "white", "ec": "none", "pad": 1} if is_cut else None
        axes.text(x, place, text, va="center", fontsize=7, bbox=box)
    axes.set_yticks(places, map(plain_text, results))
    axes.set(xlim=(left.min(), end + 0.3 * span), ylim=(len(results) - 0.5, -0.5))
    axes.set_xlabel("Service cost per slot")
    axes.grid(False, axis="y")
