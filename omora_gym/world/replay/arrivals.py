"""Arrivals that replay a measured load."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.support.seeds import kind_of_seed
from omora_gym.support.settings import Positive
from omora_gym.world.interface import Arrivals, Stream
from omora_gym.world.replay.timeline import MAX_SLOTS, Presence, Stretch
from omora_gym.world.replay.tracks import identity, load_arrays, store_arrays

if TYPE_CHECKING:
    from omora_gym.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Load:
    """Work of any unit that arrives at N times, each spread evenly over an interval from then."""

    time_s: np.ndarray  # (N,), rising from 0
    size: np.ndarray  # (N,)
    interval_s: np.ndarray  # (1,); 0 for requests, which arrive at an instant

    @classmethod
    def of_rows(cls, time_s: np.ndarray, size: np.ndarray, sized: bool) -> "Load":
        """Sizes at a steady pace are the totals of intervals; other rows are requests."""
        time_s, index = np.unique((time_s - time_s.min()).round(6), return_inverse=True)
        if len(time_s) < 2 or not size.any():
            raise InputError("A load needs two different times, and some size above 0.")
        step_s = np.diff(time_s)
        usual_s = np.median(step_s).round(6)
        steady = sized and np.mean(abs(step_s - usual_s) <= usual_s / 10) >= 0.8
        return cls(time_s, np.bincount(index, size), np.array([usual_s * steady]))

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
        time_s = time_s.round(6)
        begun = np.searchsorted(self.time_s, time_s)
        if not self.interval_s[0]:
            return self._totals[begun]
        latest = np.maximum(begun - 1, 0)
        share = np.clip((time_s - self.time_s[latest]) / self.interval_s[0], 0, 1)
        return self._totals[latest] + share * self.size[latest]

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


class MeasuredArrivals(Arrivals):
    """Each device replays the load from a slot of its own, in the stretch of the seed's kind.

    A stretch repeats when it ends, and is scaled so that its mean is `mean_bits`.
    """

    kind: ClassVar[str] = "measured"

    path: Path
    mean_bits: Positive = 1.225e6
    episode_s: Positive = 1000.0  # what a stretch must hold; see `TraceMobility`

    def fingerprint(self) -> str:
        return open_load(self.path).digest

    def check(self, scenario: "Scenario") -> None:
        for kind, part in self.parts(scenario).items():
            if not self.mean_size(part, scenario.slot_s):
                raise InputError(f"The load is 0 in all the stretch of the {kind} seeds.")

    def parts(self, scenario: "Scenario") -> dict[str, Stretch]:
        """The stretch of the load that training, tuning and test seeds each use."""
        slots = open_load(self.path).slots(scenario.slot_s)
        line = Presence(np.array([0]), np.array([slots - 1]), np.array([0]), np.array([0, slots]))
        return line.parts(self.episode_s / scenario.slot_s)

    def mean_size(self, part: Stretch, slot_s: float) -> float:
        """Per slot, in the load's own unit."""
        edges = np.array([part.first, part.last + 1])
        return float(np.ptp(open_load(self.path).before(edges * slot_s)) / np.ptp(edges))

    def bits_per_size(self, part: Stretch, slot_s: float) -> float:
        """The factor that brings a stretch to `mean_bits`."""
        return self.mean_bits / self.mean_size(part, slot_s)

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        scenario, load, state = stream.scenario, open_load(self.path), stream.state
        if not state:
            part = self.parts(scenario)[kind_of_seed(stream.seed)]
            state["first"], state["length"] = part.first, part.last + 1 - part.first
            state["starts"] = stream.rng.integers(state["length"], size=scenario.num_devices)
            state["bits_per_size"] = self.bits_per_size(part, scenario.slot_s)
        since_start = stream.first_slot + np.arange(slots)[:, None]
        slot = state["first"] + (state["starts"] + since_start) % state["length"]
        size = load.before((slot + 1) * scenario.slot_s) - load.before(slot * scenario.slot_s)
        return np.maximum(size, 0) * state["bits_per_size"]
