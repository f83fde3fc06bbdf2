"""The points of a sweep: each a scenario, with some fields changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from omora_agents.base import check_v
from omora_gym.scenario import Scenario
from omora_gym.scenario.model import Model
from omora_gym.support.errors import InputError, unknown_name
from omora_train.sweep.values import parse_value, parse_values, shown, split_field


@dataclass(frozen=True)
class Point:
    """One place on the horizontal axis."""

    values: dict[str, Any]  # of the varied fields; the first is the axis
    scenario: Scenario
    V: float | None  # None to tune it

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
    scenario: Scenario, varied: Mapping[str, list[Any]], fixed: Mapping[str, Any]
) -> list[Point]:
    """Every point, or the reason why some cannot be built. Varied fields move together."""
    if len({len(values) for values in varied.values()}) > 1:
        counts = " and ".join(f"{field} has {len(values)}" for field, values in varied.items())
        raise InputError(f"Varied fields move together and need as many values, but {counts}.")
    axis, ticks = next(iter(varied.items()))
    for index, tick in enumerate(ticks):
        if tick in ticks[:index]:
            raise InputError(f"{axis} has the value {shown(tick)} twice.")
    known = [*type(scenario).model_fields, "V"]
    for field in (*varied, *fixed):
        if field.partition(".")[0] not in known[:-1] and field != "V":
            raise unknown_name("field", field, [*known, *_nested_fields(scenario)])

    points, refusals = [], []
    for row in zip(*varied.values(), strict=True):
        values = dict(zip(varied, row, strict=True))
        changes = {**fixed, **values}
        try:
            V = check_v(changes.pop("V")) if "V" in changes else None
            points.append(Point(values, change(scenario, changes), V))
        except InputError as error:
            refusals.append(f"At {_named(values)}: {error}")
    if refusals:  # the last is usually the furthest out, so that its remedy serves them all
        raise InputError(
            f"{len(refusals)} of {len(ticks)} points cannot be built. {refusals[-1]} "
            "Use --set FIELD=VALUE to change a field at every point."
        )
    return points


def change(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """The scenario with these dotted fields changed, all at once, as they may need each other."""
    fields: dict[str, Any] = {}
    for field in sorted(changes, key=lambda field: field.count(".")):
        name, *path = field.split(".")
        current = fields.get(name, getattr(scenario, name))
        fields[name] = _put(current, name, path, changes[field])
    return scenario.replace(**fields)


def _put(current: Any, place: str, path: list[str], value: Any) -> Any:
    """`current`, which is found at `place`, as plain data with `value` at the end of `path`."""
    if not path:  # "none" is a kind of model, and elsewhere the lack of a value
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
    if not isinstance(current, Mapping | str):
        raise InputError(f"{place} is a single value, and has no {key}.")
    table = {"kind": current} if isinstance(current, str) else dict(current)
    return table | {key: _put(table.get(key), f"{place}.{key}", rest, value)}


def _nested_fields(scenario: Scenario) -> list[str]:
    models = {name: value for name, value in scenario if isinstance(value, Model)}
    return [f"{name}.{field}" for name, model in models.items() for field, _ in model]


def _named(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{field}={shown(value)}" for field, value in values.items())
