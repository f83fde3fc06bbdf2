"""Hashes of the code and state behind a result, so that an edit is always seen."""

import hashlib
import importlib.metadata
import importlib.util
import io
import site
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from omora_gym.evaluation.adapting.policies import home_module

_BENCHMARK = ("omora_gym", "omora_agents")


@cache
def benchmark_digest() -> str:
    """A hash of the env's and the built-in agents' source, the same on any machine."""
    specs = filter(None, map(importlib.util.find_spec, _BENCHMARK))
    folders = [Path(folder) for spec in specs for folder in spec.submodule_search_locations or []]
    return _sources_digest(path for folder in folders for path in sorted(folder.rglob("*.py")))


def user_modules() -> list[ModuleType]:
    """The loaded top-level modules that are neither ours, Python's nor an installed library's."""
    libraries = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    return [
        module
        for name, module in sorted(sys.modules.copy().items())
        if isinstance(module, ModuleType)
        and name == vars(module).get("__name__")
        and not ("." in name or name in (*_BENCHMARK, "omora_train"))
        and any(not place.startswith(libraries) for place in _places(module))
    ]


def code_digest() -> str:
    """A hash of our source, the user's loaded modules, and every installed version."""
    versions = sorted(f"{d.name} {d.version}" for d in importlib.metadata.distributions())
    sources = _sources_digest(path for module in user_modules() for path in _sources(module))
    return state_digest([benchmark_digest(), sources, sys.version, versions])


def agent_digest(agent: object) -> str:
    """A hash of an agent's state, its module's values, and the source in and beside that module.

    Raises if the agent cannot be pickled.
    """
    name = home_module(agent)
    module, top = sys.modules.get(name), sys.modules.get(name.partition(".")[0])
    if module is None or top is None or top.__name__ in (*_BENCHMARK, "torch", "builtins"):
        return state_digest(agent)
    # The files beside it count because `act` may import one that is not loaded yet.
    beside = {path for place in _places(top) for path in Path(place).parent.glob("*.py")}
    names = [_namespace_digests(owner) for owner in (module, *type(agent).__mro__)]
    return state_digest([agent, names, _sources_digest(sorted(beside.union(_sources(top))))])


def state_digest(value: object) -> str:
    """A hash of a value's pickle. Unequal values never share one; equal ones nearly always do."""
    buffer = io.BytesIO()
    _SteadyPickler(buffer).dump(value)
    return hashlib.sha256(buffer.getbuffer()).hexdigest()


class _SteadyPickler(cloudpickle.Pickler):
    """Replaces what pickles differently in each process."""

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, str):  # else a pickle tells equal strings from identical ones
            return value.encode(errors="backslashreplace")
        if isinstance(value, set | frozenset):
            return tuple(sorted(map(state_digest, value)))
        if isinstance(value, type) and value.__module__ == "__main__":
            return (
                value.__qualname__,
                [m for m in vars(value).values() if type(m) is FunctionType],
            )
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            return (str(value.dtype), value.detach().cpu().double().numpy())
        return None


def _namespace_digests(owner: object) -> dict[str, str]:
    """Hashes of a module's or class's values, and of its functions as loaded.

    The file may have been edited since it was loaded.
    """
    digests = {}
    for name, value in list(vars(owner).items()):
        if not (name.startswith("__") or isinstance(value, ModuleType | type)):
            with suppress(Exception):  # such as a lock, which cannot be pickled
                digests[name] = state_digest(getattr(value, "__code__", value))
    return digests


def _places(module: ModuleType) -> list[str]:
    """A package's folders, or a module's file."""
    names = vars(module)
    return [str(place) for place in names.get("__path__") or [names.get("__file__")] if place]


def _sources(module: ModuleType) -> list[Path]:
    places = map(Path, _places(module))
    return [path for p in places for path in (sorted(p.rglob("*.py")) if p.is_dir() else [p])]


def _sources_digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in filter(Path.is_file, paths):
        digest.update(path.name.encode(errors="replace") + b"\0")
        digest.update(path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()
