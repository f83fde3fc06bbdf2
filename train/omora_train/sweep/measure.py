"""Playing every agent at every point of a sweep, with V tuned there."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

from omora_agents import AGENTS
from omora_agents.entry import enter
from omora_agents.learned.agents import default_policy, shipped
from omora_agents.tuning.values import find_v
from omora_gym.evaluation.adapting.player import Player
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.chunk import repeatable
from omora_gym.evaluation.playing.pool import run_tasks
from omora_gym.evaluation.playing.runner import Job, run_jobs
from omora_gym.evaluation.results.result import Result
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import natural_v
from omora_gym.support.documents import read_document, write_document
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_gym.support.seeds import TUNING_START
from omora_train.sweep.points import Point

_KEPT_V_VERSION = 1


@dataclass
class Cell:
    """One agent at one point."""

    agent: str  # as the user gave it
    point: Point
    settings: dict[str, Any]  # all but V
    player: Player
    untuned: bool = False  # whether the player's V is a stand-in
    outcome: Result | Exception | None = None


def prepare(
    agents: Sequence[str], base: Scenario, points: Sequence[Point], trust_pickle: bool
) -> list[Cell]:
    """Build each agent at each point, without tuning, to refuse at once one that does not fit."""
    cells, any_takes_v = [], False
    with progress("Preparing agents", len(agents) * len(points)) as advance:
        for agent in agents:
            settings = {"trust_pickle": trust_pickle} | _one_policy(agent, base)
            takes_v = _takes_v(agent, points[0], settings)
            any_takes_v |= takes_v
            for point in points:
                knob = {"V": point.V or natural_v(point.scenario)} if takes_v else {}
                player = _enter(agent, point, settings | knob)
                cells.append(Cell(agent, point, settings, player, takes_v and point.V is None))
                advance()
    if points[0].V and not any_takes_v:
        raise InputError("V is given, but none of the agents takes it.")
    return cells


def _takes_v(agent: str, point: Point, settings: dict[str, Any]) -> bool:
    """Whether the sweep sets the agent's V: to the one given, or else as the agent tunes it."""
    try:
        player = _enter(agent, point, settings | {"V": natural_v(point.scenario)})
    except InputError:
        return False
    return bool(point.V) or hasattr(player.agent, "knob")


def _one_policy(agent: str, base: Scenario) -> dict[str, Any]:
    """Keep a learned agent from changing its policy at a point that is a named scenario."""
    if not (agent in AGENTS and shipped(agent)):
        return {}
    return {"policy": default_policy(agent, base)}


def _enter(agent: str, point: Point, settings: dict[str, Any]) -> Player:
    try:
        return enter(agent, point.scenario, settings)
    except InputError as error:
        raise InputError(f"{agent} cannot play at {point}: {error}") from None


def measure(
    cells: Sequence[Cell],
    seeds: list[int],
    checkpoints: Checkpoints,
    workers: int = 1,
    scheduler: str | None = None,
) -> None:
    """Give each cell its outcome. An agent that fails at a point loses that point alone."""
    untuned = [cell for cell in cells if cell.untuned]
    for cell, V in zip(untuned, _tune(untuned, checkpoints, workers, scheduler), strict=True):
        if isinstance(V, Exception):
            cell.outcome = RuntimeError(f"Tuning V failed. {V}")
        else:
            cell.player = _enter(cell.agent, cell.point, cell.settings | {"V": V})
    ready = [cell for cell in cells if cell.outcome is None]
    jobs = [Job(cell.player, cell.point.scenario, seeds) for cell in ready]
    for cell, outcome in zip(ready, run_jobs(jobs, checkpoints, workers, scheduler), strict=True):
        cell.outcome = outcome


def _tune(
    cells: Sequence[Cell], checkpoints: Checkpoints, workers: int, scheduler: str | None
) -> list[float | Exception]:
    """Each cell's V, kept beside the episodes, as a cluster's workers have caches of their own."""
    folders = [checkpoints.open(c.player, c.point.scenario, bool).folder for c in cells]
    paths = {index: folder / "V.json" for index, folder in enumerate(folders) if folder}
    found: dict[int, float | Exception] = {}
    for index, path in paths.items():
        with suppress(InputError, OSError, KeyError, TypeError, ValueError):
            found[index] = float(read_document(path, "checkpoint", _KEPT_V_VERSION)["V"])
    left = [index for index in range(len(cells)) if index not in found]
    makers = [cells[index].player.fresh for index in left]
    tasks = run_tasks(_tuned_v, makers, workers, scheduler, yield_errors=True)
    with progress("Tuning V at each point", len(left)) as advance, closing(tasks):
        for number, V in tasks:
            if isinstance(V, InputError):
                raise V
            found[left[number]] = V
            if left[number] in paths and not isinstance(V, Exception):
                with suppress(InputError, OSError):
                    write_document(paths[left[number]], {"V": V}, _KEPT_V_VERSION, True)
            advance()
    return [found[index] for index in range(len(cells))]


def _tuned_v(fresh: Callable[[], Any]) -> float:
    agent = fresh()
    with repeatable(TUNING_START):
        return find_v(agent.knob()).V
