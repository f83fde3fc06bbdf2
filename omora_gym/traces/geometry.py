"""From degrees to metres, and the window of the map that becomes a scenario's area."""

from dataclasses import dataclass

import numpy as np
from pyproj import Proj
from scipy.spatial import KDTree

FAR_FLOOR_M = 20_000.0
FAR_FACTOR = 6.0
MIN_SIDE_M = 100.0

_WINDOW_CANDIDATES = 5000


def middle(position: np.ndarray) -> np.ndarray:
    """A point amid the others. Unlike a mean, it ignores strays and the 180th meridian."""
    return np.array([np.quantile(axis, 0.5, method="lower") for axis in position.T])


def steps(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The difference from each value to the next of its group."""
    order = np.argsort(group, kind="stable")
    return np.diff(values[order])[group[order][1:] == group[order][:-1]]


def runs_onward(step_m: np.ndarray) -> bool:
    """Whether most of a path's steps, as complex numbers, turn by less than a right angle."""
    ahead = (step_m[1:] * step_m[:-1].conj()).real > 0
    return bool(ahead.sum() > 0.8 * len(ahead))


class Projection:
    """Metres east and north: of the middle of some points in degrees, or as they stand."""

    def __init__(self, position: np.ndarray, geographic: bool) -> None:
        self._proj = None
        if geographic:
            # Azimuthal equidistant is defined on the whole globe, so that strays stay finite.
            lon, lat = middle(position)
            self._proj = Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")

    def to_metres(self, position: np.ndarray) -> np.ndarray:
        if self._proj is None or not len(position):
            return position
        return np.column_stack(self._proj(position[:, 0], position[:, 1]))

    def center(self, position_m: np.ndarray) -> list[float]:
        """One point as --center takes it: latitude and longitude, or x and y."""
        east, north = position_m
        point = self._proj(east, north, inverse=True)[::-1] if self._proj else position_m
        return np.round(point, 6).tolist()


def far_from_the_rest(position_m: np.ndarray) -> np.ndarray:
    """Which points lie several times as far from the middle as three quarters of them do."""
    east, north = middle(position_m)
    distance_m = np.hypot(position_m[:, 0] - east, position_m[:, 1] - north)
    usual_m = float(np.quantile(distance_m, 0.75, method="lower"))
    # Two or three points have no "rest" to be far from.
    return (distance_m > max(FAR_FLOOR_M, FAR_FACTOR * usual_m)) & (len(position_m) > 3)


@dataclass(frozen=True)
class Window:
    """A rectangle with sides east-west and north-south, in metres."""

    low_m: np.ndarray
    high_m: np.ndarray

    @classmethod
    def centred(cls, centre_m: np.ndarray, size_m: np.ndarray) -> "Window":
        return cls(centre_m - size_m / 2, centre_m + size_m / 2)

    @classmethod
    def bounding(cls, *points_m: np.ndarray) -> "Window":
        # An axis at a time, which is ten times as fast as along the rows.
        axes = [[points[:, axis] for points in points_m] for axis in (0, 1)]
        low = [min(map(np.min, columns)) for columns in axes]
        return cls(np.array(low), np.array([max(map(np.max, columns)) for columns in axes]))

    @classmethod
    def fullest(cls, points_m: np.ndarray, size_m: np.ndarray) -> "Window":
        """Of the windows of this size that are centred on a point, the one that holds most."""
        centres = np.unique(points_m, axis=0)
        centres = centres[:: 1 + len(centres) // _WINDOW_CANDIDATES]
        half = size_m / 2
        tree = KDTree(points_m / half)
        counts = tree.query_ball_point(centres / half, 1, p=np.inf, return_length=True)
        held = points_m[cls.centred(centres[np.argmax(counts)], size_m).contains(points_m)]
        whole = cls.bounding(points_m)
        fits = np.all(whole.size_m <= size_m)
        return cls.centred((whole if fits else cls.bounding(held)).centre_m, size_m)

    @property
    def size_m(self) -> np.ndarray:
        return self.high_m - self.low_m

    @property
    def centre_m(self) -> np.ndarray:
        return (self.low_m + self.high_m) / 2

    def contains(self, points_m: np.ndarray) -> np.ndarray:
        return np.all((points_m >= self.low_m) & (points_m <= self.high_m), axis=1)

    def widened(self) -> "Window":
        """With room to move in, even around one site or a straight road."""
        margin_m = np.maximum(MIN_SIDE_M - self.size_m, 0) / 2
        return Window(self.low_m - margin_m, self.high_m + margin_m)

    def gap_m(self, other: "Window") -> float:
        apart_m = np.maximum(self.low_m - other.high_m, other.low_m - self.high_m)
        return float(np.hypot(*np.maximum(apart_m, 0)))

    def to_area(self, points_m: np.ndarray, scale: float) -> np.ndarray:
        """Scenario coordinates: from the south-west corner, scaled, to the millimetre."""
        return np.round((points_m - self.low_m) * scale, 3)
