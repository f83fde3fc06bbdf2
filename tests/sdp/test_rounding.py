"""Algorithm 2's graph, and the matching on it."""

import numpy as np
import pytest

from omora_agents.rules.sdp.rounding import round_association, rounding_graph


def mixed_seatings(rng, capacities, num_devices):
    """Feasible fractional shares: a random mixture of whole associations."""
    seats = np.repeat(np.arange(len(capacities)), capacities)
    one_hot = np.eye(len(capacities))
    mixture = rng.dirichlet(np.ones(rng.integers(2, 6)))
    return sum(part * one_hot[rng.permutation(seats)[:num_devices]] for part in mixture)


def networks(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        capacities = rng.permutation([rng.integers(1, 5), *rng.integers(0, 5, rng.integers(5))])
        yield rng, capacities, max(capacities.sum() - rng.integers(3), 1)


def test_the_graph_matches_a_worked_example():
    shares = np.array([[0.6, 0.4], [0.9, 0.1], [0.7, 0.3]])
    weight, seat_server = rounding_graph(shares, np.array([3, 3]))
    assert seat_server.tolist() == [0, 0, 0, 1]
    # On seat 2 of server 0, device 0 gets 0.4. The paper's formula forgets device 2's spill of 0.6.
    expected = [[0, 0.4, 0.2, 0.4], [0.9, 0, 0, 0.1], [0.1, 0.6, 0, 0.3]]
    np.testing.assert_allclose(weight, expected, atol=1e-12)


def test_the_graph_is_a_fractional_matching_of_the_shares():
    for rng, capacities, num_devices in networks(200):
        shares = mixed_seatings(rng, capacities, num_devices)
        weight, seat_server = rounding_graph(shares, capacities)
        assert weight.sum(axis=0).max() <= 1 + 1e-9
        np.testing.assert_allclose(weight @ np.eye(len(capacities))[seat_server], shares, atol=1e-9)


def test_fractional_shares_round_within_their_support_and_their_loads():
    for rng, capacities, num_devices in networks(300):
        shares = mixed_seatings(rng, capacities, num_devices)
        server = round_association(shares, capacities)
        assert (shares[np.arange(num_devices), server] > 0).all()
        load = np.bincount(server, minlength=len(capacities))
        assert (load <= np.ceil(shares.sum(axis=0) - 1e-9)).all()


@pytest.mark.parametrize("noise", [1e-7, 1e-3, 0.3, 10])
def test_noisy_shares_never_round_past_capacity(noise):
    for rng, capacities, num_devices in networks(200):
        shares = mixed_seatings(rng, capacities, num_devices)
        server = round_association(shares + rng.normal(0, noise, shares.shape), capacities)
        assert len(server) == num_devices
        assert (np.bincount(server, minlength=len(capacities)) <= capacities).all()


def test_devices_that_all_want_one_server_are_spread_out():
    server = round_association(np.tile([1.0, 0, 0], (10, 1)), np.array([4, 4, 4]))
    assert np.bincount(server).max() == np.count_nonzero(server == 0) == 4


def test_whole_shares_stay_as_they_are():
    server = np.array([2, 0, 0, 2, 1])
    assert round_association(np.eye(3)[server], np.array([2, 2, 2])).tolist() == server.tolist()


@pytest.mark.parametrize(("excess", "seats"), [(-1e-8, 1), (0, 1), (1e-8, 1), (1e-3, 2)])
def test_a_whole_load_opens_no_further_seat_for_a_solvers_noise(excess, seats):
    shares = np.array([[0.5, 0.5], [0.5 + excess, 0.5 - excess]])
    _, seat_server = rounding_graph(shares, np.array([2, 2]))
    assert np.bincount(seat_server).tolist() == [seats, 1]
