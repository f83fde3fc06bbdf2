"""Whole tasks with each kind of action, with a user's parts, and with bad input."""

import copy
import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import omora_gym
from omora_gym import SCENARIOS, InputError, OmoraEnv, Scenario, decode_observation, encode_action
from omora_gym.scenario.devices import device_constants
from omora_gym.spaces.destinations import task_cpu_hz
from omora_gym.world.episode import record_world
from omora_train.sweep.points import change

CITY = SCENARIOS["city"].replace(num_devices=6)
TASKS = SCENARIOS["tasks"].replace(num_devices=6)


def play(env, slots=25, seed=0):
    """The infos of some slots of random actions."""
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample())[4] for _ in range(slots)]


def test_the_default_action_is_a_destination_in_every_interface():
    for space in (
        gym.make("OMORA-v0", scenario=CITY).action_space,
        gym.make("OMORA-v0", scenario=CITY, action=None).action_space,
        gym.make_vec("OMORA-v0", 2, scenario=CITY).single_action_space,
        omora_gym.OmoraVecEnv(2, CITY).action_space,
    ):
        assert space == gym.spaces.MultiDiscrete([6] * 6)
    assert omora_gym.parallel_env(CITY).action_space("device_0") == gym.spaces.Discrete(6)
    assert omora_gym.OmoraDeviceVecEnv(2, CITY).action_space == gym.spaces.Discrete(6)
    assert OmoraEnv(CITY, action="continuous").action_space.shape == (6 * (2 + 4 + 6),)


def test_each_device_of_the_device_env_is_paid_its_own_cost():
    devices, network = omora_gym.OmoraDeviceVecEnv(1, CITY), omora_gym.parallel_env(CITY)
    devices.seed(5000)
    devices.reset()
    network.reset(seed=5000)
    for action in np.random.default_rng(0).integers(0, 6, (20, 6)):
        rewards = network.step(dict(zip(network.agents, action, strict=True)))[1]
        assert devices.step(action)[1] == pytest.approx(list(rewards.values()))


@pytest.mark.parametrize("observation", ["flat", "dict"])
def test_every_kind_of_action_plays_the_same_episode_at_full_speed(observation):
    full = np.ones(6, int)
    actions = {
        "offload": lambda d: d,
        "continuous": lambda d: encode_action(0, 2.5e9, 1.0, TASKS, destination=d),
        "discrete": lambda d: np.stack([0 * full, 15 * full, 15 * full, d], axis=1).ravel(),
        "hybrid": lambda d: {"server": 0 * full, "allocation": np.ones((6, 2)), "destination": d},
    }
    costs = {}
    for kind, action in actions.items():
        env = OmoraEnv(TASKS, action=kind, observation=observation)
        env.reset(seed=3)
        steps = [env.step(action(d)) for d in np.random.default_rng(0).integers(0, 6, (30, 6))]
        assert all(seen in env.observation_space for seen, *_ in steps)
        costs[kind] = [reward for _, reward, *_ in steps]
    assert min(costs["offload"]) < 0
    assert all(each == costs["offload"] for each in costs.values())


@given(st.floats(1e7, 3e9), st.integers(1, 12), st.floats(0, 5), st.floats(0.01, 30))
def test_the_cpu_formula_gives_the_least_cost_of_any_number_of_slots(cycles, left, holding, weight):
    def cost(slots):
        return slots * (1.5 * holding + weight * 1e-28 * (cycles / 0.1 / slots) ** 3)

    hz = task_cpu_hz(device_constants(CITY)[0], cycles, left, holding, weight)
    possible = [slots for slots in range(1, left + 1) if cycles / 0.1 / slots <= 2.5e9]
    if possible:
        assert cost(math.ceil(cycles / 0.1 / hz)) == pytest.approx(min(map(cost, possible)))
    else:
        assert hz == 0


def test_a_lone_local_task_fills_its_slots_exactly_despite_the_actions_rounding():
    arrivals = {"probability": 0.05, "low_bits": 1e3}
    env = OmoraEnv(CITY, arrivals=arrivals, num_devices=24, work={"power_weight": 5})
    env.reset(seed=0)
    infos = [env.step(np.zeros(24, int))[4] for _ in range(150)]
    assert sum(info["finished_tasks"].sum() for info in infos) > 100
    hz = np.array([info["cpu_hz"] for info in infos])
    assert hz[hz > 0].min() > 1e6  # a remainder of rounding would take a slot at a few hertz
    assert not any(info["repaired"].any() for info in infos)


