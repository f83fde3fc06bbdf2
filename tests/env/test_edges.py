"""Extreme networks stay finite, feasible and inside the spaces."""

import numpy as np
import pytest
from env_helpers import random_actions
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import oracle
from omora_gym import Fading, InputError, OmoraEnv, Scenario, decode_observation

pytestmark = pytest.mark.filterwarnings("error")


class DeepFade(Fading):
    def draw(self, stream, slots):
        return stream.rng.choice([0.0, 1e-38, 1.0], (slots, 10, 3))


EDGES = {
    "one device": {"num_devices": 1},
    "one server": {"num_servers": 1, "server_capacity": 10},
    "one of each": {"num_devices": 1, "num_servers": 1, "server_capacity": 1},
    "exactly full servers": {"num_devices": 12},
    "a closed server": {"server_capacity": (0, 10, 0)},
    "a huge capacity": {"server_capacity": 10**30},
    "on top of a server": {"area_m": 1e-30, "server_positions_m": [(0, 0)] * 3},
    "out of reach": {"area_m": 1e12, "min_rate_bps": 4e6},
    "a deep fade": {"fading": DeepFade(), "min_rate_bps": 4e6},
    "no cpu": {"max_cpu_hz": 0},
    "no radio": {"max_tx_power_w": 0},
    "neither": {"max_cpu_hz": 0, "max_tx_power_w": 0},
    "an impossible rate": {"min_rate_bps": 1e15},
    "lasting overload": {"arrivals": {"low_bits": 1e12, "high_bits": 2e12}, "episode_slots": 1500},
    "rare huge tasks": {"arrivals": {"kind": "poisson", "tasks_per_slot": 0.01, "task_bits": 1e9}},
    "faster than the area is wide": {"mobility": {"speed_m_per_s": 1e4}},
}


def check_stays_sound(env):
    scenario = env.scenario
    observation, _ = env.reset(seed=3)
    assert observation in env.observation_space
    actions = random_actions(env.action_space, scenario.episode_slots)
    actions[::2] = np.sign(actions[::2])
    actions[:2] = [[-1], [1]]
    for action in actions:
        observation, reward, _, _, info = env.step(action)
        assert observation in env.observation_space and np.isfinite(reward)
        assert all(np.isfinite(value).all() for value in info.values())
        assert oracle.is_feasible(scenario, info["server"])
        assert 0 <= info["cpu_hz"].min() <= info["cpu_hz"].max() <= scenario.max_cpu_hz
        assert 0 <= info["tx_power_w"].min() <= info["tx_power_w"].max() <= scenario.max_tx_power_w
        assert (info["outage"] | (info["rate_bps"] >= scenario.min_rate_bps * (1 - 1e-8))).all()
        assert info["queue_bits"].min() >= 0
    return decode_observation(observation, scenario), info


@pytest.mark.parametrize("name", EDGES)
def test_an_edge_case_stays_finite_feasible_and_inside_the_spaces(name):
    env = OmoraEnv(reward="drift_plus_penalty", **{"episode_slots": 30} | EDGES[name])
    state, info = check_stays_sound(env)
    np.testing.assert_allclose(state.queue_bits, info["queue_bits"], rtol=1e-5)


def test_a_device_on_top_of_a_server_has_the_gain_of_the_reference_distance():
    env = OmoraEnv(**EDGES["on top of a server"])
    state = decode_observation(env.reset(seed=0)[0], env.scenario)
    np.testing.assert_allclose(state.mean_gain, 1e-4, rtol=1e-5)


NUMBERS = [name for name, value in Scenario() if isinstance(value, float)]
EXTREMES = st.sampled_from([1e-40, 1e-9, 1e9, 1e30])


@settings(max_examples=60)
@given(
    st.dictionaries(st.sampled_from([*NUMBERS, "area_m"]), EXTREMES, min_size=1, max_size=6),
    st.sampled_from(["cost", "shaped", "drift_plus_penalty"]),
)
def test_whatever_scenario_is_accepted_stays_finite(fields, reward):
    try:
        scenario = Scenario(episode_slots=4, **fields)
    except InputError:
        assume(False)
    check_stays_sound(OmoraEnv(scenario, reward))
