"""The association step as the paper solves it: a semidefinite relaxation (P2.3.2), then rounding.

Device u has a matrix W = [[Y, w], [w', 1]] that is positive semidefinite, with diag(Y) = w. Its
shares w add up to 1, and all devices' shares of a server to its capacity at most.
"""

import warnings
from typing import Any

import numpy as np
import scs
from numpy.typing import ArrayLike
from scipy import sparse

from omora_agents.rules.sdp.rounding import round_association
from omora_gym.assignment import best_assignment
from omora_gym.support.errors import InputError

MAX_DEVICES = 1_000
MAX_MATRIX_ENTRIES = 500_000  # devices x (servers + 1)^2; `large` has 96,100
ACCURACY = 1e-4  # SCS's absolute and relative tolerance, on weights scaled to [0, 1]
MAX_ITERATIONS = 20_000

_SETTINGS: dict[str, Any] = {
    "verbose": False,
    "eps_abs": ACCURACY,
    "eps_rel": ACCURACY,
    "normalize": False,  # every coefficient is near 1 already
    "acceleration_lookback": 0,
}
if hasattr(scs, "LinearSolver"):  # newer releases prefer MKL, whose set-up outlasts a small solve
    _SETTINGS["linear_solver"] = "qdldl"


class SdpFallbackWarning(RuntimeWarning):
    """SCS failed, and the assignment solver answered in its place."""


def scaled_weights(weights: np.ndarray) -> np.ndarray:
    """Weights (U, M) in [0, 1] with the same best association. SCS cannot cope with SI units."""
    excess = weights - weights.min(axis=1, keepdims=True)
    return excess / (excess.max() or 1.0)


class SdpAssociation:
    """The association of least total weight. No answer depends on an earlier one."""

    def __init__(self, capacities: ArrayLike, num_devices: int) -> None:
        self.capacities = np.array(capacities, np.int64)
        self.num_devices = num_devices
        self.fallbacks = 0
        _check_size(self.capacities, num_devices)
        self._data, self._cone = _conic_form(self.capacities, num_devices)
        # SCS lists one triangle of each matrix, which is where the diagonal of Y is found.
        row, column = np.triu_indices(len(self.capacities) + 1)
        self._diagonal = np.flatnonzero(row == column)[:-1]

    def solve(self, weights: ArrayLike) -> np.ndarray:
        """Each device's server (U,), for the weights (U, M) of the device-server pairs."""
        weights = np.ascontiguousarray(weights, np.float64)
        shares = self.relax(weights)
        if shares is not None:
            return round_association(shares, self.capacities)
        self.fallbacks += 1
        warnings.warn(
            "SCS did not solve the association's SDP, so the assignment solver was used instead.",
            SdpFallbackWarning,
            stacklevel=2,
        )
        return best_assignment(weights, self.capacities)

    def relax(self, weights: np.ndarray) -> np.ndarray | None:
        """The SDP's fractional shares (U, M), or None if SCS fails."""
        shape = self.num_devices, len(self.capacities)
        if weights.shape != shape:
            raise InputError(f"The weights have shape {weights.shape}, not {shape}.")
        if not np.isfinite(weights).all():
            raise InputError("The weights hold NaN or infinity.")
        weights = scaled_weights(weights)
        objective = np.zeros(self._data["A"].shape[1])
        self._shares(objective)[:] = weights
        try:
            # A solver adapts its scale as it runs, so one that was kept would have a memory.
            solver = scs.SCS(
                self._data | {"c": objective}, self._cone, max_iters=MAX_ITERATIONS, **_SETTINGS
            )
            solution = solver.solve(warm_start=True, **self._start(weights))
        except (ValueError, RuntimeError):
            return None
        status = solution["info"]["status_val"]
        if status == scs.SIGINT:  # SCS takes Ctrl-C for itself
            raise KeyboardInterrupt
        shares = self._shares(solution["x"])
        return shares if status == scs.SOLVED and np.isfinite(shares).all() else None

    def _shares(self, variables: np.ndarray) -> np.ndarray:
        """The view (U, M) of the shares among SCS's variables."""
        return variables.reshape(-1, self.num_devices)[: len(self.capacities)].T

    def _start(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The primal and dual solution with no capacity limit: all take their lightest server."""
        matrix, limits = self._data["A"], self._data["b"]
        linear_rows = sum(weights.shape)
        primal, dual = np.zeros(matrix.shape[1]), np.zeros(len(limits))
        self._shares(primal)[np.arange(self.num_devices), weights.argmin(axis=1)] = 1.0
        dual[linear_rows:].reshape(self.num_devices, -1)[:, self._diagonal] = weights
        return {"x": primal, "y": dual, "s": np.maximum(limits - matrix @ primal, 0.0)}


def _check_size(capacities: np.ndarray, num_devices: int) -> None:
    if capacities.ndim != 1 or (capacities < 0).any() or not 0 < num_devices <= capacities.sum():
        raise InputError(
            f"The SDP needs one capacity per server, and room for each of {num_devices} devices."
        )
    num_servers = len(capacities)
    if num_devices > MAX_DEVICES or num_devices * (num_servers + 1) ** 2 > MAX_MATRIX_ENTRIES:
        raise InputError(
            f"{num_devices:,} devices on {num_servers:,} servers are past the SDP's limits of "
            f"{MAX_DEVICES:,} devices and {MAX_MATRIX_ENTRIES:,} for devices x (servers + 1)^2. "
            "Use the agent omora, which reaches the same optimum."
        )


def _conic_form(capacities: np.ndarray, num_devices: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """P2.3.2's constraints as SCS takes them. Only the objective changes from solve to solve."""
    import cvxpy

    num_servers = len(capacities)
    size = num_servers + 1
    lift, corner = _lift(num_servers), np.diag(np.arange(size) == num_servers).astype(float)
    free = cvxpy.Variable((num_devices, lift.shape[1]))
    shares = free[:, :num_servers]
    constraints = [shares.sum(axis=1) == 1, shares.sum(axis=0) <= capacities]
    constraints += [
        (lift @ free[u]).reshape((size, size), order="C") + corner >> 0 for u in range(num_devices)
    ]
    problem = cvxpy.Problem(cvxpy.Minimize(shares.sum()), constraints)
    data = problem.get_problem_data(cvxpy.SCS)[0]
    cone = {"z": data["dims"].zero, "l": data["dims"].nonneg, "s": data["dims"].psd}
    return {"A": sparse.csc_matrix(data["A"]), "b": data["b"]}, cone


def _lift(num_servers: int) -> sparse.csc_array:
    """The map from a device's free entries, its shares and then Y's upper part, to its flat W.

    Writing each share to the diagonal as well as the border spares SCS those equations.
    """
    free = np.full((num_servers + 1, num_servers + 1), -1)
    servers, upper = np.arange(num_servers), np.triu_indices(num_servers, 1)
    free[servers, servers] = free[servers, -1] = servers
    free[upper] = num_servers + np.arange(len(upper[0]))
    free = np.maximum(free, free.T).ravel()[:-1]  # the corner is a constant
    entries = np.arange(len(free))
    return sparse.csc_array(
        (np.ones(len(free)), (entries, free)), shape=(len(free) + 1, free.max() + 1)
    )
