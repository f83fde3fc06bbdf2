"""A sweep from start to end: checking, playing, and writing its files."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.pool import check_workers
from omora_gym.evaluation.playing.slot_log import check_log_path
from omora_gym.evaluation.results.figures import difference_between
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import default_seeds, scenario_name
from omora_gym.support.errors import InputError
from omora_gym.support.files import check_output
from omora_gym.support.seeds import choose_seeds
from omora_gym.version import __version__
from omora_train.figure_keys import find_figures
from omora_train.lineup import Competitor
from omora_train.outputs import csv_text, output_stem, write_files
from omora_train.sweep.draw import Layout, pictures
from omora_train.sweep.measure import Cell, check_settings_are_used, measure, name_logs, prepare
from omora_train.sweep.points import Point
from omora_train.sweep.rows import COMPARED, Row, agent_labels, summarise
from omora_train.values import is_number, shown

FORMAT_VERSION = 2  # it has all the columns and keys of version 1
MAX_PANELS = 12
SUFFIXES = ("png", "pdf", "csv")


@dataclass
class Sweep:
    """A sweep that has been played."""

    layout: Layout
    report: dict[str, Any]  # what --json prints
    paths: dict[str, Path]  # by suffix; none if every cell failed
    checkpoints: Checkpoints

    def save(self, overwrite: bool = False) -> None:
        """Write the PNG, PDF and CSV. The kept episodes are deleted only after that."""
        if self.paths:
            rows = self.report["rows"]
            contents: dict[str, str | bytes] = {"csv": csv_text(list(map(_csv_line, rows)))}
            contents |= pictures(self.layout, rows)
            write_files({path: contents[end] for end, path in self.paths.items()}, overwrite)
            self.report["files"] = [str(path) for path in self.paths.values()]
        if not self.report["failures"]:
            self.checkpoints.discard()


def run_sweep(
    base: Scenario,
    points: Sequence[Point],
    competitors: Sequence[Competitor],
    layout: Layout,
    output: str | None = None,
    *,
    seeds: Iterable[int] | str | None = None,
    against: str | None = None,
    tune: bool = False,
    log: Path | None = None,
    overwrite: bool = False,
    trust_pickle: bool = False,
    workers: int | None = 1,
    scheduler: str | None = None,
    resume: bool = True,
) -> Sweep:
    """Check everything, then play each agent at each point.

    All points play the same seeds: by default, the test seeds of the one that has the fewest.
    """
    workers = check_workers(workers)
    seeds = choose_seeds(seeds, min((default_seeds(point.scenario) for point in points), key=len))
    stem = output_stem(output, f"sweep-{layout.field}")
    paths = {end: check_output(f"{stem}.{end}", overwrite) for end in SUFFIXES}
    layout = _checked(layout, points, compared=against is not None)
    if against is not None:
        competitors, against = _with_reference(competitors, against)
    cells = prepare(competitors, points, trust_pickle, tune)
    check_settings_are_used(cells)
    if log:
        name_logs(cells, log)
        for cell in cells:
            check_log_path(cell.log or log, overwrite)

    checkpoints = Checkpoints(resume)
    measure(cells, seeds, checkpoints, workers, scheduler)
    rows, labels = summarise(cells, against), agent_labels(cells)
    played = any(cell.result for cell in cells)
    if played:
        _warn_if_uninformative(cells, rows, layout)
    report = {
        "version": FORMAT_VERSION,
        "package_version": __version__,
        "scenario": scenario_name(base),
        "scenario_base": base.base,
        "scenario_hash": base.digest,
        "figures": [panel.figure for panel in layout.panels],
        "against": against and labels[against],
        "seeds": seeds,
        "files": [],
        "logs": [str(cell.log) for cell in cells if cell.log and cell.result],
        "ignored": {labels[c.competitor.text]: list(c.ignored) for c in cells if c.ignored},
        "rows": rows,
        "failures": [
            {"agent": cell.competitor.text, "point": str(cell.point), "cause": str(cell.error)}
            for cell in cells
            if cell.error
        ],
    }
    return Sweep(layout, report, paths if played else {}, checkpoints)


def _checked(layout: Layout, points: Sequence[Point], compared: bool) -> Layout:
    """The layout, with each figure under its key in a row."""
    if len(layout.panels) > MAX_PANELS:
        raise InputError(f"A picture holds {MAX_PANELS} figures at most. The CSV has them all.")
    ticks = [] if layout.x_figure else [point.values[layout.field] for point in points]
    if layout.log_x and not all(is_number(tick) and tick > 0 for tick in ticks):
        raise InputError(f"A logarithmic axis needs every {layout.field} to be a number above 0.")
    names = [layout.x_figure or "score", *(panel.figure for panel in layout.panels)]
    if not compared and (asked := [name for name in names if name in COMPARED]):
        raise InputError(f"The figure {asked[0]} needs a reference. Add --against AGENT.")
    scenarios = (point.scenario for point in points)
    x_key, *keys = find_figures(names, scenarios, also=("fallbacks", "V", *COMPARED))
    panels = (replace(panel, figure=key) for panel, key in zip(layout.panels, keys, strict=True))
    return replace(
        layout,
        panels=tuple(dict.fromkeys(panels)),
        x_figure=layout.x_figure and x_key,
        cost_in_watts=not any(point.scenario.has_tasks for point in points),
    )


def _with_reference(
    competitors: Sequence[Competitor], against: str
) -> tuple[list[Competitor], str]:
    """The agents, with the reference added if it is not among them, and the reference's text."""
    for each in competitors:
        if against in (each.text, each.name):
            return list(competitors), each.text
    return [*competitors, Competitor.parse(against)], against


def _warn_if_uninformative(cells: Sequence[Cell], rows: list[Row], layout: Layout) -> None:
    """Warn of a figure that no result has, and of a field that changes nothing."""
    for name in {layout.x_figure or "score", *(panel.figure for panel in layout.panels)}:
        if all(row.get(name) is None for row in rows):
            warnings.warn(f"No result has the figure {name}, so it is not drawn.", stacklevel=2)
    first = {cell.competitor.text: cell for cell in reversed(cells)}
    if len(cells) > len(first) and all(_same(c, first[c.competitor.text]) for c in cells):
        warnings.warn(
            f"{layout.field} changes nothing here: every agent has the same figures at all "
            "points. It may act only together with another field, as drop_penalty needs "
            "deadline_slots. Use --set FIELD=VALUE for that field.",
            stacklevel=2,
        )


def _same(cell: Cell, other: Cell) -> bool:
    if not (cell.result and other.result) or cell.result.score != other.result.score:
        return False
    pairs = zip(cell.result.episodes, other.result.episodes, strict=True)
    return not any(difference_between(*pair) for pair in pairs)


def _csv_line(row: Row) -> Row:
    return {
        k: shown(value) if isinstance(value, list | dict) else value for k, value in row.items()
    }
