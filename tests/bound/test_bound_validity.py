"""The bound is under the true optimum and under every agent, wherever its ascent stops."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from clairvoyant import best_score

import omora_agents
from omora_agents.bound import lower_bound
from omora_agents.bound.dual import EpisodeDual, max_delay_price
from omora_agents.bound.kernels import cheapest_paths, nearest_valid_prices
from omora_agents.learned.agents import shipped
from omora_gym import Scenario
from omora_gym.allocation import best_allocation
from omora_gym.evaluation.adapting.setups import PLAIN
from omora_gym.evaluation.playing.episodes import play, score_of
from omora_gym.scenario.catalogue import SCENARIOS
from omora_gym.scenario.devices import device_constants
from omora_gym.scenario.prices import bit_price, natural_v

# The env scores each plan that the convex solver finds, which catches any real inaccuracy.
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

ROUNDING = 1 + 1e-9

VARIANTS = {
    "plain": {},
    "tight budget": {"delay_budget_slots": 1.1},
    "budget out of reach": {"delay_budget_slots": 0.5},
    "no cpu": {"max_cpu_hz": 0},
    "no radio": {"max_tx_power_w": 0},
    "no minimum rate": {"min_rate_bps": 0},
    "minimum rate above the arrivals": {"min_rate_bps": 2e6},
    "outages": {"min_rate_bps": 4.5e6, "max_tx_power_w": 0.05},
    "overload": {"max_cpu_hz": 4e8, "max_tx_power_w": 0.01},
    "bursts": {"arrivals": SCENARIOS["bursty"].arrivals},
    "free migration": {"migration_cost": 0},
    "unlike devices": {"cycles_per_bit": (400, 1100), "circuit_power_w": 0.03},
    "other units": {"slot_s": 0.6, "amplifier_coefficient": 2.5, "bandwidth_hz": 3e6},
}
each_variant = pytest.mark.parametrize("fields", VARIANTS.values(), ids=VARIANTS)


def tiny(**fields):
    base = {"num_servers": 2, "server_capacity": 1, "episode_slots": 4, "area_m": 40}
    return Scenario(num_devices=2, **base | fields)


@each_variant
def test_the_bound_is_just_under_the_brute_force_optimum(fields):
    scenario = tiny(**fields)
    optimum = best_score(scenario, [3])
    assert 0.95 * optimum <= lower_bound(scenario, [3]).bound <= optimum * ROUNDING


@pytest.mark.parametrize("capacity", [(2, 0), (0, 2), (1, 2)])
def test_each_server_has_its_own_capacity(capacity):
    scenario = tiny(server_capacity=capacity, episode_slots=3)
    optimum = best_score(scenario, [1])
    assert 0.95 * optimum <= lower_bound(scenario, [1]).bound <= optimum * ROUNDING


def test_a_server_without_capacity_moves_no_device_from_its_first_one():
    scenario = tiny(num_servers=3, server_capacity=(0, 1, 1), episode_slots=2, migration_cost=3)
    optimum = best_score(scenario, [1])
    assert 0.95 * optimum <= lower_bound(scenario, [1]).bound <= optimum * ROUNDING


def test_the_cheapest_path_and_what_it_serves_match_brute_force():
    scenario = Scenario(num_devices=1, migration_cost=0.5)
    devices, charge = device_constants(scenario), scenario.migration_charge
    rng, slots = np.random.default_rng(0), np.arange(5)
    paths = np.array(list(itertools.product(range(3), repeat=len(slots))))
    for first in [0, 1, 2] * 5:
        gain, capacity_prices = 10 ** rng.uniform(-10, -8, (5, 3)), rng.exponential(0.03, (5, 3))
        bit_prices = rng.uniform(0, 1e-7, (5, 1))
        allocate = np.vectorize(lambda *link: best_allocation(devices[0], *link, np.inf))
        cpu_hz, tx_power_w, bits = allocate(gain, bit_prices)
        net_cost = scenario.kappa * cpu_hz**3 + tx_power_w - bit_prices * bits + capacity_prices
        moves = np.count_nonzero(np.diff(paths, prepend=first), axis=1)
        totals = net_cost[slots, paths].sum(axis=1) + charge * moves
        best = paths[totals.argmin()]

        ranked = np.argsort(-gain).astype(np.int32)[None]
        network = devices, -np.sort(-gain)[None], ranked, np.array([first])
        total, served_bits, load = cheapest_paths(*network, bit_prices.T.copy(), capacity_prices)
        assert total == pytest.approx(totals.min())
        assert served_bits[0] == pytest.approx(bits[slots, best])
        assert load.tolist() == np.eye(3)[best].tolist()


@each_variant
def test_the_bound_meets_the_optimum_where_there_is_one_server(fields):
    scenario = tiny(num_servers=1, server_capacity=2, episode_slots=30, **fields)
    optimum = best_score(scenario, [0, 1])
    assert 0.995 * optimum <= lower_bound(scenario, [0, 1]).bound <= optimum * ROUNDING


def test_episodes_may_trade_delay_with_each_other():
    scenario = tiny(num_servers=1, server_capacity=2, episode_slots=30, delay_budget_slots=1.5)
    seeds = range(4)
    optimum = best_score(scenario, seeds)
    one_by_one = np.mean([lower_bound(scenario, [seed]).bound for seed in seeds])
    assert lower_bound(scenario, seeds).bound <= optimum * ROUNDING < one_by_one


@pytest.mark.parametrize("variant", ["plain", "tight budget", "outages", "overload"])
def test_any_multipliers_give_a_bound(variant):
    scenario = tiny(**VARIANTS[variant])
    optimum, dual = best_score(scenario, [5]), EpisodeDual(scenario, 5)
    rng, price = np.random.default_rng(0), bit_price(scenario)
    for iterations in range(1, 100):
        delay_price = max_delay_price(scenario) * rng.choice([0, rng.random(), 1])
        wanted = price[:, None] * rng.normal(1, 1, (2, 4))
        valid = nearest_valid_prices(
            wanted, np.ones((2, 4)), dual.holding_price(delay_price), price
        )
        capacity_prices = rng.exponential(0.01, (4, 2))
        assert dual.evaluate(delay_price, valid, capacity_prices)[0] <= optimum * ROUNDING
        assert dual.ascend(delay_price, iterations % 20 + 1) <= optimum * ROUNDING


@pytest.mark.parametrize("holding", [0.0, 0.05, 1.0])
def test_the_projection_matches_a_quadratic_program(holding):
    rng = np.random.default_rng(0)
    wanted, weights = rng.normal(0.3, 1.5, (4, 25)), rng.uniform(0.1, 5, (4, 25))
    leftover = np.array([0.0, 0.2, 1.0, 9.0])
    prices = cp.Variable(wanted.shape, nonneg=True)
    following = cp.hstack([prices[:, 1:], leftover[:, None]])
    distance = cp.sum(cp.multiply(weights, (prices - wanted) ** 2))
    cp.Problem(cp.Minimize(distance), [prices <= following + holding]).solve(cp.CLARABEL)
    found = nearest_valid_prices(wanted, weights, np.full(len(wanted), holding), leftover)
    np.testing.assert_allclose(found, prices.value, atol=1e-3)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if not SCENARIOS[name].deadline_slots])
@pytest.mark.slow
def test_the_bound_is_under_every_agent(name):
    scenario, seeds = SCENARIOS[name].replace(episode_slots=40), [1000, 1001]
    bound = lower_bound(scenario, seeds).bound
    agents = []
    for agent in omora_agents.default_agents(SCENARIOS[name]):
        knobs = [{"V": factor * natural_v(scenario)} for factor in (0.5, 1, 2)]
        own = {"policy": name} if agent in ("ppo-guided", "dqn") and name in shipped(agent) else {}
        for settings in knobs if omora_agents.has_knob(agent) else [{}]:
            agents.append(omora_agents.make(agent, scenario, **own, **settings))
    if name != "large":  # where one solve takes seconds
        agents.append(omora_agents.make("omora-sdp", scenario, V=natural_v(scenario)))
    played = [play(agent, scenario, seeds, setup=PLAIN.for_agent(agent)) for agent in agents]
    assert 0 < bound < min(score_of(episodes, scenario) for episodes in played)


@pytest.mark.parametrize(("name", "share"), [("paper", 0.72), ("vehicular", 0.55)])
def test_the_bound_comes_near_omora_plus(name, share):
    scenario, seeds = SCENARIOS[name], range(1000, 1003)
    score = score_of(play(omora_agents.make("omora-plus", scenario), scenario, seeds), scenario)
    assert share * score < lower_bound(scenario, seeds).bound < score


def test_on_a_shared_radio_the_bound_does_not_charge_for_a_rate_that_the_env_lets_go():
    fields = {"radio": "interference", "min_rate_bps": 3e6, "max_cpu_hz": 1e9, "episode_slots": 20}
    scenario = SCENARIOS["paper"].replace(**fields)
    silent = play(omora_agents.make("local-only", scenario, V=1e13), scenario, [0])
    assert lower_bound(scenario, [0]).bound <= score_of(silent, scenario) * ROUNDING
