"""From positions and fading to the gains as they are observed."""

import numpy as np

from omora_gym.compiler import inner, kernel, part
from omora_gym.compiler.fast_math import log
from omora_gym.physics import log_mean_gain
from omora_gym.spaces import layout
from omora_gym.spaces.layout import USUAL_SERVERS


@kernel
def write_links(
    positions_m: np.ndarray,  # (slots, U, 2)
    servers_m: np.ndarray,  # (M, 2)
    fading: np.ndarray,  # (slots, U, M), float32
    path_loss: tuple[float, float, float],  # the path gain, the exponent, the reference distance
    gains: np.ndarray,  # (slots, U x M), float32, written
    means: np.ndarray,  # likewise
) -> None:
    """Fill a block of gains and mean gains."""
    path_gain, exponent, reference_m = path_loss
    gain, mean, fade, points_m = gains.ravel(), means.ravel(), fading.ravel(), positions_m.ravel()
    if len(servers_m) == USUAL_SERVERS:
        _squared_distances(USUAL_SERVERS, points_m, servers_m, reference_m, mean)
    else:
        _squared_distances(len(servers_m), points_m, servers_m, reference_m, mean)
    log_path_gain = np.log(path_gain)
    for i in range(len(mean)):
        log_mean = log_mean_gain(mean[i], log_path_gain, exponent)
        gain[i] = layout.gain_feature(log_mean + log(fade[i]))
        mean[i] = layout.gain_feature(log_mean)


@inner
def _squared_distances(
    servers: int, points_m: np.ndarray, servers_m: np.ndarray, unit_m: float, result: np.ndarray
) -> None:
    per_unit_m2 = 1 / unit_m**2
    for i in range(len(points_m) // 2):
        east_m, north_m, row = points_m[2 * i], points_m[2 * i + 1], part(result, i, servers)
        for m in range(servers):
            squared_m2 = (east_m - servers_m[m, 0]) ** 2 + (north_m - servers_m[m, 1]) ** 2
            row[m] = squared_m2 * per_unit_m2
