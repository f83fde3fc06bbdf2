"""Models as plain data: a table with a `kind` and the model's parameters."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from omora_gym.scenario.model import Arrivals, Fading, Mobility, Model
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.plugins import is_reference, load_object

# References, so that a model's module is imported only when a scenario uses it.
KINDS: dict[Any, dict[str, str]] = {
    Mobility: {
        "random_walk": "omora_gym.world.mobility:RandomWalk",
        "random_waypoint": "omora_gym.world.mobility:RandomWaypoint",
        "gauss_markov": "omora_gym.world.mobility:GaussMarkov",
        "static": "omora_gym.world.mobility:Static",
        "trace": "omora_gym.traces.mobility:TraceMobility",
    },
    Fading: {
        "rayleigh": "omora_gym.world.fading:Rayleigh",
        "rician": "omora_gym.world.fading:Rician",
        "none": "omora_gym.world.fading:NoFading",
    },
    Arrivals: {
        "uniform": "omora_gym.world.arrivals:UniformArrivals",
        "bursty": "omora_gym.world.arrivals:BurstyArrivals",
        "poisson": "omora_gym.world.arrivals:PoissonArrivals",
    },
}


def build_model(value: Any, current: Model, folder: Path | None = None) -> Model:
    """A model to replace `current`, from a model, a kind or a table.

    A table of the current kind, or with no kind, lists only what differs from `current`.
    Paths in it are relative to `folder`.
    """
    family = next(family for family in KINDS if isinstance(current, family))
    if isinstance(value, family):
        return value
    if isinstance(value, str):
        value = {"kind": value}
    if not isinstance(value, Mapping):
        raise InputError(
            f"{value!r} is not a kind ({', '.join(KINDS[family])}), a table of parameters "
            f"or an instance of omora_gym.{family.__name__}."
        )
    values = {str(name): item for name, item in value.items()}
    kind = str(values.pop("kind", current.kind))
    model = type(current) if kind == current.kind else _find(family, kind, folder)
    for name, field in model.model_fields.items():
        takes_path = Path in (field.annotation, *get_args(field.annotation))
        if folder and takes_path and isinstance(values.get(name), str | Path):
            values[name] = folder / values[name]
    return model(**(dict(current) | values if model is type(current) else values))


def _find(family: type[Model], kind: str, folder: Path | None) -> Any:
    known = KINDS[family]
    reference = known.get(kind.lower().replace("-", "_"), kind)
    if not is_reference(reference):
        raise unknown_name("kind", kind, known)
    model = load_object(reference, folder)
    if not (isinstance(model, type) and issubclass(model, family)):
        raise InputError(f"{kind} is not a subclass of omora_gym.{family.__name__}.")
    if model.__abstractmethods__:
        raise InputError(f"{kind} lacks {' and '.join(sorted(model.__abstractmethods__))}.")
    return model


def model_table(model: Model) -> dict[str, Any]:
    """The model's kind and all its parameters, ready for JSON."""
    return {"kind": model.kind, **model.model_dump(mode="json")}


def model_identity(model: Model) -> dict[str, Any]:
    """What the scenario's hash covers of a model: its data, and not where they are kept."""
    paths = set(model.paths())
    # A user's defaults may be edited at any time; the built-in ones are fixed for good.
    values = model.model_dump(mode="json", exclude=paths, exclude_defaults=":" not in model.kind)
    return {"kind": model.kind, "fingerprint": model.fingerprint(), **values}
