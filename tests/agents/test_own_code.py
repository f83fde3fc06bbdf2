"""Agents and objectives of the user's, where a class of ours stands between them and the score."""

import numpy as np
import pytest
from tuning_helpers import SEEDS, SHORT, Dial

import omora_agents
import omora_gym
from omora_agents.bound import scores
from omora_agents.entry import enter, player_v
from omora_agents.tuning import cache, search
from omora_gym import SCENARIOS, InputError, evaluate
from omora_gym.evaluation.adapting.setups import read_setup
from omora_gym.evaluation.playing.user_code import involves_user_code
from omora_train.figure_keys import find_figures

pytestmark = [
    pytest.mark.filterwarnings("ignore:The built-in solvers do not model"),
    pytest.mark.filterwarnings("ignore:No device chooses"),
]
ALLOWED = {"delay_slots": 3.0}
LOAD = {"share": 1.0}
FOR_PAPER = omora_agents.make("omora-plus", V=2.7e13)


@pytest.fixture(autouse=True)
def few_seeds_and_an_empty_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "tuning_seeds", lambda _: SEEDS[:3])
    monkeypatch.setattr(cache, "cache_folder", lambda _: tmp_path)


class Penalty(omora_gym.Objective):
    def score(self, figures, scenario):
        late_slots = max(figures["worst_delay_slots"] - ALLOWED["delay_slots"], 0)
        return figures["service_cost"] + 100 * late_slots


class Steady(omora_gym.Arrivals):
    mean_bits: float = 1e6

    def draw(self, stream, slots):
        return np.full((slots, stream.scenario.num_devices), self.mean_bits * LOAD["share"])


class OwnDial(omora_gym.Part):
    def controls(self, scenario):
        return {"own": omora_gym.Control(0, 10, default=3)}

    def cost(self, slot, state):
        return slot.controls["own"]


class Fairness(omora_gym.Part):
    def report(self, slot, state):
        return {"fairness": np.full(slot.shape[0], 0.125)}


class Fairest(omora_gym.Objective):
    figure: str

    def score(self, figures, scenario):
        return -figures[self.figure]


def test_a_cached_v_is_not_reused_after_a_change_to_a_penalty_that_it_avoids(monkeypatch):
    scenario = SHORT.replace(objective=Penalty)
    first = omora_agents.make("omora-plus", scenario).V
    monkeypatch.setitem(ALLOWED, "delay_slots", 6.0)
    assert 1.5 * first < omora_agents.make("omora-plus", scenario).V


@pytest.mark.parametrize("agent", [f"{__name__}:FOR_PAPER", lambda scenario: FOR_PAPER])
def test_an_agent_for_another_scenario_is_noticed_behind_a_name_or_a_function(agent):
    with pytest.warns(UserWarning, match="built for paper, but plays on heavy"):
        assert enter(agent, SCENARIOS["heavy"], {}).trained_on == "paper"


def test_a_built_in_solver_is_tuned_behind_a_wrapper_only_when_asked():
    def wrapper(env):
        opened.append(env)
        return env

    opened, setup = [], read_setup(wrapper=wrapper)
    assert enter("omora", SCENARIOS["paper"], {}, setup=setup).sources["V"] == "stored for paper"
    assert len(opened) == 1
    enter("omora", SHORT, {}, setup=setup, tune=True)
    assert len(opened) > 5


def test_a_users_function_inside_the_guided_agent_counts_as_their_code():
    steered = omora_agents.GuidedAgent(SHORT, 1e13, lambda rows: np.zeros((len(rows), 4)))
    assert involves_user_code(SHORT, steered)
    assert not involves_user_code(SHORT, omora_agents.make("ppo-guided", SHORT, V=1e13))


def test_two_models_do_not_share_a_tuned_v():
    sb3, torch = pytest.importorskip("stable_baselines3"), pytest.importorskip("torch")
    scenario, found = SHORT.replace(episode_slots=12), []
    for choice in (0, 1):  # one never sends, and the other always does
        model = sb3.PPO("MlpPolicy", omora_gym.OmoraEnv(scenario, action="offload"), seed=0)
        with torch.no_grad():
            model.policy.action_net.bias.view(scenario.num_devices, -1)[:, choice] = 100
        result = evaluate(model, scenario, [0], action="offload", tune=True)
        found.append(result.kinds["action"]["V"])
    assert found[0] < found[1]


@pytest.mark.parametrize("per_device", [False, True])
@pytest.mark.parametrize(
    "scenario",
    [
        SHORT.replace(parts=[OwnDial]),
        SHORT.replace(parts=[Dial]),
        SCENARIOS["tasks"].replace(num_devices=4),
    ],
    ids=["device controls", "network controls", "destinations"],
)
def test_a_model_with_controls_in_a_continuous_action_scores_as_in_its_env(scenario, per_device):
    sb3 = pytest.importorskip("stable_baselines3")
    scenario = scenario.replace(episode_slots=5)
    kind = omora_gym.OmoraDeviceVecEnv if per_device else omora_gym.OmoraVecEnv
    model = sb3.PPO("MlpPolicy", kind(scenario=scenario, action="continuous"), seed=0)
    direct = evaluate(model, scenario, [0], action="continuous")
    interface = "sb3-devices" if per_device else "sb3"
    in_env = evaluate(model, scenario, [0], action="continuous", interface=interface)
    assert direct.service_cost == pytest.approx(in_env.service_cost) and direct.service_cost > 0


@pytest.mark.filterwarnings("ignore:A part reports")
def test_a_parts_figure_is_never_confused_with_the_built_in_one_of_its_name():
    scenario = SHORT.replace(parts=[Fairness])
    with pytest.warns(UserWarning, match="A part reports fairness"):
        result = evaluate(
            "random", scenario.replace(objective=Fairest(figure="figures.fairness")), [0]
        )
    assert result.score == -0.125
    with pytest.raises(InputError, match=r"score reads fairness.*figures\.fairness"):
        evaluate("random", scenario.replace(objective=Fairest(figure="fairness")), [0])
    assert find_figures(["fairness"], [scenario]) == ["figures.fairness"]
    assert find_figures(["fairness"], [SHORT]) == ["fairness"]


def test_a_policy_that_was_trained_without_controls_plays_their_defaults():
    plain = omora_gym.Scenario(episode_slots=10)
    without, with_dial = (
        evaluate("dqn", each, [0, 1], V=2e13) for each in (plain, plain.replace(parts=[Dial]))
    )
    assert with_dial.figures["extra_cost"] == pytest.approx(0, abs=1e-5)
    assert with_dial.score == pytest.approx(without.score, rel=1e-4)


def test_a_v_that_was_given_to_a_stored_policy_is_kept_on_a_variant():
    shorter = omora_gym.Scenario(episode_slots=10)
    assert player_v(enter(omora_agents.make("dqn", V=5e12), shorter, {}), shorter) == 5e12


def test_a_bound_from_workers_that_have_another_model_is_not_used(monkeypatch):
    def run_tasks(function, seeds, workers):
        with monkeypatch.context() as patch:
            if workers > 1:  # as after a new import
                patch.setitem(LOAD, "share", 1.0)
            found = list(enumerate(map(function, seeds)))
        yield from found

    monkeypatch.setattr(scores, "run_tasks", run_tasks)
    monkeypatch.setitem(LOAD, "share", 0.8)
    scenario = SHORT.replace(episode_slots=5, arrivals=Steady)
    with pytest.warns(UserWarning, match="A worker found another bound"):
        on_workers = scores.lower_bound(scenario, [0, 1], workers=2)
    assert on_workers == scores.lower_bound(scenario, [0, 1])
