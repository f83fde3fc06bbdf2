"""Scoring a user's own Stable-Baselines3 model."""

import pytest

pytest.importorskip("stable_baselines3")

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import omora_agents
import omora_gym
from omora_gym import SCENARIOS, InputError

SHORT = SCENARIOS["vehicular"].replace(episode_slots=40)


@pytest.mark.parametrize("env_id", ["OMORA-v0", "OMORA-Guided-v0"])
def test_a_users_model_scores_alike_from_python_and_from_its_zip(tmp_path, env_id):
    settings = {"V": 3e13} if "Guided" in env_id else {}
    model = PPO("MlpPolicy", gym.make(env_id), seed=0)
    model.save(tmp_path / "model.zip")
    direct = omora_gym.evaluate(model, SHORT, range(2), **settings)
    zipped = omora_gym.evaluate(
        tmp_path / "model.zip", SHORT, range(2), trust_pickle=True, **settings
    )
    assert zipped.score == direct.score
    with pytest.raises(InputError, match="does not fit 4 devices"):
        omora_gym.evaluate(model, SHORT.replace(num_devices=4), range(2))


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("norm_obs", [False, True])
def test_a_saved_model_is_refused_if_it_was_trained_on_normalised_observations(
    tmp_path, guided, norm_obs
):
    env = omora_agents.GuidedVecEnv(2, SHORT, V=3e13) if guided else omora_gym.OmoraVecEnv(2, SHORT)
    model = PPO("MlpPolicy", VecNormalize(env, norm_obs=norm_obs), n_steps=32, n_epochs=1, seed=0)
    model.learn(1).save(tmp_path / "model.zip")
    settings = {"trust_pickle": True, "V": 3e13 if guided else None}
    if norm_obs:
        with pytest.raises(InputError, match="VecNormalize"):
            omora_agents.make(tmp_path / "model.zip", SHORT, **settings)
    else:
        assert omora_agents.make(tmp_path / "model.zip", SHORT, **settings).name.startswith("ppo")
