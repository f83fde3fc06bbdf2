"""Finding a user's class from `module:Class`."""

import importlib
import re
import sys
from functools import reduce
from pathlib import Path
from typing import Any

from omora_gym.errors import InputError, unknown_name

_REFERENCE = re.compile(r"(?!\d)\w+(\.\w+)*:(?!\d)\w+(\.\w+)*")


def is_reference(text: str) -> bool:
    """Whether the text has the form `module:Class`."""
    return _REFERENCE.fullmatch(text) is not None


def load_object(reference: str, folder: Path | None = None) -> Any:
    """Import `module:Name`, looking first in `folder`, then in the current folder."""
    if not is_reference(reference):
        raise InputError(f"Write a class as module:Class, not {reference!r}.")
    module_name, name = reference.split(":")
    module = sys.modules.get(module_name) or _import(module_name.removesuffix(".py"), folder)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [key for key, value in vars(module).items() if callable(value)]
        raise unknown_name(f"class in {module_name}:", name, known) from None


def _import(module_name: str, folder: Path | None) -> Any:
    top = module_name.partition(".")[0]
    homes = [
        str(home.absolute())
        for home in (folder, Path.cwd())
        if home and ((home / f"{top}.py").is_file() or (home / top).is_dir())
    ][:1]
    sys.path[:0] = homes
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name in (module_name, top):
            message = f"There is no module {module_name!r}, in the current folder or installed."
        else:
            message = f"Importing {module_name} failed: {type(error).__name__}: {error}"
        raise InputError(message) from error
    finally:
        # The folder stays on the path for worker processes, but last, where it shadows nothing.
        for home in homes:
            sys.path.remove(home)
            if home not in sys.path:
                sys.path.append(home)
