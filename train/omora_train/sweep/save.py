"""A sweep from start to end: checking, playing, and writing its files."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.pool import check_workers
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import default_seeds, scenario_name
from omora_gym.support.errors import InputError
from omora_gym.support.files import check_output, write_atomically
from omora_gym.support.seeds import check_seeds
from omora_gym.version import __version__
from omora_train.figures.measure import Row
from omora_train.figures.save import SUFFIXES, csv_bytes
from omora_train.leaderboard.text_formats import spreadsheet_text
from omora_train.sweep.draw import Layout, pictures
from omora_train.sweep.measure import measure, prepare
from omora_train.sweep.points import Point
from omora_train.sweep.rows import find_figures, summarise
from omora_train.sweep.values import is_number, shown

FORMAT_VERSION = 1
MAX_PANELS = 12


def save_sweep(
    base: Scenario,
    points: Sequence[Point],
    agents: Sequence[str],
    layout: Layout,
    output: str | None = None,
    *,
    seeds: Iterable[int] | None = None,
    overwrite: bool = False,
    trust_pickle: bool = False,
    workers: int | None = 1,
    scheduler: str | None = None,
    resume: bool = True,
) -> dict[str, Any]:
    """Write the sweep as PNG, PDF and CSV, and return its rows and files, ready for JSON.

    All points play the same seeds: by default, the test seeds of the one that has the fewest.
    """
    workers = check_workers(workers)
    fewest = min((default_seeds(point.scenario) for point in points), key=len)
    seeds = check_seeds(fewest if seeds is None else seeds)
    stem = _stem(output, layout.field)
    paths = {end: check_output(f"{stem}.{end}", overwrite) for end in SUFFIXES}
    if len(layout.figures) > MAX_PANELS:
        raise InputError(f"A picture holds {MAX_PANELS} figures at most. The CSV has them all.")
    ticks = [point.values[layout.field] for point in points]
    if layout.log_x and not all(is_number(tick) and tick > 0 for tick in ticks):
        raise InputError(f"A logarithmic axis needs every {layout.field} to be a number above 0.")
    layout = replace(layout, figures=find_figures(layout.figures, points))
    cells = prepare(agents, base, points, trust_pickle)

    checkpoints = Checkpoints(resume)
    measure(cells, seeds, checkpoints, workers, scheduler)
    rows = summarise(cells)
    failures = [
        {"agent": cell.agent, "point": str(cell.point), "cause": str(cell.outcome)}
        for cell in cells
        if isinstance(cell.outcome, Exception)
    ]
    if len(failures) == len(cells):
        paths = {}
    else:
        contents = pictures(layout, rows) | {"csv": csv_bytes(list(map(_csv_line, rows)))}
    for suffix, path in paths.items():
        write_atomically(path, contents[suffix], overwrite)
    if not failures:
        checkpoints.discard()
    return {
        "version": FORMAT_VERSION,
        "package_version": __version__,
        "scenario": scenario_name(base),
        "scenario_hash": base.digest,
        "figures": list(layout.figures),
        "seeds": seeds,
        "files": [str(path) for path in paths.values()],
        "rows": rows,
        "failures": failures,
    }


def _stem(output: str | None, field: str) -> Path:
    """The files' path without a suffix. In a folder, they are named after the field."""
    path = Path(output or ".")
    if not output or output.endswith(("/", os.sep)) or os.path.isdir(path):  # noqa: PTH112
        return path / f"sweep-{field}"
    return path.with_suffix("") if path.suffix[1:].lower() in SUFFIXES else path


def _csv_line(row: Row) -> Row:
    def cell(value: Any) -> Any:
        return spreadsheet_text(shown(value)) if isinstance(value, str | list | dict) else value

    return {spreadsheet_text(name): cell(value) for name, value in row.items()}
