"""The PettingZoo env: that library's own tests, and the single env as the oracle."""

import copy

import numpy as np
import pytest
from env_helpers import assert_same, random_actions
from gymnasium.error import ResetNeeded
from pytest import approx

import omora_gym
from omora_gym import ENV_IDS, InputError, OmoraEnv

pytest.importorskip("pettingzoo")

from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

from omora_gym import parallel_env


def by_agent(env, action):
    return dict(zip(env.possible_agents, action.reshape(env.max_num_agents, -1), strict=True))


@pytest.mark.parametrize("name", ENV_IDS)
@pytest.mark.filterwarnings("error")
def test_pettingzoos_api_and_seed_tests_pass(name):
    parallel_api_test(parallel_env(name), num_cycles=4)
    parallel_seed_test(lambda: parallel_env(name, episode_slots=3), num_cycles=4)


@pytest.mark.filterwarnings("error")
def test_pettingzoos_test_of_the_turn_based_form_passes():
    api_test(parallel_to_aec(parallel_env(episode_slots=3)), num_cycles=5)


@pytest.mark.parametrize("name", ENV_IDS)
@pytest.mark.parametrize("reward", ["cost", "shaped", {"kind": "drift_plus_penalty", "V": 1e13}])
def test_the_devices_rows_and_costs_add_up_to_the_single_envs(name, reward):
    many, one = (make(name, reward, episode_slots=3) for make in (parallel_env, OmoraEnv))
    for seed in (2, None):
        rows, _ = many.reset(seed=seed)
        assert_same(rows, by_agent(many, one.reset(seed=seed)[0]))
        for action in random_actions(one.action_space, 3):
            own = {agent: row.squeeze() for agent, row in by_agent(many, action).items()}
            rows, rewards, terminated, truncated, infos = many.step(own)
            observation, total, _, over, info = one.step(action)
            assert_same(rows, by_agent(many, observation))
            assert_same(many.state(), observation)
            assert many.state() in many.state_space
            assert all(row in many.observation_space(agent) for agent, row in rows.items())
            assert sum(rewards.values()) == approx(total, rel=1e-12)
            assert set(terminated.values()) == {False} and set(truncated.values()) == {over}
            for key, value in info.items():
                parts = [each[key] for each in infos.values()]
                if key == "server_load":  # the network's, which every device is told
                    value *= len(parts)
                assert (
                    np.array_equal(parts, value) if np.ndim(value) else sum(parts) == approx(value)
                )
        assert many.agents == []


def test_each_device_pays_for_its_own_power_and_migration():
    env = parallel_env(num_devices=2, min_rate_bps=0)
    env.reset(seed=0)
    home = omora_gym.decode_observation(env.state(), env.scenario).previous_server
    action = omora_gym.encode_action(
        (home + np.array([0, 1])) % 3, [1e9, 0], [0, 0.5], env.scenario
    )
    assert env.step(by_agent(env, action))[1] == approx({"device_0": -0.1, "device_1": -0.51})


def test_a_reward_function_gets_each_devices_own_info():
    env = parallel_env(reward=lambda info: info["server"] + 0.5)
    env.reset(seed=0)
    server = np.arange(10) % 3
    rewards = env.step(by_agent(env, omora_gym.encode_action(server, 0, 0, env.scenario)))[1]
    assert list(rewards.values()) == list(server + 0.5)


def test_max_cycles_may_be_assigned_and_a_copy_continues_identically():
    env = parallel_env()
    env.max_cycles = 2
    env.reset(seed=0, options={"options": 1})
    actions = by_agent(env, np.zeros(50))
    env.step(actions)
    assert_same(copy.deepcopy(env).step(actions), env.step(actions))
    with pytest.raises(ResetNeeded):
        env.step(actions)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda good: dict(list(good.items())[1:]), "no action for device_0"),
        (lambda good: good | {"device1": np.zeros(5)}, "Did you mean 'device_1'"),
        (lambda good: good | {"device_4": np.zeros(6)}, r"device_4.*\(6,\)"),
        (lambda good: good | {"device_4": np.full(5, np.nan)}, "NaN.*device 4"),
        (lambda good: list(good.values()), "dict"),
    ],
)
def test_a_bad_joint_action_is_named_and_leaves_the_state_untouched(spoil, cause):
    env = parallel_env()
    env.reset(seed=0)
    before = env.state()
    with pytest.raises(InputError, match=cause):
        env.step(spoil(by_agent(env, np.zeros(50))))
    assert_same(env.state(), before)
