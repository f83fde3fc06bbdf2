"""Correlated fading and shadowing, against their theory."""

import numpy as np
from numpy.testing import assert_array_equal
from pytest import approx

from omora_gym import Scenario
from omora_gym.world.episode import record_world

MANY = Scenario(num_devices=100, num_servers=40, area_m=2000, episode_slots=200)  # 8 slots a block


def correlation(values, lag):
    return np.corrcoef(values[:-lag].ravel(), values[lag:].ravel())[0, 1]


def test_correlated_fading_is_rayleigh_with_the_square_of_its_correlation():
    world = record_world(MANY.replace(fading={"kind": "correlated", "correlation": 0.8}), 0)
    power = world.gain / world.mean_gain
    assert (power.mean(), power.std(), power[0].mean()) == approx((1, 1, 1), abs=0.04)
    assert (power > 2).mean() == approx(np.exp(-2), rel=0.03)
    assert [correlation(power, lag) for lag in (1, 3)] == approx([0.8**2, 0.8**6], abs=0.015)


def shadow_db(scenario):
    shadowed = scenario.replace(shadowing={"kind": "log_normal", "std_db": 7, "distance_m": 25})
    plain, world = record_world(scenario, 0), record_world(shadowed, 0)
    assert_array_equal(world.arrival_bits, plain.arrival_bits)
    np.testing.assert_allclose(
        world.gain / world.mean_gain, plain.gain / plain.mean_gain, rtol=1e-4
    )
    return 10 * np.log10(world.mean_gain / plain.mean_gain)


def test_shadowing_is_normal_in_db_and_forgets_with_the_distance_travelled():
    for speed in (5, 20):
        db = shadow_db(MANY.replace(mobility={"speed_m_per_s": speed}))
        assert (db.mean(), db.std(), db[0].std()) == approx((0, 7, 7), abs=0.2)
        expected = [np.exp(-lag * speed / 25) for lag in (1, 4)]
        assert [correlation(db, lag) for lag in (1, 4)] == approx(expected, abs=0.015)
    still = shadow_db(MANY.replace(mobility="static"))
    assert np.ptp(still, axis=0).max() < 1e-3 < still.std()
