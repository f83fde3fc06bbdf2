"""95% intervals, by the percentile bootstrap over episodes."""

import numpy as np

RESAMPLES = 4000
_DRAWS_AT_ONCE = 200_000

Interval = tuple[float, float]


def resampled_means(values: np.ndarray) -> np.ndarray:
    """The means of resamples of `values`, shaped (..., episodes), as (..., RESAMPLES).

    The draws depend on the number of episodes alone, so two calls are paired with each other.
    """
    count = values.shape[-1]
    rng = np.random.default_rng(0)
    means = np.empty((*values.shape[:-1], RESAMPLES))
    # Measured from the first episode, equal values give exactly that value in every resample.
    first_values = values[..., :1]
    changes = values - first_values
    at_once = max(_DRAWS_AT_ONCE // max(count, means.size // RESAMPLES), 1)
    for first in range(0, RESAMPLES, at_once):
        size = min(at_once, RESAMPLES - first)
        picks = rng.integers(count, size=(size, count)) + count * np.arange(size)[:, None]
        times_picked = np.bincount(picks.ravel(), minlength=size * count).reshape(size, count)
        means[..., first : first + size] = changes @ times_picked.T.astype(float)
    means /= count
    means += first_values
    # Rounding could otherwise give a mean just below 0 for values that are never negative.
    return means.clip(values.min(-1, keepdims=True), values.max(-1, keepdims=True), out=means)


def interval_ends(resamples: np.ndarray) -> np.ndarray:
    """The lower and the upper end for resamples (..., RESAMPLES), shaped (2, ...)."""
    return np.percentile(resamples, [2.5, 97.5], axis=-1)


def interval_of(resamples: np.ndarray) -> Interval | None:
    """The interval of one figure. A resample in which the figure has no value is left out."""
    known = resamples[~np.isnan(resamples)]
    if not len(known):
        return None
    low, high = interval_ends(known)
    return float(low), float(high)
