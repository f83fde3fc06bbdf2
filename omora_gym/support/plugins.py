"""Finding a user's class from `module:Class`."""

import importlib
import re
import sys
from functools import reduce
from pathlib import Path
from typing import Any

from omora_gym.support.errors import InputError, unknown_name

_REFERENCE = re.compile(r"(?!\d)\w+(\.\w+)*:(?!\d)\w+(\.\w+)*")
_homes: dict[str, str] = {}  # the folder that each of the user's modules was imported from


def is_reference(text: str) -> bool:
    """Whether the text has the form `module:Class`."""
    return _REFERENCE.fullmatch(text) is not None


def load_object(reference: str, folder: Path | None = None) -> Any:
    """Import `module:Name`, looking first in `folder`, then in the current folder."""
    if not is_reference(reference):
        raise InputError(f"Write a class as module:Class, not {reference!r}.")
    module_name, name = reference.split(":")
    module = _import(module_name.removesuffix(".py"), folder)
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
    if top in sys.modules and not (homes and _drop_namesake(top, homes[0])):
        homes = []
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
            _homes[top] = home


def _drop_namesake(name: str, home: str) -> bool:
    """Unload a module that has the name of a different file in `home`. Says whether it did."""
    wanted, loaded = Path(home, f"{name}.py"), getattr(sys.modules[name], "__file__", None)
    if name == "__main__" or not wanted.is_file():
        return False
    if loaded and Path(loaded).is_file() and Path(loaded).read_bytes() == wanted.read_bytes():
        return False
    if name not in _homes:
        raise InputError(f"Another module named {name!r} is already in use. Rename {wanted}.")
    del sys.modules[name]
    if _homes[name] in sys.path:  # worker processes must find the new one too
        sys.path.insert(sys.path.index(_homes[name]), home)
    return True
