"""The planner: its decision, its map, its memory, and the rule that it must beat."""

import gymnasium as gym
import numpy as np
import pytest

import omora_agents
from omora_agents.learned.planner.survey import survey
from omora_agents.learned.planner.value import KNOTS, Curve, best_decision
from omora_agents.rules.tuned import search_rule
from omora_gym import SCENARIOS, InputError, Scenario, decode_observation
from omora_gym.evaluation.playing.episodes import play
from omora_gym.scenario.devices import device_constants

SHORT = SCENARIOS["vehicular"].replace(episode_slots=70)


def planner(scenario=SHORT):
    return omora_agents.make("planner", scenario, V=2e13, policy="vehicular")


def costs(episodes):
    return [episode.service_cost for episode in episodes]


@pytest.mark.parametrize("gain", [1e-11, 6e-10, 1e-7])
@pytest.mark.parametrize("queue_bits", [0, 1e6, 4e6, 1e8])
def test_a_decision_is_as_good_as_the_best_on_a_fine_grid(gain, queue_bits):
    scenario, knots_bits = Scenario(), KNOTS * 3e6

    def value(bits):
        inside = np.minimum(bits, knots_bits[-1])
        return 1e-7 * inside + 1e-14 * inside**2 + (1e-7 + 2e-14 * inside) * (bits - inside)

    later = Curve(knots_bits, value(knots_bits), 1e-7 + 2e-14 * knots_bits)
    *_, found = best_decision(device_constants(scenario)[0], gain, queue_bits, 1.2e6, later)

    cpu_hz, tx_w = np.linspace(0, 2.15e9, 500)[:, None], np.linspace(0, 1, 500) ** 3
    bits = cpu_hz / 737.5 + 1e6 * np.log2(1 + gain * tx_w / scenario.noise_floor_w)
    total = 1e-28 * cpu_hz**3 + tx_w + value(np.maximum(queue_bits - bits, 0) + 1.2e6)
    assert found == pytest.approx(total[bits >= 5e5].min(), abs=3e-4)


@pytest.mark.parametrize("servers", [3, 7])
def test_distances_alone_give_the_servers_places_up_to_a_mirror_image(servers):
    rng, area_m = np.random.default_rng(0), np.array([60.0, 150.0])
    points_m, servers_m = rng.random((2000, 2)) * area_m, rng.random((servers, 2)) * area_m
    found_m = survey(np.square(points_m[:, None] - servers_m).sum(axis=2), tuple(area_m))
    assert abs(found_m - area_m / 2) == pytest.approx(abs(servers_m - area_m / 2), abs=0.5)


def test_an_episode_goes_the_same_alone_as_in_a_batch():
    together = play(planner(), SHORT, range(3))
    assert costs(together) == [costs(play(planner(), SHORT, [seed]))[0] for seed in range(3)]


def test_the_planner_forgets_when_a_vector_env_restarts():
    envs, agent = gym.make_vec("OMORA-v0", 2, scenario=SHORT), planner()
    observation, _ = envs.reset(seed=0)
    for _ in range(SHORT.episode_slots + 1):
        observation, *_ = envs.step(agent.act(observation))
    fresh = planner()
    for _ in range(20):
        action = agent.act(observation)
        assert np.array_equal(action, fresh.act(observation))
        observation, *_ = envs.step(action)


@pytest.mark.parametrize(
    "fields",
    [
        {"num_devices": 1, "num_servers": 1},
        {"num_devices": 5, "num_servers": 2, "mobility": "static"},
        {"server_positions_m": [(10, 10), (50, 50), (90, 90)]},
        {"num_servers": 6, "shadowing": "log_normal", "kappa": (1e-28, 2e-28) * 5},
    ],
)
def test_where_no_map_can_be_made_it_still_beats_omora(fields):
    scenario = SHORT.replace(**fields)
    agents = planner(scenario), omora_agents.make("omora", scenario, V=2e13)
    own, omoras = (np.mean(costs(play(agent, scenario, range(4)))) for agent in agents)
    assert own < omoras


def test_the_rule_with_neutral_constants_is_omora_plus():
    neutral = {"exponent": 1, "reluctance": 0, "foresight": 0}
    tuned = omora_agents.make("omora-tuned", SHORT, V=3e13, **neutral)
    plus = omora_agents.make("omora-plus", SHORT, V=3e13)
    assert costs(play(tuned, SHORT, range(2))) == costs(play(plus, SHORT, range(2)))


def test_the_rules_price_grows_as_the_power_of_the_queue():
    env = gym.make("OMORA-v0", max_tx_power_w=0, min_rate_bps=0)
    scenario = env.unwrapped.scenario
    agent = omora_agents.make("omora-tuned", scenario, V=2e13, exponent=0.5)
    rows = env.reset(seed=0)[0].reshape(10, -1)
    rows[:, 0] = np.log1p(np.linspace(2, 11, 10))
    queue_bits = decode_observation(rows.ravel(), scenario).queue_bits
    cpu_share = (agent.act(rows.ravel()).reshape(10, -1)[:, 0] + 1) / 2
    # The frequency goes as the root of the price.
    assert cpu_share / cpu_share[0] == pytest.approx((queue_bits / queue_bits[0]) ** 0.25, rel=1e-4)


@pytest.mark.slow
def test_the_search_finds_that_foresight_pays_where_migrations_are_dear(monkeypatch):
    monkeypatch.setattr("omora_agents.rules.tuned._SEARCH_DEVICE_SLOTS", 6000)
    rule = search_rule(SCENARIOS["handover"].replace(episode_slots=60))
    assert rule.foresight > 0 or rule.reluctance < 0
    assert rule.exponent < 1
    with pytest.raises(InputError, match="blind to handover"):
        search_rule(SCENARIOS["handover"].replace(handover_s=0.1))
