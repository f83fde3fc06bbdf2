"""Describing a user's class, so that a hash changes when the class does."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np


def source_of(model: type) -> bytes | None:
    """The text of the class's file, if it has one."""
    try:
        return Path(inspect.getsourcefile(model) or "").read_text("utf-8").encode()
    except (OSError, TypeError, UnicodeError):  # typed at a prompt or in a notebook
        return None


def described(value: Any, seen: set[int]) -> Any:
    """For a class with no source file: its code, and the values and functions that it reads."""
    value = getattr(value, "fget", None) or getattr(value, "__func__", value)
    if isinstance(value, np.ndarray | np.generic):
        return value.shape, value.dtype.str, value.tobytes()
    if isinstance(value, int | float | str | bytes | None):
        return value
    if id(value) in seen:
        return None
    seen = seen | {id(value)}
    items: Any = ()
    if isinstance(value, list | tuple | dict):
        items = value.items() if isinstance(value, dict) else value
    elif isinstance(value, set | frozenset):
        items = sorted(value, key=repr)
    elif inspect.iscode(value):
        items = value.co_code, value.co_names, value.co_consts
    elif inspect.isclass(value) and source_of(value) is None:
        items = [item for item in vars(value).items() if not item[0].startswith(("__", "_abc"))]
    elif inspect.isfunction(value):
        code, in_a_file = value.__code__, Path(value.__code__.co_filename).is_file()
        names = [] if in_a_file and value.__module__ != "__main__" else _names(code)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        read = [value.__globals__.get(name) for name in names]
        items = code, value.__defaults__, value.__kwdefaults__, cells, read
    return [described(item, seen) for item in items]


def _names(code: Any) -> list[str]:
    inside = [name for each in code.co_consts if inspect.iscode(each) for name in _names(each)]
    return [*code.co_names, *inside]
