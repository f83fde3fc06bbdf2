"""The base of every group of settings: frozen, validated, and clear about what is wrong."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
)

from omora_gym.support.errors import InputError, unknown_name


def _refuse_truth_value(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("input should be a number")
    return value


_NUMBER = BeforeValidator(_refuse_truth_value)
# Far beyond any real network, and small enough that no product in the model overflows.
LARGEST, SMALLEST = 1e30, 1e-40
Real = Annotated[float, _NUMBER]
Positive = Annotated[float, Field(gt=0), _NUMBER]
NonNegative = Annotated[float, Field(ge=0), _NUMBER]
Coordinate = Annotated[float, Field(ge=-1e12, le=1e12), _NUMBER]
Share = Annotated[float, Field(ge=0, le=1), _NUMBER]
Count = Annotated[int, Field(ge=1), _NUMBER]
Whole = Annotated[int, Field(ge=0), _NUMBER]

UNSET = "none"

_T = TypeVar("_T")
_FORM = Discriminator(lambda value: "<each>" if isinstance(value, list | tuple) else "<all>")
OneOrEach = Annotated[Annotated[_T, Tag("<all>")] | Annotated[tuple[_T, ...], Tag("<each>")], _FORM]


class Settings(BaseModel):
    """Named values. A wrong name or value raises `InputError`.

    TOML has no null, so a value that may be None also takes the word "none".
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for name in values:
            if name not in fields:
                raise unknown_name(f"{type(self).__name__} field", name, fields)
        plain = {name: _plain(value) for name, value in values.items()}
        for name, value in plain.items():
            if isinstance(value, str) and value.lower() == UNSET:
                choices = get_args(fields[name].annotation)
                if type(None) in choices and not any(map(_takes_text, choices)):
                    plain[name] = None
        try:
            super().__init__(**plain)
        except ValidationError as error:
            raise InputError(_describe(error.errors()[0])) from None

    def model_post_init(self, context: Any, /) -> None:
        for name, value in self:
            for number in value if isinstance(value, tuple) else (value,):
                if isinstance(number, float) and number and not SMALLEST <= abs(number) <= LARGEST:
                    raise InputError(
                        f"{name} = {number:g} is outside the limits, {SMALLEST:g} to {LARGEST:g}."
                    )


def check_length(name: str, values: object, count: int, what: str) -> None:
    """Refuse a list that does not have one entry for each device or server."""
    if isinstance(values, tuple) and len(values) != count:
        raise InputError(f"{name} has {len(values)} entries, for {count} {what}.")


def _takes_text(annotation: Any) -> bool:
    """Whether "none" could be a value of this type, as it is of `str` or of a `Literal`."""
    if isinstance(annotation, str):
        return annotation == UNSET
    return annotation is str or any(map(_takes_text, get_args(annotation)))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _describe(problem: Mapping[str, Any]) -> str:
    cause = problem.get("ctx", {}).get("error")
    # For a `OneOrEach` field, pydantic adds "<all>" or "<each>" to the place. Leave that out.
    place = ".".join(str(part) for part in problem["loc"] if not str(part).startswith("<"))
    if isinstance(cause, InputError):
        return f"{place}: {cause}" if place else str(cause)
    if problem["type"] == "missing":
        return f"{place} is missing."
    message = str(cause or problem["msg"])
    if problem["type"] == "tuple_type":
        message = "input should be a list in square brackets"
    value = repr(problem["input"])
    shown = value if len(value) <= 60 else f"{value[:57]}..."
    return f"{place} = {shown} is not valid: {message[0].lower()}{message[1:]}."
