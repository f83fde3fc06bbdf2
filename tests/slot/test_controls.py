"""Controls reach the parts from every kind of action and every interface."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete
from gymnasium.utils.env_checker import check_env

import omora_gym
from omora_gym import Choice, Control, InputError, Scenario, encode_action

KINDS = ["continuous", "discrete", "hybrid", "offload"]


class Knobs(omora_gym.Part):
    def controls(self, scenario):
        return {
            "share": Control(0, 2, default=0.1, levels=5),
            "velocity": Control(-10, 20, default=0, shape=(scenario.num_servers, 2), levels=4),
            "mode": Choice(3, default=1),
            "split": Control(0, 1, default=0.3, shape=()),
        }

    def report(self, slot, state):
        given = slot.controls
        last = given["velocity"][:, -1, 0]
        return {"share": given["share"], "mode": given["mode"], "v": last, "split": given["split"]}


SMALL = Scenario(num_devices=2, num_servers=2, episode_slots=3)
KNOBS = SMALL.replace(parts=[Knobs()])
# The same decisions, written by hand: for each device, and then for the network.
BY_HAND = {
    "continuous": (
        [[0, 0, 1, -1, -0.5, -1, -1, 1], [0, 0, 1, -1, 1, 0.5, 0, 0]],
        [0, 0, 1, 0, 0.2],
    ),
    "discrete": ([[0, 3, 3, 1, 2], [0, 3, 3, 4, 0]], [0, 0, 3, 0, 6]),
    "offload": ([[1, 1, 2], [1, 4, 0]], [0, 0, 3, 0, 6]),
    "hybrid": (
        [
            {"server": 0, "allocation": [0, 0], "share": -0.5, "mode": 2},
            {"server": 0, "allocation": [0, 0], "share": 1, "mode": 0},
        ],
        {"velocity": [[0, 0], [1, 0]], "split": 0.2},
    ),
}


def whole(kind):
    devices, network = BY_HAND[kind]
    if kind == "hybrid":
        return {key: [each[key] for each in devices] for key in devices[0]} | network
    return [*devices[0], *devices[1], *network]


def twice(action):
    if isinstance(action, dict):
        return {key: np.array([each, each]) for key, each in action.items()}
    return np.array([action, action])


def assert_as_written(info):
    assert info["share"].tolist() == [0.5, 2]
    assert info["mode"].tolist() == [2, 0]
    assert (info["v"], info["split"]) == (20, pytest.approx(0.6))


def played(action, scenario=KNOBS, /, **options):
    env = omora_gym.OmoraEnv(scenario, **options)
    env.reset(seed=0)
    return env.step(action)[-1]


@pytest.mark.parametrize("kind", KINDS)
def test_controls_act_in_their_slot_in_the_single_and_vector_envs(kind):
    assert_as_written(played(whole(kind), action=kind))
    envs = omora_gym.OmoraVectorEnv(2, KNOBS, action=kind)
    envs.reset(seed=0)
    info = envs.step(twice(whole(kind)))[-1]
    assert_as_written({key: values[1] for key, values in info.items()})
    for _ in range(4):  # through the end of an episode
        envs.step(envs.action_space.sample())


@pytest.mark.parametrize("kind", KINDS)
def test_controls_act_in_the_stable_baselines_envs(kind):
    pytest.importorskip("stable_baselines3")
    envs = omora_gym.OmoraVecEnv(2, KNOBS, action=kind)
    envs.reset()
    assert_as_written(envs.step(twice(whole(kind)))[-1][1])
    with pytest.warns(UserWarning, match="No device chooses velocity, split"):
        devices = omora_gym.OmoraDeviceVecEnv(1, KNOBS, action=kind)
    devices.reset()
    rows = BY_HAND[kind][0]
    devices.step({k: [r[k] for r in rows] for k in rows[0]} if kind == "hybrid" else np.array(rows))
    assert devices.slot.controls["share"].tolist() == [[0.5, 2]]
    assert devices.slot.controls["split"].tolist() == [0.3]


@pytest.mark.parametrize("kind", KINDS)
def test_in_pettingzoo_one_more_agent_has_the_networks_controls(kind):
    api_test = pytest.importorskip("pettingzoo.test").parallel_api_test
    env = omora_gym.parallel_env(KNOBS, action=kind)
    assert env.possible_agents == ["device_0", "device_1", "network"]
    env.reset(seed=0)
    devices, network = BY_HAND[kind]
    seen, rewards, *_, infos = env.step(dict(zip(env.agents, [*devices, network], strict=True)))
    assert_as_written(infos["network"])
    assert infos["device_1"]["share"] == 2
    assert rewards["network"] == pytest.approx(-infos["network"]["service_cost"])
    assert np.array_equal(seen["network"], env.state())
    api_test(env, num_cycles=4)


@pytest.mark.parametrize("kind", KINDS)
def test_an_env_with_controls_passes_gymnasiums_checker(kind):
    check_env(gym.make("OMORA-v0", scenario=KNOBS, action=kind).unwrapped, skip_render_check=True)


def test_a_control_that_is_left_out_gets_exactly_its_default():
    info = played(encode_action(0, 1e9, 0.1, KNOBS))
    assert (info["share"].tolist(), info["mode"].tolist()) == ([0.1, 0.1], [1, 1])
    assert (info["v"], info["split"]) == (0, 0.3)


def test_encode_action_takes_controls_by_name_and_clips_them():
    given = {"share": [0.5, 7], "mode": [2, 0], "velocity": [[0, 0], [99, 0]], "split": 0.6}
    action = encode_action(0, 1e9, 0.1, KNOBS, **given)
    assert_as_written(played(action))
    batch = encode_action(0, 1e9, 0.1, KNOBS, **given | {"split": [0.1, 0.2, 0.6]})
    assert np.array_equal(batch[2], action)
    nearest = omora_gym.DiscreteAction().nearest(batch, KNOBS)
    assert_as_written(played(nearest[2], action="discrete"))


def test_an_entry_outside_the_box_is_clipped_and_counts_as_a_repair():
    action = encode_action([0, 1], 2e9, 0.1, KNOBS)
    action[4] = 1.5
    info = played(action)
    assert (info["share"][0], info["repaired"].tolist()) == (2, [True, False])


def test_controls_leave_the_rest_of_the_action_as_it_was():
    choice = [1, 0], [1e9, 2e9], [0.1, 0.3]
    with_them = played(encode_action(*choice, KNOBS, share=2))
    for key, value in played(encode_action(*choice, SMALL), SMALL).items():
        assert np.array_equal(with_them[key], value)


def test_a_users_kind_of_action_sets_controls_through_encode_action():
    class Shares(omora_gym.Action):
        def device_space(self, scenario):
            return Discrete(3)

        def decode(self, action, slot):
            return encode_action(slot.server, 1e9, 0, slot.scenario, share=action)

    class Steered(Shares):
        def network_space(self, scenario):
            return gym.spaces.MultiDiscrete([2])

        def decode_network(self, action, slot):
            return {"split": action[:, 0]}

    info = played([2, 1], action=Shares)
    assert (info["share"].tolist(), info["split"]) == ([2, 1], 0.3)
    assert played([2, 1, 1], action=Steered)["split"] == 1


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({"x": Control(0, 1, default=2)}, "'x' the default 2, outside its range of 0 to 1"),
        ({"x": Control(0, 1, default=np.nan)}, "the default nan"),
        ({"x": Control(1, 1, default=1)}, "empty or not finite"),
        ({"x": Control(0, np.inf, default=1)}, "empty or not finite"),
        ({"x": Control(0, [1, 2, 3], default=1)}, r"not numbers shaped \(2,\)"),
        ({"x": Control(0, 1, default=1, shape=(0, 2))}, r"the shape \(0, 2\)"),
        ({"x": Control(0, 1, default=1, shape=10**9)}, "the limit"),
        ({"x": Control(0, 1, default=1, levels=1)}, "1 levels"),
        ({"x": Choice(3, default=3)}, "the default 3"),
        ({"x": (0, 1)}, "not an omora_gym.Control"),
        ({"cpu_hz": Choice(2)}, "already has"),
        ({"share": Choice(2)}, "already has"),
        ({"a b": Choice(2)}, "not a Python name"),
        (None, "not a dict"),
    ],
)
def test_a_bad_control_names_the_part_and_the_method(given, problem):
    class Bad(omora_gym.Part):
        def controls(self, scenario):
            return given

    with pytest.raises(InputError, match=rf"Bad\.controls .*{problem}"):
        omora_gym.OmoraEnv(SMALL, parts=[Knobs(), Bad()])


def test_reading_an_unknown_control_names_the_part_and_the_method():
    class Typo(Knobs):
        def cost(self, slot, state):
            return slot.controls["shares"]

    with pytest.raises(InputError, match=r"Typo\.cost .*Did you mean 'share'"):
        played(whole("continuous"), SMALL, parts=[Typo()])


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({"shares": 1}, "Did you mean 'share'"),
        ({"share": [1, 1, 1]}, "do not fit 2 devices"),
        ({"share": np.nan}, "share holds NaN"),
        ({"velocity": [1, 2, 3]}, r"the control's is \(2, 2\)"),
        ({"mode": 3}, "mode must hold whole numbers from 0 to 2"),
    ],
)
def test_encode_action_refuses_bad_controls(given, problem):
    with pytest.raises(InputError, match=problem):
        encode_action(0, 0, 0, KNOBS, **given)


@pytest.mark.parametrize(
    ("kind", "action", "problem"),
    [
        ("continuous", [*whole("continuous")[:-1], np.nan], "the network's controls"),
        ("discrete", whole("discrete")[:-1], "10 for the devices, and then 5"),
        ("offload", [*whole("offload")[:-1], 11], "Entry 4 of the network's action is 11"),
        ("hybrid", whole("hybrid") | {"split": np.nan}, r"network's action\['split'\] is nan"),
    ],
)
def test_a_bad_action_for_the_network_is_named_and_changes_nothing(kind, action, problem):
    env = omora_gym.OmoraEnv(KNOBS, action=kind)
    env.reset(seed=0)
    with pytest.raises(InputError, match=problem):
        env.step(action)
    assert (
        env.step(whole(kind))[-1]["service_cost"]
        == played(whole(kind), action=kind)["service_cost"]
    )


def test_a_misspelt_controls_is_refused_but_a_helper_of_that_name_is_not():
    class Misspelt(omora_gym.Part):
        def control(self, scenario):
            return {}

    class Helper(omora_gym.Part):
        def control(self, error):
            return -error

    with pytest.raises(InputError, match="Name it 'controls'"):
        omora_gym.OmoraEnv(parts=[Misspelt()])
    assert omora_gym.OmoraEnv(parts=[Helper()]).action_space.shape == (50,)
