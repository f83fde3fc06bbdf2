"""The observation and action layouts, and their helpers."""

import numpy as np
import pytest
from env_helpers import random_actions
from numpy.testing import assert_allclose, assert_array_equal

import oracle
from omora_gym import InputError, OmoraEnv, Scenario, decode_observation, encode_action
from omora_gym.world.episode import record_world

PAPER = Scenario()


def observations(env, count):
    first = env.reset(seed=4)[0]
    return np.array([first, *(env.step(a)[0] for a in random_actions(env.action_space, count - 1))])


def test_the_spaces_are_flat_bounded_float32_boxes_with_a_row_per_device():
    env = OmoraEnv(num_devices=7, num_servers=5)
    assert env.observation_space.shape == (7 * (2 + 4 * 5),)
    assert env.action_space.shape == (7 * (2 + 5),)
    assert env.observation_space.dtype == env.action_space.dtype == np.float32
    assert env.observation_space.is_bounded()
    assert (env.action_space.low == -1).all() and (env.action_space.high == 1).all()


def test_a_row_holds_queue_arrival_gains_mean_gains_their_changes_and_the_server():
    env = OmoraEnv("vehicular")
    flat = observations(env, 300)
    rows, world = flat.reshape(300, 10, 14), record_world(env.scenario, 4)
    state = decode_observation(flat, env.scenario)
    assert_allclose(rows[..., 0], np.log1p(state.queue_bits / 1.225e6), atol=1e-5)
    assert_allclose(rows[..., 1], np.log1p(world.arrival_bits[:300] / 1.225e6), atol=1e-5)
    assert_allclose(rows[..., 2:5], np.log10(world.gain[:300]) / 2 + 5, atol=1e-5)
    assert_allclose(rows[..., 5:8], np.log10(world.mean_gain[:300]) / 2 + 5, atol=1e-5)
    change_db = np.diff(10 * np.log10(world.mean_gain[:300]), axis=0)
    assert_allclose(rows[1:, :, 8:11], change_db / 5, atol=1e-4)
    assert not rows[0, :, 8:11].any()
    assert_array_equal(rows[..., 11:], np.eye(3)[state.previous_server])


def test_observations_are_a_few_units_in_size():
    assert np.quantile(np.abs(observations(OmoraEnv(), 200)), 0.999) < 4


def test_decoded_mean_gains_follow_the_path_loss_law():
    env = OmoraEnv(area_m=(40, 20), reference_distance_m=6, path_loss_exponent=3.5, path_gain=1e-3)
    state, world = (
        decode_observation(observations(env, 20), env.scenario),
        record_world(env.scenario, 4),
    )
    expected = [
        [[oracle.mean_gain(env.scenario, d, s) for s in world.server_positions_m] for d in slot]
        for slot in world.positions_m[:20]
    ]
    assert_allclose(state.mean_gain, expected, rtol=1e-5)
    assert np.max(expected) == 1e-3


def test_a_batch_decodes_as_its_rows_do():
    flat = observations(OmoraEnv(), 6)
    batch, alone = (decode_observation(o, PAPER) for o in (flat.reshape(2, 3, -1), list(flat[4])))
    for name, values in vars(alone).items():
        if name not in ("parts", "tasks"):
            assert_array_equal(getattr(batch, name)[1, 1], values)


def test_an_encoded_action_is_applied_as_it_was_asked():
    env, rng = OmoraEnv(min_rate_bps=0, max_tx_power_w=0.5), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(20):
        server = rng.permutation(10) % 3
        cpu_hz, tx_power_w = rng.uniform(1e8, 2.15e9, 10), 10 ** rng.uniform(-5, -0.31, 10)
        action = encode_action(server, cpu_hz, tx_power_w, env.scenario)
        assert action in env.action_space
        info = env.step(action)[4]
        assert_array_equal(info["server"], server)
        assert_allclose(info["cpu_hz"], cpu_hz, rtol=1e-5)
        assert_allclose(info["tx_power_w"], tx_power_w, rtol=1e-5)
        assert not info["repaired"].any()


def test_half_the_cpu_and_an_eighth_of_the_power_encode_as_zero():
    action = encode_action(1, 1.075e9, 0.125, PAPER)
    assert_allclose(action.reshape(10, 5), [[0, 0, -1, 1, -1]] * 10, atol=1e-7)


def test_encoding_clips_to_the_box_and_takes_a_batch():
    actions = encode_action([[0], [2]], [[-1], [1e99]], [[5], [-5]], PAPER)
    assert actions.shape == (2, 50)
    assert_array_equal(actions[:, :5], [[-1, 1, 1, -1, -1], [1, -1, -1, -1, 1]])


def test_encoding_works_without_a_cpu_or_a_radio():
    env = OmoraEnv(max_cpu_hz=0, max_tx_power_w=0)
    assert encode_action(0, 0, 0, env.scenario) in env.action_space


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((3, 0, 0), "server must hold whole numbers from 0 to 2"),
        ((-1, 0, 0), "server"),
        ((0.5, 0, 0), "server"),
        ((0, np.nan, 0), "cpu_hz holds NaN"),
        ((0, 0, np.inf), "tx_power_w holds NaN or infinity"),
        ((0, np.zeros(9), 0), r"cpu_hz \(9,\).*10 devices"),
        ((0, "fast", 0), "cpu_hz"),
    ],
)
def test_values_that_cannot_be_encoded_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        encode_action(*arguments, PAPER)


@pytest.mark.parametrize("observation", [np.zeros(139), 1.0, "text", (np.zeros(140), {}), None])
def test_what_is_not_an_observation_of_the_scenario_is_refused(observation):
    with pytest.raises(InputError, match="observation"):
        decode_observation(observation, PAPER)
