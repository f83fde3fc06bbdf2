"""A sweep's results as rows: one for each agent and point, with every figure."""

from collections.abc import Sequence
from typing import Any

from omora_gym.evaluation import evaluate
from omora_gym.evaluation.results.result import MEANS, Result
from omora_gym.support.errors import unknown_name
from omora_train.figures.measure import Row
from omora_train.sweep.measure import Cell
from omora_train.sweep.points import Point

_ALWAYS = ("score", *MEANS, "fallbacks")


def find_figures(figures: Sequence[str], points: Sequence[Point]) -> tuple[str, ...]:
    """Each figure's key in a row. One slot shows which figures a point's parts add."""
    keys = {name: name for name in (*_ALWAYS, "V")}
    for point in points:
        if keys.keys() >= set(figures):
            break
        one_slot = point.scenario.replace(episode_slots=1)
        for name in evaluate("random", one_slot, [0], show_progress=False).figures:
            keys = dict.fromkeys([name, f"figures.{name}"], f"figures.{name}") | keys
    for name in figures:
        if name not in keys:
            raise unknown_name("figure", name, [key for key in keys if "." not in key])
    return tuple(dict.fromkeys(keys[name] for name in figures))


def agent_labels(cells: Sequence[Cell]) -> dict[str, str]:
    """Each agent's own name, or where two share one, what the user called them."""
    names = {cell.agent: cell.player.name for cell in cells}
    taken = list(names.values())
    return {agent: name if taken.count(name) == 1 else agent for agent, name in names.items()}


def summarise(cells: Sequence[Cell]) -> list[Row]:
    """Rows with the same keys. A figure is None where it is missing, or the agent failed."""
    results = [cell.outcome for cell in cells if isinstance(cell.outcome, Result)]
    names = dict.fromkeys([*_ALWAYS, *(name for result in results for name in _figures(result))])
    labels, rows = agent_labels(cells), []
    for cell in cells:
        result = cell.outcome if isinstance(cell.outcome, Result) else None
        figures, intervals = (_figures(result), result.intervals) if result else ({}, {})
        row: Row = {"agent": labels[cell.agent]}
        row |= {column(field): value for field, value in cell.point.values.items()}
        row["V"] = result and result.settings.get("V")
        for name in names:
            row[name] = figures.get(name)
            row[f"{name}_low"], row[f"{name}_high"] = intervals.get(name, (None, None))
        row["over_budget"] = result and result.over_budget
        row["delay_budget_slots"] = cell.point.scenario.delay_budget_slots
        row["blind_to"] = " ".join(map(str, cell.player.settings.get("blind_to", ())))
        row["episodes"] = len(result.seeds) if result else 0
        rows.append(row | {"scenario_hash": cell.point.scenario.digest})
    return rows


def column(field: str) -> str:
    """A varied field's key in a row. `migration_cost`, for one, is also a figure."""
    return f"vary.{field}"


def is_clearly_late(row: Row) -> bool:
    """Whether the delay's whole interval is over the budget. A tuned V lands on either side."""
    return (row["delay_slots_low"] or row["delay_slots"] or 0) > row["delay_budget_slots"]


def _figures(result: Result) -> dict[str, Any]:
    own = {f"figures.{name}": value for name, value in result.figures.items()}
    return {name: getattr(result, name) for name in _ALWAYS} | own
