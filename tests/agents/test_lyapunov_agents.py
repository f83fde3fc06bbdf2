"""OMORA, its exact variants and the baselines."""

import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from agent_helpers import applied, random_scenario, visit

import omora_agents
import omora_gym
import oracle
from omora_gym import InputError, Scenario
from omora_gym.allocation import best_allocation
from omora_gym.assignment import best_assignment
from omora_gym.evaluation.playing.episodes import mean_of, play
from omora_gym.scenario.devices import device_constants
from omora_gym.world.arrivals import UniformArrivals

V = 2.7e13
KNOBBED = ["omora", "omora-exact", "omora-plus", "no-local", "no-migration", "local-only"]


def associations(scenario):
    everyone = itertools.product(range(scenario.num_servers), repeat=scenario.num_devices)
    return [server for server in everyone if oracle.is_feasible(scenario, server)]


def states(count, slots=4, **fields):
    rng = np.random.default_rng(1)
    for seed in range(count):
        scenario = random_scenario(rng, **fields)
        driver = omora_agents.make("no-migration", scenario, V=10 * V)
        for observation, state, _ in visit(scenario, driver, seed, slots):
            yield scenario, observation, state


def p2(name, scenario, observation, state):
    action = omora_agents.make(name, scenario, V=V).act(observation)
    choice = applied(scenario, state, action)
    assert oracle.is_feasible(scenario, choice[0])
    return oracle.p2_objective(scenario, state, *choice, V) / V


def test_omora_exact_matches_brute_force_over_associations_and_a_grid():
    grid = np.linspace(0, 1, 61)
    for s, observation, state in states(14, slots=3):
        tables = []
        for u in range(s.num_devices):
            f, p = np.meshgrid(grid * s.max_cpu_hz, grid**3 * s.max_tx_power_w)
            row = []
            for m in range(s.num_servers):
                radio = s.bandwidth_hz * np.log2(1 + state.gain[u, m] * p / s.noise_floor_w)
                f_met = np.clip((s.min_rate_bps - radio) * s.cycles_per_bit[u], f, s.max_cpu_hz)
                rate = f_met / s.cycles_per_bit[u] + radio
                allowed = rate >= min(s.min_rate_bps, rate.max()) * (1 - 1e-12)
                cost = s.kappa * f_met**3 + s.amplifier_coefficient * p + s.circuit_power_w
                cost += s.migration_weight * s.migration_cost * (m != state.previous_server[u])
                drift = state.queue_bits[u] * (state.arrival_bits[u] - rate * s.slot_s) / V
                row.append((cost + drift)[allowed].min())
            tables.append(row)
        brute = min(sum(t[m] for t, m in zip(tables, x, strict=True)) for x in associations(s))
        exact = p2("omora-exact", s, observation, state)
        assert exact <= brute + 1e-6
        assert exact >= brute - 0.02 * (1 + abs(brute))  # the grid's coarseness


def test_omora_exact_is_never_worse_than_omora_on_p2_and_is_sometimes_better():
    gaps = [p2("omora", *case) - p2("omora-exact", *case) for case in states(60)]
    assert min(gaps) > -1e-6
    assert max(gaps) > 1e-3


def test_omora_plus_is_the_best_choice_that_serves_no_more_than_the_backlog():
    for s, observation, state in states(25):
        devices, most = device_constants(s), state.queue_bits / s.slot_s

        def value(server, cpu_hz, tx_power_w, s=s, state=state):
            played = oracle.play_slot(s, state, server, cpu_hz, tx_power_w)
            pairs = zip(played, state.queue_bits, strict=True)
            return sum(each.cost - queue / V * min(each.served, queue) for each, queue in pairs)

        values = []
        for server in associations(s):
            best = [
                best_allocation(devices[u], state.gain[u, m], state.queue_bits[u] / V, most[u])
                for u, m in enumerate(server)
            ]
            values.append(value(server, [b[0] for b in best], [b[1] for b in best]))
        choice = applied(s, state, omora_agents.make("omora-plus", s, V=V).act(observation))
        assert value(*choice) == pytest.approx(min(values), abs=2e-6)
        rates = np.array([each.rate for each in oracle.play_slot(s, state, *choice)])
        assert (rates <= np.maximum(most, s.min_rate_bps) * (1 + 1e-3) + 1).all()


