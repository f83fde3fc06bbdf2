"""Scoring a user's own Stable-Baselines3 model."""

import pytest

pytest.importorskip("stable_baselines3")

import pickle

import gymnasium as gym
import numpy as np
import stable_baselines3 as sb3
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import omora_agents
import omora_gym
from omora_gym import SCENARIOS, InputError, OmoraVecEnv, evaluate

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


TINY = SCENARIOS["paper"].replace(episode_slots=10)
SEEDS = [7, 2]
QUICK = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 10_000}


def lively(model):
    """Larger weights, so that the actions depend on the observation."""
    for weights in model.policy.parameters():
        weights.data += 0.2 * weights.data.clone().normal_()
    return model


def loop_cost(env, model, **options):
    """The mean cost of the usual loop over a VecEnv of one network."""
    paid = 0.0
    for seed in SEEDS:
        env.seed(seed)
        observation, state, starts = env.reset(), None, np.ones(env.num_envs, bool)
        for _ in range(TINY.episode_slots):
            action, state = model.predict(observation, state, starts, True, **options)
            observation, rewards, starts, _ = env.step(action)
            paid -= (env.get_original_reward() if hasattr(env, "obs_rms") else rewards).sum()
    return pytest.approx(paid / len(SEEDS) / TINY.episode_slots, rel=1e-6)


def frozen(normaliser, env):
    twin = pickle.loads(pickle.dumps(normaliser))
    twin.set_venv(env)
    twin.training = False
    return twin


@pytest.fixture(scope="module")
def normalised(tmp_path_factory):
    folder, env = tmp_path_factory.mktemp("normalised"), VecNormalize(OmoraVecEnv(2, TINY))
    model = lively(PPO("MlpPolicy", env, **QUICK).learn(16))
    model.save(folder / "model.zip")
    env.save(folder / "stats.pkl")
    return model, env, folder


def test_a_normaliser_is_taken_as_an_object_a_file_or_from_a_function(normalised):
    model, env, folder = normalised
    zipped, stats, count = folder / "model.zip", folder / "stats.pkl", env.obs_rms.count
    results = [
        evaluate(model, TINY, SEEDS, wrapper=env),
        evaluate(model.policy, TINY, SEEDS, wrapper=env),
        evaluate(zipped, TINY, SEEDS, wrapper=stats, trust_pickle=True),
        evaluate(model, TINY, SEEDS, wrapper=str(stats), trust_pickle=True),
        evaluate(model, TINY, SEEDS, wrapper=lambda e: VecNormalize.load(stats, e)),
        evaluate(
            lambda obs: model.predict(obs[0], deterministic=True)[0], TINY, SEEDS, wrapper=env
        ),
    ]
    assert (env.obs_rms.count, env.training) == (count, True)
    assert results[2].wrapper == "VecNormalize (stats.pkl)"
    expected = loop_cost(frozen(env, OmoraVecEnv(1, TINY)), model)
    assert [result.service_cost for result in results] == [expected] * len(results)


