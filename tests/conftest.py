"""Tests get an empty cache of their own, but share the user's compiled kernels."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from hypothesis import settings

from omora_gym.support.files import cache_folder

_kernels = cache_folder("kernels")
_cache = tempfile.TemporaryDirectory(prefix="omora-tests-")
if _kernels:
    with suppress(OSError):  # Windows may forbid links, and the tests then compile afresh
        (Path(_cache.name) / "kernels").symlink_to(_kernels.resolve())
os.environ["OMORA_CACHE_DIR"] = _cache.name

settings.register_profile("omora", derandomize=True, deadline=None, database=None)
settings.load_profile("omora")
