"""The error for bad input, and helpers that make its message say what to do."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """The caller's input is at fault. The message names the cause, on one line."""


class MissingExtraError(ImportError):
    """An optional part of the package is not installed."""


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name: it offers the nearest right one, or else all of them."""
    known = list(known)
    text = str(name).lower()
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(text, by_lower_case, n=1) or [
        choice for choice in by_lower_case if len(text) > 2 and text in choice
    ]
    if nearest:
        return InputError(f"Unknown {what} {name!r}. Did you mean {by_lower_case[nearest[0]]!r}?")
    if not known:
        return InputError(f"Unknown {what} {name!r}. There are none to choose from.")
    return InputError(f"Unknown {what} {name!r}. Choose from: {', '.join(known)}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that one of the package's extras provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, from the '{extra}' extra. "
            f'In a clone of OMORA Gym, run: pip install ".[{extra}]"'
        ) from error
