"""Models and parts as plain data: a table with a `kind` and its parameters."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, get_args

from omora_gym.scenario.model import Model
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.plugins import is_reference, load_object
from omora_gym.support.settings import Settings

# For each field of a scenario, its built-in kinds, the default first. They are found by reference,
# as a user's are, and so are imported only when a scenario uses them.
KINDS = {
    "mobility": {
        "random_walk": "omora_gym.world.mobility:RandomWalk",
        "random_waypoint": "omora_gym.world.mobility:RandomWaypoint",
        "gauss_markov": "omora_gym.world.mobility:GaussMarkov",
        "static": "omora_gym.world.mobility:Static",
        "trace": "omora_gym.world.replay.mobility:TraceMobility",
    },
    "path_loss": {
        "power_law": "omora_gym.world.path_loss:PowerLaw",
        "umi": "omora_gym.world.path_loss:UrbanMicro",
        "uma": "omora_gym.world.path_loss:UrbanMacro",
        "air_to_ground": "omora_gym.world.path_loss:AirToGround",
    },
    "fading": {
        "rayleigh": "omora_gym.world.fading:Rayleigh",
        "rician": "omora_gym.world.fading:Rician",
        "correlated": "omora_gym.world.fading:CorrelatedFading",
        "none": "omora_gym.world.fading:NoFading",
    },
    "shadowing": {
        "none": "omora_gym.world.fading:NoShadowing",
        "log_normal": "omora_gym.world.fading:LogNormalShadowing",
    },
    "arrivals": {
        "uniform": "omora_gym.world.arrivals:UniformArrivals",
        "bursty": "omora_gym.world.arrivals:BurstyArrivals",
        "poisson": "omora_gym.world.arrivals:PoissonArrivals",
        "exponential": "omora_gym.world.arrivals:ExponentialArrivals",
        "bernoulli": "omora_gym.world.arrivals:BernoulliArrivals",
        "measured": "omora_gym.world.replay.arrivals:MeasuredArrivals",
        "measured_tasks": "omora_gym.world.replay.arrivals:MeasuredTasks",
    },
    "association": {
        "best_score": "omora_gym.slot.association:BestScore",
        "strongest": "omora_gym.slot.association:Strongest",
        "task": "omora_gym.slot.association:ByTask",
    },
    "radio": {
        "own_band": "omora_gym.slot.radio:OwnBand",
        "shared_band": "omora_gym.slot.radio:SharedBand",
        "interference": "omora_gym.slot.radio:Interference",
        "cellular": "omora_gym.slot.radio:Cellular",
        "fixed": "omora_gym.slot.radio:FixedRate",
    },
    "servers": {
        "unlimited": "omora_gym.slot.servers:Unlimited",
        "shared_cpu": "omora_gym.slot.servers:SharedCpu",
    },
    "power": {"cubic": "omora_gym.slot.power:CubicPower"},
    "work": {"fluid": "omora_gym.slot.work:Fluid", "tasks": "omora_gym.slot.tasks.work:Tasks"},
    "objective": {
        "score": "omora_gym.scenario.objective:Objective",
        "cost": "omora_gym.scenario.objective:Cost",
    },
}
# An env's `action` and `observation` are chosen in the same way, but are not scenario fields.
ALL_KINDS = KINDS | {
    "action": {
        "continuous": "omora_gym.spaces.actions:ContinuousAction",
        "discrete": "omora_gym.spaces.actions:DiscreteAction",
        "hybrid": "omora_gym.spaces.actions:HybridAction",
        "offload": "omora_gym.spaces.offload:OffloadAction",
    },
    "observation": {
        "flat": "omora_gym.spaces.observations:FlatObservation",
        "dict": "omora_gym.spaces.observations:DictObservation",
    },
}
MODEL_FIELDS = (*KINDS, "parts")
DEADLINE = "omora_gym.slot.deadline:Deadline"
HANDOVER = "omora_gym.slot.handover:handover_part"


@cache
def default_model(field: str) -> Model:
    """The paper's choice for a field."""
    return resolve_name(next(iter(ALL_KINDS[field].values())))()


def build_field(field: str, value: Any, current: Any, folder: Path | None = None) -> Any:
    """The value to replace `current` in one of `MODEL_FIELDS`. `parts` takes a list."""
    if field != "parts":
        return _build_model(field, value, current, folder)
    listed = value if isinstance(value, list | tuple) else [value]
    return tuple(_build_model(field, each, None, folder) for each in listed)


