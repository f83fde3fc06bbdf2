"""From a fractional association to a whole one: the paper's Algorithm 2, then a matching."""

import numpy as np
from scipy.optimize import linear_sum_assignment

# A solver's noise: a load this far above a whole number does not open another seat.
_NOISE = 1e-6


def seat_graph(shares: np.ndarray, capacities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 2: the edge weights (U, S) between devices and seats, and each seat's server (S,).

    A server lays its devices' shares (U, M) end to end, largest first, and its seat s takes the
    stretch from s - 1 to s. An edge weighs as much as a share and a seat overlap; 0 is no edge.
    """
    shares = np.clip(shares, 0.0, 1.0)
    seats = np.minimum(np.ceil(shares.sum(axis=0) - _NOISE).astype(np.int64), capacities)
    if seats.sum() < len(shares):  # the shares broke a constraint, so offer every seat
        seats = np.minimum(capacities, len(shares))
    servers = np.arange(len(seats))
    seat_server = np.repeat(servers, seats)
    seat_start = np.arange(len(seat_server)) - (np.cumsum(seats) - seats)[seat_server]

    order = np.argsort(-shares, axis=0, kind="stable")
    end = np.empty_like(shares)
    end[order, servers] = np.cumsum(shares[order, servers], axis=0)
    start = end - shares
    overlap = np.minimum(end[:, seat_server], seat_start + 1)
    overlap -= np.maximum(start[:, seat_server], seat_start)
    return np.maximum(overlap, 0.0), seat_server


def round_association(shares: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """Each device's server (U,), by the heaviest complete matching in `seat_graph`.

    Shares that meet the constraints always have such a matching. For any others, as few devices
    as possible take a seat that they have no edge to. No server goes past its capacity.
    """
    weight, seat_server = seat_graph(shares, capacities)
    weight[weight <= _NOISE] = -len(shares)
    _, seat = linear_sum_assignment(weight, maximize=True)
    return seat_server[seat]
