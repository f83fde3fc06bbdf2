"""Each built-in model against its known statistics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from omora_gym import SCENARIOS, InputError, Scenario
from omora_gym.world.episode import record_world

NO_WALLS_M = 1e7


def crowd(slots=400, **fields):
    """The world of 300 devices. It is drawn in several blocks, so the seams are tested too."""
    size = {"num_devices": 300, "num_servers": 2, "server_capacity": 300}
    return record_world(Scenario(episode_slots=slots, **size | fields), 0)


def assert_follows(sample, distribution):
    assert stats.kstest(np.ravel(sample), distribution.cdf).pvalue > 1e-3


def correlation(values, lag=1, axis=0):
    values = np.moveaxis(values, axis, 0)
    return np.corrcoef(values[lag:].ravel(), values[:-lag].ravel())[0, 1]


def assert_independent(values):
    for axis in range(values.ndim):
        assert abs(correlation(values, axis=axis)) < 6 / np.sqrt(values.size)


def steps_m(world):
    """Each slot's move as a complex number, shaped (T, U)."""
    return np.diff(world.positions_m, axis=0) @ [1, 1j]


def test_devices_and_servers_are_placed_uniformly_in_the_area():
    world = crowd(1, area_m=(200, 50), num_servers=300)
    for points_m in (world.positions_m[0], world.server_positions_m):
        assert_follows(points_m[:, 0], stats.uniform(0, 200))
        assert_follows(points_m[:, 1], stats.uniform(0, 50))


def test_static_devices_stay_where_they_were_placed():
    assert not steps_m(crowd(mobility="static")).any()


def test_a_random_walk_keeps_its_speed_and_takes_a_new_uniform_heading_each_slot():
    steps = steps_m(crowd(area_m=NO_WALLS_M, slot_s=0.5))
    assert_allclose(np.abs(steps), 2.5, rtol=1e-5)
    assert_follows(np.angle(steps), stats.uniform(-np.pi, 2 * np.pi))
    assert_independent(np.angle(steps))


def test_a_vehicles_heading_drifts_by_normal_steps():
    steps = steps_m(crowd(area_m=NO_WALLS_M, mobility=SCENARIOS["vehicular"].mobility))
    turns_rad = np.angle(steps[1:] / steps[:-1])
    assert_allclose(np.abs(steps), 8, rtol=1e-5)
    assert_follows(np.angle(steps[0]), stats.uniform(-np.pi, 2 * np.pi))
    assert_follows(turns_rad, stats.norm(0, 0.1))
    assert_independent(turns_rad)
    assert np.abs(turns_rad).max() < 0.6


def test_walls_reflect_as_mirrors_do():
    area_m, mobility = np.array([60, 35]), {"turn_std_rad": 0, "speed_m_per_s": 7}
    free = crowd(area_m=NO_WALLS_M, mobility=mobility).positions_m
    walled = crowd(area_m=area_m, mobility=mobility).positions_m
    here, velocity = walled[0], free[1] - free[0]
    for expected in walled[1:]:
        here = here + velocity
        velocity = np.where((here < 0) | (here > area_m), -velocity, velocity)
        here = area_m - np.abs(area_m - np.abs(here))
        assert np.abs(here - expected).max() < 1e-5


@pytest.mark.parametrize("mobility", ["random_walk", {"turn_std_rad": 0.1}, "gauss_markov"])
def test_devices_between_walls_stay_uniform_in_the_area(mobility):
    positions_m = crowd(
        100, num_devices=2000, server_capacity=2000, area_m=(60, 35), mobility=mobility
    ).positions_m
    assert ((positions_m >= 0) & (positions_m <= (60, 35))).all()
    assert_follows(positions_m[-1] / (60, 35), stats.uniform())


def test_gauss_markov_velocity_has_its_spread_and_memory_from_the_start():
    model = {"kind": "gauss_markov", "mean_speed_m_per_s": 0, "speed_std_m_per_s": 2, "memory": 0.8}
    velocity = np.diff(crowd(area_m=NO_WALLS_M, slot_s=2, mobility=model).positions_m, axis=0) / 2
    for slot in (0, -1):
        assert_follows(velocity[slot], stats.norm(0, 2))
    assert velocity.std() == approx(2, rel=0.02)
    assert [correlation(velocity, lag) for lag in (1, 5)] == approx([0.8, 0.8**5], abs=0.01)
    assert min(correlation(velocity[slot : slot + 2]) for slot in range(399)) > 0.7


def test_gauss_markov_devices_each_keep_a_mean_velocity():
    mean_velocity = steps_m(crowd(area_m=NO_WALLS_M, mobility="gauss_markov")).mean(axis=0)
    assert np.abs(mean_velocity).mean() == approx(5, rel=0.02)
    assert_follows(np.angle(mean_velocity), stats.uniform(-np.pi, 2 * np.pi))


