import tracemalloc

import numpy as np
import pytest
from evaluation_helpers import SHORT, episodes
from scipy import stats

from omora_gym import InputError
from omora_gym.evaluation.results.comparison import paired_difference
from omora_gym.evaluation.results.intervals import (
    resampled_means,
)
from omora_gym.evaluation.results.summary import figure_intervals
from omora_gym.scenario.prices import reference_cost

COSTS = np.random.default_rng(3).normal(1, 0.1, 200)


def test_the_interval_of_a_normal_mean_is_students():
    expected = stats.t.interval(0.95, 199, COSTS.mean(), stats.sem(COSTS))
    found = figure_intervals(episodes(COSTS), SHORT)
    assert found["service_cost"] == pytest.approx(expected, abs=0.07 * stats.sem(COSTS) * 1.96)


def test_the_scores_interval_penalises_the_mean_delay_and_not_each_episodes():
    # Half the episodes are over the budget of 3, but no likely mean is.
    played = episodes(np.ones(200), [0.5, 3.5] * 100)
    assert figure_intervals(played, SHORT)["score"] == pytest.approx((1, 1))


def test_the_scores_interval_at_the_budget_agrees_with_scipys_bootstrap():
    delays = np.random.default_rng(4).normal(3, 0.5, 200)

    def score(costs, delays, axis):
        excess = np.maximum(delays.mean(axis) / 3 - 1, 0)
        return costs.mean(axis) + reference_cost(SHORT) * excess

    np.random.seed(0)  # noqa: NPY002 (the name of SciPy's own argument has changed)
    expected = stats.bootstrap((COSTS, delays), score, paired=True, method="percentile")
    found = figure_intervals(episodes(COSTS, delays), SHORT)["score"]
    assert found == pytest.approx(tuple(expected.confidence_interval), abs=0.0015)


def test_pairing_cancels_what_the_episodes_share_in_whatever_order_they_come():
    shifted = paired_difference(episodes(COSTS - 0.001)[::-1], episodes(COSTS), SHORT)
    assert (shifted.absolute, *shifted.interval) == pytest.approx([-0.001] * 3)
    scaled = paired_difference(episodes(COSTS * 0.8), episodes(COSTS), SHORT)
    assert (scaled.relative, *scaled.relative_interval) == pytest.approx([-0.2] * 3)


def test_a_figures_many_points_are_resampled_alike_in_little_more_memory_than_the_result():
    tracemalloc.start()
    try:
        means = resampled_means(np.tile(COSTS[:40], (50, 6, 1)))
        assert tracemalloc.get_traced_memory()[1] < 2 * means.nbytes
    finally:
        tracemalloc.stop()
    assert np.allclose(means, resampled_means(COSTS[:40]), rtol=1e-12, atol=0)


def test_one_episode_gives_no_interval():
    assert figure_intervals(episodes([1]), SHORT) == {}
    difference = paired_difference(episodes([1]), episodes([2]), SHORT)
    assert (difference.relative, difference.interval) == (-0.5, None)


def test_there_is_no_relative_difference_from_a_score_of_zero():
    difference = paired_difference(episodes([1, 1]), episodes([0, 0]), SHORT)
    assert (difference.interval, difference.relative) == ((1, 1), None)


def test_other_seeds_cannot_be_paired():
    with pytest.raises(InputError, match="same seeds"):
        paired_difference(episodes([1, 2, 3])[1:], episodes([1, 2]), SHORT)
