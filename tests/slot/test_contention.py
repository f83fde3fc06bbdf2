"""The shared radios, finite servers and deadlines, against independent accounts of them."""

from collections import deque
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from slot_helpers import Network, contended

import omora_gym
from omora_gym import InputError, OmoraEnv, Scenario, decode_observation, encode_action
from omora_gym.world.episode import record_world

FINITE = {"kind": "shared_cpu", "cpu_hz": 3e9}


@settings(max_examples=80)
@given(contended(), st.integers(0, 2**40))
def test_the_slot_equals_a_literal_transcription_and_conserves_bits(scenario, seed):
    env, world, rng = OmoraEnv(scenario), record_world(scenario, seed), np.random.default_rng(seed)
    network = Network(
        scenario, decode_observation(env.reset(seed=seed)[0], scenario).previous_server
    )
    gone, queued, nothing = 0.0, 0.0, np.zeros(scenario.num_devices)
    for slot in range(scenario.episode_slots):
        rows = rng.uniform(-1, 1, (scenario.num_devices, 2 + scenario.num_servers)).astype("f4")
        rows[:, :2][rng.random((scenario.num_devices, 2)) < 0.4] = -1
        observation, *_, info = env.step(rows.ravel())
        x = (rows.astype(float) + 1) / 2
        now = world.gain[slot], world.arrival_bits[slot], info["server"].tolist()
        expected = vars(network.step(*now, x[:, 0], x[:, 1] ** 3))
        gone += np.add(expected.pop("done_bits"), info.get("dropped_bits", 0))
        for key, value in expected.items():
            tolerance = {"rel": 1e-7, "abs": 1e-9 if key in ("tx_power_w", "service_cost") else 0.1}
            assert info.get(key, nothing) == approx(value, **tolerance), key
        before, queued = queued, info["queue_bits"] + info.get("server_queue_bits", 0)
        assert gone + queued == approx(world.arrival_bits[: slot + 1].sum(axis=0), rel=1e-7)
        assert info["backlog_bits"] == approx(queued.sum())
        assert info["backlog_change_bits"] == approx((queued - before).sum(), abs=0.1)
        seen = decode_observation(observation, scenario)
        assert seen.queue_bits + seen.server_queue_bits == approx(queued, rel=1e-5, abs=1)
        assert observation in env.observation_space


@pytest.mark.parametrize(
    ("radio", "servers"),
    list(product(["own_band", "shared_band", "interference"], ["unlimited", "shared_cpu"])),
)
def test_one_sender_and_a_vast_server_give_the_papers_results(radio, servers):
    vast = {"kind": servers} | ({"cpu_hz": 1e20} if servers == "shared_cpu" else {})
    envs, rng = [OmoraEnv(), OmoraEnv(radio=radio, servers=vast)], np.random.default_rng(0)
    for env in envs:
        env.reset(seed=3)
    for slot in range(40):
        rows = rng.uniform(-1, 1, (10, 5)).astype("f4")
        rows[np.arange(10) != slot % 10, 1] = -1
        papers, ours = (env.step(rows.ravel())[4] for env in envs)
        for key, value in papers.items():
            assert ours[key] == approx(value, rel=1e-12, abs=1e-6), key


def by_tasks(arrival_bits, sent_bits, server_bits, deadline, task_bits):
    """Whole tasks in dated queues, and one server that goes round its devices a task at a time."""
    devices = range(arrival_bits.shape[1])
    local, remote = [deque() for _ in devices], [deque() for _ in devices]
    dropped, waiting = np.zeros((2, len(devices)))
    for slot, arrivals in enumerate(arrival_bits):
        for u in devices:
            for _ in range(min(round(sent_bits[slot, u] / task_bits), len(local[u]))):
                remote[u].append(local[u].popleft())
        turns, u = round(server_bits / task_bits), slot
        while turns and any(remote):
            u = (u + 1) % len(devices)
            if remote[u]:
                remote[u].popleft()
                turns -= 1
        for u in devices:
            for queue in (remote[u], local[u]):
                while queue and queue[0] + deadline <= slot:
                    queue.popleft()
                    dropped[u] += task_bits
            local[u].extend([slot] * round(arrivals[u] / task_bits))
            waiting[u] += len(remote[u]) * task_bits
    return np.concatenate([dropped, waiting])


def test_sharing_and_drops_are_the_limit_of_small_tasks():
    scenario = Scenario(
        num_devices=4,
        num_servers=1,
        area_m=40,
        servers=FINITE,
        deadline_slots=3,
        arrivals="bursty",
        load_factor=(0.3, 1, 1.5, 2),
        max_cpu_hz=0,
        min_rate_bps=0,
        episode_slots=60,
    )
    env = OmoraEnv(scenario)
    env.reset(seed=2)
    infos = [env.step(encode_action(0, 0, 0.05, scenario))[4] for _ in range(60)]
    sent, *fluid = (
        [i[key] for i in infos] for key in ("rate_bps", "dropped_bits", "server_queue_bits")
    )
    fluid = np.sum(fluid, axis=1).ravel()
    assert (fluid > 0).sum() >= 6
    arrivals = record_world(scenario, 2).arrival_bits[:60]
    errors = [
        np.abs(by_tasks(arrivals, np.array(sent), 3e9 / 737.5, 3, size) - fluid).sum() / fluid.sum()
        for size in (2e5, 2e4, 2e3)
    ]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 2e-3


