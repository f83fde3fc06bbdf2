"""The gains to plan with, when the observed ones are `csi_delay_slots` old."""

import numpy as np
from scipy.special import exp1

from omora_gym.scenario import Scenario
from omora_gym.spaces import layout


def can_forecast(scenario: Scenario) -> bool:
    """Whether the scenario's fading is Rayleigh, correlated or not."""
    return scenario.fading.built_in and scenario.fading.kind in ("rayleigh", "correlated")


def fade_kept(scenario: Scenario, slots: int) -> float:
    """The correlation of a fade's power over this many slots, where `can_forecast`."""
    return getattr(scenario.fading, "correlation", 0.0) ** (2 * slots)


def expected_gains(rows: np.ndarray, scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Each link's gain as a signal and as interference: features (N, U, M), from observation rows.

    A rate follows the logarithm of its gain, so the first is the geometric mean of the present
    gain, given the old one. Interference adds up, so the second is the plain mean. Where they
    cannot be forecast, the old gain is taken as it is.
    """
    old, mean = (
        rows[:, :, layout.columns(group, scenario.num_servers)].astype(np.float64, order="C")
        for group in (layout.GAIN, layout.MEAN_GAIN)
    )
    kept = fade_kept(scenario, scenario.csi_delay_slots) if can_forecast(scenario) else 1.0
    if kept == 1:
        return old, old
    # A known part of the old channel plus new Rayleigh fading is a Rician channel.
    k_factor = np.maximum(kept / (1 - kept) * np.exp((old - mean) * layout.LOG_GAIN_UNIT), 1e-9)
    log_signal = np.log((1 - kept) * k_factor) + exp1(k_factor)
    log_heard = np.log((1 - kept) * (k_factor + 1))
    return mean + log_signal / layout.LOG_GAIN_UNIT, mean + log_heard / layout.LOG_GAIN_UNIT
