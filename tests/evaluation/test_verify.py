"""`omora verify` passes honest results, and catches edited, mismatched and seed-bound ones."""

import json
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from evaluation_helpers import Steady, episodes, run_omora

import omora_gym
from omora_agents.rules.exact import OmoraPlus
from omora_gym import Result
from omora_gym.slot.simulator import Simulator
from omora_gym.support.seeds import FRESH_SEEDS
from omora_train.leaderboard.verification import (
    best_episodes_check,
    claimed_competitor,
    score_check,
)
from omora_train.leaderboard.verified import Verified, load_verified

SHORT = omora_gym.Scenario(episode_slots=30)
SEEDS = range(12)


class Memoriser(Steady):
    """Plays well only on the episodes that it knows by their first observations."""

    def __init__(self, scenario):
        super().__init__(scenario)
        self.known = Simulator(scenario, len(SEEDS)).reset(list(SEEDS)).copy()

    def reset(self):
        self.fresh = True

    def act(self, observation):
        if self.fresh:
            self.action[:, 0] = -0.6 if (self.known == observation).all(axis=1).any() else 0.0
        self.fresh = False
        return super().act(observation)


class Passing(OmoraPlus):
    def __init__(self, scenario, **settings):
        super().__init__(scenario, **settings)


def stacked(env):
    return gym.wrappers.FrameStackObservation(env, 2)


def first_server(observation):
    return np.ones(10, int)


