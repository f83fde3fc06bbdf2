"""Where a device is heading, as far as one mean gain and its trend can tell.

The two give the distance to a server now and a slot ago. With the length of a step, that fixes a
straight path past the server. Whether devices keep to it is for the policy to learn.
"""

import math

import numpy as np

from omora_gym.compiler import inner
from omora_gym.compiler.fast_math import exp
from omora_gym.physics import log_mean_gain
from omora_gym.scenario import Scenario
from omora_gym.spaces import layout
from omora_gym.support.seeds import TRAINING_START
from omora_gym.world.episode import record_positions_m

# The log of the path gain, the path-loss exponent, and a usual step over the reference distance.
Geometry = tuple[float, float, float]


def geometry(scenario: Scenario) -> Geometry:
    """The step is the median of the moves in the first slots of a training episode."""
    positions_m = record_positions_m(scenario.replace(episode_slots=16), TRAINING_START, 16)
    lengths_m = np.linalg.norm(np.diff(positions_m, axis=0), axis=-1)
    step_m = float(np.median(lengths_m[lengths_m > 0])) if lengths_m.any() else 0.0
    exponent = max(scenario.path_loss_exponent, 1.0)  # below 1, gains say little about distance
    return math.log(scenario.path_gain), exponent, max(step_m / scenario.reference_distance_m, 1e-3)


@inner
def approach(row: np.ndarray, server: int, servers: int, known: Geometry) -> tuple[float, float]:
    """The squared distance to a server, and the distance left to the point nearest to it.

    Both are in steps. The second is negative once that point lies behind.
    """
    log_path_gain, exponent, step = known
    mean = row[layout.column(layout.MEAN_GAIN, server, servers)]
    change = row[layout.column(layout.TREND, server, servers)] / layout.TREND_SCALE
    log_loss = log_path_gain - layout.feature_log_gain(mean)
    squared = exp(2 / exponent * log_loss) / step**2
    squared_before = squared * exp(2 / exponent * layout.LOG_GAIN_UNIT * change)
    distance = math.sqrt(squared)
    return squared, min(max((squared_before - squared - 1) / 2, -distance), distance)


@inner
def squared_ahead(squared: float, left: float, slots: float) -> float:
    """The squared distance, in steps, after some more slots on that path."""
    return squared - slots * (2 * left - slots)


@inner
def mean_ahead(squared: float, left: float, slots: float, known: Geometry) -> float:
    """The mean gain, as it would be observed, after some more slots on that path."""
    log_path_gain, exponent, step = known
    squared_ratio = squared_ahead(squared, left, slots) * step**2
    return layout.gain_feature(log_mean_gain(squared_ratio, log_path_gain, exponent))
