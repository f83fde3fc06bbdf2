"""Compiled kernels on disk.

Numba's own cache misses a change in the functions that a kernel calls, lets two processes mix up
their entries, and fails for good on a damaged file. Here each entry is one file, named after all
that its code depends on, and any trouble with it costs only a compilation.
"""

import hashlib
import importlib.util
import logging
import multiprocessing
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from omora_gym.support.files import cache_folder, write_atomically

_config: Any = numba.config
_CHECKSUM_BYTES = 32


@cache
def source_digest(package: str) -> str:
    """A hash of the source of `omora_gym` and of the given package or module."""
    digest = hashlib.sha256()
    for name in sorted({"omora_gym", package}):
        with suppress(ValueError, OSError, AttributeError, TypeError):  # it has no source
            spec: Any = importlib.util.find_spec(name)
            folders = spec.submodule_search_locations or ()
            paths = [path for folder in folders for path in Path(folder).rglob("*.py")]
            for path in sorted(paths) or [Path(spec.origin)]:
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class KernelCache(NullCache):
    """One kernel's entries: one for each CPU, setting of Numba and set of argument types."""

    def __init__(self, function: Callable[..., Any]) -> None:
        package = function.__module__.partition(".")[0]
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Hashed now, while the files are still the ones that were imported.
        self._folder = None if package == "__main__" else f"kernels/{source_digest(package)}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(Exception):
            data = self._path(sig, target_context).read_bytes()
            checksum, payload = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return CompileResult._rebuild(target_context, *pickle.loads(payload))
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            if not cres.library.has_dynamic_globals:
                payload = serialize.dumps(cres._reduce())
                data = hashlib.sha256(payload).digest() + payload
                write_atomically(self._path(sig, cres.target_context), data, overwrite=True)

    def _path(self, signature: Any, context: Any) -> Path:
        folder = self._folder and cache_folder(self._folder)
        if not folder:
            raise OSError("There is nowhere to keep kernels.")
        settings = numba.__version__, _config.BOUNDSCHECK, _config.OPT, _config.DEBUGINFO_DEFAULT
        key = repr((self._name, signature, context.codegen().magic_tuple(), sys.version, settings))
        return folder / hashlib.sha256(key.encode()).hexdigest()[:32]


@cache
def _announce() -> None:
    if multiprocessing.parent_process() is None:  # its workers need not repeat it
        logging.getLogger("omora_gym.compiler").warning(
            "Compiling OMORA Gym's kernels. This takes some seconds, on first use only."
        )
