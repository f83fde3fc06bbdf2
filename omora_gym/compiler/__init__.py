"""Compiling hot loops with Numba. With `NUMBA_DISABLE_JIT=1` they all run as plain Python."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from omora_gym.compiler.cache import KernelCache, source_digest

__all__ = [
    "COMPILING",
    "INLINE",
    "allocating",
    "formula",
    "inner",
    "kernel",
    "record_type",
    "source_digest",
    "subroutine",
]

COMPILING = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
# NumPy's answer to a division by zero. No C code calls a kernel, so none needs a wrapper for that.
_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True}
INLINE: Any = _OPTIONS | {"forceinline": True, "_nrt": False}  # _nrt is Numba's reference counting


def record_type(*floats: str, **others: type) -> np.dtype:
    """The type of records whose fields are attributes, in kernels and in plain Python alike."""
    fields = [*((name, np.float64) for name in floats), *others.items()]
    fields.sort(key=lambda field: -np.dtype(field[1]).itemsize)  # so that no padding lies between
    return np.dtype((np.record, np.dtype(fields, align=True)))


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile an entry point: it may allocate, and other threads run meanwhile."""
    if not COMPILING:
        return np.errstate(all="ignore")(function)
    compiled: Any = numba.njit(**_OPTIONS | {"nogil": True, "_nrt": True})(function)
    compiled._cache = KernelCache(function)
    compiled.compile = partial(compiled._cache.compile, compiled.compile)
    return compiled


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels inline a function that allocates nothing. From Python it stays as it is."""
    function.py_func = function  # type: ignore[attr-defined]
    return register_jitable(**INLINE)(function)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `inner`, for a function that is too large to copy into each caller."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def allocating(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `inner`, for a function that makes arrays."""
    return register_jitable(_nrt=True, **_OPTIONS)(function)


formula = inner  # marks an equation that Python may also call with arrays
