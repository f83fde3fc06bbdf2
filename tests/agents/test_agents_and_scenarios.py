"""Which built-in agents and bounds suit which scenarios, and what they say where they do not."""

import gymnasium as gym
import numpy as np
import pytest
from tuning_helpers import SHORT, CostAndDelay, Dial

import omora_agents
from omora_agents.rules.sdp.check import slot_problems
from omora_gym import SCENARIOS, InputError, decode_observation, evaluate

TASKS = SCENARIOS["tasks"].replace(num_devices=5, episode_slots=30)
FLUID_ONLY = [
    name
    for name in omora_agents.AGENTS
    if name not in ("first-finish", "local-only", "random", "dqn", "ppo")
]


@pytest.mark.parametrize("agent", FLUID_ONLY)
def test_the_controllers_for_fluid_work_refuse_tasks(agent):
    with pytest.raises(InputError, match="is for fluid work"):
        omora_agents.make(agent, "tasks")


def test_on_tasks_local_only_sends_nothing_and_random_uses_every_destination_alike():
    env = gym.make("OMORA-City-v0")
    local, uniform = (omora_agents.make(name, "city") for name in ("local-only", "random"))
    observation, _ = env.reset(seed=0)
    chosen = []
    for _ in range(100):
        assert not local.act(observation).any()
        chosen.append(action := uniform.act(observation))
        assert action in env.action_space
        observation, *_ = env.step(action)
    assert np.bincount(np.ravel(chosen)) / 2400 == pytest.approx([1 / 6] * 6, abs=0.03)
    with pytest.raises(InputError, match="has no V"):
        omora_agents.make("local-only", "city", V=1e13)


@pytest.mark.filterwarnings("ignore:The built-in solvers do not model")
@pytest.mark.parametrize(
    ("scenario", "agent", "settings"),
    [(SHORT, "omora", {"V": 3e13}), (SHORT, "planner", {"V": 3e13}), (TASKS, "local-only", {})],
)
def test_built_in_agents_play_the_defaults_of_controls(scenario, agent, settings):
    plain = evaluate(agent, scenario, [0, 1], **settings)
    dialled = evaluate(agent, scenario.replace(parts=[Dial()]), [0, 1], **settings)
    assert dialled.service_cost == pytest.approx(plain.service_cost, rel=1e-6)


@pytest.mark.filterwarnings("ignore:The built-in solvers do not model")
def test_the_guided_env_and_the_sdp_replay_play_the_defaults_of_controls(monkeypatch):
    scenario = SHORT.replace(parts=[Dial()])
    env = gym.make("OMORA-Guided-v0", scenario=scenario, V=3e13)
    env.reset(seed=0)
    assert env.step(np.zeros(16, np.float32))[-1]["extra_cost"] == 0
    monkeypatch.setattr("omora_agents.tuning.search._MAX_WORK", 1)
    assert next(slot_problems(scenario))[0].shape == (4, 3)


@pytest.mark.parametrize("agent", ["omora", "omora-tuned", "ppo-guided", "shared", "planner"])
def test_with_stale_gains_an_agent_decides_from_the_old_ones(agent):
    """The first slots all show slot 0's gains, while the true gains go on fading."""
    still = SHORT.replace(mobility="static")
    stale = still.replace(csi_delay_slots=5)
    env, informed = gym.make("OMORA-v0", scenario=stale), omora_agents.make(agent, still, V=3e13)
    blind = omora_agents.make(agent, stale, V=3e13)
    observation, _ = env.reset(seed=0)
    first_gain = decode_observation(observation, stale).gain
    for _ in range(5):
        assert (decode_observation(observation, stale).gain == first_gain).all()
        action = blind.act(observation)
        assert (informed.act(observation) == action).all()
        observation, *_ = env.step(action)
    assert blind.settings["blind_to"] == ["csi_delay_slots"]


@pytest.mark.parametrize(
    ("agent", "changes", "words"),
    [
        ("planner", {"path_loss": "umi"}, "the path loss umi"),
        ("shared", {"path_loss": "uma"}, "the path loss uma"),
        ("omora", {"objective": CostAndDelay}, "the objective tuning_helpers:CostAndDelay"),
        ("omora", {"parts": [Dial()]}, "tuning_helpers:Dial"),
    ],
)
def test_an_agent_names_what_its_solver_does_not_model(agent, changes, words):
    with pytest.warns(UserWarning, match=words):
        made = omora_agents.make(agent, SHORT.replace(**changes), V=3e13)
    assert made.settings["blind_to"] == [words]


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (TASKS, "whole tasks"),
        (SHORT.replace(objective="cost"), "objective cost"),
        (SHORT.replace(parts=[Dial()]), "Dial"),
        (SHORT.replace(handover_s=0.1), "handover"),
        (SHORT.replace(radio={"kind": "fixed", "rate_bps": 1e7}), "fixed"),
    ],
)
@pytest.mark.parametrize("bound", ["lower_bound", "causal_bound"])
def test_a_bound_that_may_not_hold_is_refused(bound, scenario, words):
    with pytest.raises(InputError, match=words):
        getattr(omora_agents, bound)(scenario, [0])


@pytest.mark.parametrize("changes", [{"path_loss": "umi"}, {"csi_delay_slots": 1}])
def test_only_the_causal_bound_needs_the_papers_observed_gains(changes):
    scenario = SHORT.replace(**changes)
    with pytest.raises(InputError, match="must sample"):
        omora_agents.causal_bound(scenario, [0])
    scores = [evaluate("omora-plus", scenario, [0], V=V).score for V in (1e12, 3e13, 1e15)]
    assert 0 < omora_agents.lower_bound(scenario, [0]).bound < min(scores)


def test_the_reference_is_omora_in_the_papers_model_and_elsewhere_the_best_rule():
    references = {name: omora_agents.reference_agent(each) for name, each in SCENARIOS.items()}
    assert references == (
        dict.fromkeys(["paper", "vehicular", "handover", "heavy", "bursty", "large"], "omora")
        | dict.fromkeys(["crowded", "congested", "deadline", "cellular"], "omora-tuned")
        | dict.fromkeys(["tasks", "city"], "first-finish")
    )
    for name, reference in references.items():
        assert reference in omora_agents.default_agents(SCENARIOS[name])
