"""Scenarios by name and in files."""

import os
from pathlib import Path
from typing import Any

from omora_gym.registration import ENV_IDS
from omora_gym.scenario.catalogue import SCENARIOS
from omora_gym.scenario.fields import MODEL_FIELDS, Scenario
from omora_gym.scenario.kinds import build_field, model_table
from omora_gym.scenario.model import Model
from omora_gym.support.documents import name_invisible_character, read_document, write_document
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.files import PathLike

FORMAT_VERSION = 1

ScenarioLike = Scenario | PathLike

_NAMED = SCENARIOS | {env_id: SCENARIOS[name] for name, env_id in ENV_IDS.items()}


def load_scenario(source: ScenarioLike = "paper") -> Scenario:
    """The scenario with this name or id, or in this file. A `Scenario` passes through."""
    if isinstance(source, Scenario):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A scenario is a name, a file or a Scenario, not {source!r}.")
    if isinstance(source, str) and source in _NAMED:
        return _NAMED[source]
    path = Path(source)
    if not (source and (os.path.lexists(path) or path.suffix or len(path.parts) > 1)):
        raise unknown_name("scenario", str(source), SCENARIOS)
    table = read_document(path, "scenario file", FORMAT_VERSION, may_be_empty=False)
    try:
        return scenario_from_table(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}{name_invisible_character(path)}") from None


def scenario_from_table(table: dict[str, Any], folder: Path) -> Scenario:
    """The scenario that a file in `folder` describes."""
    changes = dict(table)
    base_name = changes.pop("base", None)
    base_name = "paper" if base_name is None else str(base_name).strip()
    for name in changes:
        if name not in Scenario.model_fields:
            raise unknown_name("field", name, [*Scenario.model_fields, "base", "version"])
    base = _NAMED.get(base_name) or _NAMED.get(base_name.lower())
    if base is None:
        raise unknown_name("base scenario", base_name, SCENARIOS)
    for name in MODEL_FIELDS:
        if name in changes:
            try:
                changes[name] = build_field(name, changes[name], getattr(base, name), folder)
            except InputError as error:
                raise InputError(f"{name}: {error}{_misplaced(changes[name], error)}") from None
    return base.replace(**changes)


def _misplaced(table: Any, error: InputError) -> str:
    """In TOML, a field written below a table's heading silently becomes part of that table."""
    last = table[-1] if isinstance(table, list) and table else table
    for name in last if isinstance(last, dict) else ():
        if name in (*Scenario.model_fields, "base", "version") and repr(name) in str(error):
            return f" {name} belongs to the scenario: put it above the first table."
    return ""


def save_scenario(scenario: Scenario, path: PathLike, overwrite: bool = False) -> None:
    """Write what differs from the default, as TOML or JSON. Paths become relative to the file."""
    folder = Path(path).parent.resolve()
    values, defaults = scenario.to_dict(), SCENARIOS["paper"].to_dict()
    table = {name: value for name, value in values.items() if value != defaults[name]}
    for name in MODEL_FIELDS:
        if name == "parts" and scenario.parts:
            table[name] = [_portable(part, folder) for part in scenario.parts]
        elif name in table:
            table[name] = _portable(getattr(scenario, name), folder)
    write_document(path, table, FORMAT_VERSION, overwrite)


def _portable(model: Model, folder: Path) -> dict[str, Any]:
    if "<locals>" in model.kind:
        raise InputError(f"{model.kind} cannot be saved. Define it at the top level of a module.")
    table = model_table(model)
    for name, value in model:
        if isinstance(value, Path):
            table[name] = Path(os.path.relpath(value, folder)).as_posix()
        elif value is None and type(model).model_fields[name].default is None:
            del table[name]  # TOML has no null
    return table
