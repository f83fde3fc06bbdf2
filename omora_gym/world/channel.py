"""From positions, shadowing and fading to the gains as they are observed."""

import math

import numpy as np

from omora_gym.compiler import kernel
from omora_gym.compiler.fast_math import log, unrolled
from omora_gym.physics import Number, log_mean_gain
from omora_gym.scenario import Scenario
from omora_gym.spaces.layout import gain_feature


def mean_gain(distance_m: Number, scenario: Scenario) -> Number:
    """The channel's power gain at a distance, before shadowing and fading."""
    squared_ratio = np.square(distance_m / np.float64(scenario.reference_distance_m))
    path_loss = math.log(scenario.path_gain), scenario.path_loss_exponent
    return np.exp(log_mean_gain(squared_ratio, *path_loss))


def link_features(
    scenario: Scenario,
    positions_m: np.ndarray,  # (slots, U, 2)
    servers_m: np.ndarray,  # (M, 2)
    fading: np.ndarray,  # (slots, U, M), float32
    shadowing: np.ndarray | None,  # likewise
) -> tuple[np.ndarray, np.ndarray]:
    """The features of the gains and of the mean gains, each float32 (slots, U, M)."""
    gain, mean = np.empty_like(fading), np.empty_like(fading)
    points_m, unit_m = positions_m.reshape(-1, 2), scenario.reference_distance_m
    _squared_distances(
        points_m,
        servers_m,
        unrolled(np.arange(len(servers_m))),
        unit_m,
        mean.reshape(-1, len(servers_m)),
    )
    _features(
        math.log(scenario.path_gain),
        scenario.path_loss_exponent,
        fading.ravel(),
        None if shadowing is None else shadowing.ravel(),
        mean.ravel(),
        gain.ravel(),
    )
    return gain, mean


@kernel
def _squared_distances(
    points_m: np.ndarray,
    servers_m: np.ndarray,
    servers: np.ndarray,
    unit_m: float,
    result: np.ndarray,
) -> None:
    per_unit_m2 = 1 / (unit_m * unit_m)
    for i in range(len(points_m)):
        for m in range(len(servers)):
            east_m, north_m = points_m[i, 0] - servers_m[m, 0], points_m[i, 1] - servers_m[m, 1]
            result[i, m] = (east_m * east_m + north_m * north_m) * per_unit_m2


@kernel
def _features(
    log_path_gain: float,
    exponent: float,
    fading: np.ndarray,
    shadowing: np.ndarray | None,
    mean: np.ndarray,  # holds the squared distances, and is overwritten
    gain: np.ndarray,
) -> None:
    for i in range(len(mean)):
        log_mean = log_mean_gain(mean[i], log_path_gain, exponent)
        if shadowing is not None:
            log_mean += log(shadowing[i])
        gain[i] = gain_feature(log_mean + log(fading[i]))
        mean[i] = gain_feature(log_mean)
