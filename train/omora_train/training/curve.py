"""The learning curve."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from omora_gym.scenario import Scenario
from omora_gym.support.files import atomic_output, write_atomically
from omora_train.training.run_folder import Point


class Reference(NamedTuple):
    """The agent that a run is compared with, and its score on the checkpoints' seeds."""

    name: str
    score: float


def save_curves(path: Path, rows: Sequence[Mapping[str, float]]) -> None:
    """Write a CSV file with a row for each checkpoint."""
    lines: list[Iterable[object]] = [rows[0].keys()]
    lines += [row.values() for row in rows]
    text = "".join(",".join(map(str, line)) + "\n" for line in lines)
    write_atomically(path, text, overwrite=True)


def draw_curve(
    path: Path,
    title: str,
    curves: Mapping[str, Sequence[Point]],
    reference: Reference,
    scenario: Scenario,
) -> None:
    """Each checkpoint's score and delay on the tuning seeds, beside the reference's score."""
    figure = Figure(figsize=(7, 5), dpi=110, layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    for label, history in curves.items():
        steps = [point.steps for point in history]
        top.plot(steps, [point.score for point in history], "o-", markersize=4, label=label)
        bottom.plot(steps, [point.delay_slots for point in history], "o-", markersize=4)
    points = [point for history in curves.values() for point in history]
    if over := [(point.steps, point.score) for point in points if point.limit_excess]:
        top.plot(*zip(*over, strict=True), "kx", markersize=8, label="over a limit")
    top.axhline(reference.score, color="black", linestyle="--", label=reference.name)
    top.set_title(title, parse_math=False)
    top.set_ylabel("score on tuning seeds (lower is better)")
    # An untrained policy can score so badly that the rest of the curve could not be read.
    scores = [point.score for point in points]
    least, ceiling = min(*scores, reference.score), 1.6 * max(min(scores), reference.score)
    if least > 0 and max(scores) > ceiling:
        top.set_ylim(0.95 * least, ceiling)
    top.legend(loc="upper right")
    bottom.set(xlabel="steps", ylabel="delay (slots)")
    if scenario.objective.uses_delay_budget(scenario):
        bottom.axhline(scenario.delay_budget_slots, color="grey", linestyle=":", label="budget")
        bottom.set_ylim(0, 2 * scenario.delay_budget_slots)
        bottom.legend(loc="upper right")
    bottom.xaxis.set_major_formatter(EngFormatter(sep=""))
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
    with atomic_output(path, overwrite=True) as partial:
        figure.savefig(partial)
