"""What the planner's network sees: the arrival, how near the best servers will be, and coverage.

Nearness is forecast along the device's present path, which bounces off the walls if the planner
has worked out where they are. Stored policies depend on these features, so they are fixed for good.
"""

import math
from typing import NamedTuple

import numpy as np

from omora_agents.learned.planner.coverage import COVERAGES, write_coverage, write_open_coverage
from omora_agents.learned.planner.value import CANDIDATES
from omora_agents.rules.guided.heading import Geometry, approach, geometry, squared_ahead
from omora_gym.allocation import break_even_gain
from omora_gym.compiler import formula, inner, kernel
from omora_gym.compiler.fast_math import exp
from omora_gym.physics import Number
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import bit_price
from omora_gym.spaces import layout
from omora_gym.world.mobility import fold

# The slots ahead at which nearness is shown: to devices that wander, and that keep a heading.
WANDERING, STEADY = (0,), (0, 1, 2, 3, 4, 6, 8, 10, 13, 16)
_LARGEST_ARRIVAL = 8.0  # mean arrivals
_FIT = 0.02  # a position must match every distance to within this share of the radio's range


class Outlook(NamedTuple):
    """What a forecast takes from the scenario."""

    horizons: np.ndarray  # (H,), in slots
    area_m: tuple[float, float]
    step_m: float  # a usual one
    reference_m: float
    known: Geometry
    range_m2: np.ndarray  # (U,), the squared distance within which the radio starts to pay
    radius_m: float  # that distance, for a usual device


class Sight(NamedTuple):
    """The network's inputs, and the servers that its outputs are about."""

    features: np.ndarray  # (rows, 1 + CANDIDATES x H + COVERAGES), float32
    candidates: np.ndarray  # (rows, CANDIDATES), best first; -1 where the network has too few


def num_features(horizons: tuple[int, ...]) -> int:
    """The width of the network's input."""
    return 1 + CANDIDATES * len(horizons) + COVERAGES


def outlook(scenario: Scenario, devices: np.ndarray, horizons: tuple[int, ...]) -> Outlook:
    """The scenario as forecasts need it."""
    known, reference_m = geometry(scenario), scenario.reference_distance_m
    log_path_gain, exponent, step = known
    pairs = zip(devices, bit_price(scenario), strict=True)
    break_even = np.array([break_even_gain(*pair) for pair in pairs])
    range_m2 = reference_m**2 * np.exp(2 / exponent * (log_path_gain - np.log(break_even)))
    ahead, step_m = np.array(horizons, np.float64), step * reference_m
    radius_m = math.sqrt(range_m2.mean())
    return Outlook(ahead, scenario.area_m, step_m, reference_m, known, range_m2, radius_m)


def blank_sight(rows: int, view: Outlook) -> Sight:
    """A sight for a kernel to fill."""
    features = np.empty((rows, num_features(tuple(view.horizons))), np.float32)
    return Sight(features, np.empty((rows, CANDIDATES), np.int64))


@formula
def squared_distance_m2(view: Outlook, mean_gain_feature: Number) -> Number:
    """The squared distance that an observed mean gain stands for."""
    log_path_gain, exponent, _ = view.known
    log_loss = log_path_gain - layout.feature_log_gain(mean_gain_feature)
    return view.reference_m**2 * exp(2 / exponent * log_loss)


@inner
def last_step_m(
    view: Outlook, before_m: tuple[float, float], now_m: tuple[float, float]
) -> tuple[float, float]:
    """The step between two positions, as it points now.

    After a bounce the device comes from the mirror image of where it was. The image at a usual
    step's distance tells whether it bounced, and where.
    """
    step_m = now_m[0] - before_m[0], now_m[1] - before_m[1]
    if step_m == (0.0, 0.0):
        return step_m
    least = abs(step_m[0] ** 2 + step_m[1] ** 2 - view.step_m**2)
    for east_m in (before_m[0], _mirrored(before_m[0], view.area_m[0])):
        for north_m in (before_m[1], _mirrored(before_m[1], view.area_m[1])):
            other_m = now_m[0] - east_m, now_m[1] - north_m
            miss = abs(other_m[0] ** 2 + other_m[1] ** 2 - view.step_m**2)
            if miss < least:
                step_m, least = other_m, miss
    return step_m


@inner
def _mirrored(place_m: float, width_m: float) -> float:
    """The image in the nearer wall."""
    return -place_m if place_m < width_m / 2 else 2 * width_m - place_m


@inner
def follow_heading(
    view: Outlook,
    servers_m: np.ndarray,  # a `chart`
    before_m: tuple[float, float],
    now_m: tuple[float, float],
    squared_m2: np.ndarray,  # (M, H), written
) -> None:
    """The squared distances to the servers, for a device that keeps its heading."""
    step_m = last_step_m(view, before_m, now_m) if len(view.horizons) > 1 else (0.0, 0.0)
    for h in range(len(view.horizons)):
        east_m = fold(now_m[0] + view.horizons[h] * step_m[0], view.area_m[0])
        north_m = fold(now_m[1] + view.horizons[h] * step_m[1], view.area_m[1])
        for m in range(len(servers_m)):
            squared_m2[m, h] = (east_m - servers_m[m, 0]) ** 2 + (north_m - servers_m[m, 1]) ** 2


