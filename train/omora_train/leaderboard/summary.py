"""One agent's result as a table."""

from collections.abc import Callable
from functools import partial

from omora_gym.evaluation.adapting.setups import DEFAULT_KINDS
from omora_gym.evaluation.results.result import Result
from omora_gym.support.progress import printable
from omora_train.leaderboard import cells
from omora_train.leaderboard.contests import Contest

_LONGEST_SETTING = 40


def summary(result: Result, contest: Contest) -> cells.Table:
    """Each of the result's figures, with its interval."""
    budget_slots = contest.scenario.delay_budget_slots
    lines: dict[str, tuple[str, Callable[[float], str]]] = {
        "score": ("score (lower is better)", cells.number),
        "service_cost": ("service cost per slot", cells.number),
        "cpu_cost": ("  CPU", cells.number),
        "radio_cost": ("  radio", cells.number),
        "migration_cost": ("  migration", cells.number),
        "leftover_cost": ("charge for leftover work", cells.number),
        "delay_slots": ("mean delay, slots", partial(cells.delay, budget_slots=budget_slots)),
        "worst_delay_slots": ("worst device's delay, slots", cells.number),
        "migrations": ("migrations per slot", cells.number),
        "repaired_share": ("repaired share", cells.share),
        "outage_share": ("outage share", cells.share),
        "decision_s": ("time per decision", cells.duration),
    }
    rows = []
    for figure, (label, show) in lines.items():
        mark = cells.OVER_BUDGET * (figure == "delay_slots" and result.over_budget)
        bounds = ", ".join(map(show, result.intervals.get(figure, ())))
        rows.append([label, show(getattr(result, figure)) + mark, f"[{bounds}]" if bounds else ""])
    for name, (label, show) in cells.part_figures([result]).items():
        bounds = ", ".join(map(show, result.intervals.get(f"figures.{name}", ())))
        rows.append([label, show(result.figures[name]), f"[{bounds}]" if bounds else ""])

    notes = [cells.over_budget_note(budget_slots)] if result.over_budget else []
    if result.fallbacks:
        notes.append(cells.fallback_note(result))
    if result.settings:
        notes.append(f"Settings: {describe_settings(result)}")
    setup = {key: getattr(result, key) for key in ("action", "observation", "wrapper")}
    if shown := [
        f"{key} {value}" for key, value in setup.items() if value != DEFAULT_KINDS.get(key)
    ]:
        notes.append(printable(f"Played with: {', '.join(shown)}"))
    title = f"{printable(result.agent)} on {cells.describe_run(contest.name, contest.seeds)}"
    return cells.Table(title, ["figure", "mean", "95% interval"], rows, notes, names=0)


def describe_settings(result: Result) -> str:
    """The agent's settings on one line."""
    pairs = []
    for name, value in result.settings.items():
        text = f"{value:g}" if isinstance(value, float) else str(value)
        pairs.append(f"{name}={text[:_LONGEST_SETTING]}{'...' * (len(text) > _LONGEST_SETTING)}")
    return printable(", ".join(pairs))
