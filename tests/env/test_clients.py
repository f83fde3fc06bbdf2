"""What client libraries expect of the envs. `make test-clients` runs the heavier libraries."""

import json
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import omora_agents
import omora_gym
from omora_gym import InputError, OmoraEnv, Scenario
from omora_gym.viewer.viewer import Viewer
from omora_gym.world.mobility import RandomWalk

SMALL = {"n_steps": 4, "batch_size": 8, "n_epochs": 1, "device": "cpu"}


def length(env):
    env.reset(seed=0)
    action = env.action_space.sample()
    return next(slots for slots in range(1, 99) if np.any(env.step(action)[3]))


def test_an_unknown_argument_is_also_the_type_error_that_torchrl_looks_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        gym.make("OMORA-v0", frameskip=1)
    assert isinstance(raised.value, InputError)


@pytest.mark.parametrize(
    "make",
    [
        gym.make,
        lambda *name, **given: gym.make_vec(*name, 2, **given),
        lambda *name, **given: gym.make_vec(*name, 2, "sync", **given),
        lambda _, **given: gym.make("OMORA-Guided-v0", V=1e13, **given),
    ],
)
@pytest.mark.parametrize(
    ("arguments", "slots"),
    [
        ({"max_episode_steps": 9}, 9),
        ({"max_episode_steps": 3}, 3),
        ({"max_episode_steps": -1}, 5),
        ({"max_episode_steps": 9, "episode_slots": 7}, 7),
    ],
)
def test_max_episode_steps_sets_the_length(make, arguments, slots):
    assert length(make("OMORA-v0", scenario=Scenario(episode_slots=5), **arguments)) == slots


def test_max_episode_steps_sets_the_length_through_a_patched_make(monkeypatch):
    make = gym.make
    monkeypatch.setattr(gym, "make", lambda *name, **given: make(*name, **given))
    assert (
        length(gym.make("OMORA-v0", scenario=Scenario(episode_slots=5), max_episode_steps=9)) == 9
    )


class Logged(omora_gym.Part):
    path: Path


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": "own.toml"},
        {"scenario": Path("own.toml")},
        {"scenario": {"scenario": "own.toml"}},
        {"parts": [{"kind": f"{__name__}:Logged", "path": "own.toml"}]},
    ],
)
def test_a_spec_gives_the_same_scenario_in_another_folder(make, arguments, tmp_path, monkeypatch):
    for devices in (4, 5):
        (tmp_path / str(devices)).mkdir()
        (tmp_path / str(devices) / "own.toml").write_text(f"num_devices = {devices}")
    monkeypatch.chdir(tmp_path / "4")
    env = make("OMORA-v0", **arguments)
    monkeypatch.chdir(tmp_path / "5")
    assert make(EnvSpec.from_json(env.spec.to_json())).unwrapped.scenario == env.scenario


def test_the_vector_envs_spec_keeps_its_autoreset_mode_through_json():
    mode = gym.vector.AutoresetMode.SAME_STEP
    spec = gym.make_vec("OMORA-v0", 2, autoreset_mode=mode).spec
    assert gym.make_vec(EnvSpec.from_json(spec.to_json())).autoreset_mode is mode


def test_the_vector_env_answers_calls_as_gymnasiums_own_does():
    def answers(mode):
        envs = gym.make_vec("OMORA-v0", 2, mode, action="offload")
        envs.reset(seed=[5, 9])
        envs.set_attr("level", [1, 2])
        envs.set_attr("stage", "first")
        names = "level", "stage", "scenario", "action_space", "render_mode", "np_random_seed"
        masks = [mask.tolist() for mask in envs.call("action_masks")]
        return [*map(envs.get_attr, names), envs.call("render"), envs.np_random_seed, masks]

    assert answers("vector_entry_point") == answers("sync")
    envs = gym.make_vec("OMORA-v0", 2)
    with pytest.raises(InputError, match="would change nothing"):
        envs.set_attr("migration_cost", 1)
    with pytest.raises(InputError, match="3 values for 2 envs"):
        envs.set_attr("level", [1, 2, 3])


