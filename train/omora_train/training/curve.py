"""The learning curve."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from omora_gym.support.files import atomic_output, write_atomically
from omora_train.training.run_folder import Point


def save_curves(path: Path, rows: Sequence[Mapping[str, float]]) -> None:
    """Write a CSV file with a row for each checkpoint."""
    lines = [rows[0].keys(), *(row.values() for row in rows)]
    text = "".join(",".join(map(str, line)) + "\n" for line in lines)
    write_atomically(path, text, overwrite=True)


def draw_curve(
    path: Path,
    title: str,
    curves: Mapping[str, Sequence[Point]],
    omora_score: float,
    budget_slots: float,
) -> None:
    """Each checkpoint's score and delay on the tuning seeds, with OMORA's score for comparison."""
    figure = Figure(figsize=(7, 5), dpi=110, layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    for label, history in curves.items():
        steps = [point.steps for point in history]
        top.plot(steps, [point.score for point in history], "o-", markersize=4, label=label)
        bottom.plot(steps, [point.delay_slots for point in history], "o-", markersize=4)
    scores = [point.score for history in curves.values() for point in history]
    top.axhline(omora_score, color="black", linestyle="--", label="OMORA")
    top.set_title(title, parse_math=False)
    top.set_ylabel("score on tuning seeds (lower is better)")
    # An untrained policy can be off any useful scale.
    ceiling = 1.6 * max(min(scores), omora_score)
    if max(scores) > ceiling:
        top.set_ylim(0.95 * min(*scores, omora_score), ceiling)
    bottom.axhline(budget_slots, color="grey", linestyle=":", label="budget")
    bottom.set(xlabel="steps", ylabel="delay (slots)", ylim=(0, 2 * budget_slots))
    bottom.xaxis.set_major_formatter(EngFormatter(sep=""))
    for axes in (top, bottom):
        axes.legend(loc="upper right")
        axes.grid(alpha=0.3)
    with atomic_output(path, overwrite=True) as partial:
        figure.savefig(partial)
