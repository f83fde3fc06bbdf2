"""The distribution of delay: counts in bins, which can be added over episodes.

A task's delay is a whole number of slots, and is its own bin. The delay of fluid work is a
device's backlog over its mean arrival. It is counted in 64 bins for each doubling, so a bin is at
most 1.6% wide.
"""

import math
from collections.abc import Sequence

import numpy as np

from omora_gym.compiler import inner

_PER_DOUBLING = 64
_LEAST_POWER, _GREATEST_POWER = -6, 40  # bin 0 is all below 2^-6 slots, the last all from 2^40
FLUID_BINS = (_GREATEST_POWER - _LEAST_POWER) * _PER_DOUBLING + 2
MAX_BINS = 2**16  # a stored result with more is damaged


@inner
def fluid_bin(delay_slots: float) -> int:
    """The number of the bin that holds this delay."""
    if not delay_slots >= 2.0**_LEAST_POWER:
        return 0
    fraction, power = math.frexp(min(delay_slots, 2.0**_GREATEST_POWER))  # fraction: 0.5 to 1
    step = int((2 * fraction - 1) * _PER_DOUBLING)
    return 1 + (power - 1 - _LEAST_POWER) * _PER_DOUBLING + step


def bin_edges(bins: np.ndarray, whole_slots: bool) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest delay in each of these bins."""
    if whole_slots:
        return bins.astype(float), bins.astype(float)
    power, step = np.divmod(np.array([bins - 1, bins]), _PER_DOUBLING)
    low, high = 2.0 ** (power + _LEAST_POWER) * (1 + step / _PER_DOUBLING)
    return np.where(bins > 0, low, 0.0), high


def counts_text(counts: np.ndarray) -> str:
    """Counts by bin as a result stores them: the first bin in use, and the counts from it on."""
    used = np.flatnonzero(counts)
    if not len(used):
        return ""
    return f"{used[0]}: " + " ".join(map(str, counts[used[0] : used[-1] + 1].tolist()))


def read_counts(texts: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The bins in use, shaped (B,), and each text's counts in them, shaped (B, texts)."""
    rows = [_read_text(text) for text in texts]
    first = min((start for start, counts in rows if len(counts)), default=0)
    end = max((start + len(counts) for start, counts in rows if len(counts)), default=1)
    table = np.zeros((end - first, len(rows)))
    for column, (start, counts) in enumerate(rows):
        if len(counts):
            table[start - first : start - first + len(counts), column] = counts
    return np.arange(first, end), table


def _read_text(text: str) -> tuple[int, np.ndarray]:
    try:
        start, *counts = map(int, (text or "0:").replace(":", " ", 1).split())
        if start >= 0 and start + len(counts) <= MAX_BINS and min(counts, default=0) >= 0:
            return start, np.array(counts, np.int64)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"delay_counts is not a bin with its counts: {text[:40]!r}")


def percentile(
    share: float, bins: np.ndarray, cumulative: np.ndarray, whole_slots: bool
) -> np.ndarray:
    """The delay that this share does not exceed, for each column of running sums (B, columns).

    Delays are taken to be spread evenly within a bin. A column with no counts gives NaN.
    """
    wanted = share * cumulative[-1] * (1 - 1e-12)  # so that rounding cannot move it a whole bin
    row, columns = (cumulative < wanted).sum(axis=0), np.arange(cumulative.shape[1])
    before = np.where(row > 0, cumulative[row - 1, columns], 0.0)
    inside = cumulative[row, columns] - before
    low, high = bin_edges(bins[row], whole_slots)
    return low + (high - low) * (wanted - before) / np.where(inside > 0, inside, np.nan)
