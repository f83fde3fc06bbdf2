"""One agent's result as a table."""

from omora_gym.envs.view import default_action
from omora_gym.evaluation.results.comparison import Difference, paired_difference
from omora_gym.evaluation.results.figures import FIGURES, PART_PREFIX
from omora_gym.evaluation.results.result import Result
from omora_gym.scenario import Scenario
from omora_gym.support.progress import printable
from omora_train.leaderboard import cells, notes
from omora_train.leaderboard.contests import Contest

_LONGEST_SETTING = 40
_NOT_SHOWN = ("task_delay_slots", "num_finished_tasks", "num_ended_tasks")


def summary(result: Result, contest: Contest, against: Result | None = None) -> cells.Table:
    """Each of the result's figures with its interval, and its difference from `against`."""
    scenario, limits = contest.scenario, dict(result.limits)
    if scenario.objective.uses_delay_budget(scenario):
        limits.setdefault("delay_slots", scenario.delay_budget_slots)
    gaps = differences(result, against, scenario) if against else {}
    rows = []
    for figure, label in _labels(result, scenario).items():
        value, limit = result.value(figure), limits.get(figure.removeprefix(PART_PREFIX))
        show = cells.figure_format(figure, [value])
        text = show(value) if limit is None else cells.against_limit(value, limit, show)
        rows.append([label, text, cells.interval(result.intervals.get(figure), show)])
        rows[-1] += cells.difference(gaps.get(figure), show=show) if against else []
    header = ["figure", "mean", "95% interval"]
    header += [printable(f"vs {against.agent}"), "95% paired"] if against else []
    title = f"{printable(result.agent)} on {cells.describe_run(contest.name, contest.seeds)}"
    return cells.Table(title, header, rows, list(map(printable, _notes(result, scenario))), names=0)


def differences(result: Result, against: Result, scenario: Scenario) -> dict[str, Difference]:
    """The paired difference of every figure that is shown and that both results have."""
    return {
        figure: paired_difference(result.episodes, against.episodes, scenario, figure)
        for figure in _labels(result, scenario)
        if figure != "decision_s" and cells.figure_value(against, figure) is not None
    }


def _labels(result: Result, scenario: Scenario) -> dict[str, str]:
    """The figures to show, in order. The parts of the cost stand under it."""

    def key(name: str) -> str:
        name = name.removeprefix(PART_PREFIX)
        return name if name in FIGURES else PART_PREFIX + name

    labels = {"score": "score (lower is better)", "service_cost": "service cost per slot"}
    labels |= {key(name): f"  {cells.heading(name)}" for name in result.cost_parts}
    hidden = (*_NOT_SHOWN, *["leftover_cost"] * scenario.has_tasks)
    for name, figure in FIGURES.items():
        if result.value(name) is not None and name not in hidden:
            labels.setdefault(name, figure.label)
    for name in (*cells.part_figures([result]), *result.limits):
        labels.setdefault(key(name), cells.heading(name))
    return labels


def _notes(result: Result, scenario: Scenario) -> list[str]:
    lines = [notes.over_budget_note(scenario.delay_budget_slots)] if result.over_budget else []
    for figure in result.broken_limits:
        lines.append(f"{cells.FLAGGED} {figure} is over its limit of {result.limits[figure]:g}.")
    if result.fallbacks:
        lines.append(notes.fallback_note(result))
    lines += notes.blind_notes({result.agent: result})
    if result.settings:
        lines.append(f"Settings: {describe_settings(result)}")
    lines += [f"{notes.source_heading(kind)}: {text}." for kind, text in result.sources.items()]
    if result.trained_on:
        lines.append(f"It was made for {result.trained_on}, and is scored on another scenario.")
    usual = {"action": default_action(scenario), "observation": "flat", "wrapper": None}
    used = {key: getattr(result, key) for key in usual}
    if changed := [f"{key} {value}" for key, value in used.items() if value != usual[key]]:
        lines.append(f"Played with: {', '.join(changed)}")
    return lines


def describe_settings(result: Result) -> str:
    """The agent's settings on one line."""
    pairs = []
    for name, value in result.settings.items():
        text = f"{value:g}" if isinstance(value, float) else str(value)
        pairs.append(f"{name}={text[:_LONGEST_SETTING]}{'...' * (len(text) > _LONGEST_SETTING)}")
    return printable(", ".join(pairs))
