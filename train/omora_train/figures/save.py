"""Playing the paper's figures and writing their files."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import omora_agents
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.pool import check_workers
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import default_seeds, scenario_name
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, check_output
from omora_gym.support.seeds import check_seeds
from omora_gym.version import __version__
from omora_train.figures.plan import METHODS, PLANS, choose
from omora_train.outputs import csv_text, write_files
from omora_train.plotting import LOOKS
from omora_train.sweep.draw import pictures
from omora_train.sweep.measure import Cell, measure
from omora_train.sweep.rows import Row, difference, estimate, summarise
from omora_train.sweep.save import SUFFIXES

FORMAT_VERSION = 1
MAX_SEEDS = 10_000
_FIGURES = ("service_cost", "queue_bits", "delay_slots", "migrations", "outage_share")
_LOOKS = LOOKS | {label: LOOKS[agent] for label, agent in METHODS.items()}


def figure_seeds(scenario: Scenario) -> range:
    """The first fifth of the test seeds, because the figures play each seed about 170 times."""
    seeds = default_seeds(scenario)
    return seeds[: len(seeds) // 5]


def save_figures(
    scenario: Scenario,
    folder: PathLike,
    *,
    seeds: Iterable[int] | None = None,
    only: list[str] | None = None,
    V: float | None = None,
    workers: int | None = 1,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write each figure as PNG, PDF and CSV, and return their rows and files, ready for JSON.

    `V` is shared by the three methods in Figs. 3 to 5. Left unset, it is OMORA's tuned V.
    """
    names, folder, workers = choose(only), Path(folder), check_workers(workers)
    seeds = check_seeds(figure_seeds(scenario) if seeds is None else seeds)
    if len(seeds) > MAX_SEEDS:
        raise InputError(f"{len(seeds):,} seeds is past the figures' limit of {MAX_SEEDS:,}.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder for the figures.")
    paths = {
        name: {end: check_output(folder / f"{name}.{end}", overwrite) for end in SUFFIXES}
        for name in names
    }
    if V is not None or not all(PLANS[name].sweeps_v for name in names):
        V = omora_agents.make("omora", scenario, V=V).V
    cells = {name: PLANS[name].cells(scenario, V) for name in names}
    measure([cell for own in cells.values() for cell in own], seeds, Checkpoints(False), workers)
    figures = {}
    contents: dict[Path, str | bytes] = {}
    for name, own in cells.items():
        plan, rows = PLANS[name], figure_rows(own)
        caption = _caption(scenario, len(seeds), None if plan.sweeps_v else V)
        lines = [_csv_line(row, cell.point.scenario) for row, cell in zip(rows, own, strict=True)]
        made: dict[str, str | bytes] = {"csv": csv_text(lines)}
        made |= pictures(replace(plan.layout, caption=caption), rows, _LOOKS, dpi=160)
        contents |= {path: made[suffix] for suffix, path in paths[name].items()}
        files = [str(path) for path in paths[name].values()]
        figures[name] = {"title": plan.title, "files": files, "rows": lines}
    write_files(contents, overwrite)
    return {
        "version": FORMAT_VERSION,
        "package_version": __version__,
        "scenario": scenario_name(scenario),
        "scenario_hash": scenario.digest,
        "seeds": seeds,
        "V": V,
        "figures": figures,
    }


def figure_rows(cells: Sequence[Cell]) -> list[Row]:
    """The rows of a figure's sweep. The paper's methods also get their gap to OMORA's cost."""
    for cell in cells:
        if cell.error:
            raise cell.error
    rows = summarise(cells)
    if any(row["agent"] == "OMORA" for row in rows):
        for row, cell in zip(rows, cells, strict=True):
            gap, _ = difference(cell, cells, "OMORA", "service_cost")
            row |= estimate("gap_to_omora", *gap)
    return rows


def _csv_line(row: Row, scenario: Scenario) -> Row:
    """The columns that `omora figures` writes."""
    names = [name + end for name in (*_FIGURES, "gap_to_omora") for end in ("", "_low", "_high")]
    return {
        "agent": row["agent"],
        "V": row["V"],
        "min_rate_bps": scenario.min_rate_bps,
        "migration_cost": scenario.migration_cost,
        "slot": scenario.episode_slots,
        **{name: row[name] for name in names if name in row},
    }


def _caption(scenario: Scenario, episodes: int, V: float | None) -> str:
    name = scenario_name(scenario) or scenario.digest[:8]
    setting = f"Scenario {name}" + (f", V = {V:.4g}" if V else "")
    if episodes == 1:
        return f"{setting}. One episode, so no error bars."
    return f"{setting}. Means of {episodes:,} episodes, with 95% bootstrap intervals."
