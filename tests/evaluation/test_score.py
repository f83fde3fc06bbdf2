"""The score and its prices, against values worked by hand."""

import numpy as np
import pytest
from pytest import approx

from omora_gym import Scenario
from omora_gym.scenario.objective import released_score as score
from omora_gym.scenario.prices import bit_price, reference_cost

# The CPUs keep up with 1e6 bits in half a second at 1 GHz and 2 GHz: 0.1 W and 0.8 W.
PAIR = Scenario(
    num_devices=2,
    cycles_per_bit=(500, 1000),
    slot_s=0.5,
    arrivals={"low_bits": 0.5e6, "high_bits": 1.5e6},
    delay_budget_slots=4,
)


def test_the_reference_is_the_power_of_cpus_that_just_keep_up():
    assert reference_cost(PAIR) == approx(0.9)
    assert reference_cost(Scenario()) == approx(0.737, abs=5e-4)


def test_the_price_is_each_cpus_marginal_cost_of_a_bit():
    assert bit_price(PAIR) == approx([3 * 0.1 / 1e6, 3 * 0.8 / 1e6], rel=1e-12, abs=0)


@pytest.mark.parametrize(("delay_slots", "penalty"), [(0, 0), (4, 0), (5, 0.225), (12, 1.8)])
def test_only_delay_beyond_the_budget_is_charged(delay_slots, penalty):
    assert score(0.5, 0.02, delay_slots, PAIR) == approx(0.52 + penalty)


def test_many_resamples_are_scored_at_once():
    assert score(np.array([1, 2]), np.zeros(2), np.array([8, 1]), PAIR) == approx([1.9, 2])
