"""Agents' distances from the better bound."""

from dataclasses import replace

import pytest

import omora_gym
from omora_agents.bound import Bound
from omora_gym import Scenario
from omora_gym.evaluation.results.result import Result
from omora_train.leaderboard import tables
from omora_train.leaderboard.board import Board
from omora_train.leaderboard.distance import distance, nearest_distances

SHORT = Scenario(episode_slots=5)


def result_of(costs, delays):
    played = omora_gym.evaluate("random", SHORT, range(len(costs))).episodes
    episodes = [
        replace(episode, service_cost=cost, leftover_cost=0.0, delay_slots=delay)
        for episode, cost, delay in zip(played, costs, delays, strict=True)
    ]
    return Result.from_episodes("mine", {}, SHORT, episodes)


def bound_of(*values):
    return Bound(sum(values) / len(values), None, tuple(range(len(values))), 0.1, values)


@pytest.mark.parametrize("delays", [(2, 3, 2.5), (4, 3, 5)])
def test_on_all_seeds_it_is_score_less_bound_over_score(delays):
    result = result_of((1, 2, 3), delays)
    assert distance(result, bound_of(1, 1, 1), SHORT).share == pytest.approx(1 - 1 / result.score)


def test_on_the_first_seeds_the_luck_of_the_others_does_not_count():
    # The two paired episodes cost 1.1 and 2.1 with their delay priced. The mean delay is 3.
    result = result_of((1, 2, 50, 90), (4, 4, 2, 2))
    assert distance(result, bound_of(0.99, 1.89), SHORT).share == pytest.approx(0.1)


def test_the_table_names_the_better_bound_and_its_seeds():
    results = {"mine": result_of((1, 2, 3), (3, 3, 3))}
    bounds = {False: bound_of(0.5, 1, 1.5), True: bound_of(0.9, 1.8)}
    board = Board(
        "short", SHORT, [0, 1, 2], [], distances=nearest_distances(bounds, results, SHORT)
    )
    table = tables.distance_table(board)
    assert table.title == "short: distance from the causal bound, seeds 0:2"
    assert table.rows == [["mine", "10.0%", "[10.0, 10.0]"]]
    bounds[True] = bound_of(0.1, 0.2)
    assert not nearest_distances(bounds, results, SHORT).causal
