"""The causal bound against dynamic programming, and each step that its validity rests on."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import omora_agents
import omora_gym
from omora_agents.bound import causal_bound
from omora_agents.bound.charged import step_back
from omora_agents.learned.network import Network
from omora_agents.learned.planner import next_step
from omora_agents.learned.planner.forecast import WANDERING, num_features
from omora_agents.learned.planner.lookahead import Lookahead, Worlds, draw
from omora_agents.learned.planner.value import BUDGET_KNOT, KNOTS, NUM_OUTPUTS
from omora_agents.learned.policy import Card, Policy, save_policy
from omora_gym import SCENARIOS, InputError, Scenario
from omora_gym.scenario.devices import device_constants
from omora_gym.scenario.prices import bit_price, natural_v, reference_cost
from omora_gym.world.arrivals import UniformArrivals
from omora_gym.world.episode import record_world
from omora_train.cli.app import run

MEGABIT = 1e6
DISTANCES_M, SIZES, SWITCH = (17.0, 20.0), (0.7, 1.3), 0.25
# One device that stands still, between two fading links, with arrivals that come in runs.
TINY = Scenario(
    num_devices=1,
    area_m=1e-6,
    mobility="static",
    server_positions_m=[(distance_m, 0) for distance_m in DISTANCES_M],
    migration_cost=0.03,
    episode_slots=40,
    arrivals={
        "kind": "bursty",
        "low_bits": MEGABIT,
        "high_bits": MEGABIT,
        "off_factor": SIZES[0],
        "on_factor": SIZES[1],
        "on_to_off_probability": SWITCH,
        "off_to_on_probability": SWITCH,
    },
    delay_budget_slots=2,
)
DELAY_PRICE = 0.002
SHORT = SCENARIOS["vehicular"].replace(episode_slots=30)


def power_for(scenario, gain, bits):
    """The least power that serves at least `bits`, by trying many frequencies."""
    cpu_hz = np.linspace(0, scenario.max_cpu_hz, 2001)
    sent = np.maximum(bits, scenario.min_rate_bps)[:, None] - cpu_hz / scenario.cycles_per_bit
    tx_w = (2 ** (np.maximum(sent, 0) / scenario.bandwidth_hz) - 1) * scenario.noise_floor_w / gain
    tx_w[tx_w > scenario.max_tx_power_w] = np.inf
    return (scenario.kappa * cpu_hz**3 + tx_w).min(axis=1)


def serving(scenario, gain, queues):
    """The power that takes each queue (rows) to each remainder (columns) of an even grid."""
    steps = np.subtract.outer(np.arange(len(queues)), np.arange(len(queues)))
    return np.where(steps >= 0, power_for(scenario, gain, queues)[steps], np.inf)


@pytest.fixture(scope="module")
def exact():
    """TINY's least expected score with the delay priced, and its value function early on."""
    queues, slots = np.arange(241) * 0.05 * MEGABIT, TINY.episode_slots
    edges = -np.log1p(-np.linspace(0, 1, 25)[:-1])
    fades = -24 * np.diff(np.append((1 + edges) * np.exp(-edges), 0))  # means of 24 equal bins
    power = np.array([[serving(TINY, 1e-4 / d**4 * f, queues) for f in fades] for d in DISTANCES_M])
    chain = np.array([[1 - SWITCH, SWITCH], [SWITCH, 1 - SWITCH]])
    holding = DELAY_PRICE * queues / MEGABIT
    later = np.tile(holding + bit_price(TINY) * queues, (2, 2, 1))  # burst, server, queue
    for slot in reversed(range(slots)):
        now = np.empty_like(later)
        for burst, size in enumerate(SIZES):
            after = np.pad(later[burst], ((0, 0), (0, 40)), constant_values=1e3)
            after = after[:, round(size / 0.05) :][:, : len(queues)]
            first, second = (power + after[:, None, None]).min(axis=3)
            for server, (own, other) in enumerate([(first, second), (second, first)]):
                choice = np.minimum(own[:, None], other[None] + TINY.migration_charge)
                now[burst, server] = choice.mean(axis=(0, 1))
        later = np.einsum("ab,bmq->amq", chain, now) + holding
        if slot == 5:
            early = later
    return now[:, 0, 0].mean() / slots - DELAY_PRICE * TINY.delay_budget_slots, queues, early


def stored(path, weight, bias):
    worth = bit_price(TINY)[0] * MEGABIT
    card = Card(
        name="planner",
        kind="planner",
        scenario="tiny",
        scenario_digest="",
        num_devices=1,
        num_servers=2,
        holding_share=DELAY_PRICE / worth,
    )
    network = Network((weight.astype(np.float32),), (bias.astype(np.float32),), output="linear")
    save_policy(Policy(card, network), path)
    return path