def test_a_normaliser_that_is_missing_untrusted_or_new_is_refused(normalised):
    model, _, folder = normalised
    reloaded = PPO.load(folder / "model.zip", env=OmoraVecEnv(2, TINY))
    for agent, wrapper, message in [
        (model, None, "Pass its VecNormalize"),
        (model, lambda env: env, "Pass its VecNormalize"),
        (PPO.load(folder / "model.zip"), lambda env: env, "Pass its VecNormalize"),
        (reloaded, None, "Pass its VecNormalize"),
        (model, folder / "stats.pkl", "trust_pickle=True"),
        (model, VecNormalize, "is new"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluate(agent, TINY, SEEDS, wrapper=wrapper)
    with pytest.warns(UserWarning, match="does not show whether VecNormalize"):
        evaluate(model.policy, TINY, SEEDS)


def test_a_normaliser_that_the_model_never_had_is_refused(normalised):
    model = PPO("MlpPolicy", OmoraVecEnv(1, TINY), **QUICK).learn(8)
    with pytest.raises(InputError, match="without VecNormalize"):
        evaluate(model, TINY, SEEDS, wrapper=normalised[1])


def test_an_off_policy_model_shows_its_normaliser_or_says_that_it_cannot(tmp_path):
    env = VecNormalize(OmoraVecEnv(1, TINY))
    sb3.SAC("MlpPolicy", env, buffer_size=10, seed=10_000).learn(5).save(tmp_path / "m.zip")
    with pytest.raises(InputError, match="Pass its VecNormalize"):
        evaluate(tmp_path / "m.zip", TINY, SEEDS, trust_pickle=True)
    with pytest.warns(UserWarning, match="does not show whether"):
        evaluate(sb3.SAC.load(tmp_path / "m.zip", env=env.venv), TINY, SEEDS)


def test_an_unknown_wrapper_on_the_models_env_is_warned_of_and_a_harmless_one_is_not(recwarn):
    env = gym.wrappers.TransformReward(gym.make("OMORA-v0", scenario=TINY), abs)
    evaluate(PPO("MlpPolicy", env, **QUICK).learn(8), TINY, SEEDS)
    assert not recwarn
    with pytest.warns(UserWarning, match="has the wrapper Wrapper"):
        evaluate(PPO("MlpPolicy", gym.Wrapper(env), **QUICK), TINY, SEEDS)


def test_a_guided_model_plays_behind_its_normaliser():
    env = VecNormalize(omora_agents.GuidedVecEnv(1, TINY, V=3e13))
    model = lively(PPO("MlpPolicy", env, **QUICK).learn(8))
    result = evaluate(model, TINY, SEEDS, wrapper=env, V=3e13)
    played = omora_agents.GuidedVecEnv(1, TINY, "cost", V=3e13, rent_share=0)
    assert result.service_cost == loop_cost(frozen(env, played), model)
    assert (result.agent, result.settings["V"]) == ("ppo-guided", 3e13)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: VecFrameStack(env, 3),
        lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 3),
    ],
)
def test_a_model_on_stacked_frames_is_scored_with_its_wrapper_and_refused_without(wrap):
    env = VecFrameStack(OmoraVecEnv(1, TINY), 3)
    model = lively(PPO("MlpPolicy", env, **QUICK))
    assert evaluate(model, TINY, SEEDS, wrapper=wrap).service_cost == loop_cost(env, model)
    with pytest.raises(InputError, match="pass wrapper=f"):
        evaluate(model, TINY, SEEDS)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
        lambda env: gym.wrappers.DiscretizeAction(env, 3, multidiscrete=True),
        lambda env: gym.wrappers.RescaleObservation(env, np.float32(0), np.float32(1)),
        lambda env: gym.wrappers.TransformAction(env, np.negative, env.action_space),
        lambda env: pytest.importorskip("supersuit").normalize_obs_v0(env),
    ],
)
def test_a_model_behind_a_wrapper_of_equal_shapes_is_scored_with_it_and_refused_without(wrap):
    env = DummyVecEnv([lambda: wrap(gym.make("OMORA-v0", scenario=TINY))])
    model = lively(PPO("MlpPolicy", env, **QUICK))
    assert evaluate(model, TINY, SEEDS, wrapper=wrap).service_cost == loop_cost(env, model)
    with pytest.raises(InputError, match="wrapper=f"):
        evaluate(model, TINY, SEEDS)


def test_supersuits_route_to_a_shared_model_is_a_wrapper_if_it_makes_one_copy():
    supersuit = pytest.importorskip("supersuit")

    def wrap(env, copies=1):
        rows = supersuit.pettingzoo_env_to_vec_env_v1(supersuit.frame_stack_v1(env, 2))
        return supersuit.concat_vec_envs_v1(rows, copies, base_class="stable_baselines3")

    model = lively(PPO("MlpPolicy", wrap(omora_gym.parallel_env(TINY))))
    env, paid = supersuit.frame_stack_v1(omora_gym.parallel_env(TINY), 2), 0.0
    seen, _ = env.reset(seed=7)
    while env.agents:
        actions = {agent: model.predict(row, deterministic=True)[0] for agent, row in seen.items()}
        seen, rewards, *_ = env.step(actions)
        paid -= sum(rewards.values())
    for wrapper in (wrap, lambda env: supersuit.frame_stack_v1(env, 2)):
        assert evaluate(model, TINY, [7], wrapper=wrapper).service_cost == pytest.approx(paid / 10)
    with pytest.raises(InputError, match="several copies"):
        evaluate(model, TINY, [7], wrapper=lambda env: wrap(env, 2))


