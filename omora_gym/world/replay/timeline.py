"""A trace's time in slots, shared out among training, tuning and test seeds."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.world.replay.tracks import Tracks

# A part must be this much longer than an episode, so that start times can differ.
ROOM = 1.1

# The part of each kind of seed, as shares of the busy time. The first split that fits is used.
_SPLITS = (
    {"training": (0.0, 0.5), "tuning": (0.5, 0.7), "test": (0.7, 1.0)},
    {"training": (0.0, 0.5), "tuning": (0.0, 0.5), "test": (0.5, 1.0)},
    {"training": (0.0, 1.0), "tuning": (0.0, 1.0), "test": (0.0, 1.0)},
)
MAX_SLOTS = 2**53


@dataclass(frozen=True)
class Stretch:
    """The slots that one kind of seed may see, and the busy slots at which it may start."""

    first: int
    last: int
    starts: range  # counted in busy slots
    fits_an_episode: bool

    @property
    def length(self) -> int:
        """In slots."""
        return self.last + 1 - self.first

    def clock(self, start: int, slots: np.ndarray) -> np.ndarray:
        """The trace's slot in each of an episode's. At either end of the part, time turns back."""
        length = self.last - self.first
        phase = (start - self.first + slots) % max(2 * length, 1)
        return self.last - np.abs(length - phase)


@dataclass(frozen=True, eq=False)
class Presence:
    """A slot is busy if enough devices are present in it."""

    first: np.ndarray  # (S,): each track's first slot
    last: np.ndarray  # (S,)
    run_first: np.ndarray  # the first slot of each run of busy slots
    busy_before: np.ndarray  # the number of busy slots before each run, then their total

    def slot(self, busy_index: int) -> int:
        run = np.searchsorted(self.busy_before, busy_index, side="right") - 1
        return int(self.run_first[run] + busy_index - self.busy_before[run])

    def parts(self, episode_slots: float) -> dict[str, Stretch]:
        busy = int(self.busy_before[-1])
        needed = max(ROOM * episode_slots, episode_slots + 2)
        fitting = (
            split
            for split in _SPLITS
            if all((high - low) * busy >= needed for low, high in split.values())
        )
        parts = {}
        for kind, (low, high) in next(fitting, _SPLITS[-1]).items():
            begin, end = int(low * busy), int(high * busy)
            fits = (high - low) * busy >= needed
            parts[kind] = Stretch(
                self.slot(begin) if begin else int(self.first.min()),
                self.slot(end) - 1 if end < busy else int(self.last.max()),
                range(begin, end - int(episode_slots) if fits else end),
                fits,
            )
        return parts


def most_at_once(tracks: Tracks, slot_s: float) -> int:
    """The greatest number of devices that are present in one slot."""
    return int(_presence(*_slots(tracks, slot_s))[1].max())


@lru_cache(maxsize=4)
def timeline(tracks: Tracks, slot_s: float, num_devices: int) -> Presence:
    first, last = _slots(tracks, slot_s)
    slots, present = _presence(first, last)
    busy = present[:-1] >= num_devices
    if not busy.any():
        raise InputError(
            f"{num_devices} devices are asked for, but the trace never has more than "
            f"{present.max()} at once. Ask for fewer, or import it with --clock own."
        )
    return Presence(first, last, slots[:-1][busy], np.r_[0, np.cumsum(np.diff(slots)[busy])])


def _slots(tracks: Tracks, slot_s: float) -> tuple[np.ndarray, np.ndarray]:
    if tracks.end_s.max() > MAX_SLOTS * slot_s:
        raise InputError(f"The trace has too many slots of {slot_s:g} s. Raise slot_s.")
    # Rounding keeps 0.3 s / 0.1 s in slot 3.
    first = np.ceil((tracks.begin_s / slot_s).round(9))
    return first.astype(np.int64), np.floor((tracks.end_s / slot_s).round(9)).astype(np.int64)


def _presence(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slots at which the number of devices changes, and the number from each on."""
    slots, index = np.unique(np.r_[first, last + 1], return_inverse=True)
    change = np.bincount(index, np.repeat([1, -1], len(first)))
    return slots, np.cumsum(change).astype(np.int64)
