"""V, and the scores that it leads to."""

import json
import statistics
from dataclasses import replace

import pytest

import omora_agents
from omora_agents.tuning import search as tuning
from omora_gym import SCENARIOS, Scenario
from omora_gym.evaluation.playing.episodes import mean_of, play, score_of
from omora_gym.scenario.catalogue import default_seeds, tuning_seeds
from omora_train.cli.app import run

# From an independent prototype with its own random numbers, and how near to expect them.
AGENTS = "omora", "omora-plus", "no-migration", "local-only"
PROTOTYPE = {
    "paper": (0.03, 0.673, 0.590, 0.721, 0.744),
    "vehicular": (0.03, 0.611, 0.532, 0.704, 0.743),
    "handover": (0.03, 0.746, 0.639, 0.704, 0.743),
    "heavy": (0.06, 4.45, 4.09, 5.35, 5.95),
    "bursty": (0.06, 1.38, 1.28, 1.69, 1.94),
}
SHORT = Scenario(episode_slots=60, num_devices=4)


@pytest.mark.parametrize("name", PROTOTYPE)
@pytest.mark.slow
def test_scores_agree_with_an_independent_prototype(name):
    scenario, (tolerance, *expected) = SCENARIOS[name], PROTOTYPE[name]
    agents = [omora_agents.make(agent, scenario) for agent in AGENTS]
    scores = [score_of(play(a, scenario, default_seeds(scenario)), scenario) for a in agents]
    assert scores == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_agent_has_a_stored_v(name, monkeypatch):
    monkeypatch.setattr(
        "omora_agents.tuning.cache.search", lambda *_: pytest.fail("V was searched for")
    )
    for agent in omora_agents.default_agents(SCENARIOS[name]):
        made = omora_agents.make(agent, name)
        assert hasattr(made, "V") == omora_agents.has_knob(agent, SCENARIOS[name])


@pytest.mark.parametrize(
    ("name", "agent"), [("paper", "omora"), ("bursty", "omora-plus"), ("heavy", "no-migration")]
)
def test_a_stored_v_meets_the_budget_on_the_tuning_seeds(name, agent):
    scenario = SCENARIOS[name]
    episodes = play(omora_agents.make(agent, scenario), scenario, tuning_seeds(scenario))
    assert 2.99 < mean_of(episodes, "delay_slots") <= 3.0001


def test_the_planners_v_leaves_two_standard_errors_under_the_budget():
    scenario = Scenario(episode_slots=100, num_devices=1, num_servers=1, mobility="static")
    agent = omora_agents.make("planner", scenario)
    delays = [episode.delay_slots for episode in play(agent, scenario, tuning_seeds(scenario))]
    error = statistics.stdev(delays) * (2 / len(delays)) ** 0.5
    assert 2 * error > 0.03 * 3  # so this margin is the one that binds
    assert statistics.fmean(delays) + 2 * error == pytest.approx(3, abs=0.01)


def test_v_for_another_scenario_is_sought_on_tuning_seeds_alone_and_then_cached(monkeypatch):
    scenario, seen = SHORT.replace(delay_budget_slots=5), []
    monkeypatch.setattr(tuning, "play", lambda *a, **k: seen.extend(a[2]) or play(*a, **k))
    agent = omora_agents.make("omora", scenario)
    assert set(seen) == set(range(1000, 1200))
    assert 4.98 < mean_of(play(agent, scenario, range(1000, 1200)), "delay_slots") <= 5
    seen.clear()
    assert omora_agents.make("omora", scenario).V == agent.V
    assert not seen
    assert omora_agents.make("omora", scenario.replace(delay_budget_slots=4)).V < agent.V


def test_where_the_budget_is_out_of_reach_v_gives_the_best_score():
    scenario = SHORT.replace(delay_budget_slots=0.9)  # work always waits a slot
    agent = omora_agents.make("omora", scenario)
    scores = [
        score_of(play(agent.with_v(agent.V * factor), scenario, range(1000, 1200)), scenario)
        for factor in (1, 0.5, 2)
    ]
    assert scores[0] == min(scores)


