"""Arithmetic in forms that the compiler can unroll and vectorise.

A call to the C library keeps a loop scalar. On a number `log` and `exp` are short series instead,
good to a few units in the last place, and the same on every CPU, compiled or not. On an array they
are NumPy's. `benchmarks/tricks.py` measures what each of these gains.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from omora_gym.compiler import INLINE

_LN2_HIGH = float(np.float32(math.log(2)))  # short, so that its multiples are exact
_LN2_LOW = -1.904654299957768e-09  # the rest of ln 2


def unrolled(by_server: np.ndarray) -> Any:
    """A value for each server, for a kernel that takes the length as their number.

    For the paper's three they are a tuple, whose length the compiler knows.
    """
    return tuple(by_server.tolist()) if len(by_server) == 3 else by_server


def log(x: Any) -> Any:
    """The natural logarithm of a positive number. It takes 0 for the least normal number."""
    if isinstance(x, np.ndarray):
        return np.log(x)
    return _log32(x) if isinstance(x, np.float32) else _log64(x)


def exp(x: Any) -> Any:
    """The exponential of a float64 between -700 and 700."""
    return np.exp(x) if isinstance(x, np.ndarray) else _exp64(x)


@overload(log, jit_options=INLINE)
def _compiled_log(x):  # type: ignore[no-untyped-def]  # Numba wants these signatures alike
    return {types.float64: _log64, types.float32: _log32}.get(x)


@overload(exp, jit_options=INLINE)
def _compiled_exp(x):  # type: ignore[no-untyped-def]
    return {types.float64: _exp64}.get(x)


def _log64(x):  # type: ignore[no-untyped-def]
    """With x = 2^k m and m near 1, ln m = 2 artanh((m - 1) / (m + 1))."""
    root_half = np.uint64(0x3FE6A09E667F3BCD)
    bits = np.float64(x).view(np.uint64) + (np.uint64(0x3FF0000000000000) - root_half)
    m = np.uint64((bits & np.uint64(2**52 - 1)) + root_half).view(np.float64)
    k = np.uint64((bits >> np.uint64(52)) | np.uint64(0x433 << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 + z * (2 / 3)) + z2 * (2 / 5 + z * (2 / 7))
    high = (2 / 9 + z * (2 / 11)) + z2 * (2 / 13 + z * (2 / 15))
    series = low + z4 * (high + z4 * (2 / 17 + z * (2 / 19)))
    return (k - (2.0**52 + 1023)) * math.log(2) + s * series


def _log32(x):  # type: ignore[no-untyped-def]
    f, i = np.float32, np.int32
    root_half = 0x3F3504F3
    bits = i(f(abs(x)).view(np.int32) + (0x3F800000 - root_half))
    m = i((bits & (2**23 - 1)) + root_half).view(np.float32)
    s = (m - f(1)) / (m + f(1))
    z = s * s
    series = (f(2) + z * f(2 / 3)) + z * z * (f(2 / 5) + z * (f(2 / 7) + z * f(2 / 9)))
    return f(i((bits >> 23) - 127)) * f(math.log(2)) + s * series


def _exp64(x):  # type: ignore[no-untyped-def]
    """With x = k ln 2 + r and r small, e^x is Taylor's series of r with k added to its exponent."""
    shifted = x * (1 / math.log(2)) + 1.5 * 2.0**52  # its low bits are now k
    k = shifted - 1.5 * 2.0**52
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    series = 1 + (r + r2 * (low + r4 * (middle + r4 * high)))
    exponent = np.float64(shifted).view(np.int64) << 52
    return np.int64(np.float64(series).view(np.int64) + exponent).view(np.float64)
