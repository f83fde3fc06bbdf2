"""Playing a figure's runs, and reducing them to rows of means with 95% intervals."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

import omora_agents
from omora_gym.evaluation.playing.episodes import play
from omora_gym.evaluation.playing.pool import run_tasks
from omora_gym.evaluation.results.intervals import interval_ends, resampled_means
from omora_gym.slot.state import Slot
from omora_gym.support.progress import progress
from omora_train.figures.plan import Run

# Each is a mean from the episode's start. The queue is one device's; the others are the network's.
QUANTITIES = ("service_cost", "queue_bits", "delay_slots", "migrations", "outage_share")
_TIME_POINTS = 100

Row = dict[str, Any]


def measure(runs: Sequence[Run], seeds: Sequence[int], workers: int | None = 1) -> list[np.ndarray]:
    """Every run's quantities, shaped (slots reported, quantities, episodes)."""
    results = {}
    tasks = run_tasks(partial(_play, seeds=seeds), runs, workers)
    with progress("Playing", len(runs)) as advance, closing(tasks):
        for index, values in tasks:
            results[index] = values
            advance()
    return [results[index] for index in range(len(runs))]


def summarise(runs: Sequence[Run], results: Sequence[np.ndarray]) -> list[Row]:
    """One row for each point. In the paper's figures, it includes the gap to OMORA."""
    omora = {_setting(r): v for r, v in zip(runs, results, strict=True) if r.label == "OMORA"}
    names = [*QUANTITIES, "gap_to_omora"] if omora else QUANTITIES
    heads, blocks = [], []
    for run, values in zip(runs, results, strict=True):
        if omora:
            values = np.hstack([values, (values - omora[_setting(run)])[:, :1]])
        blocks.append(values)
        heads += [{"agent": run.label, **dict(_setting(run)), "slot": s} for s in _slots(run)]
    values = np.concatenate(blocks)
    means = values.mean(axis=-1)
    lows, highs = _intervals(values)
    for head, *columns in zip(heads, means.tolist(), lows.tolist(), highs.tolist(), strict=True):
        for name, mean, low, high in zip(names, *columns, strict=True):
            head.update({name: mean, f"{name}_low": low, f"{name}_high": high})
    labels = [run.label for run in runs]
    return sorted(heads, key=lambda row: labels.index(row["agent"]))


def _intervals(values: np.ndarray) -> np.ndarray:
    """The lower and upper ends, shaped (2, points, quantities). One episode gives None."""
    if values.shape[-1] < 2:
        return np.full((2, *values.shape[:-1]), None)
    return interval_ends(resampled_means(values))


def _setting(run: Run) -> tuple[tuple[str, Any], ...]:
    return (
        ("V", run.V),
        ("min_rate_bps", run.scenario.min_rate_bps),
        ("migration_cost", run.scenario.migration_cost),
    )


def _slots(run: Run) -> list[int]:
    """After how many slots a run is reported."""
    last, points = run.scenario.episode_slots, _TIME_POINTS if run.over_time else 1
    return sorted({-(-last * point // points) for point in range(1, points + 1)})


def _play(run: Run, seeds: Sequence[int]) -> np.ndarray:
    scenario, reported = run.scenario, set(_slots(run))
    batches: list[list[np.ndarray]] = []
    sums: dict[str, Any] = {}

    def on_slot(slot: int, played: Slot) -> None:
        if slot == 0:
            batches.append([])
            sums.update(quantities=0.0)
        quantities = [
            played.totals["service_cost"],
            played.totals["backlog_bits"] / scenario.num_devices,
            (played.backlog_bits / played.devices["mean_arrival_bits"]).mean(axis=1),
            played.totals["migrations"],
            played.outage.mean(axis=1),
        ]
        sums["quantities"] += np.array(quantities)
        if slot + 1 in reported:
            batches[-1].append(sums["quantities"] / (slot + 1))

    play(omora_agents.make(run.agent, scenario, V=run.V), scenario, seeds, on_slot)
    return np.concatenate(batches, axis=-1)