@pytest.fixture
def verify(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("omora_agents.tuning.search._MAX_WORK", 1)
    omora_gym.save_scenario(SHORT, "short.toml")

    def run(result, agent, *words, seeds="500:512"):
        result.save("claim.json", overwrite=True)
        common = "--scenario", "short.toml", "--workers", 1, "--seeds", seeds
        return run_omora(capsys, "verify", "claim.json", agent, *common, *words)

    return run


def verdicts(outcome):
    code, out, _ = outcome
    report = json.loads(out)
    assert code == (not report["agrees"])
    return report["replay"]["agrees"], report["fresh"]["agrees"]


def test_an_honest_result_agrees_with_the_settings_that_it_records(verify):
    result = omora_gym.evaluate("omora", SHORT, SEEDS, V=4e12)
    code, out, _ = verify(result, "omora")
    assert code == 0 and out.count(" agrees (") == 2 and "not on the test seeds" in out
    assert not verdicts(verify(result, "omora", "--V", 4.4e12, "--json"))[0]


def test_fresh_seeds_are_new_each_time(verify):
    result = omora_gym.evaluate("omora", SHORT, SEEDS, V=4e12)
    reports = [json.loads(verify(result, "omora", "--json", seeds="fresh")[1]) for _ in range(2)]
    first, second = (set(report["fresh"]["seeds"]) for report in reports)
    assert len(first) == 200 and not first & second


def test_a_forged_result_that_is_consistent_with_itself_fails_the_replay(verify):
    honest = omora_gym.evaluate("omora", SHORT, SEEDS, V=4e12)
    better = [replace(e, service_cost=0.995 * e.service_cost) for e in honest.episodes]
    forged = Result.from_episodes("omora", honest.settings, SHORT, better)
    code, out, _ = verify(forged, "omora")
    assert code == 1 and "The replay DISAGREES" in out


def test_a_forged_delay_fails_the_replay_though_the_score_is_the_same(verify):
    honest = omora_gym.evaluate("omora", SHORT, SEEDS, V=4e12)
    quicker = [replace(e, delay_slots=0.9 * e.delay_slots) for e in honest.episodes]
    forged = Result.from_episodes("omora", honest.settings, SHORT, quicker)
    assert forged.score == honest.score and verify(forged, "omora")[0] == 1


def flattened(played):
    mean = np.mean([e.service_cost for e in played])
    return [replace(e, service_cost=mean) for e in played]


def one_edit(**changes):
    return lambda played: [*played[:-1], replace(played[-1], **changes)]


@pytest.mark.parametrize(
    ("forge", "named"),
    [
        (flattened, "service_cost on seed 0"),
        (one_edit(worst_delay_slots=1.0), "worst_delay_slots on seed 11"),
        (one_edit(fairness=1.0), "fairness on seed 11"),
        (lambda played: one_edit(delay_counts=played[0].delay_counts)(played), "delays on seed 11"),
    ],
)
def test_any_edit_of_an_episode_fails_the_replay_though_the_score_is_the_same(verify, forge, named):
    honest = omora_gym.evaluate("omora", SHORT, SEEDS, V=2e13)
    forged = Result.from_episodes("omora", honest.settings, SHORT, forge(honest.episodes))
    code, out, _ = verify(forged, "omora")
    assert forged.score == pytest.approx(honest.score) and code == 1 and named in out


def test_an_edited_interval_fails_the_replay(verify):
    honest = omora_gym.evaluate("omora", SHORT, SEEDS, V=2e13)
    narrow = honest.intervals | {"score": (honest.score, honest.score)}
    code, out, _ = verify(honest.model_copy(update={"intervals": narrow}), "omora")
    assert code == 1 and "score, low end" in out


def made_up(costs, first_seed=0, name="agent"):
    played = [replace(e, seed=first_seed + e.seed) for e in episodes(costs)]
    return Result.from_episodes(name, {}, SHORT, played)


def test_an_agent_that_gains_on_a_fifth_of_the_seeds_is_caught_by_its_best_episodes():
    rng, control = np.random.default_rng(0), made_up(np.ones(200))
    checks = []
    for gain in [0.0] * 8 + [0.12]:
        claimed, fresh = rng.normal(1, 0.04, (2, 200))
        claimed[:40] -= gain
        pairs = (made_up(claimed), control), (made_up(fresh), control)
        checks.append(best_episodes_check(*pairs, SHORT).agrees)
    assert checks == [True] * 8 + [False]


def test_a_verified_entry_is_ranked_by_its_fresh_seeds(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    omora_gym.save_scenario(SHORT, "short.toml")
    luck, fresh_luck, first = np.array([1, 2, 3]), np.array([2, 4, 9]), FRESH_SEEDS.start
    Verified(
        replayed=made_up(0.1 * luck, name="cheat"),
        reference=made_up(luck, name="omora"),
        fresh=made_up(1.5 * fresh_luck, first, "cheat"),
        fresh_reference=made_up(fresh_luck, first, "omora"),
    ).save("cheat.json")
    made_up(1.2 * luck, name="honest").save("honest.json")
    common = "--scenario=short.toml", "--seeds=0:3", "--agents=none", "--json"
    files = "--add", "cheat.json", "--against", "honest.json"
    honest, cheat = json.loads(run_omora(capsys, "leaderboard", *common, *files)[1])["agents"]
    assert (honest["verified"], cheat["verified"], cheat["score"]) == (False, True, 1.5 * 2)
    assert cheat["difference"]["relative_interval"] == pytest.approx([0.25, 0.25])


def test_only_an_entry_that_agrees_on_fresh_seeds_is_saved(verify):
    result = omora_gym.evaluate("omora", SHORT, SEEDS, V=4e12, name="mine")
    fresh = f"{FRESH_SEEDS.start}:{FRESH_SEEDS.start + 12}"
    assert "nobody knew" in verify(result, "omora", "-o", "v.json")[2]
    assert verify(result, "omora", "--V=5e12", "-o", "v.json", seeds=fresh)[0] == 1
    assert not Path("v.json").exists()
    assert verify(result, "omora", "-o", "v.json", seeds=fresh)[0] == 0
    entry = load_verified("v.json")
    assert (entry.replayed.score, entry.fresh.agent) == (result.score, "mine")
    assert entry.fresh.score == omora_gym.evaluate("omora", SHORT, fresh, V=4e12).score


def test_the_stored_sample_of_a_verified_entry_still_ranks(capsys):
    path = Path(__file__).parents[1] / "samples/results/verified-version-1.json"
    entry = load_verified(path)
    common = "--seeds=0:2", "--agents=none", "--no-sdp-check", "--workers=1", "--json"
    [row] = json.loads(run_omora(capsys, "leaderboard", *common, "--add", path)[1])["agents"]
    ratio = entry.fresh.score / entry.fresh_reference.score
    assert row["difference"]["relative"] == pytest.approx(ratio - 1, abs=1e-4)


def test_a_subclass_that_passes_its_settings_on_gets_the_recorded_v(verify):
    result = omora_gym.evaluate(Passing, SHORT, SEEDS, V=4e12)
    assert verify(result, "test_verify:Passing")[0] == 0


def test_an_agent_that_knows_the_seeds_passes_the_replay_and_fails_on_fresh_ones(verify):
    result = omora_gym.evaluate(Memoriser, SHORT, SEEDS)
    assert verdicts(verify(result, "test_verify:Memoriser", "--json")) == (True, False)


def test_kinds_come_from_the_result_and_code_from_the_user_alone(verify):
    action = {"kind": "offload", "V": 4e12}
    result = omora_gym.evaluate(first_server, SHORT, SEEDS, action=action, wrapper=stacked)
    agent = "test_verify:first_server"
    assert "Pass it as --wrapper" in verify(result, agent)[2]
    wrapper = "--wrapper", "test_verify:stacked"
    assert verdicts(verify(result, agent, *wrapper, "--json")) == (True, True)
    named = result.model_copy(update={"kinds": {"action": {"kind": "this:Kind"}}})
    assert "Pass it as --action" in verify(named, agent, *wrapper)[2]
    trusting = result.model_copy(update={"settings": {"trust_pickle": True}})
    assert claimed_competitor(trusting, "model.zip", {"wrapper": "w"}, SHORT, False).settings == {}


def test_seeds_that_cannot_tell_are_refused(verify):
    result = omora_gym.evaluate("random", SHORT, SEEDS)
    assert "Choose others" in verify(result, "random", seeds="10:20")[2]
    assert "Use more seeds" in verify(result, "random", seeds="20:21")[2]


def test_the_margin_is_students_for_two_independent_means():
    rng = np.random.default_rng(0)
    control = Result.from_episodes("control", {}, SHORT, episodes(np.ones(200)))
    one, other = (
        Result.from_episodes("agent", {}, SHORT, episodes(rng.normal(2, 0.2, 200))) for _ in "ab"
    )
    check = score_check((one, control), (other, control), SHORT)
    assert check.margin == pytest.approx(0.001 + 3.34 * 0.1 * (2 / 200) ** 0.5, rel=0.1)
    assert check.agrees and not replace(check, found=1.05 * check.claimed).agrees
    assert not replace(check, found=0.95 * check.claimed).agrees
    blown = Result.from_episodes("agent", {}, SHORT, episodes([*rng.normal(2, 0.2, 199), 500]))
    assert not score_check((one, control), (blown, control), SHORT).agrees