def test_random_waypoint_has_its_known_speed_pauses_and_crowded_middle():
    world = crowd(1500, slot_s=0.5, mobility={"kind": "random_waypoint", "pause_s": 5})
    speeds = np.abs(steps_m(world))[300:] / 0.5
    # A leg in a square is 0.5214 of its side long, and its mean 1 / speed is ln(9) / 8.
    leg_m = 52.14
    cycle_s = leg_m * np.log(9) / 8 + 5
    assert speeds.max() <= 9
    assert speeds.mean() == approx(leg_m / cycle_s, rel=0.03)
    assert (speeds == 0).mean() == approx((5 - 0.5) / cycle_s, rel=0.03)
    assert 0 <= world.positions_m.min() <= world.positions_m.max() <= 100

    # Without pauses a device is at a uniform point of a leg that is picked by its length.
    ends_m = np.random.default_rng(0).uniform(0, 100, (2, 100_000, 2))
    points_m = ends_m[0] + np.random.default_rng(1).random((100_000, 1)) * (ends_m[1] - ends_m[0])
    lengths_m = np.linalg.norm(ends_m[1] - ends_m[0], axis=1)
    spread_m2 = np.average((points_m[:, 0] - 50) ** 2, weights=lengths_m)
    assert crowd(mobility="random_waypoint").positions_m[100:].var() == approx(spread_m2, rel=0.03)


@pytest.mark.parametrize(
    ("fading", "power"),
    [
        ("rayleigh", stats.expon()),
        ({"kind": "rician", "k_factor": 0}, stats.expon()),
        ({"kind": "rician", "k_factor": 4}, stats.ncx2(df=2, nc=8, scale=1 / 10)),
    ],
)
def test_fading_has_its_law_and_unit_mean_and_is_independent_per_link_and_slot(fading, power):
    world = crowd(200, fading=fading)
    factors = world.gain / world.mean_gain
    assert_follows(factors, power)
    assert_independent(factors)
    assert factors.mean() == approx(1, abs=0.01)


def test_without_fading_the_gain_is_the_mean_gain():
    world = crowd(fading="none")
    assert (world.gain == world.mean_gain).all()


@pytest.mark.parametrize(("name", "low", "high"), [("paper", 0.95e6, 1.5e6), ("heavy", 1.9e6, 3e6)])
def test_uniform_arrivals_fill_their_range(name, low, high):
    bits = crowd(arrivals=SCENARIOS[name].arrivals).arrival_bits
    assert low <= bits.min() <= bits.max() <= high
    assert_follows(bits, stats.uniform(low, high - low))
    assert_independent(bits)
    assert SCENARIOS[name].mean_arrival_bits == (low + high) / 2


def test_bursts_follow_their_markov_chain_from_a_stationary_start():
    bits = crowd(num_devices=2000, server_capacity=2000, arrivals="bursty").arrival_bits
    on = bits > 1e6
    assert [on[0].mean(), on.mean()] == [approx(0.25, abs=0.03), approx(0.25, abs=0.01)]
    assert (~on[1:])[on[:-1]].mean() == approx(1 / 10, rel=0.02)
    assert on[1:][~on[:-1]].mean() == approx(1 / 30, rel=0.02)
    assert_follows((bits / np.where(on, 2.5, 0.5))[:50], stats.uniform(0.95e6, 0.55e6))
    assert abs(correlation(on, axis=1)) < 0.02
    assert SCENARIOS["bursty"].mean_arrival_bits == approx(1.225e6, rel=1e-12)


def test_poisson_arrivals_are_whole_tasks_in_poisson_numbers():
    arrivals = {"kind": "poisson", "tasks_per_slot": 2.5, "task_bits": 1e5}
    tasks = crowd(arrivals=arrivals).arrival_bits / 1e5
    assert (tasks % 1 == 0).all()
    shares = np.bincount(tasks.astype(int).ravel())[:9] / tasks.size
    assert_allclose(shares, stats.poisson(2.5).pmf(range(9)), atol=0.004)
    assert_independent(tasks)
    assert Scenario(arrivals=arrivals).mean_arrival_bits == 2.5e5


def test_exponential_arrivals_have_their_mean_and_tail():
    bits = record_world(
        Scenario(arrivals={"kind": "exponential", "mean_bits": 3e6}), 0
    ).arrival_bits
    assert bits.mean() == pytest.approx(3e6, rel=0.03)
    assert np.mean(bits > 6e6) == pytest.approx(np.exp(-2), abs=0.01)


def test_devices_stay_at_the_positions_that_they_are_given():
    places = [(120, 0), (255, 7.5)]
    fixed = {"kind": "static", "positions_m": places}
    for seed in (0, 1):
        assert (
            record_world(Scenario(num_devices=2, mobility=fixed), seed).positions_m == places
        ).all()
    with pytest.raises(InputError, match="positions_m has 2 entries, for 10 devices"):
        Scenario(mobility=fixed)
