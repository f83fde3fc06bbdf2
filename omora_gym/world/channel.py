"""From positions, path loss, shadowing and fading to the gains as they are observed."""

import math
from collections.abc import Mapping

import numpy as np

from omora_gym.compiler import inner, kernel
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
    model, fading = scenario.path_loss, drawn["fading"]
    factors = fading.ravel(), drawn["shadowing"].ravel() if "shadowing" in drawn else None
    gain, mean = np.empty(fading.shape, np.float32), np.empty(fading.shape, np.float32)
    positions_m, servers_m = np.ascontiguousarray(positions_m), np.ascontiguousarray(servers_m)
    if type(model) is PowerLaw:  # the same values as its `loss_db` gives, compiled
        each_server = unrolled(np.arange(scenario.num_servers))
        _squared_distances(positions_m, servers_m, each_server, scenario.reference_distance_m, mean)
        law = math.log(scenario.path_gain), scenario.path_loss_exponent
        _power_law_features(*law, *factors, mean.ravel(), gain.ravel())
    else:
        loss_db = model.loss_db(Links(scenario, positions_m, servers_m, drawn.get("path_draws")))
        loss_db = checked(model, "loss_db", loss_db, fading.shape, np.float32)
        _loss_features(loss_db.ravel(), *factors, mean.ravel(), gain.ravel())
    return gain, mean


@kernel
def _squared_distances(
    positions_m: np.ndarray,
    servers_m: np.ndarray,
    each_server: np.ndarray,
    unit_m: float,
    result: np.ndarray,
) -> None:
    per_unit_m2 = 1 / (unit_m * unit_m)
    for k in range(len(positions_m)):
        sites_m = servers_m[k if len(servers_m) > 1 else 0]
        for u in range(positions_m.shape[1]):
            for m in range(len(each_server)):
                east_m = positions_m[k, u, 0] - sites_m[m, 0]
                north_m, up_m = positions_m[k, u, 1] - sites_m[m, 1], sites_m[m, 2]
                result[k, u, m] = (east_m * east_m + north_m * north_m + up_m * up_m) * per_unit_m2


@kernel
def _power_law_features(
    log_path_gain: float,
    exponent: float,
    fading: np.ndarray,
    shadowing: np.ndarray | None,
    mean: np.ndarray,  # holds the squared distances, and is overwritten
    gain: np.ndarray,
) -> None:
    for i in range(len(mean)):
        log_path = log_mean_gain(mean[i], log_path_gain, exponent)
        gain[i], mean[i] = _features(log_path, fading, shadowing, i)


@kernel
def _loss_features(
    loss_db: np.ndarray,
    fading: np.ndarray,
    shadowing: np.ndarray | None,
    mean: np.ndarray,
    gain: np.ndarray,
) -> None:
    for i in range(len(mean)):
        gain[i], mean[i] = _features(-LOG_PER_DB * np.float64(loss_db[i]), fading, shadowing, i)


@inner
def _features(
    log_path: float, fading: np.ndarray, shadowing: np.ndarray | None, i: int
) -> tuple[float, float]:
    """The features of link i's gain and mean gain, from the logarithm of its path gain."""
    log_mean = log_path if shadowing is None else log_path + log(shadowing[i])
    return gain_feature(log_mean + log(fading[i])), gain_feature(log_mean)