def literal_omora(s, state):
    """The alternation, with brute force for the association."""
    devices = range(s.num_devices)
    f, p, server = [0.0] * s.num_devices, [s.max_tx_power_w] * s.num_devices, None
    for _ in range(10):
        values = {x: oracle.p2_objective(s, state, x, f, p, V) / V for x in associations(s)}
        first, *others = sorted(values, key=values.get)
        if others and values[others[0]] - values[first] < 1e-9:
            return None  # a tie, which solvers may break differently
        if first == server:
            break
        server = first
        for u in devices:
            queue, gain = state.queue_bits[u], state.gain[u]
            free_f = math.sqrt(queue * s.slot_s / (3 * V * s.kappa * s.cycles_per_bit[u]))
            level = queue * s.bandwidth_hz * s.slot_s / (s.amplifier_coefficient * V * math.log(2))
            free_p = min(max(level - s.noise_floor_w / gain[server[u]], 0), s.max_tx_power_w)
            f[u], p[u], _ = oracle.repair(s, u, server[u], gain, min(free_f, s.max_cpu_hz), free_p)
    return server, f, p


def test_omora_is_the_papers_alternation():
    compared = migrated = 0
    for s, observation, state in states(50, migration_cost=0.1):
        if expected := literal_omora(s, state):
            action = omora_agents.make("omora", s, V=V).act(observation)
            cpu_hz, tx_power_w, scores = oracle.read_action(s, action)
            assert tuple(np.argmax(scores, axis=1)) == expected[0]
            assert cpu_hz == pytest.approx(expected[1], rel=1e-5, abs=200)
            assert tx_power_w == pytest.approx(expected[2], rel=1e-4, abs=1e-9)
            compared += 1
            migrated += expected[0] != tuple(state.previous_server)
    assert compared > 120 and migrated > 10


def test_the_alternation_is_the_same_with_an_outside_solver():
    scenario = Scenario(min_rate_bps=1.5e6)
    agent = omora_agents.make("omora", scenario, V=V)
    for observation, _, _ in visit(scenario, agent, 0, 50):
        outside = agent.alternate(observation, lambda w: best_assignment(w, scenario.capacities))
        np.testing.assert_array_equal(outside, agent.act(observation))


@pytest.mark.parametrize(
    ("name", "unused", "used"),
    [
        ("no-local", "cpu_hz", "tx_power_w"),
        ("local-only", "tx_power_w", "cpu_hz"),
        ("local-only", "migrations", "cpu_hz"),
        ("no-migration", "migrations", "tx_power_w"),
    ],
)
def test_a_baseline_leaves_its_lever_alone(name, unused, used):
    scenario = Scenario(min_rate_bps=0)
    infos = [info for *_, info in visit(scenario, omora_agents.make(name, scenario, V=V), 0, 60)]
    assert not np.any([info[unused] for info in infos])
    assert np.any([info[used] for info in infos])


@pytest.mark.parametrize("name", ["omora", "omora-exact", "omora-plus", "no-migration"])
def test_the_env_has_nothing_to_repair(name):
    scenario = Scenario(min_rate_bps=2e6)
    episodes = play(omora_agents.make(name, scenario, V=V), scenario, range(3))
    assert mean_of(episodes, "repaired_share") == 0


@pytest.mark.parametrize("name", [*KNOBBED, "random", "ppo", "ppo-guided"])
def test_a_batch_gets_the_actions_that_its_rows_get_alone(name):
    envs = gym.make_vec("OMORA-v0", 7)
    agent = omora_agents.make(name, envs.unwrapped.scenario)
    observation, _ = envs.reset(seed=0)
    for _ in range(5):
        observation, *_ = envs.step(agent.act(observation))
    agent.reset()
    together = agent.act(observation)
    assert together in envs.action_space
    for row, action in zip(observation, together, strict=True):
        agent.reset()
        np.testing.assert_array_equal(agent.act(row), action)


