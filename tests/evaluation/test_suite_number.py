"""The geometric mean of an agent's score over the best rule's."""

import json
from dataclasses import replace

import numpy as np
import pytest
from evaluation_helpers import SHORT, episodes, run_omora
from scipy.stats import bootstrap, gmean

from omora_gym import Result, evaluate, save_scenario
from omora_train.leaderboard.board import Board, Entry, estimate_score, rank
from omora_train.leaderboard.suite import suite_scores
from omora_train.leaderboard.tables import summaries


def board_of(name, **costs):
    entries = [
        Entry(Result.from_episodes(agent, {}, SHORT, episodes(own)), agent)
        for agent, own in costs.items()
    ]
    board = Board(name, SHORT, [], *rank(entries, None, SHORT))
    return replace(board, best_rule=estimate_score(entries[0], SHORT))


def test_the_number_and_its_interval_agree_with_scipy():
    rng = np.random.default_rng(0)
    luck = rng.uniform(1, 2, 40)  # the scenarios share their seeds
    costs = [luck * scale * rng.uniform(0.9, 1.1, 40) for scale in (1, 0.5, 30, 33)]
    boards = [
        board_of("a", rule=costs[0], mine=costs[1], once=costs[1]),
        board_of("b", rule=costs[2], mine=costs[3]),
    ]

    def number(*each):
        return gmean([each[1].mean() / each[0].mean(), each[3].mean() / each[2].mean()])

    mine, rule = suite_scores(boards)
    expected = bootstrap(
        costs, number, paired=True, method="percentile", n_resamples=999, random_state=0
    )
    low, high = expected.confidence_interval
    assert (mine.agent, mine.ratio, rule.ratio) == ("mine", pytest.approx(number(*costs)), 1)
    assert mine.interval == pytest.approx((low, high), abs=0.1 * (high - low))
    assert "listed only if" in summaries(boards)[1].notes[-1]


def test_other_loads_are_what_evaluate_gives_there(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("omora_agents.tuning.search._MAX_WORK", 1)
    scenario = SHORT.replace(load_factor=[1, 0.5] * 5)
    save_scenario(scenario, tmp_path / "short.toml")
    common = "--scenario", tmp_path / "short.toml", "--seeds=0:3", "--workers=1", "--no-sdp-check"
    out = run_omora(capsys, "leaderboard", *common, "--agents=random", "--loads=1.5", "--json")[1]
    found = {each["load"]: each["ratio"] for each in json.loads(out)["suite"]}
    for load in (1, 1.5):
        there = scenario.replace(load_factor=[load, load / 2] * 5)
        mine, rule = (evaluate(agent, there, range(3)).score for agent in ("random", "omora-tuned"))
        assert found[load] == pytest.approx(mine / rule)
    assert "above 0" in run_omora(capsys, "leaderboard", "--loads=0")[2]
