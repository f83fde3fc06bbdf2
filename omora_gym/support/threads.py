"""Spreading a large batch over threads.

These are plain Python threads around kernels that release the interpreter's lock. Unlike an
OpenMP pool they survive a fork and never meet torch's own. Each env is computed whole by one
thread, so the results are the same at any thread count.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any

from omora_gym.support.errors import InputError

# Waking a thread takes about as long as stepping this many device-server pairs.
MIN_PAIRS_PER_THREAD = 30_000
MAX_THREADS = 256

_count: int | None = None
_pool: ThreadPoolExecutor | None = None


@cache
def available_cores() -> int:
    """The cores that this process may use, by its affinity and its container's CPU quota."""
    from loky import cpu_count

    return cpu_count()


def set_threads(count: int | None) -> None:
    """Use at most `count` threads. None means `OMORA_THREADS` if set, and else every core."""
    global _count
    if count is not None and (isinstance(count, bool) or count not in range(1, MAX_THREADS + 1)):
        raise InputError(f"The number of threads must be from 1 to {MAX_THREADS}, not {count!r}.")
    _count = None if count is None else int(count)


def _thread_count() -> int:
    if _count is not None:
        return _count
    setting = os.environ.get("OMORA_THREADS")
    if not setting:
        return available_cores()
    if not (setting.isdecimal() and 1 <= int(setting) <= MAX_THREADS):
        raise InputError(f"OMORA_THREADS must be from 1 to {MAX_THREADS}, not {setting!r}.")
    return int(setting)


def over_envs(kernel: Callable[..., None], num_envs: int, pairs: int, *arguments: Any) -> None:
    """Run `kernel(first, end, *arguments)` over all envs, each of `pairs` device-server pairs."""
    global _pool
    worthwhile = num_envs * pairs // MIN_PAIRS_PER_THREAD
    parts = min(worthwhile, num_envs, _thread_count()) if worthwhile > 1 else 1
    if parts == 1:
        kernel(0, num_envs, *arguments)
        return
    _pool = _pool or ThreadPoolExecutor(MAX_THREADS, "omora")
    own, *others = pairwise(num_envs * part // parts for part in range(parts + 1))
    futures = [_pool.submit(kernel, *span, *arguments) for span in others]
    try:
        kernel(*own, *arguments)
    finally:
        wait(futures)
    for future in futures:
        future.result()


def _forget_pool() -> None:
    global _pool
    _pool = None
    available_cores.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)