def test_where_work_can_be_dropped_v_gives_the_best_score():
    scenario = SHORT.replace(deadline_slots=3, arrivals="bursty")
    agent = omora_agents.make("omora", scenario)
    scores = [
        score_of(play(agent.with_v(agent.V * factor), scenario, range(1000, 1200)), scenario)
        for factor in (1, 0.6, 1.6)
    ]
    assert scores[0] == min(scores)


def test_one_correction_brings_the_delay_within_a_percent_of_the_budget(monkeypatch):
    monkeypatch.setattr(tuning, "_SMALL_WORK", 0)
    seen = []
    monkeypatch.setattr(tuning, "play", lambda *a, **k: seen.extend(a[2]) or play(*a, **k))
    agent = omora_agents.make("omora-plus", SHORT, V=1)
    tuned = agent.with_v(tuning.search_v(agent))
    assert len(seen) < 300
    delay_slots = mean_of(play(tuned, SHORT, tuning_seeds(SHORT)), "delay_slots")
    assert delay_slots == pytest.approx(3, rel=0.01)


def test_where_the_minimum_rate_alone_meets_the_budget_v_is_very_large():
    assert omora_agents.make("omora", SHORT.replace(min_rate_bps=2e6)).V > 1e17


def test_the_tune_command_prints_the_v_that_agents_use(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("omora_agents.tuning.search._MAX_WORK", 1)
    monkeypatch.setattr("omora_agents.tuning.cache.cache_folder", lambda _: None)
    (tmp_path / "short.toml").write_text("episode_slots = 60\nnum_devices = 4\n")
    assert run(["tune", "--scenario", "short.toml", "--json", "--workers", "1"]) == (0, "")
    table = json.loads(capsys.readouterr().out)["V"]["short.toml"]
    assert table["omora-plus"] == omora_agents.make("omora-plus", SHORT).V


@pytest.mark.parametrize("changes", [{}, {"delay_budget_slots": 4}])
def test_a_subclass_is_tuned_anew_whenever_it_is_built(changes, monkeypatch):
    from omora_agents.rules.exact import OmoraPlus

    class Throttled(OmoraPlus):
        def __init__(self, scenario, cut):
            super().__init__(scenario)
            self.cut = cut

        def decide(self, rows, action):
            super().decide(rows, action)
            action[..., 0] -= self.cut

    scenario = SCENARIOS["paper"].replace(**changes)
    plan = scenario.replace(episode_slots=50), range(1000, 1002)
    monkeypatch.setattr(tuning, "tuning_plan", lambda *_: plan)
    for cut in (0, 0.2):
        delay_slots = mean_of(play(Throttled(scenario, cut), *plan), "delay_slots")
        assert delay_slots == pytest.approx(scenario.delay_budget_slots, rel=0.01)


def test_a_large_correction_is_checked_by_another_play_of_all_the_seeds(monkeypatch):
    """On the few seeds the delay is V. On the others it is 20% more at V = 3, and steeper."""
    monkeypatch.setattr(tuning, "_SMALL_WORK", 0)
    monkeypatch.setattr(tuning, "_LAST_STEP", 10)
    [episode] = play(omora_agents.make("omora", SHORT, V=1e13), SHORT, [1000])

    def delay_slots(V, seed):
        return V if seed < 1008 else 3.6 * (V / 3) ** 1.3

    def play_at(knob, V, scenario, seeds):
        return [replace(episode, delay_slots=delay_slots(V, s)) for s in seeds]

    monkeypatch.setattr(tuning, "play_at", play_at)
    V = tuning.search(tuning.Knob(SHORT, None, "two slopes", True, start=3.0)).V
    reached = statistics.fmean(delay_slots(V, seed) for seed in tuning_seeds(SHORT))
    assert reached == pytest.approx(3, rel=0.003)  # one correction would leave it 5% short