def exact_planner(path, queues, values):
    """The true value function as a network: a line through the two sizes of arrival."""
    knots, price = KNOTS * TINY.delay_budget_slots * MEGABIT, bit_price(TINY)[0]
    outputs = np.zeros((2, 3, 1 + len(KNOTS)))
    for burst, server in np.ndindex(2, 2):
        own = values[burst, server]
        outputs[burst, server, 0] = np.interp(knots[BUDGET_KNOT], queues, own) / price / MEGABIT
        outputs[burst, server, 1:] = np.interp(knots, queues[:200], np.gradient(own, queues)[:200])
    outputs[..., 1:] /= price
    weight = np.zeros((num_features(WANDERING), NUM_OUTPUTS))
    weight[0] = (outputs[1] - outputs[0]).ravel() / (SIZES[1] - SIZES[0])
    return stored(path, weight, outputs.mean(axis=0).ravel())


@pytest.mark.slow
def test_it_stays_under_the_true_optimum_and_closes_in_with_a_good_value_function(exact, tmp_path):
    optimum, queues, values = exact
    rng, seeds = np.random.default_rng(0), range(1000, 1200)
    noise = rng.normal(0, 0.3, (num_features(WANDERING), NUM_OUTPUTS)), rng.random(NUM_OUTPUTS)
    good = causal_bound(TINY, seeds, policy=exact_planner(tmp_path / "good.json", queues, values))
    bad = causal_bound(TINY, seeds[:50], policy=stored(tmp_path / "bad.json", *noise))
    assert good.delay_price == bad.delay_price == pytest.approx(DELAY_PRICE)
    assert good.interval[0] < optimum < 1.01 * good.interval[1]
    assert good.bound == pytest.approx(optimum, rel=0.03)
    assert bad.interval[1] < optimum

    # No controller is under the optimum either, and against one the seeds' luck cancels.
    planner = omora_agents.make(tmp_path / "good.json", TINY, V=natural_v(TINY))
    played = omora_gym.evaluate(planner, TINY, seeds)
    priced = played.service_cost + played.leftover_cost + DELAY_PRICE * (played.delay_slots - 2)
    assert 0.96 * priced < good.bound < priced


@pytest.mark.parametrize("roughness", [0, 0.003, 0.1])
@pytest.mark.parametrize("fields", [{}, {"min_rate_bps": 0}, {"max_cpu_hz": 5e8}])
def test_a_step_back_lies_under_the_true_cost_between_levels_too(roughness, fields):
    scenario, rng = Scenario(num_devices=1, **fields), np.random.default_rng(1)
    levels, queues = np.expm1(np.arange(12) * 0.2) * MEGABIT, np.arange(501) * 0.02 * MEGABIT
    for gain in (1e-11, 5e-10, 1e-7):
        arrival, level = 1.14 * MEGABIT, levels / MEGABIT
        later = 0.1 * level + 0.02 * level**2 + roughness * rng.normal(size=len(levels))
        found, world = later[None].copy(), (np.array([[gain]]), np.array([arrival]))
        no_charge = np.zeros((1, 1, len(levels)))
        step_back(device_constants(scenario), 0, levels, 0.0, *world, no_charge, found)

        power = serving(scenario, gain, queues)
        must_serve = np.minimum(queues, scenario.min_rate_bps)
        power[queues[:, None] - queues < must_serve[:, None] - 1] = np.inf
        true = (power + np.interp(queues + arrival, levels, later)).min(axis=1)
        slack = true - np.interp(queues, levels, found[0])
        assert slack.min() > -1e-9
        if not roughness:
            assert slack[queues < 4 * MEGABIT].max() < 0.02


WORLDS = {
    "paper": {},
    "turning by the walls": {"mobility": SCENARIOS["vehicular"].mobility, "area_m": (20, 35)},
    "bursts": {"arrivals": "bursty", "fading": "rician", "load_factor": (0.5, 2) * 5},
    "poisson": {"arrivals": "poisson", "fading": "none", "mobility": "static"},
}


@pytest.fixture(params=WORLDS.values(), ids=WORLDS)
def moments(request):
    """A planner, and every moment of some episodes with the one that follows it."""
    scenario = Scenario(episode_slots=20, **request.param)
    planner = omora_agents.make("planner", scenario, V=1e13, policy="vehicular")
    worlds = Worlds([record_world(scenario, seed) for seed in range(1000, 1040)], planner.view)
    episode, slot, device = np.indices((40, 20, 10)).reshape(3, -1)
    return planner, worlds.at(episode, slot, device), worlds.at(episode, slot + 1, device)


