"""The SDP against SciPy's assignment solver, and what happens when SCS fails."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scs
from scipy.optimize import linear_sum_assignment

from omora_agents.rules.sdp import association as sdp
from omora_agents.rules.sdp.association import SdpAssociation, SdpFallbackWarning
from omora_gym.support.errors import InputError

CAPACITIES = np.array([4, 4, 4])


def least_total(weights, capacities):
    places = np.repeat(weights, capacities, axis=1)
    return places[linear_sum_assignment(places)].sum()


def total(weights, server):
    return weights[np.arange(len(server)), server].sum()


def crowded(seed):
    """Weights by which most devices want server 0."""
    return np.random.default_rng(seed).random((10, 3)) - [0.6, 0, 0]


@pytest.fixture
def solver():
    return SdpAssociation(CAPACITIES, 10)


@pytest.mark.parametrize(
    ("capacities", "num_devices"),
    [([1], 1), ([5], 5), ([1, 1, 1], 1), ([3, 3, 3], 9), ([0, 2, 7], 8), ([2] * 7, 13)],
)
def test_the_sdp_finds_the_least_total_weight(capacities, num_devices):
    solver, rng = SdpAssociation(capacities, num_devices), np.random.default_rng(0)
    for _ in range(8):
        weights = rng.random((num_devices, len(capacities)))
        server = solver.solve(weights)
        assert (np.bincount(server, minlength=len(capacities)) <= capacities).all()
        assert total(weights, server) == pytest.approx(least_total(weights, capacities), abs=1e-3)
    assert solver.fallbacks == 0


def test_scs_is_given_a_semidefinite_matrix_for_each_device(solver, monkeypatch):
    seen, real = {}, scs.SCS.solve

    def spy(self, **start):
        seen.update(real(self, **start))
        return seen

    monkeypatch.setattr(scs.SCS, "solve", spy)
    shares = solver.relax(crowded(0))
    row, column = np.triu_indices(4)
    triangles = seen["s"][10 + 3 :].reshape(10, -1) / np.where(row == column, 1, np.sqrt(2))
    for triangle, share in zip(triangles, shares, strict=True):
        matrix = np.zeros((4, 4))
        matrix[row, column] = matrix[column, row] = triangle
        assert np.linalg.eigvalsh(matrix).min() > -1e-9
        np.testing.assert_allclose([np.diag(matrix), matrix[-1]], [[*share, 1]] * 2, atol=2e-3)


@pytest.mark.parametrize("unit", [1e-30, 1e-9, 1e14])
def test_units_and_offsets_of_the_weights_do_not_matter(solver, unit):
    weights = crowded(1)
    server = solver.solve((weights + 100 * np.arange(10)[:, None]) * unit)
    assert total(weights, server) == pytest.approx(least_total(weights, CAPACITIES))


@pytest.mark.parametrize("row", [[0, 0, 0], [0, 1, 1], [0, 0, 1]])
def test_ties_are_rounded_to_an_optimum(solver, row):
    weights = np.tile(row, (10, 1))
    assert total(weights, solver.solve(weights)) == least_total(weights, CAPACITIES)


def test_an_answer_depends_on_no_earlier_one_and_survives_copying(solver):
    first = solver.relax(crowded(0))
    for seed in range(1, 5):
        solver.solve(crowded(seed))
    for each in (solver, copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        np.testing.assert_array_equal(each.relax(crowded(0)), first)


def refuse(*_, **__):
    raise ValueError("ScsWork allocation error!")


@pytest.mark.parametrize("fault", [(sdp, "MAX_ITERATIONS", 2), (scs, "SCS", refuse)])
def test_a_failure_of_scs_falls_back_warns_and_is_counted(solver, monkeypatch, fault):
    monkeypatch.setattr(*fault)
    weights = crowded(0)
    with pytest.warns(SdpFallbackWarning):
        server = solver.solve(weights)
    assert total(weights, server) == pytest.approx(least_total(weights, CAPACITIES))
    assert solver.fallbacks == 1


def test_ctrl_c_inside_scs_is_not_taken_for_a_failure(solver, monkeypatch):
    monkeypatch.setattr(scs.SCS, "solve", lambda *_, **__: {"info": {"status_val": scs.SIGINT}})
    with pytest.raises(KeyboardInterrupt):
        solver.solve(crowded(0))


@pytest.mark.parametrize(
    ("capacities", "num_devices", "cause"),
    [([4] * 300, 1000, "limits"), ([2000], 2000, "limits"), ([3, 3], 7, "room for each")],
)
def test_impossible_networks_are_refused(capacities, num_devices, cause):
    with pytest.raises(InputError, match=cause):
        SdpAssociation(capacities, num_devices)


@pytest.mark.parametrize(
    ("weights", "cause"), [(np.zeros((3, 10)), "shape"), (np.full((10, 3), np.nan), "NaN")]
)
def test_bad_weights_are_refused(solver, weights, cause):
    with pytest.raises(InputError, match=cause):
        solver.solve(weights)


def test_importing_the_agent_does_not_load_cvxpy():
    code = "import sys, omora_agents.rules.sdp.agent; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
