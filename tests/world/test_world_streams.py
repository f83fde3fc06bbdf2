"""The world depends on the seed alone, through independent streams."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from omora_gym import OmoraEnv, Scenario, decode_observation
from omora_gym.compiler import COMPILING
from omora_gym.world.episode import World, record_world
from omora_gym.world.fused import FusedWorld, quickest_world

MODELS = [
    {},
    {"mobility": {"turn_std_rad": 0.1}, "arrivals": "bursty"},
    {"mobility": "gauss_markov", "fading": "rician", "arrivals": "poisson"},
    {"mobility": "random_waypoint", "fading": "none"},
]


def seen_by(policy_seed, scenario):
    """The gains, mean gains and arrivals that a random policy observes on seed 3."""
    env, rng = OmoraEnv(scenario), np.random.default_rng(policy_seed)
    observations = [env.reset(seed=3)[0]]
    observations += [env.step(rng.uniform(-1, 1, 50))[0] for _ in range(scenario.episode_slots)]
    state = decode_observation(np.array(observations), scenario)
    return np.concatenate([state.gain, state.mean_gain, state.arrival_bits[..., None]], axis=-1)


def parts(scenario, seed=0):
    world = record_world(scenario, seed)
    return {
        "placement": np.log(np.concatenate([world.positions_m[0], world.server_positions_m])),
        "mobility": np.diff(world.positions_m, axis=0),
        "fading": np.log(world.gain / world.mean_gain),
        "arrivals": world.arrival_bits,
    }


@pytest.mark.parametrize("models", MODELS)
def test_two_agents_on_one_seed_meet_the_recorded_world(models):
    scenario = Scenario(episode_slots=300, **models)
    seen, world = seen_by(0, scenario), record_world(scenario, 3)
    assert_array_equal(seen, seen_by(1, scenario))
    assert_allclose(seen[..., :3], world.gain, rtol=1e-12)
    assert_allclose(seen[..., 3:6], world.mean_gain, rtol=1e-12)
    assert_allclose(seen[..., 6], world.arrival_bits, rtol=1e-5)


def test_changing_costs_and_limits_leaves_the_episode_as_it_was():
    scenario = Scenario(episode_slots=300)
    changed = scenario.replace(
        migration_cost=3,
        migration_weight=1,
        kappa=1e-27,
        circuit_power_w=1,
        amplifier_coefficient=2,
        cycles_per_bit=100,
        max_cpu_hz=0,
        max_tx_power_w=0.1,
        min_rate_bps=2e6,
        server_capacity=10,
        bandwidth_hz=1e7,
        noise_w=1e-9,
        delay_budget_slots=9,
    )
    assert_array_equal(seen_by(0, changed), seen_by(0, scenario))


@pytest.mark.parametrize("models", MODELS)
@pytest.mark.parametrize("slots", [1, 255, 256])
def test_a_short_episode_is_a_prefix_of_a_long_one(models, slots):
    short, long = (seen_by(0, Scenario(episode_slots=n, **models)) for n in (slots, 300))
    assert_array_equal(short, long[: slots + 1])


@pytest.mark.parametrize(
    "change", [{"mobility": "gauss_markov"}, {"fading": "rician"}, {"arrivals": "poisson"}]
)
def test_replacing_one_model_leaves_the_other_streams_as_they_were(change):
    before, after = parts(Scenario()), parts(Scenario(**change))
    assert {name for name in before if not np.allclose(before[name], after[name], 0, 1e-5)} == {
        *change
    }


def test_fixing_the_servers_leaves_the_devices_as_they_were():
    sites_m = [(10, 20), (50, 50), (-5, 130)]
    drawn, fixed = (record_world(Scenario(server_positions_m=p), 0) for p in (None, sites_m))
    assert_array_equal(fixed.server_positions_m, sites_m)
    assert_array_equal(fixed.positions_m, drawn.positions_m)


def test_streams_and_seeds_are_uncorrelated():
    # With one server and no walls in reach, every stream has one draw per device and slot.
    scenario = Scenario(
        num_servers=1, server_capacity=10, area_m=1e6, path_loss_exponent=0, episode_slots=2000
    )
    series = []
    for seed in (0, 1, 2**32):
        drawn = parts(scenario, seed)
        series += [*drawn["mobility"].T, drawn["fading"][:-1, :, 0].T, drawn["arrivals"][:-1].T]
    correlation = np.corrcoef([values.ravel() for values in series])
    assert np.abs(correlation - np.eye(12)).max() < 4 / np.sqrt(20_000)


@pytest.mark.skipif(not COMPILING, reason="only compiled code takes this path")
@pytest.mark.parametrize("seed", [5, 2**40 + 3, 2**200 + 1])
@pytest.mark.parametrize(
    "fields",
    [{}, {"num_devices": 3, "load_factor": [1, 2, 3], "area_m": (7, 30), "slot_s": 0.3}],
)
def test_the_fused_world_is_used_and_equals_the_plain_one_to_the_last_bit(seed, fields):
    scenario = Scenario(**fields)
    assert quickest_world(scenario) is FusedWorld
    fused, plain = FusedWorld(scenario, seed), World(scenario, seed)
    for _ in range(3):
        np.testing.assert_equal(fused.draw_block(), plain.draw_block())
        assert_array_equal(fused.positions_m, plain.positions_m)


def test_an_edit_to_a_built_in_model_reaches_the_env(monkeypatch):
    monkeypatch.setattr(type(Scenario().arrivals), "draw", lambda *given: np.ones((given[2], 10)))
    seen = decode_observation(OmoraEnv().reset(seed=0)[0], Scenario())
    assert_allclose(seen.arrival_bits, 1, rtol=1e-4)
