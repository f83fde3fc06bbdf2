"""One SDP solve, ours against the plain cvxpy form, on the problems of real slots."""

import time
from collections.abc import Callable
from itertools import chain, islice

import cvxpy
import numpy as np

from omora_agents.rules.sdp.association import ACCURACY, SdpAssociation, scaled_weights
from omora_agents.rules.sdp.check import slot_problems
from omora_agents.rules.sdp.rounding import round_association
from omora_gym.scenario import Scenario


def plain_form(capacities: np.ndarray, num_devices: int) -> Callable[[np.ndarray], np.ndarray]:
    """P2.3.2 with a matrix variable per device, parametrised, solved cold and then rounded."""
    servers = len(capacities)
    parameter = cvxpy.Parameter((num_devices, servers))
    matrices = [cvxpy.Variable((servers + 1, servers + 1), PSD=True) for _ in range(num_devices)]
    shares = cvxpy.vstack([matrix[-1, :-1] for matrix in matrices])
    constraints = [shares.sum(axis=1) == 1, shares.sum(axis=0) <= capacities]
    for matrix in matrices:
        constraints += [cvxpy.diag(matrix)[:-1] == matrix[-1, :-1], matrix[-1, -1] == 1]
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.multiply(parameter, shares).sum()), constraints)

    def solve(weights: np.ndarray) -> np.ndarray:
        parameter.value = scaled_weights(weights)
        problem.solve(
            cvxpy.SCS, warm_start=False, enforce_dpp=True, eps_abs=ACCURACY, eps_rel=ACCURACY
        )
        return round_association(shares.value, capacities)

    return solve


def measure(slots: int = 200) -> dict[str, float]:
    """The mean seconds per solve on `paper`, under the keys `ours` and `plain`."""
    scenario = Scenario()
    network = scenario.capacities, scenario.num_devices
    solvers = {"ours": SdpAssociation(*network).solve, "plain": plain_form(*network)}
    problems = list(chain.from_iterable(islice(slot_problems(scenario), slots)))
    for solve in solvers.values():
        solve(problems[0])  # cvxpy compiles on the first solve
    seconds = dict.fromkeys(solvers, 0.0)
    for weights in problems:
        for name, solve in solvers.items():
            started_s = time.process_time()
            solve(weights)
            seconds[name] += time.process_time() - started_s
    return {name: total_s / len(problems) for name, total_s in seconds.items()}
