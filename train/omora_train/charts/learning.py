"""Learning curves: the mean score over training runs, with a band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from omora_gym.evaluation.results.result import Result
from omora_gym.support.errors import InputError
from omora_train.charts.checkpoints import Learner
from omora_train.plotting import looks, plain_text
from omora_train.training.repeats import mean_interval

# Each band's two columns, and the words for it.
BANDS = {
    "range": ("least", "greatest", "from the least to the greatest"),
    "interval": ("mean_low", "mean_high", "the 95% interval of the mean"),
}
# An untrained policy can score so badly that the rest of the curve could not be read.
_AXIS_OVER_BEST = 1.8


def curve_rows(learner: Learner) -> list[dict[str, Any]]:
    """The runs' scores at each checkpoint, over the steps that all runs cover.

    A run that has no checkpoint at some number of steps is interpolated linearly.
    """
    runs = [np.array(sorted(run.items())).T for run in learner.runs.values()]
    first, last = max(steps[0] for steps, _ in runs), min(steps[-1] for steps, _ in runs)
    if first > last:
        raise InputError(
            f"The runs of {learner.name} share no range of steps. Its runs are: "
            f"{', '.join(learner.runs):.300}."
        )
    grid = np.unique(np.concatenate([steps for steps, _ in runs]))
    grid = grid[(first <= grid) & (grid <= last)]
    table = np.array([np.interp(grid, steps, scores) for steps, scores in runs])
    rows = []
    for steps, scores in zip(grid.tolist(), table.T.tolist(), strict=True):
        low, high = mean_interval(scores) if len(runs) > 1 else (None, None)
        row = {"curve": learner.name, "steps": steps, "runs": len(runs)}
        row |= {"mean": float(np.mean(scores)), "mean_low": low, "mean_high": high}
        rows.append(row | {"least": min(scores), "greatest": max(scores)})
    return rows


def draw_curves(
    axes: Axes, rows: Sequence[dict[str, Any]], band: str, reference: Result | None = None
) -> None:
    """A line and a band for each learner, and a dashed line at the reference's score."""
    bests = []
    for name, (colour, marker, dashes) in looks([row["curve"] for row in rows]).items():
        columns = "steps", "mean", *BANDS[band][:2]
        own = [[row[column] for column in columns] for row in rows if row["curve"] == name]
        steps, mean, low, high = np.array(own, float).T
        look: dict[str, Any] = {"marker": marker, "ms": 4, "mfc": "none"}
        look |= {"markevery": max(len(steps) // 10, 1), "label": plain_text(name)}
        axes.plot(steps, mean, color=colour, ls=dashes, lw=1.1, **look)
        axes.fill_between(steps, low, high, color=colour, alpha=0.18, lw=0)
        bests.append(mean.min())
    if reference:
        label = plain_text(reference.agent)
        axes.axhline(reference.score, color="#555555", lw=0.9, ls="--", label=label)
        bests.append(reference.score)
    ceiling = _AXIS_OVER_BEST * max(bests)
    if min(bests) > 0 and axes.get_ylim()[1] > ceiling:
        axes.set_ylim(0.93 * min(*bests, *(row["least"] for row in rows)), ceiling)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set(xlabel="Training steps", ylabel="Score (lower is better)")
