"""`omora-aware` against an exhaustive search of its per-slot problem."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import omora_agents
from omora_agents.rules.aware.forecast import expected_gains
from omora_gym import SCENARIOS, OmoraEnv, OmoraVectorEnv, Scenario, decode_observation
from omora_gym.evaluation.playing.episodes import play, score_of
from omora_gym.spaces import layout

V, GAMMA = 3e13, 737.5
FINITE = {"kind": "shared_cpu", "cpu_hz": 1.5e9}
SMALL = {
    "interference": {"radio": "interference"},
    "congested": {"radio": "shared_band", "servers": FINITE, "bandwidth_hz": 2e6},
    "deadline": {"radio": "shared_band", "servers": FINITE, "deadline_slots": 2},
    "everything": {"radio": "interference", "servers": FINITE, "deadline_slots": 3},
    "cellular": {"radio": "cellular"},
    "handover": {"radio": "shared_band", "handover_s": 0.4},
}


def drift_plus_penalty(s, state, server, power_w, local_bits, paying_bits=0):
    """The docs' objective for candidates (K, U), and at most two devices on a server.

    The CPU serves `local_bits`, or as much of `paying_bits` as the radio leaves, if that is more.
    """
    server = np.array(server)
    same = (server[:, None] == server) & ~np.eye(len(server), dtype=bool)
    gain = state.gain[:, server]  # from each device to each device's server
    signal_w, noise_w, n = power_w * gain.diagonal(), s.noise_floor_w, 1
    if s.radio.kind == "interference":
        noise_w = noise_w + power_w @ (gain * ~np.eye(len(server), dtype=bool))
    else:
        n = 1 + (power_w > 0) * 1.0 @ same
    if s.radio.kind == "cellular":
        noise_w = noise_w + power_w @ (gain * (server[:, None] != server))
    sending = 1 - s.handover_s * (server != state.previous_server)
    uplink = sending * s.bandwidth_hz / n * np.log2(1 + n * signal_w / noise_w)
    local = np.maximum(local_bits, np.minimum(paying_bits, state.queue_bits - uplink))
    local = np.maximum(local, s.min_rate_bps - uplink)
    done = np.minimum(local, state.queue_bits)
    sent = np.minimum(uplink, state.queue_bits - done)
    waiting, most = state.server_queue_bits + sent, getattr(s.servers, "cpu_hz", 1e99) / GAMMA
    computed = np.minimum(waiting, np.maximum(most / 2, most - waiting @ same))
    dropped = np.maximum(state.expiring_bits - done - computed, 0)
    cost = 1e-28 * (local * GAMMA) ** 3 + sending * power_w
    cost += 0.01 * (server != state.previous_server)
    cost += 10 * 3e-28 * GAMMA**3 * s.mean_arrival_bits**2 * dropped
    backlog = (waiting - computed) @ np.eye(s.num_servers)[server]
    drift = (backlog**2).sum(axis=-1) / (2 * s.num_devices / s.num_servers)
    return (cost - state.queue_bits * (done + sent) / V).sum(axis=-1) + drift / V


def least(s, state):
    """Every association and 12 powers for each device, and then a random search around the best."""
    grid = np.array(list(product([0, *np.geomspace(1e-5, 0.7, 11)], repeat=3)))
    paying = np.sqrt(state.queue_bits / (3e-28 * V * GAMMA**3)).clip(0, 2.15e9 / GAMMA)
    rng, best = np.random.default_rng(0), []
    for server in (each for each in product(range(2), repeat=3) if len(set(each)) == 2):
        value = partial(drift_plus_penalty, s, state, server, paying_bits=paying)
        starts = [(value(grid, bits), bits) for bits in (np.zeros(3), state.expiring_bits)]
        values, local_bits = min(starts, key=lambda start: start[0].min())
        power_w, local_bits = grid[values.argmin()], local_bits.clip(0, 2.15e9 / GAMMA)
        for spread in np.geomspace(1, 0.01, 14):
            steps = spread * rng.normal(size=(2, 200, 3)) * (rng.random((2, 200, 3)) < 0.4)
            steps[:, 0] = 0
            powers_w = (power_w * np.exp(steps[0])).clip(0, 1)
            bits = (local_bits + 1e6 * steps[1]).clip(0, 2.15e9 / GAMMA)
            values = value(powers_w, bits)
            power_w, local_bits = powers_w[values.argmin()], bits[values.argmin()]
        best.append(values.min())
    return min(best)


@pytest.mark.parametrize("name", SMALL)
def test_it_is_near_the_per_slot_optimum(name):
    s = Scenario(num_devices=3, num_servers=2, server_capacity=2, area_m=30, **SMALL[name])
    agent, env, ours, best = omora_agents.make("omora-aware", s, V=V), OmoraEnv(s), [], []
    for seed, slot in product(range(8), range(10)):
        if slot == 0:
            observation, _ = env.reset(seed=seed)
        state = decode_observation(observation, s)
        observation, *_, info = env.step(agent.act(observation))
        if slot > 6:
            chosen = info["server"], info["tx_power_w"], info["cpu_hz"] / GAMMA
            ours.append(drift_plus_penalty(s, state, *chosen))
            best.append(least(s, state))
    gap = (np.sum(ours) - np.sum(best)) / np.abs(best).sum()
    assert -0.01 < gap < (0.02 if name == "cellular" else 0.01)  # there the search is shorter


def test_without_contention_it_is_omora_plus():
    aware, plus = (omora_agents.make(name, "heavy") for name in ("omora-aware", "omora-plus"))
    env = OmoraEnv("heavy")
    observation, _ = env.reset(seed=0)
    for _ in range(20):
        assert_array_equal(aware.act(observation), plus.act(observation))
        observation, *_ = env.step(plus.act(observation))


def test_where_the_parts_do_not_bind_its_search_finds_what_omora_plus_does():
    vast = Scenario(servers=FINITE | {"cpu_hz": 1e20}, episode_slots=200)
    agents = (omora_agents.make(name, vast, V=V) for name in ("omora-aware", "omora-plus"))
    aware, plus = (score_of(play(agent, vast, range(4)), vast) for agent in agents)
    assert aware == pytest.approx(plus, rel=0.02)


@pytest.mark.parametrize("name", ["crowded", "congested", "deadline", "cellular"])
def test_it_beats_the_blind_solver_and_plays_each_env_as_if_alone(name):
    short = SCENARIOS[name].replace(episode_slots=60)
    aware, blind = (omora_agents.make(agent, name) for agent in ("omora-aware", "omora-plus"))
    scores = [score_of(play(agent, short, range(1000, 1004)), short) for agent in (aware, blind)]
    assert scores[0] < 0.85 * scores[1] and "blind_to" not in aware.settings
    envs = OmoraVectorEnv(3, name)
    observations, _ = envs.reset(seed=0)
    for _ in range(8):
        actions = aware.act(observations)
        assert_array_equal(actions[2], aware.act(observations[2]))
        observations, *_, info = envs.step(actions)
        assert not info["repaired"].any()


def test_it_hands_over_through_a_gap_longer_than_a_slot_and_sends_nothing_in_it():
    s = SCENARIOS["vehicular"].replace(handover_s=3, episode_slots=150)
    names = "omora-aware", "omora-plus", "no-migration"
    aware, *blind = (omora_agents.make(name, s, V=2e13) for name in names)
    moves = []

    def watch(_, slot):
        moves.append(slot.migrated.sum())
        assert not slot.repaired.any()  # the env would silence a device that sent in its gap

    own = score_of(play(aware, s, range(1000, 1006), watch), s)
    assert sum(moves) > 100 and "blind_to" not in aware.settings
    assert all(own < score_of(play(agent, s, range(1000, 1006)), s) for agent in blind)


@pytest.mark.parametrize("fading", ["rayleigh", {"kind": "correlated", "correlation": 0.9}])
def test_the_forecast_of_old_gains_is_right_on_average_after_deep_and_good_fades(fading):
    s = Scenario(fading=fading, csi_delay_slots=2, mobility="static")
    envs, seen = OmoraVectorEnv(16, s), []
    envs.reset(seed=0)
    for _ in range(150):
        seen.append(envs.step(np.zeros(envs.action_space.shape))[0].reshape(16, 10, -1))
    rows, later = np.concatenate(seen[2:-2]), np.concatenate(seen[4:])
    gain, mean = (layout.columns(group, 3) for group in (layout.GAIN, layout.MEAN_GAIN))
    signal, heard = expected_gains(rows, s)
    old_fade, true = rows[..., gain] - rows[..., mean], later[..., gain]
    for chosen in (old_fade < -0.3, old_fade > 0.1):
        assert np.mean((true - signal)[chosen]) == pytest.approx(0, abs=0.01)
        assert np.mean(100.0 ** (true - heard)[chosen]) == pytest.approx(1, abs=0.04)