def test_the_vec_env_takes_a_dict_for_each_env_as_dummy_vec_env_does():
    dummy = pytest.importorskip("stable_baselines3.common.vec_env").DummyVecEnv
    both = omora_gym.OmoraVecEnv(2, action="hybrid"), dummy([lambda: OmoraEnv(action="hybrid")] * 2)
    actions, observations = [both[0].action_space.sample() for _ in range(2)], []
    for envs in both:
        envs.seed(10_000), envs.reset()
        observations.append(envs.step(actions)[0])
    assert np.array_equal(*observations)
    with pytest.raises(InputError, match="Action 1 has the keys"):
        both[0].step([actions[0], {"server": actions[1]["server"]}])


def test_an_error_gives_no_advice_that_cannot_be_followed():
    with pytest.raises(
        InputError, match=r"One env of 100,000 devices needs .* lower deadline_slots"
    ):
        OmoraEnv(num_devices=100_000, server_capacity=None, deadline_slots=10_000)
    pytest.importorskip("stable_baselines3")
    with pytest.raises(InputError, match="For render_mode, use OmoraVecEnv"):
        omora_gym.OmoraDeviceVecEnv(render_mode="human")


def test_a_spec_that_would_cut_longer_episodes_short_says_so():
    spec = gym.make("OMORA-v0", episode_slots=4).spec
    with pytest.warns(UserWarning, match="after 4 of their 9 slots"):
        gym.make(spec, episode_slots=9)
    assert gym.make(spec, episode_slots=9, max_episode_steps=-1).spec.max_episode_steps == 9


def test_the_spec_has_the_length_and_gymnasium_adds_no_wrapper():
    env = gym.make("OMORA-v0", episode_slots=4)
    assert env is env.unwrapped and env.spec.max_episode_steps == 4
    timed = gym.wrappers.TimeAwareObservation(env, normalize_time=True)
    timed.reset(seed=0)
    assert timed.step(env.action_space.sample())[0][-1] == 0.25


@pytest.mark.parametrize("make", [OmoraEnv, omora_gym.OmoraVectorEnv, omora_gym.parallel_env])
def test_an_unknown_option_to_reset_gets_a_warning(make):
    with pytest.warns(UserWarning, match=r"ignores the options \['num_devices'\]"):
        make().reset(options={"num_devices": 3})


def test_the_vector_env_shows_each_slot_in_human_mode(monkeypatch):
    shown = []
    monkeypatch.setattr(Viewer, "__init__", lambda *_: None)
    monkeypatch.setattr(Viewer, "render", lambda _, snapshot: shown.append(snapshot))
    monkeypatch.setattr(Viewer, "close", lambda _: None)
    envs = gym.make_vec("OMORA-v0", 2, render_mode="human")
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    assert len(shown) == 4
    envs.close()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_spec_with_objects_for_arguments_goes_through_json(make):
    env = make(
        "OMORA-v0",
        scenario=omora_gym.SCENARIOS["deadline"],
        reward=omora_gym.ShapedReward(change_price=1e-7),
        action=omora_gym.DiscreteAction(cpu_levels=3),
        mobility=RandomWalk(speed_m_per_s=2),
        load_factor=np.linspace(1, 2, 20),
    )
    twin = make(EnvSpec.from_json(env.spec.to_json())).unwrapped
    assert (twin.scenario, twin.action_space) == (env.scenario, env.action_space)
    assert twin._core.reward == env._core.reward


def test_a_spec_keeps_an_object_that_no_table_gives_back():
    class Local(RandomWalk):
        pass

    env = gym.make("OMORA-v0", scenario=Scenario(mobility=Local()))
    assert gym.make(env.spec).unwrapped.scenario == env.scenario


