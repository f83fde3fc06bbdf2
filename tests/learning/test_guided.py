"""The guided problem."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import omora_agents
from omora_agents.rules.guided.agent import GuidedAgent
from omora_agents.rules.guided.steering import FORESIGHT, PRICE, RELUCTANCE
from omora_gym import SCENARIOS, InputError, Scenario
from omora_gym.evaluation.playing.episodes import mean_of, play

V = 2.7e13
SHORT = SCENARIOS["handover"].replace(episode_slots=150)


def figures(scenario, knob, value, V=V):
    def steer(features):
        return np.outer(np.ones(len(features)), np.eye(4)[knob] * value)

    return play(GuidedAgent(scenario, V, steer), scenario, range(8))


@pytest.mark.filterwarnings("error")
def test_the_guided_env_passes_gymnasiums_checker():
    check_env(gym.make("omora_agents:OMORA-Guided-v0").unwrapped, skip_render_check=True)


def test_with_every_knob_at_zero_the_guided_env_plays_omora_plus():
    guided, env = gym.make("OMORA-Guided-v0", reward="cost"), gym.make("OMORA-v0")
    agent = omora_agents.make("omora-plus")
    guided.reset(seed=4)
    observation, _ = env.reset(seed=4)
    for _ in range(100):
        observation, expected, *_ = env.step(agent.act(observation))
        features, reward, _, _, info = guided.step(np.zeros(40, np.float32))
        assert reward == expected == pytest.approx(info["device_reward"].sum())
        assert features in guided.observation_space


def test_the_price_knob_acts_as_a_change_of_v():
    turned, scaled = figures(SHORT, PRICE, 0.5), figures(SHORT, PRICE, 0, V / np.e)
    assert mean_of(turned, "service_cost") == pytest.approx(mean_of(scaled, "service_cost"))


def test_reluctance_lowers_migrations_and_foresight_raises_them():
    plain, reluctant, foreseeing = (
        mean_of(figures(SHORT, knob, value), "migrations")
        for knob, value in [(PRICE, 0), (RELUCTANCE, 0.5), (FORESIGHT, 1)]
    )
    assert reluctant < plain < foreseeing


def test_features_do_not_depend_on_the_order_of_devices_or_servers():
    env, agent = gym.make("OMORA-v0"), GuidedAgent("paper", V)
    observation, _ = env.reset(seed=0)
    for _ in range(5):
        observation, *_ = env.step(agent.act(observation))
    rows = observation.reshape(1, 10, 14)
    columns = [0, 1, *(2 + 3 * group + m for group in range(4) for m in (2, 0, 1))]
    shuffled = np.ascontiguousarray(rows[:, ::-1][..., columns])
    np.testing.assert_allclose(agent.features(shuffled)[::-1], agent.features(rows), atol=1e-6)


def test_a_place_has_a_dual_price_only_where_another_device_wants_it():
    rents = {}
    for capacity in (4, 10):
        env = gym.make("OMORA-Guided-v0", server_capacity=capacity, V=V)
        env.reset(seed=0)
        rents[capacity] = np.array([env.step(np.zeros(40))[4]["seat_rent"] for _ in range(200)])
    assert rents[4].min() == 0 and rents[4].max() > 1e-3
    assert not rents[10].any()


def test_wrong_knobs_are_refused():
    env = gym.make("OMORA-Guided-v0")
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(40))
    env.reset(seed=0)
    for knobs, cause in [(np.zeros(39), "shape"), (np.full(40, np.nan), "NaN")]:
        with pytest.raises(InputError, match=cause):
            env.step(knobs)


def test_the_vec_env_shows_each_device_of_each_network_as_an_env():
    pytest.importorskip("stable_baselines3")
    scenario = Scenario(episode_slots=6)
    devices = omora_agents.GuidedVecEnv(2, scenario, V=V)
    single = gym.make("OMORA-Guided-v0", scenario=scenario, V=V)
    devices.seed(7)
    np.testing.assert_array_equal(devices.reset()[10:].ravel(), single.reset(seed=8)[0])
    for knobs in np.random.default_rng(0).uniform(-1, 1, (6, 20, 4)).astype("f4"):
        features, rewards, dones, infos = devices.step(knobs)
        last, _, _, truncated, info = single.step(knobs[10:].ravel())
        assert rewards[10:] == pytest.approx(info["device_reward"] - info["seat_rent"], abs=1e-6)
        assert dones.tolist() == [truncated] * 20
    assert infos[10]["TimeLimit.truncated"]
    np.testing.assert_array_equal(infos[10]["terminal_observation"], last[:25])
    np.testing.assert_array_equal(features[10:].ravel(), single.reset()[0])
