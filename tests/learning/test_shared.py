"""The agent `shared`, and its stored policies."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import omora_agents
import omora_gym
from omora_agents.learned.agents import policy_agent, shipped, shipped_policy
from omora_agents.learned.policy import Policy
from omora_gym import SCENARIOS, InputError, Scenario
from omora_gym.evaluation.playing.episodes import mean_of, play, score_of
from omora_gym.scenario.prices import natural_v
from omora_gym.slot.simulator import Simulator

SAMPLE = Path(__file__).parents[1] / "samples/runs/v2_shared"


def visit(scenario, agent, envs=3, slots=6):
    simulator = Simulator(scenario, envs)
    observation = simulator.reset(range(1000, 1000 + envs))
    for _ in range(slots):
        observation = simulator.step(agent.act(observation)).observation
    return observation


def test_every_named_scenario_that_it_can_learn_has_its_own_policy():
    named = {name: SCENARIOS[name] for name in SCENARIOS.keys() - {"cellular", "tasks", "city"}}
    assert shipped("shared") == sorted(named)
    for name, scenario in named.items():
        assert shipped_policy("shared", scenario, name).card.scenario_digest == scenario.digest
        settings = omora_agents.make("shared", name).settings
        assert settings["policy"] == name
        assert "blind_to" not in settings


@pytest.mark.parametrize(("name", "share"), [("paper", 1), ("vehicular", 0.9), ("crowded", 0.5)])
def test_it_scores_under_omora_plus(name, share):
    scenario, seeds = SCENARIOS[name], range(1000, 1008)
    ours = play(omora_agents.make("shared", name), scenario, seeds)
    theirs = play(omora_agents.make("omora-plus", name), scenario, seeds)
    assert score_of(ours, scenario) < share * score_of(theirs, scenario)


@pytest.mark.parametrize("policy", ["paper", "deadline"])
@pytest.mark.parametrize(
    "fields",
    [
        {"num_devices": 1, "num_servers": 1},
        {"num_devices": 7, "num_servers": 2, "radio": "interference"},
        {"num_servers": 9, "server_capacity": (0, 0, 5, 0, 1, 1, 1, 1, 1), "servers": "shared_cpu"},
        {"max_cpu_hz": 0, "max_tx_power_w": 0},
        {"area_m": (1e-3, 1e-3)},
        {"area_m": (1e9, 1e9), "min_rate_bps": 1e12},
        {"arrivals": {"low_bits": 0, "high_bits": 1e15}, "deadline_slots": 1},
    ],
)
def test_any_network_gets_the_same_valid_actions_in_a_batch_and_alone(policy, fields):
    scenario = Scenario(**fields)
    agent = omora_agents.make("shared", scenario, V=natural_v(scenario), policy=policy)
    observation = visit(scenario, agent)
    together = agent.act(observation)
    assert (np.abs(together) <= 1).all()
    np.testing.assert_array_equal([agent.act(row) for row in observation], together)


def test_devices_that_swap_rows_swap_actions():
    scenario, agent = SCENARIOS["deadline"], omora_agents.make("shared", "deadline")
    rows = visit(scenario, agent, envs=1).reshape(20, -1)
    order = np.random.default_rng(0).permutation(20)
    actions, swapped = (agent.act(each.ravel()).reshape(20, -1) for each in (rows, rows[order]))
    np.testing.assert_allclose(swapped, actions[order], atol=1e-5)


def test_a_larger_v_buys_lower_cost_with_longer_queues():
    scenario, agent = Scenario(episode_slots=200), omora_agents.make("shared", "paper")
    low, high = (play(agent.with_v(f * agent.V), scenario, range(1000, 1004)) for f in (0.7, 1.4))
    assert mean_of(high, "delay_slots") > mean_of(low, "delay_slots")
    assert mean_of(high, "service_cost") < mean_of(low, "service_cost")


@pytest.mark.parametrize(
    ("fields", "policy", "blind_to"),
    [
        ({"num_devices": 5}, "paper", None),
        ({"radio": "interference"}, "crowded", None),
        ({"radio": "shared_band"}, "congested", None),
        ({"radio": "interference", "deadline_slots": 3}, "crowded", ["deadline"]),
        ({"servers": "shared_cpu", "deadline_slots": 9}, "deadline", None),
    ],
)
def test_another_scenario_gets_the_policy_with_most_alike_parts(fields, policy, blind_to):
    settings = omora_agents.make("shared", Scenario(**fields), V=3e13).settings
    assert (settings["policy"], settings.get("blind_to")) == (policy, blind_to)


def test_a_network_of_another_shape_is_refused():
    shared, guided = (shipped_policy(kind, Scenario(), None) for kind in ("shared", "ppo-guided"))
    with pytest.raises(InputError, match="maps 25 numbers to 4"):
        policy_agent(Policy(shared.card, guided.network), "paper")


def test_the_stored_sample_plays_as_it_did():
    result = omora_gym.evaluate(SAMPLE, SAMPLE / "scenario.json", range(1000, 1002))
    assert result.score == pytest.approx(0.40292, rel=1e-3)


def test_it_plays_without_torch():
    code = (
        "import sys, omora_gym; omora_gym.evaluate('shared', 'crowded', [1000]); "
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
