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
from omora_gym.support.settings import UNSET

FORMAT_VERSION = 1

ScenarioLike = Scenario | PathLike

_NAMED = SCENARIOS | {env_id: SCENARIOS[name] for name, env_id in ENV_IDS.items()}


def load_scenario(source: ScenarioLike = "paper") -> Scenario:
    """The scenario with this name or id, or in this file. A `Scenario` is returned as it is."""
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
    """Write the base and what differs from it, as TOML or JSON. Paths become relative."""
    folder, base = Path(path).parent.resolve(), SCENARIOS[scenario.base]
    table: dict[str, Any] = {} if scenario.base == "paper" else {"base": scenario.base}
    in_base = base.to_dict()
    for name, value in scenario.to_dict().items():
        if value == in_base[name]:
            continue
        if name == "parts":
            table[name] = [_portable(part, None, folder) for part in scenario.parts]
        elif name in MODEL_FIELDS:
            table[name] = _portable(getattr(scenario, name), getattr(base, name), folder)
        else:
            table[name] = UNSET if value is None else value
    write_document(path, table, FORMAT_VERSION, overwrite)


def _portable(model: Model, in_base: Model | None, folder: Path) -> dict[str, Any]:
    """The table that gives this model in a file in `folder`, where the base has `in_base`."""
    if "<locals>" in model.kind:
        raise InputError(f"{model.kind} cannot be saved. Define it at the top level of a module.")
    table = model_table(model)
    for name, value in model:
        if isinstance(value, Path):
            table[name] = _relative(value, folder).as_posix()
        elif value is None and type(model).model_fields[name].default is None:
            if type(in_base) is type(model) and getattr(in_base, name) is not None:
                table[name] = UNSET
            else:
                del table[name]  # TOML has no null
    return table


def _relative(path: Path, folder: Path) -> Path:
    try:
        return Path(os.path.relpath(path, folder))
    except ValueError:  # on Windows, a path on another drive has no relative form
        return path
