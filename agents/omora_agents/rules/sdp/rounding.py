"""From a fractional association to a whole one: the paper's Algorithm 2, then a matching."""

import numpy as np
from scipy.optimize import linear_sum_assignment

# A solver's noise: a load this far above a whole number does not open another node.
_NOISE = 1e-6


def rounding_graph(shares: np.ndarray, capacities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 2: the edge weights (U, S) between devices and nodes, and each node's server (S,).

    A server lays its devices' shares (U, M) end to end, largest first, and its node s takes the
    stretch from s - 1 to s. An edge weighs as much as a share and a node overlap; 0 is no edge.
    """
    shares = np.clip(shares, 0.0, 1.0)
    nodes = np.minimum(np.ceil(shares.sum(axis=0) - _NOISE).astype(np.int64), capacities)
    if nodes.sum() < len(shares):  # the shares broke a constraint, so offer every node
        nodes = np.minimum(capacities, len(shares))
    servers = np.arange(len(nodes))
    node_server = np.repeat(servers, nodes)
    node_start = np.arange(len(node_server)) - (np.cumsum(nodes) - nodes)[node_server]

    order = np.argsort(-shares, axis=0, kind="stable")
    end = np.empty_like(shares)
    end[order, servers] = np.cumsum(shares[order, servers], axis=0)
    start = end - shares
    overlap = np.minimum(end[:, node_server], node_start + 1)
    overlap -= np.maximum(start[:, node_server], node_start)
    return np.maximum(overlap, 0.0), node_server


def round_association(shares: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """Each device's server (U,), by the heaviest complete matching in `rounding_graph`.

    Shares that meet the constraints always have such a matching. For any others, as few devices
    as possible take a node that they have no edge to. No server goes past its capacity.
    """
    weight, node_server = rounding_graph(shares, capacities)
    weight[weight <= _NOISE] = -len(shares)
    _, node = linear_sum_assignment(weight, maximize=True)
    return node_server[node]
