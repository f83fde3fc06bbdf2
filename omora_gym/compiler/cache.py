"""Compiled kernels on disk.

Numba's own cache misses a change in the functions that a kernel calls, lets two processes mix up
their entries, and fails for good on a damaged file. Here each entry is one file, named after all
that its code depends on, and any trouble with it costs only a compilation.

When several processes need the same kernel, one compiles it and the others wait and load it.
"""

import gc
import hashlib
import importlib.util
import logging
import multiprocessing
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

from omora_gym.support.files import cache_folder, write_atomically

_config: Any = numba.config
_CHECKSUM_BYTES = 32
# After this long, a process stops waiting for another one and compiles the kernel itself.
MAX_WAIT_S = 60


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
        self._while_compiling = ExitStack()

    def compile(self, usual_compile: Callable[[Any], Any], sig: Any) -> Any:
        """Call the kernel's own `compile`. Release the lock afterwards, also after an error."""
        # Numba's lock comes first, so that two threads cannot each hold one of the two locks.
        with global_compiler_lock, self._while_compiling:
            if gc.isenabled():  # the garbage collector would take an eighth of the time
                gc.disable()
                self._while_compiling.callback(gc.enable)
            return usual_compile(sig)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if compiled := self._read(sig, target_context):
            return compiled
        _announce()
        with suppress(Exception):
            from filelock import FileLock

            path = self._path(sig, target_context).with_suffix(".lock")
            self._while_compiling.enter_context(FileLock(path, timeout=MAX_WAIT_S))
        return self._read(sig, target_context)  # another process may have compiled it meanwhile

    def _read(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            data = self._path(sig, target_context).read_bytes()
            checksum, payload = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return CompileResult._rebuild(target_context, *pickle.loads(payload))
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
