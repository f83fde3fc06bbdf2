"""How well the servers cover the places that a wandering device will reach, sooner or later.

Each server is a bell curve. A random walk blurs it, and a wall adds its mirror image.
"""

import math

import numpy as np

from omora_gym.compiler import inner
from omora_gym.compiler.fast_math import exp
from omora_gym.physics import Number

Blurs = tuple[float, float, float, float, float]

# Five blurs, each of half the variance of the one before, and the mean over the area.
_BLURS = 5
COVERAGES = _BLURS + 1
_WIDEST = 2.0  # its standard deviation, in radii
_FAINT = 20.0  # a bell whose exponent is past this counts as 0


def chart(servers_m: np.ndarray, area_m: tuple[float, float], radius_m: float) -> np.ndarray:
    """The servers' positions, and what each counts for: less by a wall or a neighbour. (M, 3)."""
    offsets_m = servers_m[:, None, :, None] - _each_image(servers_m, np.array(area_m))
    crowding = np.exp(-np.square(offsets_m / radius_m)).sum(axis=3).prod(axis=2).sum(axis=1)
    return np.column_stack([servers_m, 1 / crowding])


def _each_image(places_m: np.ndarray, widths_m: np.ndarray) -> np.ndarray:
    return np.stack(_images(places_m, widths_m), axis=-1)


@inner
def _images(place_m: Number, width_m: Number) -> tuple[Number, ...]:
    """A coordinate and its nearest images in two walls."""
    return place_m, -place_m, 2 * width_m - place_m, place_m + 2 * width_m, place_m - 2 * width_m


@inner
def _bells(place_m: float, server_m: float, width_m: float, radius_m: float) -> Blurs:
    """Along one axis, the sum over the images at each blur."""
    a = b = c = d = e = 0.0
    for image_m in _images(server_m, width_m):
        exponent = ((place_m - image_m) / (_WIDEST * radius_m)) ** 2 / 2
        if exponent < _FAINT:
            bell = exp(-exponent)
            a, b, c, d, e = a + bell, b + bell**2, c + bell**4, d + bell**8, e + bell**16
    return a, b, c, d, e


@inner
def write_coverage(
    area_m: tuple[float, float],
    radius_m: float,
    servers: np.ndarray,  # a `chart`
    place_m: tuple[float, float],
    features: np.ndarray,  # (COVERAGES,), written
) -> None:
    """The coverage around a place."""
    features[:] = -1.0
    for m in range(len(servers)):
        east = _bells(place_m[0], servers[m, 0], area_m[0], radius_m)
        north = _bells(place_m[1], servers[m, 1], area_m[1], radius_m)
        for blur in range(_BLURS):
            features[blur] += servers[m, 2] * east[blur] * north[blur] * _height(blur)
        features[_BLURS] += servers[m, 2] * _spread(area_m, radius_m)


@inner
def write_open_coverage(
    area_m: tuple[float, float], radius_m: float, squared_m2: np.ndarray, features: np.ndarray
) -> None:
    """The same from squared distances (M,) alone, as if there were no walls."""
    features[:] = -1.0
    for m in range(len(squared_m2)):
        bell = exp(-min(squared_m2[m] / (_WIDEST * radius_m) ** 2 / 2, _FAINT))
        for blur in range(_BLURS):
            features[blur] += bell * _height(blur)
            bell *= bell
        features[_BLURS] += _spread(area_m, radius_m)


@inner
def _height(blur: int) -> float:
    """Wide bells are lower, which keeps all features near [-1, 1]."""
    return 0.6 + 0.35 * blur


@inner
def _spread(area_m: tuple[float, float], radius_m: float) -> float:
    """What one server adds to the widest bell's mean over the area."""
    return min(2 * math.pi * (_WIDEST * radius_m) ** 2 / (area_m[0] * area_m[1]), 2.0) * _height(0)