def test_the_offload_action_asks_for_the_server_of_the_task_that_is_being_sent():
    by_score, by_task = (play(OmoraEnv(CITY, association=kind)) for kind in ("best_score", "task"))
    assert sum(info["migrations"] for info in by_task) > 5
    for ours, theirs in zip(by_score, by_task, strict=True):
        assert ours["server"].tolist() == theirs["server"].tolist()


@pytest.mark.parametrize("kind", ["task", "strongest"])
def test_an_association_keeps_within_capacity(kind):
    infos = play(OmoraEnv(CITY, association=kind, num_devices=8, server_capacity=2))
    assert all(np.bincount(info["server"]).tolist() == [2] * 4 for info in infos)


def test_the_fixed_radio_and_the_strongest_association_work_with_a_fluid():
    env = OmoraEnv(radio="fixed", association="strongest", server_capacity=None, min_rate_bps=0)
    observation, _ = env.reset(seed=0)
    tx_power_w = np.arange(10) % 2 * 0.1
    for _ in range(20):
        strongest = decode_observation(observation, env.scenario).mean_gain.argmax(axis=1)
        observation, *_, info = env.step(encode_action(0, 0, tx_power_w, env.scenario))
        assert info["server"].tolist() == strongest.tolist()
        assert info["rate_bps"].tolist() == [0, 14e6] * 5


def test_tasks_draw_each_listed_cycles_per_bit_equally_often():
    env = OmoraEnv(TASKS, work={"cycles_per_bit": [100, 400]}, arrivals={"probability": 1})
    env.reset(seed=0)
    seen = np.array([env.step(np.zeros(6, int))[0] for _ in range(200)])
    state = decode_observation(seen, env.scenario)
    drawn = np.rint(state.tasks.task_cycles / state.arrival_bits)
    assert set(drawn.ravel()) == {100, 400}
    assert (drawn == 100).mean() == pytest.approx(0.5, abs=0.05)


def test_bernoulli_arrivals_have_their_probability_and_sizes():
    bits = record_world(SCENARIOS["tasks"], 0).arrival_bits
    sizes = bits[bits > 0]
    assert len(sizes) / bits.size == pytest.approx(0.3, abs=0.01)
    assert np.quantile(sizes, [0, 0.5, 1]) == pytest.approx([2e6, 3.5e6, 5e6], rel=0.01)
    assert bits.mean() == pytest.approx(SCENARIOS["tasks"].mean_arrival_bits, rel=0.02)


class FirstDeviceOnly(omora_gym.Servers):
    cpu_hz: float = 41.8e9
    share: float = 1.0

    def shares(self, slot, state):
        assert ((slot.tasks.waiting_cycles > 0) == (slot.tasks.waiting_tasks > 0)).all()
        shares = np.zeros(slot.gain.shape)
        shares[:, 0] = self.share
        return shares


def test_a_users_shares_decide_who_is_served():
    env = OmoraEnv(TASKS, servers=FirstDeviceOnly())
    env.reset(seed=0)
    finished = sum(env.step(np.ones(6, int))[4]["finished_tasks"] for _ in range(40))
    assert finished[0] > 5 and not finished[1:].any()


@pytest.mark.parametrize(("share", "cause"), [(41.8e9, "add up to 1 at most"), (-1, "negative")])
def test_impossible_shares_are_refused_with_the_parts_name(share, cause):
    with pytest.raises(InputError, match=f"FirstDeviceOnly.shares gave .*{cause}"):
        play(OmoraEnv(TASKS, servers=FirstDeviceOnly(share=share)))


class Toll(omora_gym.Part):
    """It limits the CPU to a share that the agent chooses, and charges for each finished task."""

    def controls(self, scenario):
        return {"cpu_share": omora_gym.Control(0, 1, default=1, levels=3)}

    def limit(self, slot, state):
        return slot.cpu_hz * slot.controls["cpu_share"], slot.tx_power_w

    def cost(self, slot, state):
        return 0.25 * slot.tasks.finished


