"""Assigning devices to servers at the least total cost, within each server's capacity.

This is the shortest-augmenting-path method with servers as nodes. Every device first tries its
favourite server, so the work is one pass over the costs unless a server overflows.
"""

from typing import NamedTuple

import numpy as np

from omora_gym.compiler import allocating, inner

# Taken off the cost of a device's previous server, so that ties go to it. It is far below the
# spacing of float32 scores, and far above the rounding of their float64 sums.
TIE_BREAK = 2.0**-40

_NONE = -1


class Workspace(NamedTuple):
    """What `assign` works on. All but the last are shaped (M,)."""

    price: np.ndarray  # the dual price of a server's capacity: 0 unless it is full
    room: np.ndarray  # for how many more devices
    distance: np.ndarray  # the least added cost of bringing a device there; NaN once reached
    final: np.ndarray  # that distance once the server is reached, and infinity before
    arriving: np.ndarray  # the device that would arrive
    first_device: np.ndarray  # a server's devices are a linked list: its head,
    next_device: np.ndarray  # and each device's successor, (U,)


@allocating
def workspace(num_devices: int, num_servers: int) -> Workspace:
    """A workspace for one thread."""
    return Workspace(
        price=np.empty(num_servers),
        room=np.empty(num_servers, np.int64),
        distance=np.empty(num_servers),
        final=np.empty(num_servers),
        arriving=np.empty(num_servers, np.int64),
        first_device=np.empty(num_servers, np.int64),
        next_device=np.empty(num_devices, np.int64),
    )


@inner
def assign(cost: np.ndarray, capacity: np.ndarray, server: np.ndarray, work: Workspace) -> None:
    """Fill `server` (U,) from finite costs (U, M). The capacities must hold every device."""
    num_devices, servers = len(cost), len(capacity)
    for m in range(servers):
        work.price[m], work.room[m], work.first_device[m] = 0.0, capacity[m], _NONE
    for u in range(num_devices):
        favourite, least = 0, cost[u, 0]
        for m in range(1, servers):
            favourite = m if cost[u, m] < least else favourite
            least = min(least, cost[u, m])
        server[u] = _NONE
        if work.room[favourite] > 0:
            _join(u, favourite, server, work)
    for u in range(num_devices):
        if server[u] == _NONE:
            _move_along(_nearest_free(u, cost, servers, work), server, work)


@inner
def _nearest_free(newcomer: int, cost: np.ndarray, servers: int, work: Workspace) -> int:
    """The server with room at the end of the cheapest chain of moves for a newcomer (Dijkstra).

    Every device is on a server where its cost plus the price is least, so no move has a negative
    length. Raising the prices afterwards keeps that true.
    """
    price, distance = work.price, work.distance
    for m in range(servers):
        distance[m], work.arriving[m] = cost[newcomer, m] + price[m], newcomer
        work.final[m] = np.inf
    while True:
        nearest, least = 0, np.inf
        for m in range(servers):
            if distance[m] < least:
                nearest, least = m, distance[m]
        if work.room[nearest] > 0:
            break
        work.final[nearest], distance[nearest] = least, np.nan  # which no comparison picks
        u = work.first_device[nearest]
        while u != _NONE:
            start = least - cost[u, nearest] - price[nearest]
            for m in range(servers):
                through = start + cost[u, m] + price[m]
                shorter = through < distance[m]
                distance[m] = through if shorter else distance[m]
                work.arriving[m] = u if shorter else work.arriving[m]
            u = work.next_device[u]
    for m in range(servers):
        price[m] += max(0.0, least - work.final[m])  # 0 for those that were not reached
    return nearest


@inner
def _move_along(last: int, server: np.ndarray, work: Workspace) -> None:
    """Make the chain's moves, from its last server back to the newcomer."""
    target = last
    while target != _NONE:
        u = work.arriving[target]
        left = server[u]
        if left != _NONE:
            _leave(u, left, work)
        _join(u, target, server, work)
        target = left


@inner
def _join(u: int, m: int, server: np.ndarray, work: Workspace) -> None:
    server[u], work.next_device[u], work.first_device[m] = m, work.first_device[m], u
    work.room[m] -= 1


@inner
def _leave(u: int, m: int, work: Workspace) -> None:
    work.room[m] += 1
    before = work.first_device[m]
    if before == u:
        work.first_device[m] = work.next_device[u]
        return
    while work.next_device[before] != u:
        before = work.next_device[before]
    work.next_device[before] = work.next_device[u]


def best_assignment(cost: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """The server of each device, for finite costs (U, M) and enough capacity (M,). Not compiled."""
    fits = cost.shape[1] == len(capacity) and capacity.sum() >= len(cost)
    if not (fits and np.isfinite(cost).all()):
        raise ValueError("An assignment needs finite costs and room for every device.")
    server = np.empty(len(cost), np.int64)
    assign(cost, capacity, server, workspace(len(cost), len(capacity)))
    return server
