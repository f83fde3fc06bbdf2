"""Where an agent's policy, constants and V come from, and that a result says so."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from tuning_helpers import (
    SEEDS,
    SHORT,
    SPEED,
    CostAndDelay,
    Deaf,
    DelayWithinCost,
    Nearest,
    Patient,
    Throttle,
)

import omora_agents
from omora_agents.entry import enter, enter_all, player_v, prepare
from omora_agents.rules.exact import OmoraPlus
from omora_agents.tuning import cache, search
from omora_gym import SCENARIOS, InputError, Scenario, evaluate
from omora_gym.evaluation.adapting.setups import read_setup
from omora_gym.evaluation.playing.episodes import mean_of, play, score_of
from omora_train.cli.app import run

pytestmark = pytest.mark.filterwarnings("ignore:The built-in solvers do not model")
OFFLOAD = read_setup("offload")


@pytest.fixture(autouse=True)
def few_seeds_and_no_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "tuning_seeds", lambda _: SEEDS)
    monkeypatch.setattr(cache, "cache_folder", lambda _: tmp_path)


@pytest.fixture
def searches(monkeypatch):
    """The knobs that V was searched for in this process."""
    calls = []
    monkeypatch.setattr(cache, "search", lambda knob: calls.append(knob) or search.search(knob))
    return calls


@pytest.mark.parametrize("agent", ["omora-tuned", "ppo-guided", "planner", "shared", "dqn"])
def test_a_variant_keeps_the_policy_and_constants_of_its_base(agent):
    named = enter(agent, SCENARIOS["handover"], {})
    variant = enter(agent, SCENARIOS["handover"].replace(episode_slots=1001), {"V": 2e13})
    assert variant.settings | {"V": 0} == named.settings | {"V": 0}
    assert (named.trained_on, variant.trained_on) == (None, "handover")
    assert "handover" in variant.sources.get("policy", variant.sources.get("constants"))
    assert (named.sources["V"].split()[0], variant.sources["V"]) == ("stored", "given")


def test_given_constants_are_kept_and_named():
    player = enter("omora-tuned", SCENARIOS["heavy"], {"V": 1e13, "exponent": 0.5})
    assert (player.settings["exponent"], player.settings["lookahead"]) == (0.5, -0.97)
    assert player.sources["constants"] == "stored for heavy, with exponent given"


def test_the_offload_v_of_a_stored_policy_is_tuned_away_from_its_scenario():
    heavy = SCENARIOS["heavy"].replace(episode_slots=60)
    result = evaluate("dqn", heavy, SEEDS)
    assert result.delay_slots == pytest.approx(0.98 * 3, rel=0.003)
    assert result.sources == {"policy": "trained on paper", "V": "tuned for this scenario"}
    assert omora_agents.make("dqn", heavy).kinds["action"] == result.kinds["action"]
    held = evaluate("dqn", heavy, SEEDS, V=2.692e13)
    assert held.kinds["action"]["V"] == 2.692e13 and held.score > 1.2 * result.score


def test_an_agent_built_for_another_scenario_gets_a_warning_that_names_both():
    with pytest.warns(UserWarning, match="built for paper, but plays on heavy.*arrivals"):
        player = enter(omora_agents.make("omora-plus"), SCENARIOS["heavy"], {})
    assert (player.trained_on, player.sources["V"]) == ("paper", "stored for paper")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        enter(omora_agents.make("omora-plus"), Scenario(episode_slots=5), {})


def test_a_subclass_of_a_built_in_agent_has_its_own_name():
    class Mine(OmoraPlus):
        pass

    class Named(OmoraPlus):
        name = "named"

    assert [enter(each, SHORT, {"V": 1e13}).name for each in (Mine, Named)] == ["Mine", "named"]


def test_a_change_of_the_offload_actions_default_v_is_announced_and_can_be_held():
    variant = SCENARIOS["congested"].replace(bandwidth_hz=2.001e6)
    with pytest.warns(UserWarning, match=r"2.65e\+13 on this scenario, and 3.29e\+13 on congested"):
        moved = enter(Nearest, variant, {}, setup=OFFLOAD)
    assert "congested" in moved.sources["V"] and player_v(moved, variant) < 2.7e13
    held = enter(Nearest, variant, {"V": "base"}, setup=OFFLOAD)
    assert player_v(held, variant) == 3.292e13
    assert held.sources["V"] == "held at its value on congested"
    assert enter("omora", variant, {"V": "base"}).settings["V"] == 6.234e13


@pytest.mark.parametrize(
    ("agent", "action"),
    [
        (Patient, None),
        ("tuning_helpers:Patient", None),
        (Patient(SHORT), None),
        (lambda scenario, V: Patient(scenario, V / 1e13), None),
        (Nearest, "offload"),
    ],
)
def test_a_users_agent_is_tuned_when_asked_with_the_margin_of_the_best_rule(agent, action):
    result = evaluate(agent, SHORT, SEEDS, action=action, tune=True)
    assert result.delay_slots == pytest.approx(0.98 * 3, rel=0.003)
    assert result.sources["V"] == "tuned for this scenario"
    assert (result.kinds["action"] if action else result.settings)["V"] > 0
    assert not isinstance(agent, Patient) or agent.V == 1.5


def test_a_users_agent_keeps_its_default_or_the_given_v(searches):
    assert enter(Patient, SHORT, {}).sources == {"V": "the agent's own default"}
    assert enter(Patient, SHORT, {"V": 2}, tune=True).agent.V == 2
    in_action = read_setup({"kind": "offload", "V": 5e12})
    assert player_v(enter(Nearest, SHORT, {}, setup=in_action, tune=True), SHORT) == 5e12
    assert not searches
    with pytest.raises(InputError, match="V is given twice"):
        enter(Nearest, SHORT, {"V": 1e13}, setup=in_action)
    with pytest.raises(InputError, match="seed"):
        enter("random", SHORT, {"V": 1e13})


def test_tuning_that_can_do_nothing_says_so():
    with pytest.warns(UserWarning, match="has no V to tune"):
        enter(lambda observation: np.zeros(20), SHORT, {}, tune=True)
    with pytest.warns(UserWarning, match="V has no effect"):
        assert "no effect" in enter(Deaf, SHORT, {}, tune=True).sources["V"]


def test_under_a_users_objective_v_has_the_best_score_of_a_fine_grid():
    scenario = SHORT.replace(objective=CostAndDelay)
    agent = omora_agents.make("omora-plus", scenario)
    grid = [agent.with_v(V) for V in np.geomspace(1e12, 1e15, 30)]
    scores = [score_of(play(each, scenario, SEEDS), scenario) for each in [agent, *grid]]
    assert scores[0] < 1.002 * min(scores) and min(scores[1], scores[-1]) > 1.02 * scores[0]


def test_v_keeps_a_limit_by_two_standard_errors():
    scenario = SHORT.replace(objective=DelayWithinCost)
    episodes = play(omora_agents.make("omora-plus", scenario), scenario, SEEDS)
    error = np.std([episode.service_cost for episode in episodes]) * (2 / len(SEEDS)) ** 0.5
    assert mean_of(episodes, "service_cost") + 2 * error == pytest.approx(0.26, rel=0.015)
    impossible = SHORT.replace(objective=DelayWithinCost(most=0))
    assert "no V keeps the limits" in enter("omora-plus", impossible, {}).sources["V"]


def test_a_cached_v_is_reused_only_while_the_users_part_does_the_same(searches, monkeypatch):
    scenario = SHORT.replace(parts=[Throttle()])
    first = omora_agents.make("omora-plus", scenario).V
    assert (omora_agents.make("omora-plus", scenario).V, len(searches)) == (first, 1)
    monkeypatch.setitem(SPEED, "share", 0.8)
    agent = omora_agents.make("omora-plus", scenario)
    assert 0.8 * first > agent.V
    assert mean_of(play(agent, scenario, SEEDS), "delay_slots") == pytest.approx(3, rel=0.003)


def test_a_cached_v_is_not_reused_after_the_objective_has_changed(searches, monkeypatch):
    scenario = SHORT.replace(objective=DelayWithinCost)
    first = omora_agents.make("omora-plus", scenario).V
    monkeypatch.setattr(DelayWithinCost, "limits", lambda *_: {"service_cost": 0.28})
    assert first > omora_agents.make("omora-plus", scenario).V


@pytest.mark.parametrize("text", ["", "[]", '{"V": "x", "caveat": "", "episode": null}'])
def test_a_damaged_cache_is_searched_again(text, tmp_path):
    first = omora_agents.make("omora", SHORT).V
    [path] = tmp_path.iterdir()
    path.write_text(text)
    assert first == omora_agents.make("omora", SHORT).V


def test_a_v_from_a_worker_that_plays_another_model_is_not_used(searches, monkeypatch):
    monkeypatch.setitem(SPEED, "share", 0.8)  # the workers import the module afresh
    scenarios = [SHORT.replace(episode_slots=10, parts=parts) for parts in ([Throttle()], [])]
    entries = [prepare("omora-plus", scenario, {}) for scenario in scenarios]
    throttled, plain = enter_all(entries, workers=2)
    assert [knob.scenario for knob in searches] == scenarios[:1]
    assert throttled.agent.V == search.search_v(throttled.agent) < plain.agent.V


def test_the_tune_command_takes_an_agent_of_ones_own(tmp_path, capsys):
    (tmp_path / "short.toml").write_text("episode_slots = 40\nnum_devices = 4\n")
    command = ["tune", "--scenario", str(tmp_path / "short.toml"), "--workers", "1", "--json"]
    assert run([*command, "--agents", "tuning_helpers:Patient"]) == (0, "")
    table = json.loads(capsys.readouterr().out)["V"]["short.toml"]
    assert table == {"tuning_helpers:Patient": enter(Patient, SHORT, {}, tune=True).agent.V}
    assert run([*command, "--agents", "random"])[1].endswith("has no V to tune on short.toml.")


@pytest.mark.parametrize(
    "action", [{"kind": "offload", "V": 5e12}, {"kind": "discrete", "cpu_levels": [0, 0.1, 0.2]}]
)
def test_a_model_keeps_the_parameters_of_its_action_even_as_a_zip(action, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.PPO("MlpPolicy", gym.make("OMORA-v0", scenario=SHORT, action=action), seed=0)
    model.save(tmp_path / "model.zip")
    expected = evaluate(model, SHORT, [0], action=action)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A bare policy")
        for agent in (model, tmp_path / "model.zip"):
            result = evaluate(agent, SHORT, [0], action=action["kind"], trust_pickle=True)
            assert (result.kinds, result.score) == (expected.kinds, expected.score)