class Leaky(omora_gym.Power):
    def watts(self, slot, state):
        return np.ones(slot.shape), np.full(slot.shape, 2.0)


def test_a_users_control_limit_cost_and_power_act_on_tasks():
    env = OmoraEnv(TASKS, parts=[Toll()], power=Leaky(), work={"power_weight": 3})
    env.reset(seed=0)
    action = np.array([[0, 0], [0, 2], [0, 2], [1, 0], [2, 0], [3, 0]]).ravel()
    infos = [env.step(action)[4] for _ in range(30)]
    assert not any(info["finished_tasks"][0] for info in infos)
    assert sum(info["finished_tasks"] for info in infos)[1:].all()
    for info in infos:
        assert info["extra_cost"] == pytest.approx(0.25 * info["finished_tasks"].sum())
        paid = info["holding_cost"] + info["drop_cost"] + info["extra_cost"] + 3 * info["power_w"]
        assert info["service_cost"] == pytest.approx(paid)
        local = (info["held_tasks"] + info["finished_tasks"] + info["dropped_tasks"])[:3] > 0
        assert info["power_w"] == local.sum() + 2 * np.count_nonzero(info["tx_power_w"])


def test_a_part_can_neither_write_to_the_tasks_nor_read_an_outcome_early():
    class Writes(omora_gym.Part):
        def update(self, slot, state):
            slot.tasks.held[:] = 0

    class Early(omora_gym.Part):
        def limit(self, slot, state):
            return slot.tasks.finished

    for part, cause in ((Writes(), "read-only"), (Early(), "tasks.finished is not known yet")):
        with pytest.raises(InputError, match=cause):
            play(OmoraEnv(TASKS, parts=[part]))


def test_a_sensed_size_hides_the_true_one_from_the_observation():
    class Blind(omora_gym.Part):
        def sense(self, slot, state, seen):
            busy = np.full(seen["tasks"]["server_devices"].shape, 3)
            return {
                "arrival_bits": 3e6 * (seen["arrival_bits"] > 0),
                "tasks": {"server_devices": busy},
            }

    env = OmoraEnv(TASKS, parts=[Blind()], arrivals={"probability": 1})
    state = decode_observation(env.reset(seed=0)[0], env.scenario)
    assert state.tasks.task_cycles == pytest.approx([3e6 * 297] * 6, rel=1e-6)
    assert (state.tasks.server_devices == 3).all()


class Cache(omora_gym.Part):
    def remove(self, slot, state):
        return slot.backlog_bits


class Impatient(omora_gym.Part):
    def drop(self, slot, state):
        return slot.backlog_bits


class FluidServers(omora_gym.Servers):
    def serve(self, slot, state):
        return slot.server_queue_bits