def test_what_a_controller_is_told_of_the_contention_is_so():
    for radio in ("interference", "shared_band"):
        scenario = omora_gym.load_scenario("deadline").replace(radio=radio, min_rate_bps=0)
        env, gain = OmoraEnv(scenario), record_world(scenario, 1).gain[5]
        env.reset(seed=1)
        power_w = np.where(np.arange(20) % 3, 0.02, 0)
        for _ in range(6):
            observation, *_, info = env.step(encode_action(np.arange(20) % 4, 0, power_w, scenario))
        seen, on = decode_observation(observation, scenario), np.eye(4)[info["server"]]
        backlog_slots = info["server_queue_bits"] @ on * 737.5 / 3e9
        assert np.expm1(seen.parts["server_backlog"][7]) == approx(backlog_slots, rel=1e-5)
        if radio == "interference":
            heard_w = np.delete(gain * info["tx_power_w"][:, None], 7, axis=0).sum(axis=0)
            assert 100 ** seen.parts["interference"][7] == approx(1 + heard_w / 1.001e-10, rel=1e-5)
        else:
            others = np.delete(on * (power_w > 0)[:, None], 7, axis=0).sum(axis=0)
            assert seen.parts["senders"][7] == approx(others / 6)
        idle = OmoraEnv(scenario.replace(max_cpu_hz=0, max_tx_power_w=0))
        idle.reset(seed=1)
        told = [decode_observation(idle.step(env.action_space.low)[0], scenario) for _ in range(6)]
        dropped_bits = idle.step(env.action_space.low)[4]["dropped_bits"]
        assert dropped_bits.min() > 0 and told[-1].expiring_bits == approx(dropped_bits, rel=1e-5)


def test_a_result_holds_the_servers_and_the_drops_figures_and_each_devices_own_delay():
    scenario = omora_gym.load_scenario("deadline").replace(
        episode_slots=50, load_factor=(0.5, 2.0) * 10
    )

    class Steady:
        def act(self, observation):
            return encode_action(np.arange(20) % 4, 3e8, 0.05, scenario)

    result, env = omora_gym.evaluate(Steady(), scenario, [4]), OmoraEnv(scenario)
    env.reset(seed=4)
    infos = [env.step(Steady().act(None))[4] for _ in range(50)]
    mean = {key: np.mean([info[key] for info in infos], axis=0) for key in infos[0]}
    arrived_bits = record_world(scenario, 4).arrival_bits[:50].mean()
    assert result.figures["dropped_share"] == approx(mean["dropped_bits"].mean() / arrived_bits)
    assert (
        0 < result.figures["server_load"] == approx(mean["server_load"])
        and mean["server_load"] <= 1
    )
    parts = (
        result.cpu_cost + result.radio_cost + result.migration_cost + result.figures["drop_cost"]
    )
    assert result.figures["drop_cost"] > 0 and result.service_cost == approx(parts)
    own_mean_bits = 1.225e6 * np.array(scenario.load_factor)
    delays = (mean["queue_bits"] + mean["server_queue_bits"]) / own_mean_bits
    assert (result.delay_slots, result.worst_delay_slots) == approx((delays.mean(), delays.max()))
    left_bits = infos[-1]["queue_bits"] + infos[-1]["server_queue_bits"]
    assert result.leftover_cost == approx(left_bits @ (3e-28 * 737.5**3 * own_mean_bits**2) / 50)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"deadline_slots": 0}, "deadline_slots = 0"),
        ({"deadline_slots": 10**6}, "deadline_slots = 1000000"),
        ({"servers": FINITE | {"cpu_hz": 0}}, "servers: cpu_hz = 0"),
        ({"servers": FINITE | {"cpu_hz": [1e9, 0, 1e9]}}, "servers: cpu_hz.1 = 0"),
        ({"servers": FINITE | {"cpu_hz": [1e9]}}, "servers.cpu_hz has 1 entries, for 3 servers"),
        ({"radio": "interferance"}, "radio: .*'interference'"),
        ({"load_factor": 0}, "load_factor = 0"),
        *(
            ({name: [1, 1]}, f"{name} has 2 entries, for 10 devices")
            for name in ("max_cpu_hz", "max_tx_power_w", "kappa", "min_rate_bps", "load_factor")
        ),
    ],
)
def test_an_impossible_setting_is_refused_by_name(fields, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(**fields)


@pytest.mark.parametrize("name", ["crowded", "congested", "deadline"])
def test_lasting_overload_stays_finite_and_inside_the_spaces(name):
    env = OmoraEnv(name, load_factor=1e6, bandwidth_hz=1e13, path_gain=1, interference_w=0)
    env.reset(seed=0)
    for _ in range(600):
        observation, reward, *_, info = env.step(env.action_space.high)
    assert observation in env.observation_space and np.isfinite(reward)
    assert all(np.isfinite(value).all() for value in info.values())
