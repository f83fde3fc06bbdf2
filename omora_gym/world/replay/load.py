"""A measured load, its work in any slots, and the file that stores it."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.world.replay.timeline import MAX_SLOTS, Presence, Stretch
from omora_gym.world.replay.tracks import identity, load_arrays, store_arrays


@dataclass(frozen=True, eq=False)
class Load:
    """Work of any unit that arrives at N times: at once, or evenly over an interval from each."""

    time_s: np.ndarray  # (N,), rising from 0
    size: np.ndarray  # (N,)
    interval_s: np.ndarray  # (1,); 0 for requests, which arrive at an instant

    @classmethod
    def of_rows(cls, time_s: np.ndarray, size: np.ndarray, interval_s: float) -> "Load":
        """From times since the first, in any order. Sizes within one microsecond are added."""
        time_s, index = np.unique(time_s.round(6), return_inverse=True)
        if len(time_s) < 2 or 0 < interval_s < 1e-5:
            raise InputError("The load's times are too close together. Lower --compress-time.")
        return cls(time_s, np.bincount(index, size), np.array([interval_s]))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(
            np.r_[self.interval_s, self.time_s, self.size].astype("<f8")
        ).hexdigest()

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.r_[0, np.cumsum(self.size)]

    def before(self, time_s: np.ndarray) -> np.ndarray:
        """The work that has arrived before each time."""
        time_s = np.round(time_s, 6)
        begun = np.searchsorted(self.time_s, time_s)
        if not self.interval_s[0]:
            return self._totals[begun]
        latest = np.maximum(begun - 1, 0)
        share = np.clip((time_s - self.time_s[latest]) / self.interval_s[0], 0, 1)
        return self._totals[latest] + share * self.size[latest]

    def within(self, slot: Any, slot_s: float, count: Any = 1) -> np.ndarray:
        """The work in the `count` slots from each `slot` on."""
        return np.maximum(self.before((slot + count) * slot_s) - self.before(slot * slot_s), 0)

    def rows_before(self, slot: np.ndarray, slot_s: float) -> np.ndarray:
        """The number of requests, or of intervals, that begin before each slot."""
        return np.searchsorted(self.time_s, (slot * slot_s).round(6))

    def parts(self, slot_s: float, episode_s: float) -> dict[str, Stretch]:
        """The stretch that training, tuning and test seeds each use."""
        slots = self.slots(slot_s)
        line = Presence(np.array([0]), np.array([slots - 1]), np.array([0]), np.array([0, slots]))
        return line.parts(episode_s / slot_s)

    def mean_size(self, part: Stretch, slot_s: float) -> float:
        """The work per slot of a stretch."""
        return float(self.within(part.first, slot_s, part.length) / part.length)

    def slots(self, slot_s: float) -> int:
        whole = round(min((self.time_s[-1] + self.interval_s[0]) / slot_s, 2 * MAX_SLOTS), 6)
        if whole > MAX_SLOTS:
            raise InputError(f"The load has too many slots of {slot_s:g} s. Raise slot_s.")
        return max(1, int(whole)) if self.interval_s[0] else int(whole) + 1

    def facts(self) -> dict[str, float]:
        duration_s, interval_s = self.time_s[-1] + self.interval_s[0], self.interval_s[0]
        facts = {"duration_s": duration_s, "interval_s": interval_s, "total_size": self.size.sum()}
        return {name: float(value) for name, value in facts.items()}

    def to_bytes(self) -> bytes:
        return store_arrays({name: getattr(self, name) for name in _ARRAYS}, "load")


_ARRAYS = ["time_s", "size", "interval_s"]


def open_load(path: Path) -> Load:
    return _open(path, identity(path))


@lru_cache(maxsize=4)
def _open(path: Path, _identity: tuple[int, ...]) -> Load:
    def is_sound(arrays: dict[str, np.ndarray]) -> bool:
        time_s, size, interval_s = arrays.values()
        shaped = len(time_s) == len(size) > 1 and len(interval_s) == 1
        bounded = all(np.all((array >= 0) & (array < 1e30)) for array in arrays.values())
        return shaped and bounded and bool(np.all(np.diff(time_s) > 0))

    return Load(**load_arrays(path, "load", _ARRAYS, is_sound))
