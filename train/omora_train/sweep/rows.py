"""A sweep's results as rows: one for each agent and point, with every figure."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from omora_gym.evaluation.results.comparison import paired_difference
from omora_gym.evaluation.results.figures import PART_PREFIX
from omora_gym.evaluation.results.intervals import Interval
from omora_gym.evaluation.results.result import Result
from omora_gym.evaluation.results.summary import figure_names
from omora_train.sweep.measure import Cell

Row = dict[str, Any]
Value = tuple[Any, Interval | None]  # a figure and its interval; None where it is missing

COMPARED = ("difference", "relative_difference")  # the figures that --against adds
SOURCE = "_source"  # ends the name of a column that says where a value came from


def agent_labels(cells: Sequence[Cell]) -> dict[str, str]:
    """Each agent's name, by what the user typed. Agents that share a name keep what was typed."""
    names = {cell.competitor.text: cell.competitor.name or cell.competitor.text for cell in cells}
    names |= {cell.competitor.text: cell.result.agent for cell in cells if cell.result}
    taken = list(names.values())
    return {text: name if taken.count(name) == 1 else text for text, name in names.items()}


def summarise(cells: Sequence[Cell], against: str | None = None) -> list[Row]:
    """Rows with the same keys. A figure is None where it is missing, or the agent failed.

    `against` is the text of one of the agents. The others are compared with it at each point.
    """
    found = [figure_names(cell.result.episodes) for cell in cells if cell.result]
    names = dict.fromkeys(["score", *(name for each in found for name in each), "fallbacks"])
    named = (name for cell in cells if cell.result for name in cell.result.sources)
    sources = dict.fromkeys(["policy", "constants", "V", *named])
    labels, rows = agent_labels(cells), []
    for cell in cells:
        result, scenario = cell.result, cell.point.scenario
        row: Row = {"agent": labels[cell.competitor.text]}
        row |= {column(field): value for field, value in cell.point.values.items()}
        row["V"] = result and result.settings.get("V", result.kinds["action"].get("V"))
        for name in names:
            row |= estimate(name, *_figure(result, name))
        if against is not None:
            absolute, relative = difference(cell, cells, against)
            row |= estimate(COMPARED[0], *absolute) | estimate(COMPARED[1], *relative)
        has_budget = scenario.objective.uses_delay_budget(scenario)
        row["over_budget"] = result and result.over_budget
        row["delay_budget_slots"] = scenario.delay_budget_slots if has_budget else None
        row["broken_limits"] = " ".join(result.broken_limits) if result else ""
        row["blind_to"] = " ".join(map(str, result.settings.get("blind_to", ()) if result else ()))
        row["trained_on"] = result and result.trained_on
        row |= {name + SOURCE: result and result.sources.get(name) for name in sources}
        row["episodes"] = len(result.seeds) if result else 0
        rows.append(row | {"scenario_hash": scenario.digest})
    return rows


def difference(
    cell: Cell, cells: Sequence[Cell], against: str, figure: str = "score"
) -> tuple[Value, Value]:
    """The paired difference from the agent `against` at the same point: absolute, and relative."""
    place = against, cell.point.values
    [other] = (each for each in cells if (each.competitor.text, each.point.values) == place)
    if not (cell.result and other.result):
        return (None, None), (None, None)
    gap = paired_difference(
        cell.result.episodes, other.result.episodes, cell.point.scenario, figure
    )
    return (gap.absolute, gap.interval), (gap.relative, gap.relative_interval)


def estimate(name: str, value: Any, interval: Interval | None) -> Row:
    """A figure and the ends of its interval, as three columns."""
    low, high = interval or (None, None)
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def column(field: str) -> str:
    """A varied field's key in a row. It has a prefix because `migration_cost` is also a figure."""
    return f"vary.{field}"


def numbers(rows: Sequence[Row], name: str) -> np.ndarray:
    """One column. What is missing becomes NaN, which is not drawn."""
    return np.array([row.get(name) for row in rows], float)


def flaw(row: Row) -> str:
    """Why a point gets a mark, or "" if it gets none.

    A tuned V gives a delay just under or just over the budget, so only a delay whose whole
    interval is over the budget counts.
    """
    if row.get("broken_limits"):
        return "breaks a limit"
    least_slots = row.get("delay_slots_low") or row.get("delay_slots") or 0
    is_late = least_slots > (row.get("delay_budget_slots") or math.inf)
    return "over the delay budget" if is_late else ""


def _figure(result: Result | None, name: str) -> Value:
    if result is None:
        return None, None
    own = name.removeprefix(PART_PREFIX)
    value = getattr(result, name) if own == name else result.figures.get(own)
    return value, result.intervals.get(name)