def _build_model(field: str, value: Any, current: Model | None, folder: Path | None) -> Model:
    """A model from an instance, a class, a kind or a table.

    A table of the current kind, or with no kind, lists only what differs from `current`.
    Paths in it are relative to `folder`.
    """
    if isinstance(value, type) and issubclass(value, Model):
        value = _checked(field, value, value.kind)()
    if isinstance(value, _base(field)):
        _checked(field, type(value), value.kind)
        return value
    if isinstance(value, str):
        value = {"kind": value}
    if not isinstance(value, Mapping):
        known = ", ".join(ALL_KINDS.get(field, ["module:Class"]))
        raise InputError(
            f"{value!r} is not a kind ({known}), a table "
            f"of parameters or an instance of omora_gym.{_base(field).__name__}."
        )
    values = {str(name): item for name, item in value.items()}
    if current is None and "kind" not in values:
        raise InputError('Each part needs a kind, such as kind = "module:Class".')
    kind = str(values.pop("kind", current and current.kind))
    model = type(current) if current and kind == current.kind else _find(field, kind, folder)
    for name in sorted(values.keys() - model.model_fields.keys()):
        _refuse_other_kinds_parameter(field, model, name)
    for name, parameter in model.model_fields.items():
        takes_path = Path in (parameter.annotation, *get_args(parameter.annotation))
        if folder and takes_path and isinstance(values.get(name), str | Path):
            values[name] = folder / values[name]
    return model(**(_changed(current, values) if current and model is type(current) else values))


def _changed(current: Settings, values: Mapping[str, Any]) -> dict[str, Any]:
    """The current parameters with these changes. A group, such as `cloud`, is changed likewise."""
    table = dict(current)
    for name, value in values.items():
        is_group = isinstance(table.get(name), Settings) and isinstance(value, Mapping)
        table[name] = _changed(table[name], value) if is_group else value
    return table


def _refuse_other_kinds_parameter(field: str, model: type[Model], name: str) -> None:
    """If the parameter belongs to another built-in kind, say which kind to choose."""
    known = ALL_KINDS.get(field, {})
    if owners := [kind for kind in known if name in resolve_name(known[kind]).model_fields]:
        choices = " or ".join(f'"{kind}"' for kind in owners)
        raise InputError(
            f"The kind {model.kind} has no {name!r}. To set it, give kind = {choices}."
        )


def _base(field: str) -> type[Model]:
    """The public class that a field's models derive from: `PathLoss` for `path_loss`."""
    name = "Part" if field == "parts" else field.title().replace("_", "")
    return resolve_name(f"omora_gym:{name}")


def _find(field: str, kind: str, folder: Path | None) -> Any:
    known = ALL_KINDS.get(field, {})
    if reference := known.get(kind.lower().replace("-", "_")):
        return resolve_name(reference)
    if not is_reference(kind):
        raise unknown_name("kind", kind, known or ["module:Class"])
    return _checked(field, load_object(kind, folder), kind)


def _checked(field: str, model: Any, kind: str) -> Any:
    if not (isinstance(model, type) and issubclass(model, _base(field))):
        raise InputError(f"{kind} is not a subclass of omora_gym.{_base(field).__name__}.")
    if model.__abstractmethods__:
        raise InputError(f"{kind} lacks {' and '.join(sorted(model.__abstractmethods__))}.")
    for step in KINDS if field == "parts" else ():
        if issubclass(model, _base(step)):
            raise InputError(f"{kind} replaces a step of the slot: give it as {step}, not a part.")
    return model


def model_table(model: Model) -> dict[str, Any]:
    """The model's kind and all its parameters, ready for JSON."""
    return {"kind": model.kind, **model.model_dump(mode="json")}


def portable_table(model: Model) -> dict[str, Any]:
    """The same table with each file's name and not its path, for results, which users share."""
    return model_table(model) | {name: path.name for name, path in model.paths().items()}


def model_identity(model: Model) -> dict[str, Any]:
    """A model's share of the scenario's hash. It covers files' contents, and not their paths."""
    # A user's defaults may be edited at any time; the built-in ones are fixed for good.
    values = model.model_dump(
        mode="json", exclude=set(model.paths()), exclude_defaults=model.built_in
    )
    return {"kind": model.kind, "fingerprint": model.fingerprint(), **values}
