"""Compiling kernels with Numba, and caching them safely."""

import hashlib
import importlib.util
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic

from omora_gym.support.files import cache_folder

INLINE: Any = {"forceinline": True, "error_model": "numpy"}

# Numba's annotations miss its settings, and count an intrinsic's typing context as an argument.
_config: Any = numba.config
intrinsic: Any = _intrinsic


class Kernel(Protocol):
    """A compiled function. `py_func` is the same function in plain Python and NumPy."""

    py_func: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any: ...


@cache
def source_digest(package: str) -> str:
    """A hash of the files that hold kernels, in `omora_gym` and in the given package."""
    digest = hashlib.sha256()
    for name in sorted({"omora_gym", package}):
        spec = importlib.util.find_spec(name)
        for folder in (spec and spec.submodule_search_locations) or ():
            for path in sorted(Path(folder).rglob("*.py")):
                source = path.read_bytes()
                if b"omora_gym.compiler" in source:
                    digest.update(source)
    return digest.hexdigest()[:16]


@cache
def _cache_path(package: str) -> Path | None:
    """A cache folder named after the source of the package's kernels and of those they call.

    Numba notices a change in a kernel's own file but not in the files of the kernels it calls,
    so its default cache could run old physics after an upgrade. It also lies beside the source,
    which may be read-only.
    """
    return cache_folder(f"kernels/{source_digest(package)}")


def _compile(function: Callable[..., Any], **options: Any) -> Kernel:
    path = _cache_path(function.__module__.partition(".")[0])
    users_path = _config.CACHE_DIR
    _config.CACHE_DIR = str(path)
    try:
        return numba.njit(cache=path is not None, error_model="numpy", **options)(function)
    finally:
        _config.CACHE_DIR = users_path


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile an entry point: it may allocate, and other threads run meanwhile."""
    return _compile(function, nogil=True, _nrt=True)


def inner(function: Callable[..., Any]) -> Kernel:
    """Compile a part of a kernel that allocates nothing, and so needs no reference counts."""
    return _compile(function, _nrt=False, forceinline=True)


def formula(function: Callable[..., Any]) -> Kernel:
    """Compile a formula. From Python it takes arrays as well as numbers."""
    return _compile(function, _nrt=True, forceinline=True)


@intrinsic
def prefetch(_, array):  # type: ignore[no-untyped-def]
    """In kernels: start loading the first three cache lines of an array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer, word = cgutils.voidptr_t, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        for offset in (0, 64, 128):
            address = cgutils.pointer_add(builder, data, offset, pointer)
            builder.call(function, [address, word(0), word(3), word(1)])  # read, keep, data
        return context.get_dummy_value()

    return numba.void(array), emit


@intrinsic
def part(_, array, index, width):  # type: ignore[no-untyped-def]
    """In kernels: a pointer to one of the equal parts of a flat array, free of a slice's checks."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.gep(data, [builder.mul(arguments[1], arguments[2])])

    return numba.types.CPointer(array.dtype)(array, numba.intp, numba.intp), emit
