"""The cellular radio and the handover gap, against a literal model."""

import math

import numpy as np
import pytest
from pytest import approx

from omora_gym import SCENARIOS, OmoraEnv, Scenario, decode_observation, encode_action
from omora_gym.world.episode import record_world

CELLULAR = SCENARIOS["cellular"]


def from_other_cells_w(gain, server, power_w, m, left_out=None):
    others = [v for v in range(len(server)) if server[v] != m and v != left_out]
    return math.fsum(gain[v][m] * power_w[v] for v in others)


def rate_bps(s, u, gain, server, power_w):
    if power_w[u] == 0:
        return 0.0
    m, noise_w = server[u], s.noise_w + s.interference_w
    n = sum(server[v] == m and power_w[v] > 0 for v in range(len(server)))
    sinr = n * gain[u][m] * power_w[u] / (noise_w + from_other_cells_w(gain, server, power_w, m))
    return s.bandwidth_hz / n * math.log2(1 + sinr)


@pytest.mark.parametrize("handover_ms", [0, 4, 10, 25, 30])
def test_rates_powers_and_columns_equal_a_literal_model(handover_ms):
    s = CELLULAR.replace(
        num_devices=9,
        episode_slots=40,
        handover_s=handover_ms / 1000,
        circuit_power_w=0.01,
        interference_w=1e-14,
    )
    env, world, rng = OmoraEnv(s), record_world(s, 5), np.random.default_rng(handover_ms)
    before = decode_observation(env.reset(seed=5)[0], s).previous_server
    gap_ms, devices = np.zeros(9, int), range(9)
    for gain in world.gain[:-1]:
        server = np.where(rng.random(9) < 0.25, rng.integers(0, 4, 9), before)
        asked_w = rng.uniform(0.01, 0.2, 9) * (rng.random(9) < 0.7)
        observation, *_, info = env.step(encode_action(server, np.zeros(9), asked_w, s))
        gap_ms[server != before] = handover_ms
        share = 1 - np.minimum(gap_ms, 10) / 10
        gap_ms, before, power_w = np.maximum(gap_ms - 10, 0), server, asked_w * (share > 0)
        rates = [rate_bps(s, u, gain, server, power_w) for u in devices]
        assert info["rate_bps"] == approx(share * rates, rel=1e-5, abs=1e-3)
        assert info["power_w"] == approx(np.sum(share * (3 * power_w + 0.01)), rel=1e-5)

        seen = decode_observation(observation, s).parts
        for u, m in np.ndindex(9, 4):
            senders = sum(server[v] == m and power_w[v] > 0 for v in devices if v != u)
            rise = 1 + from_other_cells_w(gain, server, power_w, m, u) / s.noise_floor_w
            assert seen["senders"][u, m] == approx(senders / 9)
            assert seen["interference"][u, m] == approx(math.log(rise, 100), abs=1e-5)
        if handover_ms > 10:
            assert seen["handover_gap"] == approx(gap_ms / handover_ms)
        assert ("handover_gap" in seen) == (handover_ms > 10)
        assert observation in env.observation_space


def test_a_gap_applies_to_the_papers_radio_and_ends_with_the_episode():
    fields = {"num_devices": 1, "num_servers": 2, "min_rate_bps": 0}
    envs = OmoraEnv(**fields), OmoraEnv(**fields, handover_s=1.25)
    for moves, shares in [([0, 1, 1, 1, 0], [1, 0, 0.75, 1, 0]), ([0], [1])]:
        first, _ = (decode_observation(env.reset(seed=0)[0], env.scenario) for env in envs)
        for moved, share in zip(moves, shares, strict=True):
            action = encode_action(first.previous_server ^ moved, [0], [1], Scenario(**fields))
            whole, cut = (env.step(action)[4] for env in envs)
            assert cut["rate_bps"] == approx(share * whole["rate_bps"])
            assert cut["power_w"] == approx(share)


def test_the_scenario_has_thermal_noise_and_the_papers_load_per_second():
    thermal_w = 1.380649e-23 * 290 * CELLULAR.bandwidth_hz
    assert 10 * math.log10(CELLULAR.noise_floor_w / thermal_w) == approx(5, abs=0.01)
    assert CELLULAR.mean_arrival_bits / CELLULAR.slot_s == approx(Scenario().mean_arrival_bits)


def test_a_task_waits_out_the_gap_before_it_is_sent():
    """One 1 Mbit task a slot, on a link that sends exactly one in a slot, to the other server."""
    fields = {
        "num_devices": 1,
        "num_servers": 2,
        "arrivals": {"probability": 1, "low_bits": 1e6, "high_bits": 1e6},
        "radio": {"rate_bps": 1e7},
        "servers": "unlimited",
    }
    for handover_s, delay_slots in (0, 2), (0.05, 3), (0.1, 3), (0.25, 5):
        env = OmoraEnv("tasks", handover_s=handover_s, **fields)
        other = 1 - decode_observation(env.reset(seed=0)[0], env.scenario).previous_server
        delays = np.concatenate([env.step(other + 1)[4]["ended_delay_slots"][0] for _ in range(6)])
        assert delays[delays > 0][0] == delay_slots


@pytest.mark.parametrize("radio", ["shared_band", "interference", "cellular"])
def test_a_device_in_a_long_gap_does_not_raise_the_cpu_of_another(radio):
    """Device 1 moves to the server of device 0 and cannot send, whatever power it asks for."""
    s = Scenario(
        num_devices=2,
        server_positions_m=[(0, 0), (20, 0)],
        mobility={"kind": "static", "positions_m": [(9, 0), (11, 0)]},
        fading="none",
        radio=radio,
        handover_s=2,
        min_rate_bps=1e6,
    )
    cpu_hz = []
    for other_w in 0, 1:
        env = OmoraEnv(s)
        env.reset(seed=0)
        info = env.step(encode_action([0, 0], [0, 0], [0.005, other_w], s))[4]
        assert info["rate_bps"] == approx([1e6, 1e6]) and info["tx_power_w"][1] == 0
        cpu_hz.append(info["cpu_hz"][0])
    assert cpu_hz[1] == cpu_hz[0] > 0
