"""The assignment against SciPy's solver on repeated columns."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from omora_gym.assignment import best_assignment

COSTS = {
    "distinct": lambda rng, shape: rng.normal(size=shape),
    "many ties": lambda rng, shape: rng.integers(0, 3, shape).astype(float),
    "all equal": lambda rng, shape: np.ones(shape),
    "one taste": lambda rng, shape: np.arange(shape[1]) + 0.1 * rng.random(shape),
    "long chains": lambda rng, shape: np.outer(rng.random(shape[0]), rng.random(shape[1])),
    "SI units": lambda rng, shape: -(10 ** rng.uniform(6, 14, shape)),
    "tiny": lambda rng, shape: 1e-200 * rng.random(shape),
}


def check_against_scipy(cost, capacity):
    server = best_assignment(cost, capacity)
    assert (np.bincount(server, minlength=len(capacity)) <= capacity).all()
    places = np.repeat(cost, capacity, axis=1)
    least = places[linear_sum_assignment(places)].sum()
    total = cost[np.arange(len(cost)), server].sum()
    assert total == pytest.approx(least, rel=0, abs=1e-12 * np.abs(cost).sum())


@pytest.mark.parametrize("kind", COSTS)
def test_the_assignment_is_as_cheap_as_scipys(kind):
    rng = np.random.default_rng(0)
    for _ in range(300):
        devices, servers = rng.integers(1, 25), rng.integers(1, 9)
        # Uneven shares close some servers, and there is often no place to spare.
        shares = rng.dirichlet(np.full(servers, 0.7))
        capacity = rng.multinomial(devices + rng.choice([0, 0, 1, 10]), shares)
        check_against_scipy(COSTS[kind](rng, (devices, servers)), capacity)


@pytest.mark.parametrize("kind", COSTS)
def test_a_large_full_network_is_associated_as_cheaply_as_by_scipy(kind):
    check_against_scipy(COSTS[kind](np.random.default_rng(1), (280, 70)), np.full(70, 4))


@pytest.mark.parametrize(("entry", "places"), [(0.0, 1), (np.nan, 2), (np.inf, 2)])
def test_too_little_capacity_or_a_cost_that_is_not_finite_is_refused(entry, places):
    with pytest.raises(ValueError, match="finite costs and room"):
        best_assignment(np.full((3, 2), entry), np.full(2, places))