class NoSpeed(omora_gym.Servers):
    def shares(self, slot, state):
        return np.zeros(slot.gain.shape)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"deadline_slots": None}, "need a deadline"),
        ({"deadline_slots": 1001}, "limit of 1,000"),
        ({"deadline_slots": [5] * 5 + [1001]}, "limit of 1,000"),
        ({"deadline_slots": 10**6}, "less than or equal to 10000"),
        ({"deadline_slots": [5, 5]}, "2 entries, for 6 devices"),
        ({"deadline_slots": 0}, "greater than or equal to 1"),
        ({"drop_penalty": 3}, "cost_per_drop"),
        ({"delay_budget_slots": 5}, "holding_cost"),
        ({"parts": [Cache()]}, "Cache.remove .* stays whole"),
        ({"parts": [Impatient()]}, "Impatient.drop .* stays whole"),
        ({"servers": FluidServers()}, "FluidServers.serve .* shares"),
        ({"servers": NoSpeed()}, "NoSpeed needs a parameter cpu_hz"),
        ({"work": {"cloud": {"cpu_hz": 1e9}}}, "delay_slots is missing"),
        ({"work": {"forward_slots": -1}}, "forward_slots"),
        ({"work": {"cycles_per_bit": []}}, "cycles_per_bit"),
        ({"work": "fluid"}, "a fluid has none"),
        ({"work": "fluid", "association": "strongest", "servers": NoSpeed()}, "lacks serve"),
        ({"action": {"kind": "offload", "V": 1e13}}, "no V with whole tasks"),
        ({"reward": "drift_plus_penalty"}, "Give it a V"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(arguments, cause):
    with pytest.raises(InputError, match=cause):
        OmoraEnv(TASKS, **arguments)


def test_encode_action_needs_a_real_destination_with_tasks_and_none_with_a_fluid():
    for scenario, controls, cause in [
        (TASKS, {}, "needs destination="),
        (TASKS, {"destination": 6}, "from 0 to 5"),
        (TASKS, {"destination": 0.5}, "whole numbers"),
        (Scenario(), {"destination": 0}, "fluid has no destination"),
    ]:
        with pytest.raises(InputError, match=cause):
            encode_action(0, 1e9, 0.1, scenario, **controls)


@pytest.mark.parametrize("bad", [6, -1, 1.5, np.nan])
def test_a_bad_destination_names_its_device_and_changes_nothing(bad):
    env = OmoraEnv(TASKS)
    play(env, 8)
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match="device 4"):
        env.step([0, 1, 2, 3, bad, 5])
    np.testing.assert_equal(env.step(np.arange(6)), twin.step(np.arange(6)))


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_a_scenario_with_tasks_comes_back_from_its_file(tmp_path, suffix):
    own = {"work": {"cloud": None, "cycles_per_bit": [100, 200]}, "deadline_slots": [3, 9] * 3}
    cloud = {"kind": "tasks", "cloud": {"cpu_hz": 1e9, "delay_slots": 2}}
    for i, scenario in enumerate([CITY.replace(**own), Scenario(work=cloud, deadline_slots=5)]):
        omora_gym.save_scenario(scenario, tmp_path / f"{i}{suffix}")
        loaded = omora_gym.load_scenario(tmp_path / f"{i}{suffix}")
        assert loaded == scenario and loaded.digest == scenario.digest


def test_one_parameter_of_the_cloud_can_be_changed_alone():
    cloud = CITY.replace(work={"cloud": {"delay_slots": 1}}).work.cloud
    assert dict(cloud) == {"cpu_hz": 10e9, "delay_slots": 1}
    assert change(CITY, {"work.cloud.delay_slots": 1}).work.cloud == cloud
    added = change(TASKS, {"work.cloud.delay_slots": 1, "work.cloud.cpu_hz": 10e9})
    assert added.work.cloud == cloud
    assert change(CITY, {"work.cloud": "none"}).num_destinations == 5


def test_a_server_that_moves_away_slows_the_uploads():
    class Leaves(omora_gym.Part):
        def move_servers(self, slot, state):
            return slot.server_positions_m + np.array([200, 0, 0])

    finished = []
    for parts in ([], [Leaves()]):
        env = OmoraEnv(CITY, parts=parts)
        env.reset(seed=0)
        finished.append(sum(env.step(np.full(6, 5))[4]["finished_tasks"].sum() for _ in range(60)))
    assert finished[0] > 40 and finished[1] < finished[0] / 4


def test_the_viewer_shows_the_tasks_own_figures():
    env = OmoraEnv(CITY, render_mode="rgb_array")
    env.reset(seed=0)
    empty = env.render()
    infos = play(env, 300)  # more slots than the history has bins
    assert env.render().shape == empty.shape and (env.render() != empty).any()
    snapshot = env._core._history.snapshot(0)
    delays, dropped, destination = (
        np.array([info[key] for info in infos])
        for key in ("ended_delay_slots", "ended_dropped", "destination")
    )
    assert snapshot.delay_slots.running_means[-1] == pytest.approx(
        delays[(delays > 0) & ~dropped].mean()
    )
    assert snapshot.dropped_share == pytest.approx(dropped.sum() / np.count_nonzero(delays))
    sent = destination[destination >= 0]
    shares = [np.isin(sent, places).mean() for places in ([0], [1, 2, 3, 4], [5])]
    assert snapshot.destination_shares == pytest.approx(shares)
    assert snapshot.backlog_slots.tolist() == infos[-1]["held_tasks"].tolist()