def test_a_dqn_shared_by_the_devices_scores_as_its_rows_do_one_at_a_time(tmp_path):
    env = omora_gym.OmoraDeviceVecEnv(1, TINY, "cost", action="offload")
    model = lively(sb3.DQN("MlpPolicy", env, buffer_size=100, seed=10_000).learn(20))
    model.save(tmp_path / "dqn.zip")
    result = evaluate(tmp_path / "dqn.zip", TINY, [7], action="offload", trust_pickle=True)
    whole, paid = gym.make("OMORA-v0", scenario=TINY, action="offload"), 0.0
    observation, _ = whole.reset(seed=7)
    for _ in range(10):
        action = [model.predict(row, deterministic=True)[0] for row in observation.reshape(10, -1)]
        observation, reward, *_ = whole.step(np.array(action))
        paid -= reward
    assert (result.agent, result.service_cost) == ("dqn", pytest.approx(paid / 10))
    with pytest.raises(InputError, match="action="):
        evaluate(model, TINY, [7])


def test_a_model_on_named_arrays_and_discrete_actions_scores_as_its_loop_does():
    kinds = {"action": "discrete", "observation": "dict"}
    env = OmoraVecEnv(1, TINY, **kinds)
    model = lively(PPO("MultiInputPolicy", env, **QUICK).learn(8))
    assert evaluate(model, TINY, SEEDS, **kinds).service_cost == loop_cost(env, model)


def test_an_override_of_predict_is_called():
    class FullSpeed(PPO):
        def predict(self, observation, *arguments, **options):
            action, state = super().predict(observation, *arguments, **options)
            action[::5] = 1
            return action, state

    model = FullSpeed("MlpPolicy", OmoraVecEnv(1, TINY), **QUICK).learn(8)
    assert evaluate(model, TINY, SEEDS).cpu_cost == pytest.approx(10 * 1e-28 * 2.15e9**3)
    assert model.rollout_buffer is not None


@pytest.mark.parametrize("wrapper", [None, lambda env: env])
def test_a_recurrent_model_remembers_within_an_episode_only(wrapper):
    contrib, env = pytest.importorskip("sb3_contrib"), OmoraVecEnv(1, TINY)
    model = contrib.RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8})
    cost = evaluate(lively(model), TINY, SEEDS, wrapper=wrapper).service_cost
    assert cost == loop_cost(env, model)


def test_a_maskable_model_gets_its_masks(tmp_path):
    contrib = pytest.importorskip("sb3_contrib")
    from sb3_contrib.common.wrappers import ActionMasker

    def radio_off(env):
        return ActionMasker(env, lambda _: np.tile([True, False, False, False], 10))

    env = radio_off(gym.make("OMORA-v0", scenario=TINY, action="offload"))
    contrib.MaskablePPO("MlpPolicy", env, **QUICK).save(tmp_path / "m.zip")
    options = {"action": "offload", "wrapper": radio_off, "trust_pickle": True}
    result = evaluate(tmp_path / "m.zip", TINY, SEEDS, **options)
    assert (result.agent, result.radio_cost) == ("maskableppo", 0)
    with pytest.raises(omora_gym.evaluation.AgentError, match="needs action masks"):
        evaluate(tmp_path / "m.zip", TINY, SEEDS, **options | {"wrapper": None})
    unmasked = contrib.MaskablePPO("MlpPolicy", env.unwrapped, **QUICK).learn(8)
    assert evaluate(unmasked, TINY, SEEDS, action="offload").radio_cost > 0


@pytest.mark.parametrize(
    "name", ["A2C", "SAC", "TD3", "DDPG", "RecurrentPPO", "TQC", "TRPO", "CrossQ", "ARS", "QRDQN"]
)
def test_a_zip_is_named_for_its_algorithm_and_scores_as_the_model_does(name, tmp_path):
    algorithm = getattr(sb3, name, None) or getattr(pytest.importorskip("sb3_contrib"), name)
    kinds = {"action": "offload"} if name == "QRDQN" else {}
    env = (omora_gym.OmoraDeviceVecEnv if kinds else OmoraVecEnv)(1, TINY, **kinds)
    small = {"buffer_size": 10} if hasattr(algorithm, "load_replay_buffer") else {}
    policy = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    model = algorithm(policy, env, policy_kwargs={"net_arch": [8]}, **small)
    model.save(tmp_path / "m.zip")
    zipped = evaluate(tmp_path / "m.zip", TINY, [0], trust_pickle=True, **kinds)
    assert (zipped.agent, zipped.score) == (name.lower(), evaluate(model, TINY, [0], **kinds).score)
