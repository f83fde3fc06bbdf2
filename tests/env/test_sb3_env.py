"""What Stable-Baselines3 demands, and the native `VecEnv` against `DummyVecEnv`."""

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import assert_same, random_actions

import omora_gym
from omora_gym import ENV_IDS, InputError

sb3 = pytest.importorskip("stable_baselines3")

from stable_baselines3.common.env_checker import check_env  # noqa: E402
from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize  # noqa: E402

every_id = pytest.mark.parametrize("env_id", ENV_IDS.values())
SMALL = {"batch_size": 8, "seed": 0, "device": "cpu"}


def parameters(model):
    return model.policy.parameters_to_vector()


@every_id
@pytest.mark.filterwarnings("error")
def test_stable_baselines3s_checker_has_no_complaint(env_id):
    env = gym.make(env_id)
    check_env(env)
    assert not hasattr(env.unwrapped, "compute_reward")


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [("PPO", {"n_steps": 16, "n_epochs": 1}), ("SAC", {"learning_starts": 12, "buffer_size": 32})],
)
def test_an_algorithm_trains_on_the_env_with_no_wrapper(algorithm, options):
    env = gym.make("OMORA-v0", episode_slots=5)
    model = getattr(sb3, algorithm)("MlpPolicy", env, **SMALL, **options)
    before = parameters(model)
    after = parameters(model.learn(16))
    assert np.isfinite(after).all() and not np.array_equal(before, after)
    assert [episode["l"] for episode in model.ep_info_buffer] == [5, 5, 5]


@pytest.mark.parametrize("name", ENV_IDS)
@pytest.mark.parametrize("reward", ["cost", "shaped", lambda info: info["cpu_hz"][0]])
def test_the_native_vec_env_gives_what_dummy_vec_env_gives(name, reward):
    options = {"reward": reward, "episode_slots": 3}
    native = omora_gym.OmoraVecEnv(2, name, **options)
    dummy = DummyVecEnv([lambda: gym.make(ENV_IDS[name], **options)] * 2)
    assert native.observation_space == dummy.observation_space
    assert native.action_space == dummy.action_space
    assert native.seed(11) == dummy.seed(11)
    actions = random_actions(native.action_space, 14).reshape(7, 2, -1)
    for _ in range(2):
        assert_same(native.reset(), dummy.reset())
        steps = [(native.step(each), dummy.step(each)) for each in actions]
        for ours, theirs in steps:
            assert_same(ours, theirs)
        assert steps[2][0][3][0]["TimeLimit.truncated"]
        assert native.reset_infos == dummy.reset_infos


@pytest.mark.parametrize("full_info", [True, False])
def test_ppo_learns_the_same_weights_on_the_native_vec_env_as_on_dummy_vec_env(full_info):
    """PPO changes rewards in place, and bootstraps from each terminal observation."""
    native = omora_gym.OmoraVecEnv(2, episode_slots=3, full_info=full_info)
    dummy = DummyVecEnv([lambda: gym.make("OMORA-v0", episode_slots=3)] * 2)
    assert_same(
        *(
            parameters(sb3.PPO("MlpPolicy", env, n_steps=8, n_epochs=1, **SMALL).learn(32))
            for env in (native, dummy)
        )
    )


def test_the_native_vec_env_works_under_the_usual_wrappers():
    env = VecNormalize(VecMonitor(omora_gym.OmoraVecEnv(2, episode_slots=4)))
    model = sb3.PPO("MlpPolicy", env, n_steps=8, **SMALL)
    returns, lengths = evaluate_policy(model, env, 4, return_episode_rewards=True)
    assert lengths == [4] * 4 and max(returns) < 0


def test_the_native_vec_env_answers_questions_about_its_envs():
    env = omora_gym.OmoraVecEnv(3, "heavy")
    heavy = omora_gym.SCENARIOS["heavy"]
    assert env.get_attr("scenario", [0, 2]) == [heavy, heavy]
    assert env.env_method("get_wrapper_attr", "scenario", indices=1) == [heavy]
    assert env.has_attr("scenario") and not env.has_attr("compute_reward")
    env.set_attr("label", "a")
    assert env.get_attr("label") == ["a"] * 3
    with pytest.raises(InputError, match="share their attributes"):
        env.set_attr("label", "b", indices=0)


def test_make_vec_env_may_pass_a_render_mode_unasked():
    env, native = make_vec_env("omora_gym:OMORA-v0", 2, seed=3), omora_gym.OmoraVecEnv(2)
    native.seed(3)
    assert env.render_mode == "rgb_array"
    assert_same(env.reset(), native.reset())
    assert_same(env.step(np.zeros((2, 50)))[:3], native.step(np.zeros((2, 50)))[:3])


@pytest.mark.parametrize("render_mode", ["rgb_array", "human"])
def test_the_native_vec_env_renders_in_each_mode(render_mode):
    env = omora_gym.OmoraVecEnv(1, render_mode=render_mode)
    env.reset()
    assert np.ndim(env.render()) == (3 if render_mode == "rgb_array" else 0)
    env.close()
