"""The prices that `omora-tuned` and `planner` give the solver under contention."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import omora_agents
from omora_agents.rules.aware import leftover
from omora_agents.rules.aware.deadlines import needed_rate, remember
from omora_agents.rules.tuned import search_rule
from omora_gym import SCENARIOS, InputError, OmoraVectorEnv, Scenario
from omora_gym.evaluation.playing.episodes import mean_of, play
from omora_gym.scenario.devices import device_constants
from omora_gym.scenario.prices import bit_price, natural_v
from omora_gym.spaces import layout

CONTENDED = "crowded", "congested", "deadline", "cellular"
NEUTRAL = {"exponent": 1, "patience": 0, "reluctance": 0, "caution": 0}
SEEDS = range(1000, 1008)


def cost_with_waiting(agent, scenario, price_of_delay):
    """The cost with each slot of delay priced, which compares agents at slightly unlike delays."""
    episodes = play(agent, scenario.replace(episode_slots=120), SEEDS)
    return mean_of(episodes, "service_cost") + price_of_delay * mean_of(episodes, "delay_slots")


@pytest.mark.parametrize("queue", [0.2, 0.9, 2.5, 6.0, 20.0])
def test_a_price_curve_is_integrated_exactly_and_its_cpu_is_near_the_best(queue):
    s = Scenario()
    device, mean_bits = device_constants(s)[0], s.mean_arrival_bits
    knots, prices = np.array([0, 0.5, 2, 5, 9]), bit_price(s)[0] * np.array([0.2, 0.3, 0.7, 0.8, 2])
    curve = np.empty(len(knots), leftover.KNOT)
    leftover.fill_curve(device, knots, prices, curve)
    served = np.linspace(0, queue * mean_bits, 4001)
    price = np.interp(queue - served / mean_bits, knots, prices)
    worth = np.append(0, np.cumsum((price[1:] + price[:-1]) / 2 * np.diff(served)))
    for i in (100, 2000, 4000):
        found = leftover.worth_of_serving(curve, queue * mean_bits, served[i])
        assert found == pytest.approx(worth[i], rel=1e-5)
    assert leftover.worth_of_serving(curve, served[-1], 2 * served[-1]) == pytest.approx(found)
    gain = worth - 1e-28 * (737.5 * served) ** 3
    chosen = leftover.worth_computing_bits(curve, queue * mean_bits)
    assert np.interp(chosen, served, gain) > 0.998 * gain.max()


def test_the_needed_rate_is_that_of_the_most_urgent_deadline():
    s = Scenario(num_devices=3, deadline_slots=4)
    arrivals = None
    for each in ([3.0, 1, 0.2], [0.5, 1, 0.2], [0.5, 1, 4], [9.0, 9, 9]):  # the last is this slot's
        arrivals = remember(arrivals, np.array([each]), 3)
    # Device 0 has 2.5 due in two slots, device 1 has 2 expiring, and device 2 has 4 due in four.
    backlog, expiring = np.array([[3.5, 5, 4]]), np.array([[0.0, 2, 0]])
    assert_allclose(needed_rate(backlog, expiring, arrivals, s), [[1.25, 2, 1]])


@pytest.mark.parametrize("name", ["crowded", "congested", "cellular"])
def test_the_rule_with_neutral_constants_is_omora_aware(name):
    s = SCENARIOS[name].replace(episode_slots=20)
    V = 2 * natural_v(s)
    agents = (
        omora_agents.make("omora-tuned", s, V=V, **NEUTRAL),
        omora_agents.make("omora-aware", s, V=V),
    )
    tuned, aware = (mean_of(play(agent, s, SEEDS), "service_cost") for agent in agents)
    assert tuned == pytest.approx(aware, rel=0.01)  # rounding breaks ties differently


def test_the_rules_price_follows_the_queue_and_falls_near_a_server():
    s = SCENARIOS["crowded"].replace(max_tx_power_w=0, min_rate_bps=0)
    agent = omora_agents.make("omora-tuned", s, V=2 * natural_v(s), exponent=0.5, patience=0.8)
    rows = OmoraVectorEnv(1, s).reset(seed=0)[0].reshape(20, -1)
    queue, gain = np.linspace(3, 9, 20), np.linspace(-1.2, 2, 20)
    rows[:, layout.QUEUE] = np.log1p(queue)
    rows[:, layout.columns(layout.MEAN_GAIN, 4)] = gain[:, None]
    cpu_hz = (agent.act(rows.ravel()).reshape(20, -1)[:, layout.CPU] + 1) / 2 * 2.15e9
    price = (queue / 3) ** 0.5 * np.exp(-0.8 * np.clip(gain - 0.5, -1.5, 1)) / 2
    # At the score's price of a bit the CPU serves one mean arrival, and it goes as the root.
    assert_allclose(cpu_hz / 737.5 / s.mean_arrival_bits, np.sqrt(price), rtol=1e-4)


def test_a_constant_of_one_rule_chooses_that_rule():
    released = omora_agents.make("omora-tuned", "crowded", V=2e13, foresight=0.5)
    assert released.settings["blind_to"] == ["interference"] and "patience" not in released.settings
    assert "patience" in omora_agents.make("omora-tuned", "crowded", V=2e13).settings
    with pytest.raises(InputError, match="one rule only"):
        omora_agents.make("omora-tuned", "crowded", foresight=0.5, patience=1)


def test_the_search_leaves_poor_constants(monkeypatch):
    poor = {"congested": NEUTRAL | {"patience": -1.0}}
    monkeypatch.setattr("omora_agents.tuning.values._rows", lambda path: poor)
    monkeypatch.setattr("omora_agents.rules.tuned._SEARCH_TRIALS", 18)
    monkeypatch.setattr("omora_agents.rules.tuned._SHORT_EPISODES", 4)
    assert search_rule(SCENARIOS["congested"].replace(episode_slots=30)).patience > -0.7


@pytest.mark.parametrize(("name", "price_of_delay"), [("congested", 0.056), ("deadline", 0)])
def test_the_planner_beats_the_rule_and_the_rule_omora_aware(name, price_of_delay):
    agents = [omora_agents.make(each, name) for each in ("planner", "omora-tuned", "omora-aware")]
    planner, rule, aware = (cost_with_waiting(a, SCENARIOS[name], price_of_delay) for a in agents)
    assert planner < rule < 0.98 * aware


@pytest.mark.parametrize("name", CONTENDED)
def test_the_rule_and_the_planner_see_every_part_and_keep_the_same_margin(name):
    rule, planner = (omora_agents.make(agent, name) for agent in ("omora-tuned", "planner"))
    assert "blind_to" not in rule.settings | planner.settings
    assert planner.settings["policy"] == name
    assert "stored" in rule.v_source and "stored" in planner.v_source
    assert (rule.budget_share, rule.delay_errors) == (planner.budget_share, planner.delay_errors)


@pytest.mark.parametrize("name", ["omora-tuned", "planner"])
def test_what_is_remembered_of_other_envs_and_episodes_changes_nothing(name):
    s = SCENARIOS["deadline"].replace(episode_slots=12)
    batch, alone = (omora_agents.make(name, s, V=3e13) for _ in range(2))
    envs = OmoraVectorEnv(3, s)
    for seed in (0, 5):
        observations, _ = envs.reset(seed=seed)
        alone.reset()  # and `batch` is not told
        for _ in range(10):
            actions, own = batch.act(observations), alone.act(observations[2])
            assert_array_equal(actions[2], own)
            observations, *_ = envs.step(actions)


@pytest.mark.parametrize(("devices", "servers"), [(1, 1), (5, 2), (30, 9)])
def test_the_planner_plays_a_network_of_any_size(devices, servers):
    size = {"num_devices": devices, "num_servers": servers, "server_capacity": None}
    s = SCENARIOS["congested"].replace(**size, area_m=30, episode_slots=40)
    agents = (omora_agents.make(name, s, V=natural_v(s)) for name in ("planner", "local-only"))
    planner, local = (play(agent, s, SEEDS[:2]) for agent in agents)
    assert mean_of(planner, "service_cost") < 0.8 * mean_of(local, "service_cost")
    assert mean_of(planner, "delay_slots") < 4