def test_the_worlds_next_step_ranks_uniformly_among_the_sampled_ones(moments):
    planner, now, following = moments
    scenario, rng = planner.scenario, np.random.default_rng(0)
    quantiles = rng.random((len(now.device), 19))
    next_m = next_step.next_positions_m(scenario, planner.view, now.before_m, now.now_m, quantiles)
    mean_bits = scenario.device_arrival_bits[now.device]
    arrivals = next_step.next_arrivals(scenario, now.arrival_bits / mean_bits, quantiles)
    distance_m = np.linalg.norm(following.now_m - following.chart[:, 0, :2], axis=1)
    fade = following.gain[:, 0] / (1e-4 / np.maximum(distance_m, 1) ** 4)
    for drawn, actual in [
        (next_m[..., 0], following.now_m[:, 0]),
        (next_m[..., 1], following.now_m[:, 1]),
        (arrivals, following.arrival_bits / mean_bits),
        (next_step.next_fading(scenario, quantiles), fade),
    ]:
        ties = np.isclose(drawn, actual[:, None], rtol=1e-4, atol=0)
        ranks = (~ties & (drawn < actual[:, None])).sum(1) + rng.integers(ties.sum(1) + 1)
        assert stats.chisquare(np.bincount(ranks, minlength=20)).pvalue > 1e-3


def test_the_charge_has_mean_zero_whatever_is_known(moments):
    planner, now, following = moments
    lookahead = Lookahead(planner.scenario, planner.devices, planner.view, np.array([0.3, 2]))
    draws = draw(planner.scenario, len(now.device), 2, np.random.default_rng(0))
    expected = lookahead.expected(planner.network, now, draws)
    charge = (expected - lookahead.actual(planner.network, following)).reshape(len(expected), -1)
    for known in (np.ones(len(charge)), *lookahead.sight(now).features.T[[0, 1, 2, 11]]):
        bets = known[:, None] * np.column_stack([charge, charge[:, 1] - charge[:, 0]])
        assert (abs(bets.mean(axis=0)) < 4 * stats.sem(bets) + 1e-6).all()


@pytest.mark.parametrize("name", ["paper", "vehicular"])
def test_it_lies_just_under_the_planner_on_a_whole_episode(name):
    found, [played] = (
        causal_bound(name, [1000]),
        omora_gym.evaluate("planner", name, [1000]).episodes,
    )
    priced = played.service_cost + played.leftover_cost
    priced += found.delay_price * (played.delay_slots - 3)
    assert 0.94 * priced < found.bound < priced


class Mine(UniformArrivals):
    pass


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"mobility": "gauss_markov"}, "mobility 'gauss_markov'"),
        ({"fading": "correlated"}, "fading 'correlated'"),
        ({"shadowing": "log_normal"}, "shadowing 'log_normal'"),
        ({"arrivals": Mine()}, "arrivals '.*Mine'"),
        ({"arrivals": {"kind": "bursty", "on_factor": 0.6}}, "hides the state"),
        ({"area_m": 10}, "do not tell the heading"),
        ({"deadline_slots": 4}, "would not hold"),
        ({"episode_slots": 200_000}, "limit"),
    ],
)
def test_it_is_refused_with_the_reason(fields, reason):
    with pytest.raises(InputError, match=reason):
        causal_bound(SHORT.replace(**fields), [0])


@pytest.mark.slow
def test_the_command_gives_the_same_bound_on_workers(tmp_path, capsys):
    omora_gym.save_scenario(SHORT, path := tmp_path / "short.toml")
    arguments = ["--causal", "--policy", "vehicular", "--seeds", "0:3", "--workers", "2", "--json"]
    assert run(["bound", "--scenario", str(path), *arguments])[0] == 0
    printed, found = (
        json.loads(capsys.readouterr().out),
        causal_bound(SHORT, range(3), policy="vehicular"),
    )
    assert (printed["bound"], tuple(printed["interval"])) == (found.bound, found.interval)


def test_a_single_slot_has_nothing_to_foresee_so_the_bound_is_the_optimum():
    fields = {"area_m": 30, "migration_cost": 100, "server_capacity": 10, "episode_slots": 1}
    scenario, seeds = Scenario(**fields), range(3)
    found = causal_bound(scenario, seeds)
    best = omora_gym.evaluate("omora-plus", scenario, seeds, V=1e13)
    priced = best.service_cost + best.leftover_cost + found.delay_price * (best.delay_slots - 3)
    assert found.bound == pytest.approx(priced, rel=1e-3)


def test_the_delay_is_never_priced_above_the_scores_own_penalty(tmp_path):
    path = stored(
        tmp_path / "p.json", np.zeros((num_features(WANDERING), NUM_OUTPUTS)), np.ones(NUM_OUTPUTS)
    )
    Path(path).write_text(json.dumps(json.loads(Path(path).read_text()) | {"holding_share": 9}))
    found = causal_bound(TINY, [0], policy=path)
    assert found.delay_price == pytest.approx(reference_cost(TINY) / TINY.delay_budget_slots)
