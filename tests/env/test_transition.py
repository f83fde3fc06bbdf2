"""The transition against the literal transcription of the paper, and at its edges."""

from types import SimpleNamespace

import numpy as np
import pytest
from env_helpers import random_actions
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import oracle
from omora_gym import OmoraEnv, Scenario, decode_observation, encode_action
from omora_gym.world.episode import record_world


@st.composite
def scenarios(draw):
    def one_or_each(values, count):
        return draw(values | st.tuples(*[values] * count))

    devices, servers = draw(st.integers(1, 7)), draw(st.integers(1, 4))
    capacity = one_or_each(st.integers(0, 4), servers)
    missing = devices - sum(oracle.each(capacity, servers))
    if missing > 0 and isinstance(capacity, tuple):
        capacity = (*capacity[:-1], capacity[-1] + missing)
    elif missing > 0:
        capacity = -(-devices // servers)
    return Scenario(
        num_devices=devices,
        num_servers=servers,
        server_capacity=capacity,
        cycles_per_bit=one_or_each(st.floats(100, 2000), devices),
        area_m=(draw(st.floats(2, 300)), draw(st.floats(2, 300))),
        arrivals=draw(st.sampled_from(["uniform", "bursty", "poisson"])),
        fading=draw(st.sampled_from(["rayleigh", "rician", "none"])),
        mobility=draw(st.sampled_from(["random_walk", "gauss_markov", "random_waypoint"])),
        path_gain=draw(st.floats(1e-5, 1e-3)),
        path_loss_exponent=draw(st.floats(2, 4.5)),
        reference_distance_m=draw(st.floats(0.5, 5)),
        bandwidth_hz=draw(st.floats(1e5, 5e6)),
        noise_w=draw(st.floats(1e-14, 1e-10)),
        interference_w=draw(st.sampled_from([1e-10, 3e-9, 0])),
        max_tx_power_w=draw(st.sampled_from([1, 0.2, 3, 0])),
        max_cpu_hz=draw(st.sampled_from([2.15e9, 3e8, 0])),
        amplifier_coefficient=draw(st.floats(1, 5)),
        kappa=draw(st.floats(1e-29, 1e-27)),
        migration_cost=draw(st.sampled_from([0.1, 3, 0])),
        migration_weight=draw(st.floats(0.01, 2)),
        slot_s=draw(st.floats(0.02, 3)),
        min_rate_bps=draw(st.sampled_from([5e5, 2e6, 6e6, 0])),
        circuit_power_w=draw(st.sampled_from([0, 0.05])),
        episode_slots=6,
    )


def check_episode(scenario, seed, actions):
    env, world = OmoraEnv(scenario), record_world(scenario, seed)
    devices, width = range(scenario.num_devices), 2 + scenario.num_servers
    observation, _ = env.reset(seed=seed)
    queues = [0.0 for _ in devices]
    previous = decode_observation(observation, scenario).previous_server
    for slot, action in enumerate(actions):
        state = SimpleNamespace(
            queue_bits=queues,
            arrival_bits=world.arrival_bits[slot],
            gain=world.gain[slot],
            previous_server=previous,
        )
        seen = decode_observation(observation, scenario)
        for name, values in vars(state).items():
            np.testing.assert_allclose(getattr(seen, name), values, rtol=1e-5, err_msg=name)

        observation, reward, terminated, truncated, info = env.step(action)

        server = info["server"].tolist()
        asked_hz, asked_w, scores = oracle.read_action(scenario, action)
        assert oracle.is_feasible(scenario, server)
        best = oracle.best_merit(scenario, scores, previous)
        assert oracle.merit(scores, previous, server) == best
        repairs = [
            oracle.repair(scenario, u, server[u], state.gain[u], asked_hz[u], asked_w[u])
            for u in devices
        ]
        cpu_hz, tx_power_w, outage = map(list, zip(*repairs, strict=True))
        played = oracle.play_slot(scenario, state, server, cpu_hz, tx_power_w)
        after = [device.queue for device in played]
        assert info["cpu_hz"] == approx(cpu_hz, rel=1e-8, abs=1e-2)
        assert info["tx_power_w"] == approx(tx_power_w, rel=1e-8, abs=0)
        assert info["rate_bps"] == approx([device.rate for device in played], rel=1e-8, abs=1e-6)
        assert info["outage"].tolist() == outage
        assert info["power_w"] == approx(sum(device.power for device in played), rel=1e-8)
        assert info["service_cost"] == approx(sum(device.cost for device in played), rel=1e-8)
        assert info["migrations"] == sum(server[u] != previous[u] for u in devices)
        assert info["queue_bits"] == approx(after, rel=1e-8, abs=1e-2)
        assert info["backlog_bits"] == approx(sum(after), rel=1e-8, abs=1e-2)
        assert info["backlog_change_bits"] == approx(sum(after) - sum(queues), abs=1e-1)
        assert (reward, terminated) == (-info["service_cost"], False)
        assert truncated == (slot + 1 == scenario.episode_slots)
        assert observation in env.observation_space

        asked = oracle.play_slot(scenario, state, server, asked_hz, asked_w)
        for u in devices:
            clipped = np.abs(action[u * width : (u + 1) * width]).max() > 1
            moved = scores[u][server[u]] < max(scores[u])
            raised = played[u].rate - asked[u].rate
            if clipped or moved or raised > 1e-3 * scenario.min_rate_bps:
                assert info["repaired"][u]
            elif raised == 0:
                assert not info["repaired"][u]
        queues, previous = info["queue_bits"].tolist(), server


@settings(max_examples=80)
@given(scenarios(), st.integers(0, 2**40))
def test_the_transition_equals_the_papers_equations(scenario, seed):
    inside = random_actions(OmoraEnv(scenario).action_space, 3, seed)
    corners_and_ties, outside = np.round(inside[:2]), 1.3 * inside[2:]
    check_episode(scenario, seed, np.concatenate([inside, corners_and_ties, outside]))


def test_the_transition_equals_the_papers_equations_over_a_long_episode():
    scenario = Scenario(num_devices=3, num_servers=2, server_capacity=2, episode_slots=300)
    check_episode(scenario, 1, random_actions(OmoraEnv(scenario).action_space, 300) * 0.6 - 0.4)


def ten_metres_away(**fields):
    """One device, 10 m from two servers. The gain is 1e-8, and 1e6 bits arrive in each slot."""
    env = OmoraEnv(
        num_devices=1,
        area_m=1e-9,
        server_positions_m=[(10, 0), (0, 10)],
        mobility="static",
        fading="none",
        arrivals={"low_bits": 1e6, "high_bits": 1e6},
        noise_w=0,
        cycles_per_bit=1000,
        **fields,
    )
    observation, _ = env.reset(seed=0)
    return env, decode_observation(observation, env.scenario).previous_server[0]


def test_a_slot_worked_by_hand():
    env, home = ten_metres_away(slot_s=0.25, amplifier_coefficient=2, circuit_power_w=0.5)
    *_, info = env.step(encode_action(1 - home, 1e9, 0.03, env.scenario))
    assert info["rate_bps"] == approx([1e6 + 2e6], rel=1e-5)  # the SNR is 3
    assert info["power_w"] == approx(0.1 + 0.06 + 0.5, rel=1e-5)  # paid though the queue is empty
    assert info["service_cost"] == approx(0.66 + 0.01, rel=1e-5)
    assert info["backlog_bits"] == 1e6  # arrivals join after service
    *_, info = env.step(encode_action(1 - home, 1e9, 0.03, env.scenario))
    assert info["service_cost"] == approx(0.66, rel=1e-5)
    assert info["backlog_bits"] == approx(1e6 - 0.75e6 + 1e6, rel=1e-5)


@pytest.mark.parametrize(
    ("min_rate_bps", "cpu_hz", "tx_power_w", "rate_bps", "outage"),
    [(5e5, 5e8, 0, 5e5, False), (3e6, 1e9, 0.03, 3e6, False), (9e6, 1e9, 0.07, 4e6, True)],
)
def test_an_idle_device_has_its_cpu_raised_then_its_power_and_is_then_in_outage(
    min_rate_bps, cpu_hz, tx_power_w, rate_bps, outage
):
    env, home = ten_metres_away(min_rate_bps=min_rate_bps, max_cpu_hz=1e9, max_tx_power_w=0.07)
    *_, info = env.step(encode_action(home, 0, 0, env.scenario))
    applied = [info[key][0] for key in ("cpu_hz", "tx_power_w", "rate_bps")]
    assert applied == approx([cpu_hz, tx_power_w, rate_bps], rel=1e-5)
    assert info["repaired"][0] and info["outage"][0] == outage


def test_asking_for_exactly_the_minimum_rate_is_not_a_repair():
    for min_rate_bps in np.linspace(1e5, 2e6, 20):
        env, home = ten_metres_away(min_rate_bps=min_rate_bps)
        *_, info = env.step(encode_action(home, min_rate_bps * 1000, 0, env.scenario))
        assert not info["repaired"][0] and info["rate_bps"][0] >= min_rate_bps


def test_equal_scores_move_nobody():
    env = OmoraEnv(num_devices=12)
    env.reset(seed=0)
    for level, action in zip((-1, 0, 0.3, 1), random_actions(env.action_space, 4), strict=True):
        env.step(action)
        assert env.step(np.full(60, level))[4]["migrations"] == 0


def test_an_episode_starts_empty_and_associated_for_the_greatest_total_log_mean_gain():
    env = OmoraEnv()
    for seed in range(20):
        state = decode_observation(env.reset(seed=seed)[0], env.scenario)
        scores, server = np.log(state.mean_gain), state.previous_server
        assert not state.queue_bits.any() and oracle.is_feasible(env.scenario, server)
        best = oracle.best_merit(env.scenario, scores, server)[0]
        assert float(oracle.merit(scores, server, server)[0]) == approx(float(best), abs=1e-9)


def test_the_oracles_p2_objective_has_its_worked_value():
    scenario = Scenario(num_devices=1, num_servers=2, noise_w=0, cycles_per_bit=1000)
    state = SimpleNamespace(
        queue_bits=[2e6], arrival_bits=[1e6], gain=[[0, 1e-8]], previous_server=[0]
    )
    objective = oracle.p2_objective(scenario, state, [1], [1e9], [0.03], V=1e13)
    assert objective == approx(2e6 * (1e6 - 3e6) + 1e13 * (0.1 + 0.03 + 0.01))
