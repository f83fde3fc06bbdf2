"""The examples of parts that decide and score, each from its scenario file."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import omora_gym
from omora_gym import decode_observation, encode_action
from omora_train.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, **fields):
    """Its scenario, and its module."""
    scenario = omora_gym.load_scenario(EXAMPLES / f"{name}.toml").replace(**fields)
    return scenario, sys.modules[name]


def test_the_drones_power_is_the_published_one():
    power_w = example("drone")[1].flight_power_w(np.array([0, 10, 20, 30]))
    np.testing.assert_allclose(power_w, [168.49, 126.03, 178.30, 356.29], atol=0.01)


def test_the_drone_flies_as_told_pays_for_it_and_is_drawn_where_it_is():
    scenario, _ = example("drone", mobility="static")
    env = omora_gym.OmoraEnv(scenario, render_mode="rgb_array")
    before = decode_observation(env.reset(seed=0)[0], scenario).parts
    for _ in range(10):
        observation, *_, info = env.step(encode_action(0, 0, 0, scenario, velocity_m_s=[6, -8]))
    after = decode_observation(observation, scenario).parts
    np.testing.assert_allclose(before["east_km"] - after["east_km"], 0.06, atol=1e-6)
    np.testing.assert_allclose(before["north_km"] - after["north_km"], -0.08, atol=1e-6)
    assert info["service_cost"] == pytest.approx(0.12603, abs=1e-5)
    drawn_m = env._core._history.snapshot(0).server_positions_m
    np.testing.assert_allclose(drawn_m, [[460, 320]], atol=1e-4)


def test_flying_beats_hovering_by_more_than_the_cheaper_flight():
    scenario, drone = example("drone", episode_slots=400)
    hovering = drone.Collector(scenario, speed_m_s=0, tx_power_w=0.1, least_snr=0.2, clear_slots=80)
    flown, hovered = (
        omora_gym.evaluate(agent, scenario, [0], workers=1) for agent in (drone.Collector, hovering)
    )
    assert flown.score < 0.8 * hovered.score
    assert flown.cpu_cost + flown.radio_cost < 0.5 * (hovered.cpu_cost + hovered.radio_cost)


def test_lydroos_senders_share_the_slot_and_do_not_compute():
    scenario, _ = example("lydroo", fading="none")
    env = omora_gym.OmoraEnv(scenario)
    env.reset(seed=0)
    tx_power_w, asked = [0.1, 0.1] + [0] * 8, [1, 0.25] + [1] * 8
    info = env.step(encode_action(0, 3e8, tx_power_w, scenario, time_share=asked))[-1]
    snr = 3 * (3e8 / (4 * np.pi * 915e6 * np.array([120, 135]))) ** 3 * 0.1 / (2e6 * 10**-20.4)
    sent_bps = np.array([0.8, 0.2]) * 2e6 / 1.1 * np.log2(1 + snr)
    np.testing.assert_allclose(info["rate_bps"], [*sent_bps, *[3e6] * 8], rtol=1e-3)
    np.testing.assert_allclose(info["device_power_w"], [0.08, 0.02, *[0.27] * 8], rtol=1e-5)


def test_on_lydroos_scenario_an_agent_over_the_power_limit_ranks_last(tmp_path, capfd, monkeypatch):
    scenario, lydroo = example("lydroo", episode_slots=150)
    policies = {
        "greedy": lydroo.Greedy,
        "flat-out": lambda observation: encode_action(0, 3e8, 0, scenario),
        "slow": lambda observation: encode_action(0, 1e8, 0, scenario),
    }
    results = {}
    for name, policy in policies.items():
        results[name] = omora_gym.evaluate(policy, scenario, range(2), name=name, workers=1)
        results[name].save(tmp_path / f"{name}.json")
    assert results["greedy"].score < -28 and not results["greedy"].broken_limits
    assert results["flat-out"].score < results["slow"].score == pytest.approx(-10, abs=0.3)
    assert results["flat-out"].broken_limits == ["worst_device_power_w"]

    omora_gym.save_scenario(scenario, tmp_path / "short.toml")
    files = [word for name in policies for word in ("--add", str(tmp_path / f"{name}.json"))]
    options = ["--scenario", str(tmp_path / "short.toml"), "--seeds", "0:2", "--workers", "1"]
    options += ["--against", "random", "--no-sdp-check"]
    monkeypatch.setattr(
        sys, "argv", ["omora", "leaderboard", *options, "--agents", "random", *files]
    )
    with pytest.raises(SystemExit, match="0"):
        main()
    table = capfd.readouterr().out
    assert table.index("greedy") < table.index("slow") < table.index("flat-out")
    assert "worst_device_power_w" in table


def test_wireless_devices_spend_only_what_they_were_charged_with():
    scenario, _ = example("wireless_power")
    env = omora_gym.OmoraEnv(scenario)
    observation, _ = env.reset(seed=0)
    for share in (0.3, 0, 0.8):  # all is asked for, so all that was received is spent
        received_j = 0.5 * 3 * share * decode_observation(observation, scenario).gain[:, 0]
        action = encode_action(0, 2e7, 1e-4, scenario, charging_share=share)
        observation, *_, info = env.step(action)
        spent_j = 1e-26 * info["cpu_hz"] ** 3 + info["tx_power_w"]
        np.testing.assert_allclose(spent_j, received_j, rtol=1e-5, atol=1e-15)
        assert info["extra_cost"] == pytest.approx(3 * share)


def test_the_wireless_agent_needs_less_charging_than_a_fixed_share():
    scenario, module = example("wireless_power", episode_slots=300)
    action = encode_action(0, 2e7, 1e-4, scenario, charging_share=0.37)
    own, fixed = (
        omora_gym.evaluate(agent, scenario, [0], workers=1)
        for agent in (module.Thrifty, lambda observation: action)
    )
    assert own.score < fixed.score and not own.broken_limits
    assert fixed.broken_limits == ["delay_slots"]


@pytest.mark.parametrize("name", ["drone", "lydroo", "wireless_power"])
def test_a_copy_made_during_an_episode_goes_on_alike(name):
    scenario, _ = example(name, csi_delay_slots=2)
    env = omora_gym.OmoraEnv(scenario, action="offload", observation="dict")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(4):
        action = env.action_space.sample()
        np.testing.assert_equal(twin.step(action), env.step(action))


def test_two_workers_fly_the_drone_as_one_does():
    scenario, drone = example("drone", episode_slots=30, csi_delay_slots=1)
    one, two = (omora_gym.evaluate(drone.Collector, scenario, range(4), workers=n) for n in (1, 2))
    assert one.score == two.score
