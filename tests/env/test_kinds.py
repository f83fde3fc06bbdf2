"""The kinds of action and observation, in every interface."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete, MultiBinary
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector.utils import concatenate, create_empty_array
from pettingzoo.test import parallel_api_test
from stable_baselines3 import DQN
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import omora_gym
from omora_agents.rules.exact import OmoraPlus
from omora_agents.tuning.values import stored_table
from omora_gym import InputError, OmoraEnv, encode_action
from omora_gym.envs.view import View, stack, unstack
from omora_gym.slot.simulator import Simulator
from omora_gym.spaces.offload import NAMED_V


class OnOff(omora_gym.Action):
    """A user's kind: the CPU and the radio are each on or off."""

    cpu_hz: float = 1e9

    def device_space(self, scenario):
        return MultiBinary(2)

    def decode(self, action, slot):
        cpu_hz, tx_power_w = action[..., 0] * self.cpu_hz, action[..., 1] * 0.01
        return encode_action(slot.server, cpu_hz, tx_power_w, slot.scenario)


class QueueOnly(omora_gym.Observation):
    high: float = 40

    def device_space(self, scenario):
        return Box(0, self.high, (1,))

    def encode(self, rows, scenario):
        return rows[..., :1]


VIEWS = [
    {"action": "discrete", "scenario": "deadline"},
    {"action": "hybrid", "observation": "dict", "scenario": "crowded"},
    {"action": "offload", "observation": "dict", "scenario": "deadline"},
    {"action": "offload"},
    {"action": "continuous", "observation": "dict", "num_servers": 1, "num_devices": 1},
    {"action": {"kind": "test_kinds:OnOff", "cpu_hz": 5e8}, "observation": QueueOnly},
]
each_view = pytest.mark.parametrize("view", VIEWS, ids=lambda view: str(view["action"])[:10])


def reshaped(value, space, *batch):
    if isinstance(value, dict):
        return {key: reshaped(each, space[key], *batch) for key, each in value.items()}
    return np.reshape(value, (*batch, *space.shape))


@each_view
def test_the_checkers_of_gymnasium_pettingzoo_and_stable_baselines3_pass(view):
    env = gym.make("OMORA-v0", episode_slots=12, **view)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)
        parallel_api_test(omora_gym.parallel_env(episode_slots=12, **view), 15)
        warnings.filterwarnings("ignore", ".*unconventional shape")  # links are (U, M)
        if view["action"] != "hybrid":  # it takes no Dict of actions
            sb3_check_env(env)


@each_view
def test_every_interface_plays_the_same_episodes(view):
    view = view | {"episode_slots": 3}
    env, game = OmoraEnv(reward="shaped", **view), omora_gym.parallel_env(reward="shaped", **view)
    vec = omora_gym.OmoraVecEnv(1, reward="shaped", **view)
    devices, count = omora_gym.OmoraDeviceVecEnv(**view), env.scenario.num_devices
    vec.seed(50_000), devices.seed(50_000), env.action_space.seed(0)
    env.reset(seed=50_000), game.reset(seed=50_000), vec.reset(), devices.reset()
    for _ in range(3):
        action = env.action_space.sample()
        by_device = reshaped(action, devices.action_space, count)
        seen, reward, _, over, _ = env.step(action)
        rows, rewards, *_ = game.step(dict(zip(game.agents, unstack(by_device), strict=True)))
        vec_seen, vec_reward, _, vec_infos = vec.step(stack([action]))
        device_seen, device_rewards, _, device_infos = devices.step(by_device)
        if over:
            vec_seen = stack([info["terminal_observation"] for info in vec_infos])
            device_seen = stack([info["terminal_observation"] for info in device_infos])
        assert seen in env.observation_space
        assert data_equivalence(vec_seen, stack([seen]), exact=True)
        expected = reshaped(seen, devices.observation_space, count)
        assert data_equivalence(device_seen, expected, exact=True)
        assert data_equivalence(stack(list(rows.values())), expected, exact=True)
        assert sum(rewards.values()) == pytest.approx(reward) == vec_reward[0]
        assert device_rewards == pytest.approx(list(rewards.values()))


@each_view
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_equals_gymnasiums_own(view, mode):
    view = view | {"episode_slots": 2}
    ours = omora_gym.OmoraVectorEnv(2, autoreset_mode=mode, **view)
    theirs = gym.vector.SyncVectorEnv([lambda: OmoraEnv(**view)] * 2, autoreset_mode=mode)
    assert data_equivalence(ours.reset(seed=3)[0], theirs.reset(seed=3)[0], exact=True)
    space = ours.single_action_space
    space.seed(0)
    for _ in range(5):
        actions = concatenate(space, [space.sample(), space.sample()], create_empty_array(space, 2))
        got, expected = ours.step(actions), theirs.step(actions)
        assert data_equivalence(got[:4], expected[:4], exact=True)
        final = [list(step[4].get("final_obs", [])) for step in (got, expected)]
        assert data_equivalence(*final, exact=True)


