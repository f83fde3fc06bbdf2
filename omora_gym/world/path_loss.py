"""The built-in models of path loss."""

import math
from typing import ClassVar

import numpy as np

from omora_gym.physics import log_mean_gain
from omora_gym.world.interface import Links, PathLoss

LOG_PER_DB = math.log(10) / 10  # ln(ratio) for a ratio of 1 dB


class PowerLaw(PathLoss):
    """The paper's: the scenario's `path_gain`, `reference_distance_m` and `path_loss_exponent`."""

    kind: ClassVar[str] = "power_law"

    def loss_db(self, links: Links) -> np.ndarray:
        scenario = links.scenario
        squared_ratio = np.square(links.distance_m / scenario.reference_distance_m)
        law = math.log(scenario.path_gain), scenario.path_loss_exponent
        return -log_mean_gain(squared_ratio, *law) / LOG_PER_DB
