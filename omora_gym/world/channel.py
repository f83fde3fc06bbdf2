"""From positions, path loss, shadowing and fading to the gains as they are observed."""

import math
from collections.abc import Mapping

import numpy as np

from omora_gym.compiler import kernel
from omora_gym.compiler.fast_math import log, unrolled
from omora_gym.physics import Number, log_mean_gain
from omora_gym.scenario import Scenario
from omora_gym.spaces.layout import gain_feature
from omora_gym.world.interface import Links, checked
from omora_gym.world.path_loss import LOG_PER_DB, PowerLaw


def mean_gain(distance_m: Number, scenario: Scenario) -> Number:
    """The power law's gain at a straight distance, before shadowing and fading."""
    squared_ratio = np.square(distance_m / np.float64(scenario.reference_distance_m))
    path_loss = math.log(scenario.path_gain), scenario.path_loss_exponent
    return np.exp(log_mean_gain(squared_ratio, *path_loss))


def link_features(
    scenario: Scenario,
    positions_m: np.ndarray,  # (K, U, 2), for K slots or K envs
    servers_m: np.ndarray,  # (K, M, 3), or (1, M, 3) for all K
    drawn: Mapping[str, np.ndarray],  # as `World.drawn`, each (K, ...)
) -> tuple[np.ndarray, np.ndarray]:
    """The features of the gains and of the mean gains, each float32 (K, U, M)."""
    model, fading, shadowing = scenario.path_loss, drawn["fading"], drawn.get("shadowing")
    positions_m, servers_m = np.ascontiguousarray(positions_m), np.ascontiguousarray(servers_m)
    if type(model) is PowerLaw:  # the values of its `loss_db`, computed faster
        each_server = unrolled(np.arange(scenario.num_servers))
        points_m, unit_m = positions_m.reshape(len(servers_m), -1), scenario.reference_distance_m
        loss = _log_squared_ratios(points_m, servers_m, each_server, unit_m)
        line = math.log(scenario.path_gain), scenario.path_loss_exponent / 2
    else:
        loss = model.loss_db(Links(scenario, positions_m, servers_m, drawn.get("path_draws")))
        loss, line = checked(model, "loss_db", loss, fading.shape, np.float32), (0.0, LOG_PER_DB)
    gain, mean = np.empty(fading.shape, np.float32), np.empty(fading.shape, np.float32)
    factors = fading.ravel(), None if shadowing is None else shadowing.ravel()
    _write_features(*line, loss.ravel(), *factors, gain.ravel(), mean.ravel())
    return gain, mean


@kernel
def _log_squared_ratios(
    points_m: np.ndarray, servers_m: np.ndarray, each_server: np.ndarray, unit_m: float
) -> np.ndarray:
    """ln (d / unit)^2 of each link, and at least 0. `points_m[k]` holds x, y, x, y and so on."""
    points, servers = points_m.shape[1] // 2, len(each_server)
    result = np.empty((len(points_m), points * servers), np.float32)
    per_unit_m2 = 1 / (unit_m * unit_m)
    for k in range(len(points_m)):
        devices_m, sites_m, squares = points_m[k], servers_m[k].ravel(), result[k]
        for i in range(points):
            for m in range(servers):
                east_m, up_m = devices_m[2 * i] - sites_m[3 * m], sites_m[3 * m + 2]
                north_m = devices_m[2 * i + 1] - sites_m[3 * m + 1]
                squared_m2 = east_m * east_m + north_m * north_m + up_m * up_m
                squares[i * servers + m] = squared_m2 * per_unit_m2
    for i in range(result.size):
        result.flat[i] = log(max(result.flat[i], np.float32(1)))
    return result


@kernel
def _write_features(
    offset: float,  # the logarithm of a link's path gain is offset - slope x loss
    slope: float,
    loss: np.ndarray,
    fading: np.ndarray,
    shadowing: np.ndarray | None,
    gain: np.ndarray,
    mean: np.ndarray,
) -> None:
    for i in range(len(gain)):  # in a loop of its own, eight float32 fit in one instruction
        gain[i] = log(fading[i])
    for i in range(len(gain)):
        log_mean = offset - slope * np.float64(loss[i])
        if shadowing is not None:
            log_mean += log(shadowing[i])
        gain[i], mean[i] = gain_feature(log_mean + gain[i]), gain_feature(log_mean)