@each_view
def test_a_copy_continues_alike_and_the_hash_is_the_scenarios(view):
    env = OmoraEnv(**view)
    fields = {key: value for key, value in view.items() if key not in ("action", "observation")}
    assert env.scenario.digest == OmoraEnv(**fields).scenario.digest
    env.reset(seed=0)
    action, twins = env.action_space.sample(), [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = env.step(action)
    assert all(data_equivalence(twin.step(action), expected, exact=True) for twin in twins)


def test_the_dict_holds_the_flat_numbers_with_the_parts_columns():
    envs = [OmoraEnv("deadline", observation=kind) for kind in ("flat", "dict")]
    for env in envs:
        env.reset(seed=0)
    flat, named = ([env.step(np.zeros(120)) for _ in range(3)][-1][0] for env in envs)
    parts = omora_gym.decode_observation(flat, envs[0].scenario).parts
    order = ["queue", "arrival", "gain", "mean_gain", "gain_trend", "previous_server", *parts]
    assert named.keys() == set(order) >= {"senders", "server_queue", "expiring"}
    assert (named["queue"].shape, named["senders"].shape) == ((20,), (20, 4))
    assert (np.column_stack([named[key] for key in order]).ravel() == flat).all()


def test_levels_and_hybrid_actions_ask_for_what_they_say():
    fields = {"num_devices": 2, "min_rate_bps": 0, "max_cpu_hz": (1e9, 2e9)}
    levels = {"kind": "discrete", "cpu_levels": 5, "power_levels": [0, 0.001, 0.125]}
    for kind, action in [
        (levels, [2, 1, 2, 0, 4, 1]),
        ("hybrid", {"server": [2, 0], "allocation": [[-0.5, 0], [1, -0.8]]}),
    ]:
        env = OmoraEnv(action=kind, **fields)
        env.reset(seed=0)
        info = env.step(action)[4]
        assert info["server"].tolist() == [2, 0] and not info["repaired"].any()
        assert info["cpu_hz"] == pytest.approx([2.5e8, 2e9])
        assert info["tx_power_w"] == pytest.approx([0.125, 0.001], rel=1e-5)


def test_a_users_kind_reads_the_slot_that_was_observed():
    seen = []

    class Reader(OnOff):
        def decode(self, action, slot):
            seen.append(slot.gain[0].copy())
            return super().decode(action, slot)

    env = OmoraEnv(action=Reader)
    observation, _ = env.reset(seed=0)
    for _ in range(3):
        gain = omora_gym.decode_observation(observation, env.scenario).gain
        observation = env.step(env.action_space.sample())[0]
        assert seen[-1] == pytest.approx(gain, rel=1e-6, abs=0)


def test_a_silent_device_stays_unless_a_sender_needs_its_place():
    env = OmoraEnv(action="offload", num_devices=2, num_servers=2, server_capacity=1)
    env.reset(seed=0)
    for _ in range(4):
        info = env.step([0, 0])[4]
        assert info["migrations"] == 0 and not (info["tx_power_w"].any() or info["repaired"].any())
    taken = int(info["server"][1])
    info = env.step([taken + 1, 0])[4]
    assert info["server"].tolist() == [taken, 1 - taken] and info["tx_power_w"][1] == 0


def test_an_overruled_sender_gets_the_power_for_the_link_that_it_has():
    env = OmoraEnv(action="offload", area_m=30)
    env.reset(seed=0)
    for _ in range(5):
        twin, info = copy.deepcopy(env), env.step([1] * 10)[4]
    assert info["repaired"].sum() == 6 and info["tx_power_w"][info["repaired"]].any()
    assert (twin.step(info["server"] + 1)[4]["tx_power_w"] == info["tx_power_w"]).all()


def test_silence_is_the_best_allocation_of_a_device_with_no_radio():
    silent = OmoraEnv(action={"kind": "offload", "V": 1e13})
    plain = OmoraEnv(max_tx_power_w=0)
    agent, observation = OmoraPlus(plain.scenario, V=1e13), plain.reset(seed=0)[0]
    silent.reset(seed=0)
    for _ in range(20):
        observation, *_, info = plain.step(agent.act(observation))
        assert silent.step([0] * 10)[4]["cpu_hz"] == pytest.approx(info["cpu_hz"], rel=1e-4)


class Through:
    """`omora-plus`, its action turned into another kind and back."""

    def __init__(self, scenario, kind, convert):
        self.agent, self.view, self.convert = OmoraPlus(scenario), View(scenario, kind), convert

    def cost_and_backlog(self, seeds=range(1000, 1008)):
        simulator = Simulator(self.view.scenario, len(seeds))
        observation, totals = simulator.reset(seeds), np.zeros(2)
        for _ in range(300):
            action = self.convert(self.agent.act(observation))
            slot = simulator.step(self.view.decode(action, simulator))
            observation = slot.observation
            totals += slot.cost.sum(), slot.backlog_bits.sum()
        return totals


@pytest.mark.parametrize("name", NAMED_V)
def test_omora_plus_survives_rounding_and_offload(name):
    scenario, levels = omora_gym.load_scenario(name), omora_gym.DiscreteAction()
    assert NAMED_V[name] == stored_table()[name]["omora-plus"]
    seeds = range(1000, 1001 if name == "large" else 1004)

    def play(kind, convert):
        return Through(scenario, kind, convert).cost_and_backlog(seeds)

    own = play("continuous", lambda action: action)
    offload = play("offload", lambda action: levels.nearest(action, scenario)[:, ::3] + 1)
    assert offload == pytest.approx(own, rel=1e-3)
    if name in ("paper", "heavy"):
        assert play(levels, lambda action: levels.nearest(action, scenario)) == pytest.approx(
            own, rel=0.1
        )


FINE = np.zeros((3, 2), np.float32)


@pytest.mark.parametrize(
    ("kind", "action", "message"),
    [
        ("offload", [0, 4, 0], "action of device 1 is 4, but it must be from 0 to 3"),
        ("offload", np.array([0, 0, -1], np.int8), "device 2 is -1"),
        ("offload", [0, 1.0, 0], "device 1 is the float 1.0"),
        ("offload", np.array([0, 1, 1.5]), "device 2 is the float 1.5"),
        ("offload", np.zeros(3), "device 0 is the float 0.0"),
        ("offload", [0, 1], r"shape \(2,\), but \(3,\) is needed"),
        ("offload", ["a", "b", "c"], "real numbers"),
        ("discrete", [0] * 7 + [16, 0], "Entry 1 of the action of device 2 is 16"),
        ("hybrid", {"server": [0, 0, 0]}, "lacks 'allocation' for device 0 to device 2"),
        ("hybrid", {"server": [0, 3, 0], "allocation": FINE}, "'server'] of device 1 is 3"),
        ("hybrid", {"server": [0] * 3, "allocation": FINE + np.c_[0:3] * np.nan}, "0 is nan"),
        ("hybrid", {"server": [0] * 3, "allocation": FINE, "servers": 1}, "Did you mean"),
        ("hybrid", FINE, "must be a dict"),
    ],
)
def test_a_bad_action_names_the_device_and_changes_nothing(kind, action, message):
    env = OmoraEnv(action=kind, num_devices=3)
    env.reset(seed=0)
    twin, good = copy.deepcopy(env), env.action_space.sample()
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert data_equivalence(env.step(good), twin.step(good), exact=True)


def test_the_other_interfaces_name_the_device_too():
    game = omora_gym.parallel_env(action="hybrid", num_devices=2)
    game.reset(seed=0)
    good = {"server": 1, "allocation": [0, 0]}
    for bad in ({"server": 1}, good | {"server": 1.0}, good | {"server": 3}):
        with pytest.raises(InputError, match=r"device_1: .*('allocation'|1\.0|is 3)"):
            game.step({"device_0": good, "device_1": bad})
    vector = omora_gym.OmoraVectorEnv(2, action="offload", num_devices=2, episode_slots=1)
    devices = omora_gym.OmoraDeviceVecEnv(2, action="offload", num_devices=2)
    with pytest.raises(gym.error.ResetNeeded):
        vector.step([[0, 0], [0, 0]])
    vector.reset(), devices.reset()
    for env, actions in [(vector, [[0, 0], [9, 0]]), (devices, [0, 0, 9, 0])]:
        with pytest.raises(InputError, match="device 0 in env 1 is 9"):
            env.step(actions)
    vector.step([[0, 0], [0, 0]])
    assert not vector.step([[9, 9], [9, 9]])[1].any()  # an env that restarts ignores its action


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"action": "discreet"}, "action: .*Did you mean 'discrete'"),
        ({"action": {"kind": "discrete", "cpu_levels": 1}}, "cpu_levels = 1"),
        ({"action": {"kind": "discrete", "power_levels": [0.5, 0.1]}}, "above the one before"),
        ({"action": {"kind": "offload", "V": 0}}, "V = 0"),
        ({"observation": "test_kinds:OnOff"}, "not a subclass of omora_gym.Observation"),
        ({"observation": QueueOnly(high=0.1)}, "QueueOnly.encode gave .* device 0, outside"),
    ],
)
def test_a_bad_kind_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        env = OmoraEnv(**arguments)
        env.reset(seed=0)
        env.step(env.action_space.sample())


def test_dqn_trains_on_offload_with_a_device_as_an_env():
    envs = omora_gym.OmoraDeviceVecEnv(2, action="offload", episode_slots=5)
    assert (envs.num_envs, envs.action_space) == (20, Discrete(4))
    model = DQN("MlpPolicy", envs, buffer_size=1000, learning_starts=40, seed=10_000).learn(240)
    assert model._n_updates > 0 and model.replay_buffer.timeouts.sum() == 40
