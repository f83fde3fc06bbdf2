"""From raw fixes to tracks. The result depends on neither the rows' order nor the ids' spelling."""

from dataclasses import dataclass

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.traces.ledger import Ledger
from omora_gym.world.replay.tracks import Tracks

MAX_SPEED_MPS = 150.0
GAP_RANGE_S = (60.0, 1800.0)
GAP_FACTOR = 3.0
REPEATED_TIME = "points that repeat a device's timestamp"

# Receivers wander by this much between fixes, however close in time those are.
JITTER_M = 50.0


@dataclass
class Fixes:
    """Where which device was when."""

    device: np.ndarray  # (N,)
    time_s: np.ndarray  # (N,)
    position_m: np.ndarray  # (N, 2)

    def select(self, which: np.ndarray) -> None:
        """In place and an array at a time, as a trace may fill much of the memory."""
        self.device = self.device[which]
        self.time_s = self.time_s[which]
        self.position_m = self.position_m[which]

    def drop(self, unwanted: np.ndarray, reason: str, ledger: Ledger) -> None:
        if unwanted.any():
            ledger.drop(reason, np.count_nonzero(unwanted))
            self.select(~unwanted)

    def same_device(self) -> np.ndarray:
        """For each step from a fix to the next, (N - 1,)."""
        return self.device[1:] == self.device[:-1]

    def too_fast(self, max_speed_mps: float) -> np.ndarray:
        step_m = np.hypot(*(np.diff(axis) for axis in self.position_m.T))
        return self.same_device() & is_jump(step_m, np.diff(self.time_s), max_speed_mps)


def is_jump(step_m: np.ndarray, step_s: np.ndarray, max_speed_mps: float) -> np.ndarray:
    """Whether each step is too fast for a device."""
    return step_m > max_speed_mps * step_s + JITTER_M


def clean(
    fixes: Fixes, max_gap_s: float | None, max_speed_mps: float, ledger: Ledger
) -> tuple[np.ndarray, float]:
    """Sort and thin `fixes` in place. Returns the offsets of the tracks, and the gap limit used."""
    _sort(fixes)
    repeated = np.r_[False, fixes.same_device() & (np.diff(fixes.time_s) == 0)]
    fixes.drop(repeated, REPEATED_TIME, ledger)

    fast = fixes.too_fast(max_speed_mps)
    spike = np.r_[False, fast] & np.r_[fast, False]
    fixes.drop(spike, f"points reached and left faster than {max_speed_mps:g} m/s", ledger)

    steps_s = np.diff(fixes.time_s)
    if max_gap_s is None:
        own_s = steps_s[fixes.same_device()]
        usual_s = np.quantile(own_s, 0.75, method="lower") if len(own_s) else 0
        max_gap_s = float(np.clip(GAP_FACTOR * usual_s, *GAP_RANGE_S))
    joined = fixes.same_device() & (steps_s <= max_gap_s) & ~fixes.too_fast(max_speed_mps)
    begins = np.r_[True, ~joined]
    alone = begins & np.r_[~joined, True]
    if alone.all():
        raise InputError(
            f"No device has two points within {max_gap_s:g} s and {max_speed_mps:g} m/s of each "
            "other. Check the ids and --time-unit, or raise --max-gap, --max-speed or --window."
        )
    fixes.drop(alone, "points that a gap or a jump cuts off on both sides", ledger)
    return np.flatnonzero(np.r_[begins[~alone], True]), max_gap_s


def interpolate_held(fixes: Fixes, offsets: np.ndarray) -> int:
    """Make devices move evenly from each new position to the next. Gives the fixes moved.

    A receiver that is read more often than it measures repeats its last position.
    """
    is_new = np.r_[True, np.diff(fixes.position_m, axis=0).any(axis=1)]
    is_new[offsets[:-1]] = is_new[offsets[1:] - 1] = True  # a track's ends stay
    new, held = np.flatnonzero(is_new), np.flatnonzero(~is_new)
    following = np.searchsorted(new, held)
    before, after, time_s = new[following - 1], new[following], fixes.time_s
    share = (time_s[held] - time_s[before]) / (time_s[after] - time_s[before])
    step_m = fixes.position_m[after] - fixes.position_m[before]
    fixes.position_m[held] += share[:, None] * step_m
    return int(step_m.any(axis=1).sum())


def to_tracks(fixes: Fixes, offsets: np.ndarray, own_clocks: bool) -> Tracks:
    """With `own_clocks`, each device starts at time 0 and its tracks follow without pause."""
    lengths = np.diff(offsets)
    first, last = offsets[:-1], offsets[1:] - 1
    is_new = np.r_[True, np.diff(fixes.device[first]) != 0]
    device = np.cumsum(is_new) - 1
    if own_clocks:
        spans_s = fixes.time_s[last] - fixes.time_s[first] + 1e-3
        begin_s = np.cumsum(spans_s) - spans_s
        begin_s -= begin_s[is_new][device]
        time_s = fixes.time_s - np.repeat(fixes.time_s[first], lengths)
        time_s += np.repeat(begin_s, lengths)
    else:
        time_s = fixes.time_s - fixes.time_s.min()

    # Devices are numbered by when and where they appear and vanish.
    appears, vanishes = first[is_new], last[np.r_[is_new[1:], True]]
    keys = [(*fixes.position_m[end].T, fixes.time_s[end]) for end in (vanishes, appears)]
    device = np.argsort(np.lexsort((*keys[0], *keys[1])))[device]
    order = np.argsort(device, kind="stable")
    offsets = np.r_[0, np.cumsum(lengths[order])]
    fix = np.repeat(first[order] - offsets[:-1], lengths[order]) + np.arange(offsets[-1])
    x_m, y_m = (axis[fix] for axis in fixes.position_m.T)
    return Tracks(time_s[fix].round(6), x_m, y_m, offsets, device[order])


def _sort(fixes: Fixes) -> None:
    """By device and time. Of the fixes at one time, the south-western one comes first."""
    # Whole multiples of 10 microseconds are the same from seconds, milliseconds and dates.
    fixes.time_s = (fixes.time_s - fixes.time_s.min()).round(5)
    fixes.select(np.lexsort((fixes.time_s, fixes.device)))
    tie = fixes.same_device() & (np.diff(fixes.time_s) == 0)
    tied = np.flatnonzero(np.r_[tie, False] | np.r_[False, tie])
    x_m, y_m = fixes.position_m[tied].T
    order = np.lexsort((y_m, x_m, fixes.time_s[tied], fixes.device[tied]))
    fixes.position_m[tied] = fixes.position_m[tied[order]]
