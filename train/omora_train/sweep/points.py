"""The points of a sweep. Each has a scenario, and settings for the agents."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from omora_agents.base import check_v
from omora_gym.scenario import Scenario
from omora_gym.scenario.model import Model
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.settings import Settings
from omora_train.values import parse_value, parse_values, shown, split_field

AGENT = "agent."  # a field that starts with this is a setting of the agents


@dataclass(frozen=True)
class Point:
    """One place on the horizontal axis."""

    values: dict[str, Any]  # of the varied fields; the first is the axis
    scenario: Scenario
    settings: dict[str, Any]  # such as V; each goes to the agents that take it

    def __str__(self) -> str:
        return _named(self.values)


def read_fields(
    vary: Sequence[str], fixed: Sequence[str]
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """The values of the varied fields and of the fixed ones, from `--vary` and `--set`."""
    if not vary:
        raise InputError("Say what to vary, such as --vary migration_cost=0.1,1,10.")
    varied = [split_field(pair, "--vary num_devices=4,8,12") for pair in vary]
    held = [split_field(pair, "--set server_capacity=8") for pair in fixed]
    fields = [field for field, _ in (*varied, *held)]
    for field in fields:
        if fields.count(field) > 1:
            raise InputError(f"{field} is given twice.")
    return (
        {field: parse_values(text) for field, text in varied},
        {field: parse_value(text) for field, text in held},
    )


def build_points(
    scenario: Scenario,
    varied: Mapping[str, list[Any]],
    fixed: Mapping[str, Any],
    agent_settings: Iterable[str] = (),
) -> list[Point]:
    """Build every point, or say why some cannot be built. Varied fields move together.

    `agent_settings` are names to suggest when a field is unknown.
    """
    if len({len(values) for values in varied.values()}) > 1:
        counts = " and ".join(f"{field} has {len(values)}" for field, values in varied.items())
        raise InputError(f"Varied fields move together and need as many values, but {counts}.")
    axis, ticks = next(iter(varied.items()))
    for index, tick in enumerate(ticks):
        if tick in ticks[:index]:
            raise InputError(f"{axis} has the value {shown(tick)} twice.")
    known = list(type(scenario).model_fields)
    settings = [field for field in (*varied, *fixed) if field == "V" or field.startswith(AGENT)]
    for field in (*varied, *fixed):
        if field.partition(".")[0] not in known and field not in settings:
            if field in agent_settings:
                raise InputError(f"{field} is a setting of an agent. Write {AGENT}{field}.")
            raise unknown_name("field", field, [*known, "V", *_nested_fields(scenario)])

    # A point that happens to equal another named scenario must not get that one's policies.
    scenario = scenario.with_base(scenario.base)
    points, refusals = [], []
    for row in zip(*varied.values(), strict=True):
        values = dict(zip(varied, row, strict=True))
        changes = {**fixed, **values}
        try:
            own = {field.removeprefix(AGENT): changes.pop(field) for field in settings}
            if own.get("V", "base") != "base":
                own["V"] = check_v(own["V"])
            points.append(Point(values, change(scenario, changes), own))
        except InputError as error:
            refusals.append(f"At {_named(values)}: {error}")
    if refusals:  # the last point is usually the most extreme, so its advice fits the others
        raise InputError(
            f"{len(refusals)} of {len(ticks)} points cannot be built. {refusals[-1]} "
            "Use --set FIELD=VALUE to change a field at every point."
        )
    return points


def change(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Change these dotted fields all at once, because one change may need another."""
    fields: dict[str, Any] = {}
    for field in sorted(changes, key=lambda field: field.count(".")):
        name, *path = field.split(".")
        current = fields.get(name, getattr(scenario, name))
        fields[name] = _put(current, name, path, changes[field])
    return scenario.replace(**fields)


def _put(current: Any, place: str, path: list[str], value: Any) -> Any:
    """A copy of the field `place`, as plain data, in which the entry at `path` is `value`."""
    if not path:  # for a model "none" is a kind, and for other fields it means None
        return None if value in ("none", "None") and not isinstance(current, Model) else value
    key, *rest = path
    if place == "parts" and not isinstance(current, list | tuple):
        current = [current]
    if isinstance(current, list | tuple):
        if not (key.isdecimal() and int(key) < len(current)):
            raise InputError(
                f"{place} is a list of {len(current)}, numbered from 0, and has no entry {key}."
            )
        entries = list(current)
        entries[int(key)] = _put(entries[int(key)], f"{place}.{key}", rest, value)
        return entries
    if isinstance(current, Model):
        if not dict(current):
            raise InputError(f"{place} is {current.kind}, which has no {key}. Set another kind.")
        current = {"kind": current.kind, **dict(current)}
    if current is None and place == "work.cloud":  # its parameters, given one by one, add a cloud
        current = {}
    if not isinstance(current, Mapping | str | Settings):
        raise InputError(f"{place} is a single value, and has no {key}.")
    table = {"kind": current} if isinstance(current, str) else dict(current)
    return table | {key: _put(table.get(key), f"{place}.{key}", rest, value)}


def _nested_fields(scenario: Scenario) -> list[str]:
    models = {name: value for name, value in scenario if isinstance(value, Model)}
    return [f"{name}.{field}" for name, model in models.items() for field, _ in model]


def _named(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{field}={shown(value)}" for field, value in values.items())
