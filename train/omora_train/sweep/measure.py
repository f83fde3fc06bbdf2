"""Playing every agent at every point of a sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from omora_agents.entry import Entry
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.results.result import Result
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.progress import progress
from omora_train.lineup import SETUP_OPTIONS, Competitor, Request, play_all
from omora_train.sweep.points import Point


@dataclass
class Cell:
    """One agent at one point."""

    competitor: Competitor
    point: Point
    entry: Entry
    ignored: tuple[str, ...] = ()  # the point's settings that this agent does not get
    log: Path | None = None
    result: Result | None = None
    error: Exception | None = None


def prepare(
    competitors: Sequence[Competitor],
    points: Sequence[Point],
    trust_pickle: bool = False,
    tune: bool = False,
) -> list[Cell]:
    """Build each agent at each point, so that one that does not fit is refused before any work."""
    cells = []
    with progress("Preparing agents", len(competitors) * len(points)) as advance:
        for competitor in competitors:
            keys = _keys_taken(competitor, points[0], trust_pickle)
            ignored = tuple(key for key in points[0].settings if key not in keys)
            for point in points:
                own = competitor.with_options({key: point.settings[key] for key in keys})
                try:
                    entry = own.prepare(point.scenario, trust_pickle, tune)
                except InputError as error:
                    raise InputError(f"{competitor.text} cannot play at {point}: {error}") from None
                cells.append(Cell(competitor, point, entry, ignored))
                advance()
    return cells


def check_settings_are_used(cells: Sequence[Cell]) -> None:
    """Refuse a setting that no agent takes."""
    for key in cells[0].point.settings:
        if all(key in cell.ignored for cell in cells):
            known = sorted({name for cell in cells for name in cell.competitor.parameters()})
            if known and key not in (*known, "V"):
                raise unknown_name("setting of these agents:", key, known)
            raise InputError(f"{key} is given, but none of the agents takes it.")


def _keys_taken(competitor: Competitor, point: Point, trust_pickle: bool) -> list[str]:
    """The point's settings that the agent takes, and that it was not given in brackets."""
    keys = [key for key in point.settings if not competitor.has_option(key)]
    taken = [key for key in keys if key != "V" and (key in SETUP_OPTIONS or competitor.takes(key))]
    own = competitor.with_options({key: point.settings[key] for key in taken})
    return [*taken, "V"] if "V" in keys and own.takes_v(point.scenario, trust_pickle) else taken


def name_logs(cells: Sequence[Cell], path: Path) -> None:
    """Give each cell a log file. `x.csv` becomes `x-AGENT-POINT.csv`, both counted from 1."""
    agents = list(dict.fromkeys(cell.competitor.text for cell in cells))
    for index, cell in enumerate(cells):
        agent, point = divmod(index, len(cells) // len(agents))
        cell.log = path.with_stem(f"{path.stem}-{agent + 1}-{point + 1}")


def measure(
    cells: Sequence[Cell],
    seeds: list[int],
    checkpoints: Checkpoints,
    workers: int = 1,
    scheduler: str | None = None,
) -> None:
    """Tune and play every cell, and set its result or its error."""
    requests = [Request(cell.entry, cell.point.scenario, seeds, cell.log) for cell in cells]
    outcomes = play_all(requests, checkpoints, workers, scheduler)
    for cell, outcome in zip(cells, outcomes, strict=True):
        if isinstance(outcome, Result):
            cell.result = outcome
        else:
            cell.error = outcome