@pytest.mark.parametrize("name", ["omora", "omora-plus", "ppo-guided"])
def test_threads_change_no_action(name):
    envs = gym.make_vec("OMORA-Large-v0", 31)
    agent = omora_agents.make(name, "large", V=V)
    observation, *_ = envs.step(agent.act(envs.reset(seed=0)[0]))
    actions = []
    for threads in (1, 3):
        omora_gym.set_threads(threads)
        actions.append(agent.act(observation))
    omora_gym.set_threads(None)
    np.testing.assert_array_equal(*actions)


@pytest.mark.parametrize("name", ["omora", "omora-plus"])
def test_scaling_slot_and_arrivals_by_s_and_v_by_s_squared_changes_no_decision(name):
    played = []
    for s in (1, 1 / 64):
        arrivals = UniformArrivals(low_bits=0.95e6 * s, high_bits=1.5e6 * s)
        scenario = Scenario(slot_s=s, arrivals=arrivals, mobility="static")
        agent = omora_agents.make(name, scenario, V=V * s**2)
        infos = [info for *_, info in visit(scenario, agent, 3, 40)]
        played.append([[i["server"], i["cpu_hz"], i["tx_power_w"]] for i in infos])
    np.testing.assert_allclose(*played, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("name", [*KNOBBED, "ppo-guided"])
@pytest.mark.parametrize(
    "fields",
    [
        {"num_devices": 1, "num_servers": 1},
        {"num_devices": 12},
        {"max_cpu_hz": 0, "max_tx_power_w": 0},
        {"area_m": (1e-3, 1e-3)},
        {"area_m": (1e9, 1e9), "min_rate_bps": 1e12},
        {"arrivals": {"low_bits": 0, "high_bits": 1e15}},
    ],
)
def test_actions_stay_in_their_box_at_the_edges(name, fields):
    env = gym.make("OMORA-v0", **fields)
    for knob in (1e-3, V, 1e29):
        agent = omora_agents.make(name, env.unwrapped.scenario, V=knob)
        observation, _ = env.reset(seed=0)
        for _ in range(6):
            action = agent.act(observation)
            assert action in env.action_space
            observation, *_ = env.step(action)


def test_random_actions_are_uniform_and_differ_by_slot_and_seed():
    observation, _ = gym.make("OMORA-v0").reset(seed=0)
    agent = omora_agents.make("random")
    actions = np.array([agent.act(observation) for _ in range(2000)])
    assert np.histogram(actions, 10, (-1, 1))[0] == pytest.approx(10_000, rel=0.04)
    assert np.abs(np.corrcoef(actions.T) - np.eye(50)).max() < 0.12
    assert (omora_agents.make("random", seed=1).act(observation) != actions[0]).all()


@pytest.mark.parametrize(
    ("agent", "settings", "cause"),
    [
        ("omroa", {}, "Did you mean 'omora'"),
        ("omora", {"V": -1}, "V must be a number above 0"),
        ("omora", {"V": math.nan}, "V must be"),
        ("omora", {"V": "big"}, "V must be"),
        ("omora", {"v": 1}, "Did you mean 'V'"),
        ("random", {"V": 1}, "Unknown setting of random"),
        ("nowhere:Agent", {}, "no module 'nowhere'"),
        ("builtins:repr", {}, "has no act"),
        (3, {}, "An agent is a name"),
    ],
)
def test_a_wrong_agent_or_setting_is_named(agent, settings, cause):
    with pytest.raises(InputError, match=cause):
        omora_agents.make(agent, **settings)


@pytest.mark.parametrize(
    ("observation", "cause"),
    [
        (np.zeros(139), "give 140 numbers"),
        (np.full(140, np.nan), "NaN"),
        ((np.zeros(140), {}), "first item of env.reset"),
    ],
)
def test_a_wrong_observation_is_refused(observation, cause):
    with pytest.raises(InputError, match=cause):
        omora_agents.make("omora").act(observation)