@pytest.mark.parametrize(("name", "own"), [("OMORA-v0", {}), ("OMORA-Guided-v0", {"V": 1e13})])
def test_reset_gives_a_steps_keys_to_minaris_collector_alone(monkeypatch, name, own):
    monkeypatch.setitem(sys.modules, "minari", sys)
    env = gym.make(name, scenario="deadline", **own)
    assert env.reset(seed=0)[1] == {}
    _, first = eval("env.reset(seed=0)", {"env": env, "__package__": "minari.data_collector"})
    info = env.step(env.action_space.sample())[4]
    forms = [{k: (np.shape(v), np.asarray(v).dtype) for k, v in i.items()} for i in (first, info)]
    assert forms[0] == forms[1] and "dropped_bits" in first and first["service_cost"] == 0


def test_supersuit_skips_frames_repeatably():
    supersuit = pytest.importorskip("supersuit")
    game = supersuit.frame_skip_v0(omora_gym.parallel_env(), (1, 9))

    def slots_played():
        game.reset(seed=0)
        for _ in range(5):
            game.step(dict.fromkeys(game.agents, np.zeros(5, np.float32)))
        return game.unwrapped._core.simulator.slots[0]

    assert slots_played() == slots_played() > 5


def test_a_subclass_of_scenario_takes_its_own_fields_as_arguments():
    class Priced(Scenario):
        price: float = 1.0

    env = gym.make("OMORA-v0", scenario=Priced(), price=2, num_devices=4)
    assert env.unwrapped.scenario == Priced(price=2, num_devices=4)


@pytest.mark.parametrize("make", [OmoraEnv, omora_gym.parallel_env])
def test_an_env_is_built_from_one_config_dict_as_rllib_does(make):
    class EnvContext(dict):
        worker_index = 0

    config = {"scenario": "heavy", "reward": "shaped", "action": "offload", "num_devices": 4}
    env = make(EnvContext(json.loads(json.dumps(config))))
    assert env.scenario == omora_gym.SCENARIOS["heavy"].replace(num_devices=4)
    assert env._core.view.action.kind == "offload" and env._core.reward.change_price > 0
    assert make(EnvContext()).scenario == Scenario()
    with pytest.raises(InputError, match="Did you mean 'action'"):
        make({"actoin": "offload"})


@pytest.mark.parametrize("make", [omora_gym.OmoraVecEnv, omora_gym.OmoraDeviceVecEnv])
def test_maskable_ppo_trains_on_a_discrete_kind(make):
    sb3_contrib = pytest.importorskip("sb3_contrib")
    for env in make(2, action="offload"), OmoraEnv(action="discrete"):
        model = sb3_contrib.MaskablePPO("MlpPolicy", env, seed=10_000, **SMALL | {"batch_size": 4})
        assert model.learn(4).num_timesteps >= 4
    with pytest.raises(InputError, match='action="discrete"'):
        make(2).env_method("action_masks")


@pytest.mark.parametrize("name", ["scenario", "num_devices", "reward", "action"])
def test_setting_what_the_envs_were_made_with_is_refused(name):
    envs = omora_gym.OmoraVecEnv(2)
    with pytest.raises(InputError, match=f"Setting {name} would change nothing"):
        envs.set_attr(name, omora_gym.SCENARIOS["heavy"])
    with pytest.raises(AttributeError):
        envs.scenario = omora_gym.SCENARIOS["heavy"]
    assert envs.get_attr("scenario") == [Scenario()] * 2


@pytest.mark.parametrize("make", [omora_gym.OmoraVecEnv, omora_agents.GuidedVecEnv])
@pytest.mark.parametrize(("seed", "count"), [(0, 2), (199, 1), (10_000, 0), (None, 0)])
def test_training_on_test_seeds_gets_one_warning(make, seed, count):
    from stable_baselines3 import PPO

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = PPO("MlpPolicy", make(2), seed=seed, **SMALL).learn(1)
        model.env.seed(seed), model.env.reset()
    messages = [str(each.message) for each in caught if "test episodes" in str(each.message)]
    assert len(messages) == bool(count)
    assert all(f"on {count} of the 200" in text and "seed=10000" in text for text in messages)


def test_an_env_made_from_a_lengthened_ones_spec_is_as_long():
    spec = gym.make("OMORA-v0", max_episode_steps=2000).spec
    assert gym.make(spec).unwrapped.scenario.episode_slots == 2000
