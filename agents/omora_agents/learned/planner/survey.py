"""Working out where the servers and the walls are, from the distances that devices have seen."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

_LEAST_POINTS = 6  # a quadratic in the plane has six coefficients


def survey(squared_m2: np.ndarray, area_m: tuple[float, float]) -> np.ndarray:
    """The servers' positions (M, 2), from the squared distances (points, M) of visited points.

    The walls are those of the tightest rectangle around the points, so the answer is right up to
    a mirror image of the area, once the points fill it. It is NaN where there is none.
    """
    points, servers = squared_m2.shape
    unknown = np.full((servers, 2), np.nan)
    if points < _LEAST_POINTS or servers < 3:
        return unknown
    try:
        points_m = _embed(squared_m2)
        # |x - s|^2 - |x|^2 is linear in x, with slope -2 s.
        linear = np.column_stack([points_m, np.ones(points)])
        rest_m2 = squared_m2 - np.square(points_m).sum(axis=1, keepdims=True)
        servers_m = np.linalg.lstsq(linear, rest_m2)[0][:2].T / -2
        axes, centre_m = _tightest_rectangle(points_m, area_m)
    except (np.linalg.LinAlgError, QhullError):  # the points or the servers lie on a line
        return unknown
    return servers_m @ axes - centre_m + np.array(area_m) / 2


def _embed(squared_m2: np.ndarray) -> np.ndarray:
    """The points' positions (points, 2), up to a rigid motion.

    Differences of squared distances are linear in the position, which gives it up to a linear
    map. Their mean is the position's square plus a linear term, which gives that map.
    """
    mean_m2 = squared_m2.mean(axis=1)
    differences = squared_m2 - mean_m2[:, None]
    skewed = np.linalg.svd(differences - differences.mean(axis=0), full_matrices=False)[0][:, :2]
    x, y = skewed.T
    terms = np.column_stack([x * x, 2 * x * y, y * y, x, y, np.ones_like(x)])
    xx, xy, yy = np.linalg.lstsq(terms, mean_m2)[0][:3]
    return skewed @ np.linalg.cholesky(np.array([[xx, xy], [xy, yy]]))


def _tightest_rectangle(
    points_m: np.ndarray, area_m: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Its two axes as columns, with the longer side where the area has it, and its centre."""
    corners_m = points_m[ConvexHull(points_m).vertices]
    along = np.roll(corners_m, 1, axis=0) - corners_m  # one side lies on an edge of the hull
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    each_axes = np.stack([along, along[:, ::-1] * (-1, 1)], axis=2)
    sides_m = np.ptp(corners_m @ each_axes, axis=1)
    best = sides_m.prod(axis=1).argmin()
    axes = each_axes[best]
    if (sides_m[best, 0] > sides_m[best, 1]) != (area_m[0] > area_m[1]):
        axes = axes[:, ::-1]
    turned_m = corners_m @ axes
    return axes, (turned_m.min(axis=0) + turned_m.max(axis=0)) / 2