@inner
def write_sight(
    range_m2: float,
    arrival: float,  # in mean arrivals
    squared_m2: np.ndarray,  # (M, H), overwritten
    promise: np.ndarray,  # (M,), scratch
    features: np.ndarray,
    candidates: np.ndarray,
) -> None:
    """Fill one row of a sight, but for coverage. Nearness is 1/2 at the radio's range."""
    (servers, horizons), nearness = squared_m2.shape, squared_m2
    for m in range(servers):
        promise[m] = 0.0
        for h in range(horizons):
            nearness[m, h] = range_m2 / (range_m2 + squared_m2[m, h])
            promise[m] += nearness[m, h] ** 2
    features[0] = min(arrival, _LARGEST_ARRIVAL) - 1
    for rank in range(CANDIDATES):
        best = candidates[rank] = np.argmax(promise) if rank < servers else -1
        promise[best] = -1.0
        for h in range(horizons):
            features[1 + rank * horizons + h] = 4 * nearness[best, h] - 1 if best >= 0 else -1.0


@kernel
def look(rows: np.ndarray, charts: np.ndarray, view: Outlook, sight: Sight) -> None:
    """Fill `sight` for observation rows (N, U, width), given each env's `chart` (N, M, 3).

    Where a chart does not fit what a device sees, it goes by distances alone.
    """
    (envs, devices), servers = rows.shape[:2], charts.shape[1]
    squared_m2, promise = np.empty((servers, len(view.horizons))), np.empty(servers)
    before_m2, now_m2 = np.empty(servers), np.empty(servers)
    for n in range(envs):
        for u in range(devices):
            row, at = rows[n, u], n * devices + u
            features, candidates = sight.features[at], sight.candidates[at]
            for m in range(servers):
                mean = np.float64(row[layout.column(layout.MEAN_GAIN, m, servers)])
                change = row[layout.column(layout.TREND, m, servers)] / layout.TREND_SCALE
                now_m2[m] = squared_distance_m2(view, mean)
                before_m2[m] = squared_distance_m2(view, mean - change)
            before_m, now_m = _locate(charts[n], before_m2), _locate(charts[n], now_m2)
            if _fits(view, charts[n], before_m, before_m2) and _fits(
                view, charts[n], now_m, now_m2
            ):
                follow_heading(view, charts[n], before_m, now_m, squared_m2)
                write_coverage(view.area_m, view.radius_m, charts[n], now_m, features[-COVERAGES:])
            else:
                _follow_line(view, row, squared_m2)
                write_open_coverage(view.area_m, view.radius_m, now_m2, features[-COVERAGES:])
            arrival = layout.feature_bits(row[layout.ARRIVAL], 1.0)
            write_sight(view.range_m2[u], arrival, squared_m2, promise, features, candidates)


@inner
def _follow_line(view: Outlook, row: np.ndarray, squared_m2: np.ndarray) -> None:
    """As `follow_heading`, along the straight line that each mean gain and its trend imply."""
    servers = len(squared_m2)
    for m in range(servers):
        squared, left = approach(row, m, servers, view.known)
        for h in range(len(view.horizons)):
            slots = view.horizons[h]
            squared_m2[m, h] = squared_ahead(squared, left, slots) * view.step_m**2


@inner
def _locate(servers_m: np.ndarray, squared_m2: np.ndarray) -> tuple[float, float]:
    """Trilateration by least squares, from the first server."""
    ee = en = nn = east = north = 0.0
    for m in range(1, len(servers_m)):
        east_m, north_m = servers_m[m, 0] - servers_m[0, 0], servers_m[m, 1] - servers_m[0, 1]
        product_m2 = (squared_m2[0] - squared_m2[m] + east_m**2 + north_m**2) / 2
        ee, en, nn = ee + east_m**2, en + east_m * north_m, nn + north_m**2
        east, north = east + east_m * product_m2, north + north_m * product_m2
    determinant = ee * nn - en * en
    if not determinant > 0:
        return math.nan, math.nan
    east_m, north_m = (nn * east - en * north) / determinant, (ee * north - en * east) / determinant
    return servers_m[0, 0] + east_m, servers_m[0, 1] + north_m


@inner
def _fits(
    view: Outlook, servers_m: np.ndarray, place_m: tuple[float, float], squared_m2: np.ndarray
) -> bool:
    for m in range(len(servers_m)):
        own_m2 = (place_m[0] - servers_m[m, 0]) ** 2 + (place_m[1] - servers_m[m, 1]) ** 2
        if not abs(math.sqrt(own_m2) - math.sqrt(squared_m2[m])) <= _FIT * view.radius_m:
            return False
    return True
