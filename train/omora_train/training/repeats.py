"""One training run for each of several seeds, and the report across them."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean, stdev

from scipy.stats import t as student

from omora_gym.evaluation import evaluate
from omora_gym.evaluation.results.intervals import Interval
from omora_gym.support.errors import InputError
from omora_gym.support.files import write_atomically
from omora_train.outputs import csv_text
from omora_train.training.run_folder import Point, RunFolder

REPORT_FILE, CURVES_FILE, CURVES_TABLE = SUMMARIES = "report.csv", "curves.png", "curves.csv"


@dataclass(frozen=True)
class Repeat:
    """A run's best checkpoint, which the tuning seeds chose, and its figures on the test seeds."""

    seed: int
    steps: int
    tuning_score: float
    score: float
    service_cost: float
    delay_slots: float


def seed_folders(folder: Path, seeds: Sequence[int], may_exist: bool) -> dict[int, Path]:
    """Where each seed's run goes. A folder that holds anything but such runs is refused."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; the runs need a folder.")
    names = [each.name for each in folder.glob("[!.]*")]
    runs = [name for name in names if re.fullmatch(r"seed-\d+", name)]
    if set(names) - {*runs, *(SUMMARIES if runs else [])}:
        raise InputError(f"{folder} holds other files. Choose a new or empty folder.")
    if runs and not may_exist:
        raise InputError(
            f"{folder} already holds runs. Go on with --resume, replace them with --overwrite, "
            "or choose another --output."
        )
    paths = {seed: folder / f"seed-{seed}" for seed in seeds}
    if others := sorted(set(runs) - {path.name for path in paths.values()}):
        raise InputError(
            f"{folder} also holds {', '.join(others)}, which the report would leave out. "
            "Cover them with --seed and --runs, or choose another --output."
        )
    return paths


def score_repeat(run: RunFolder, best: Point) -> Repeat:
    """Play a finished run's policy on the test seeds."""
    result = evaluate(run.path, run.scenario)
    figures = result.score, result.service_cost, result.delay_slots
    return Repeat(run.settings.seed, best.steps, best.score, *figures)


def mean_interval(values: Sequence[float]) -> Interval:
    """Student's 95% interval of the mean: a bootstrap of so few values would be too narrow."""
    half = float(student.ppf(0.975, len(values) - 1)) * stdev(values) / len(values) ** 0.5
    return fmean(values) - half, fmean(values) + half


def save_report(folder: Path, repeats: Sequence[Repeat]) -> None:
    """A line for each seed, with figures in full."""
    write_atomically(folder / REPORT_FILE, csv_text(list(map(asdict, repeats))), overwrite=True)
