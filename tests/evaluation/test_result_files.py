import json
import sys
from pathlib import Path

import numpy as np
import pytest
from evaluation_helpers import SHORT, Steady, episodes

from omora_gym import InputError, Result, compare, evaluate, load_result
from omora_gym.evaluation.results.result import (
    MAX_RESULT_BYTES,
    MAX_SAVED_EPISODES,
    check_result_path,
)
from omora_train.leaderboard.contests import add_results, read_contests

SAMPLE = Path(__file__).parents[1] / "samples" / "results" / "version-1.json"


def edited_sample(tmp_path, edit):
    table = json.loads(SAMPLE.read_text())
    edit(table)
    (tmp_path / "edited.json").write_text(json.dumps(table))
    return tmp_path / "edited.json"


def holds(new, old):
    """Whether all that is in the old table is in the new one, unchanged."""
    if isinstance(old, dict):
        return all(name in new and holds(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_a_saved_result_comes_back_equal_and_is_not_overwritten_unasked(tmp_path):
    result = evaluate(Steady, SHORT, range(3), name="é <b>", share=np.float32(0.5))
    result.save(tmp_path / "r.json")
    assert load_result(tmp_path / "r.json") == result
    with pytest.raises(InputError, match="already exists"):
        result.save(tmp_path / "r.json")


def test_the_stored_sample_opens_and_still_enters_the_paper_leaderboard():
    stored = load_result(SAMPLE)
    assert (stored.agent, stored.settings, stored.seeds) == ("sample", {"V": 3e13}, [0, 1, 2])
    [contest] = read_contests("paper", "0:3")
    add_results([contest], [SAMPLE, SAMPLE])
    [entry] = contest.added
    assert entry.result.score == pytest.approx(evaluate("omora", seeds=range(3), V=3e13).score)


def test_the_version_2_sample_opens_whole_and_passes_the_check_of_its_env():
    path = SAMPLE.with_name("version-2.json")
    stored = load_result(path)
    assert holds(stored.to_dict(), json.loads(path.read_text()) | {"version": 3})
    assert stored.delay_p99_slots is stored.fairness is None
    assert (stored.action, stored.kinds["action"]["V"]) == ("offload", 3e13)
    assert stored.figures["dropped_share"] > 0 and stored.env_check
    [contest] = read_contests("deadline", "0:2")
    add_results([contest], [path])
    [entry] = contest.added
    assert (entry.result.wrapper, entry.result.figures) == (stored.wrapper, stored.figures)


def test_reading_a_result_imports_nothing_that_it_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("named_in_a_result.py").touch()
    kind = {"kind": "named_in_a_result:Model"}
    path = edited_sample(tmp_path, lambda t: t.update(scenario={"mobility": kind}))
    add_results(read_contests("paper", "0:3"), [path])
    assert "named_in_a_result" not in sys.modules


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda t: t.update(version=4), "version 4.*Upgrade"),
        (lambda t: t.clear(), "not a result file"),
        (lambda t: t.pop("score"), "score: field required"),
        (lambda t: t.update(agent=None), "agent"),
        (lambda t: t.update(episodes=[], seeds=[]), "episodes"),
        (lambda t: t["episodes"].pop(), "seeds are not those"),
        (lambda t: t["episodes"][1].update(delay_slots=float("nan")), "delay_slots"),
        (lambda t: t["episodes"][1].update(cpu_cost=-1), "cpu_cost is -1.0 on seed 1"),
        (lambda t: t["episodes"][1].update(service_cost=0.1), "service_cost is not the mean"),
        (lambda t: t.update(score=0.1), "score of 0.1, and its episodes give"),
    ],
)
def test_a_damaged_file_is_refused_with_its_name_and_fault(tmp_path, edit, message):
    with pytest.raises(InputError, match=rf"edited\.json.*{message}"):
        add_results(read_contests("paper", "0:3"), [edited_sample(tmp_path, edit)])


@pytest.mark.parametrize(
    ("scenario", "seeds", "message"),
    [
        ("handover", "0:3", "on paper, not handover; they differ in migration_cost, mobility"),
        ("paper", None, "other seeds: it has seeds 0:3, and the leaderboard has seeds 0:200"),
    ],
)
def test_a_result_from_another_scenario_or_other_seeds_is_refused(scenario, seeds, message):
    with pytest.raises(InputError, match=message):
        add_results(read_contests(scenario, seeds), [SAMPLE])


def test_in_the_suite_a_result_goes_to_its_own_scenario():
    contests = read_contests("all", "0:3")
    add_results(contests, [SAMPLE])
    assert [len(contest.added) for contest in contests] == [
        int(c.name == "paper") for c in contests
    ]


def test_the_most_episodes_that_may_be_saved_fit_in_a_file_that_opens(tmp_path):
    table = Result.from_episodes("a", {}, SHORT, episodes([1])).to_dict()
    sizes = []
    for count in (1, 2):  # with the longest numbers that there are
        episode = dict.fromkeys(table["episodes"][0], 1.2345678901234567e-100)
        episode["figures"] = {f"a_figure_of_a_part_{i}": episode["seed"] for i in range(60)}
        episode["delay_counts"] = "1: " + "12345 " * 640  # ten doublings of the delay
        longest = table | {"episodes": [episode] * count, "seeds": [2**63] * count}
        sizes.append(len(json.dumps(longest, indent=2)))
    assert sizes[0] + (sizes[1] - sizes[0]) * MAX_SAVED_EPISODES < MAX_RESULT_BYTES
    with pytest.raises(InputError, match="at most"):
        check_result_path(tmp_path / "r.json", MAX_SAVED_EPISODES + 1)


def test_the_dropped_share_of_a_version_2_file_can_be_compared():
    stored = load_result(SAMPLE.with_name("version-2.json"))
    assert stored.dropped_share == stored.figures["dropped_share"]
    now = evaluate("random", "deadline", stored.seeds)
    expected = now.dropped_share - stored.figures["dropped_share"]
    assert compare(now, stored, "dropped_share").absolute == pytest.approx(expected)
    with pytest.raises(InputError, match="Unknown figure"):
        compare(now, stored, "figures.delay_slots")
