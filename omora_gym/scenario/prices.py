"""A scenario's typical cost and price of a bit, used by the score, the rewards and the tuning."""

import numpy as np

from omora_gym.physics import cpu_marginal_w_per_bps, cpu_power_w
from omora_gym.scenario.fields import Scenario


def reference_cost(scenario: Scenario) -> float:
    """The power with which all CPUs together would just keep up with the mean arrival."""
    cpu_hz = scenario.device_arrival_bits * scenario.device_cycles_per_bit / scenario.slot_s
    return float(cpu_power_w(cpu_hz, np.array(scenario.kappa)).sum())


def bit_price(scenario: Scenario) -> np.ndarray:
    """What one more bit in a slot would cost each of those CPUs, shaped (U,)."""
    rate_bps = scenario.device_arrival_bits / scenario.slot_s
    cycles, kappa = scenario.device_cycles_per_bit, np.array(scenario.kappa)
    return cpu_marginal_w_per_bps(rate_bps, cycles, kappa) / scenario.slot_s


def natural_v(scenario: Scenario) -> float:
    """The V at which a queue at the delay budget values a bit at `bit_price`: a first guess."""
    budget_bits = scenario.delay_budget_slots * scenario.mean_arrival_bits
    return budget_bits / float(bit_price(scenario).mean())
