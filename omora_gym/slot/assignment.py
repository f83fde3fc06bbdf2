"""Seating devices on servers at the least total cost, within each server's capacity.

This is the shortest-augmenting-path method with servers as nodes. Every device first tries its
favourite server, so the work is one pass over the costs unless a server overflows.
"""

import numpy as np

from omora_gym.compiler import inner, kernel
from omora_gym.compiler.fast_math import at_least, at_most

# Taken off the cost of a device's previous server, so that ties go to it. It is far below the
# spacing of float32 scores, and far above the rounding of their float64 sums.
TIE_BREAK = 2.0**-40

# Rows of the two work arrays.
_PRICE, _DISTANCE, _OPEN_DISTANCE = range(3)
_LOAD, _MOVER, _FIRST, _NEXT = range(4)

_index = np.uint64  # an unsigned index needs no check for a negative value

Workspace = tuple[np.ndarray, np.ndarray]


@kernel
def workspace(num_devices: int, num_servers: int) -> Workspace:
    """Scratch arrays for `assign`."""
    return np.empty((3, num_servers)), np.empty((4, max(num_devices, num_servers)), np.int64)


@inner
def seat_price(work: Workspace, server: int) -> float:
    """After `assign`: the dual price of a seat on the server, which is 0 unless it is full."""
    return work[0][_PRICE, server]


@inner
def assign(
    num_servers: int, cost: np.ndarray, capacity: np.ndarray, server: np.ndarray, work: Workspace
) -> None:
    """Fill `server` (U,) from finite costs (U, M). The capacities must seat every device.

    M comes as an argument so that a caller can make it a constant, which unrolls the loops.
    """
    reals, wholes = work
    num_devices = len(cost)
    for m in range(num_servers):
        reals[_PRICE, m], wholes[_LOAD, m], wholes[_FIRST, m] = 0.0, 0, -1
    waiting = 0
    for u in range(num_devices):
        best, least = 0, cost[u, 0]
        for m in range(1, num_servers):
            best += (m - best) * (cost[u, m] < least)  # arithmetic, as a branch would mispredict
            least = at_most(cost[u, m], least)
        if wholes[_LOAD, _index(best)] < capacity[_index(best)]:
            _seat(u, best, server, wholes)
        else:
            server[u] = -1
            waiting += 1
    if waiting:
        for u in range(num_devices):
            if server[u] < 0:
                _make_room(num_servers, u, cost, capacity, server, reals, wholes)


@inner
def _seat(u: int, m: int, server: np.ndarray, wholes: np.ndarray) -> None:
    """Put a device at the head of the server's linked list."""
    device, host = _index(u), _index(m)
    server[device], wholes[_NEXT, device], wholes[_FIRST, host] = m, wholes[_FIRST, host], u
    wholes[_LOAD, host] += 1


@inner
def _unseat(u: int, m: int, wholes: np.ndarray) -> None:
    wholes[_LOAD, m] -= 1
    before = wholes[_FIRST, m]
    if before == u:
        wholes[_FIRST, m] = wholes[_NEXT, u]
        return
    while wholes[_NEXT, before] != u:
        before = wholes[_NEXT, before]
    wholes[_NEXT, before] = wholes[_NEXT, u]


@inner
def _make_room(
    num_servers: int,
    newcomer: int,
    cost: np.ndarray,
    capacity: np.ndarray,
    server: np.ndarray,
    reals: np.ndarray,
    wholes: np.ndarray,
) -> None:
    """Seat one more device by the cheapest chain of moves that ends on a free seat (Dijkstra).

    Every seated device is on a server where its cost plus the seat's price is least, so no move
    has a negative length. Raising the prices afterwards keeps that true.
    """
    price, mover = reals[_PRICE], wholes[_MOVER]
    # A server that has been reached has an open distance of NaN, which no comparison picks.
    distance, open_distance = reals[_DISTANCE], reals[_OPEN_DISTANCE]
    for m in range(num_servers):
        distance[m], open_distance[m], mover[m] = np.inf, cost[newcomer, m] + price[m], newcomer
    while True:
        nearest, reach = 0, np.inf
        for m in range(num_servers):
            nearest += (m - nearest) * (open_distance[m] < reach)
            reach = at_most(open_distance[m], reach)
        if wholes[_LOAD, nearest] < capacity[nearest]:
            break
        distance[nearest], open_distance[nearest] = reach, np.nan
        u = wholes[_FIRST, nearest]
        while u >= 0:
            start = reach - cost[u, nearest] - price[nearest]
            for m in range(num_servers):
                through = start + cost[u, m] + price[m]
                mover[m] ^= (mover[m] ^ u) & -np.int64(through < open_distance[m])
                open_distance[m] = at_most(through, open_distance[m])
            u = wholes[_NEXT, u]
    for m in range(num_servers):
        price[m] += at_least(reach - distance[m], 0.0)
    while nearest >= 0:
        u = mover[nearest]
        left = server[u]
        if left >= 0:
            _unseat(u, left, wholes)
        _seat(u, nearest, server, wholes)
        nearest = left


@kernel
def best_assignment(cost: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """The server of each device, for finite costs (U, M) and enough capacity (M,)."""
    fits = cost.shape[1] == len(capacity) and capacity.sum() >= len(cost)
    if not (fits and np.isfinite(cost).all()):
        raise ValueError("An assignment needs finite costs and a seat for every device.")
    server = np.empty(len(cost), np.int64)
    assign(len(capacity), cost, capacity, server, workspace(len(cost), len(capacity)))
    return server
