"""Making figures and writing their files."""

import csv
import io
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import omora_agents
from omora_gym.evaluation.playing.pool import check_workers
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import default_seeds, scenario_name
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, check_output, write_atomically
from omora_gym.support.seeds import check_seeds
from omora_gym.version import __version__
from omora_train.figures.draw import pictures
from omora_train.figures.measure import Row, measure, summarise
from omora_train.figures.plan import PLANS, choose

FORMAT_VERSION = 1
MAX_SEEDS = 10_000
SUFFIXES = ("png", "pdf", "csv")


def figure_seeds(scenario: Scenario) -> range:
    """The first fifth of the test seeds, as the figures play each of them some 170 times."""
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
    runs = {name: PLANS[name].runs(scenario, V or 0.0) for name in names}
    results = iter(measure([run for name in names for run in runs[name]], seeds, workers))
    figures = {}
    for name in names:
        plan, rows = PLANS[name], summarise(runs[name], list(islice(results, len(runs[name]))))
        caption = _caption(scenario, len(seeds), None if plan.sweeps_v else V)
        contents = {
            **pictures(plan, rows, caption, scenario.delay_budget_slots),
            "csv": csv_bytes(rows),
        }
        for suffix, path in paths[name].items():
            write_atomically(path, contents[suffix], overwrite)
        files = [str(path) for path in paths[name].values()]
        figures[name] = {"title": plan.title, "files": files, "rows": rows}
    return {
        "version": FORMAT_VERSION,
        "package_version": __version__,
        "scenario": scenario_name(scenario),
        "scenario_hash": scenario.digest,
        "seeds": seeds,
        "V": V,
        "figures": figures,
    }


def _caption(scenario: Scenario, episodes: int, V: float | None) -> str:
    name = scenario_name(scenario) or scenario.digest[:8]
    setting = f"Scenario {name}" + (f", V = {V:.4g}" if V else "")
    if episodes == 1:
        return f"{setting}. One episode, so no error bands."
    return f"{setting}. Means of {episodes:,} episodes, with 95% bootstrap intervals."


def csv_bytes(rows: list[Row]) -> bytes:
    """Rows with the same keys, under a header."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()
