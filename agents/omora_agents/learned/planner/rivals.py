"""What the planner's network sees of one device under contention, in a network of any size.

It does not see the device's own queue, since it prices every length of that queue. Stored policies
depend on these features, so they are fixed for good.
"""

from typing import NamedTuple

import numpy as np

from omora_gym.compiler import inner, kernel
from omora_gym.compiler.fast_math import log
from omora_gym.spaces import layout

LINKS = 3  # the device's best, in order of mean gain
EARLIER_ARRIVALS = 3
# This slot's arrival and the earlier ones, four numbers about the other devices, then each link.
_ARRIVALS = 1 + EARLIER_ARRIVALS
_OWN, _PER_LINK = _ARRIVALS + 4, 9
NUM_FEATURES = _OWN + LINKS * _PER_LINK
_LEAST_GAIN, _MOST_GAIN = -3.0, 6.0  # as shown; a missing link has the least


class Seen(NamedTuple):
    """A batch of slots. Work is in each device's mean arrivals."""

    rows: np.ndarray  # (N, U, width)
    queue: np.ndarray  # (N, U)
    server_queue: np.ndarray  # (N, U)
    arrivals: np.ndarray  # (N, U, 1 + EARLIER_ARRIVALS), latest first
    threshold: np.ndarray  # (U,): the observed gain at which the radio starts to pay
    capacity: np.ndarray  # (M,)
    fade_kept: float  # the correlation of a fade's power from one slot to the next


class _Devices(NamedTuple):
    """What one env's features are made from."""

    gain: np.ndarray  # (U, M): the mean gain over the threshold, as it is shown
    best: np.ndarray  # (U, LINKS): servers
    in_range: np.ndarray  # (U,): from 0, where the radio never pays, to 1
    work: np.ndarray  # (U,): the log of the queue with the arrival
    backlog: np.ndarray  # (M,)


@kernel
def describe(seen: Seen) -> np.ndarray:
    """The features, shaped (N, U, NUM_FEATURES)."""
    (envs, devices), servers = seen.queue.shape, len(seen.capacity)
    features = np.zeros((envs, devices, NUM_FEATURES), np.float32)
    gain, best = np.empty((devices, servers)), np.empty((devices, LINKS), np.int64)
    each = _Devices(gain, best, np.empty(devices), np.empty(devices), np.empty(servers))
    for n in range(envs):
        _summarise(seen, n, each)
        for u in range(devices):
            out = features[n, u]
            for j in range(_ARRIVALS):
                out[j] = 2 * log(0.5 + min(seen.arrivals[n, u, j], 16.0) / 2)
            _describe_others(each, u, out[_ARRIVALS:])
            for rank in range(LINKS):
                link = out[_OWN + rank * _PER_LINK :]
                if best[u, rank] >= 0:
                    _describe_link(seen.rows[n, u], seen.fade_kept, each, u, best[u, rank], link)
                else:
                    link[0] = _LEAST_GAIN
    return features


@inner
def _summarise(seen: Seen, n: int, each: _Devices) -> None:
    servers = len(seen.capacity)
    for m in range(servers):
        each.backlog[m] = 0.0
    for u in range(len(each.work)):
        row = seen.rows[n, u]
        for m in range(servers):
            above = row[layout.column(layout.MEAN_GAIN, m, servers)] - seen.threshold[u]
            each.gain[u, m] = min(max(1.5 * above, _LEAST_GAIN), _MOST_GAIN)
        _best_servers(each.gain[u], seen.capacity, each.best[u])
        each.in_range[u] = _ramp(each.gain[u, each.best[u, 0]])
        each.work[u] = log(1.0 + seen.queue[n, u] + seen.arrivals[n, u, 0])
        each.backlog[layout.previous_server(row, servers)] += seen.server_queue[n, u]


@inner
def _describe_others(each: _Devices, u: int, out: np.ndarray) -> None:
    """Their mean work, the share in range, and the share with a better link and its work."""
    work = in_range = better = better_work = 0.0
    for v in range(len(each.work)):
        if v != u:
            lead = each.gain[v, each.best[v, 0]] - each.gain[u, each.best[u, 0]]
            work, in_range = work + each.work[v], in_range + each.in_range[v]
            ahead = _ramp(2 * lead)
            better, better_work = better + ahead, better_work + ahead * each.work[v]
    others = max(len(each.work) - 1, 1)
    out[0], out[1] = 3 * (min(work / others, 3.0) - 1.5), 3 * (in_range / others - 0.5)
    out[2], out[3] = 3 * (better / others - 0.5), 2 * (min(better_work / others, 3.0) - 0.7)


@inner
def _describe_link(
    row: np.ndarray, fade_kept: float, each: _Devices, u: int, m: int, out: np.ndarray
) -> None:
    """The gain, what lasts of the fade, whether it is the device's own, the backlog, the rivals.

    A server's rivals are the devices in range whose best server it is. It shows their number and
    work, the same of those with a better gain, and how many other devices are nearly as close.
    """
    servers = len(each.backlog)
    fade = row[layout.column(layout.GAIN, m, servers)]
    fade -= row[layout.column(layout.MEAN_GAIN, m, servers)]
    out[0], out[1] = each.gain[u, m], fade_kept * min(max(3.0 * fade, -3.0), 3.0)
    out[2], out[3] = m == layout.previous_server(row, servers), min(log(1.0 + each.backlog[m]), 4.0)
    count = work = better = better_work = near = 0.0
    for v in range(len(each.work)):
        weight, its_best = each.in_range[v] * (v != u), each.best[v, 0]
        if its_best == m:
            ahead = weight * _ramp(2 * (each.gain[v, m] - each.gain[u, m]))
            count, work = count + weight, work + weight * each.work[v]
            better, better_work = better + ahead, better_work + ahead * each.work[v]
        else:
            near += weight * _ramp(1 + 2 * (each.gain[v, m] - each.gain[v, its_best]))
    out[4], out[5] = min(count / 3, 5.0) - 1, min(work / 4, 5.0) - 1
    out[6], out[7] = min(better / 2, 5.0) - 1, min(better_work / 3, 5.0) - 1
    out[8] = min(near / 2, 5.0) - 1


@inner
def _ramp(x: float) -> float:
    """0 below -1, 1 above 1, and linear between."""
    return min(max((x + 1) / 2, 0.0), 1.0)


@inner
def _best_servers(gain: np.ndarray, capacity: np.ndarray, best: np.ndarray) -> None:
    """Write the servers of greatest gain that take devices, and -1 where there are too few."""
    for rank in range(LINKS):
        best[rank] = -1
        for m in range(len(gain)):
            free = capacity[m] > 0
            for earlier in range(rank):
                free &= best[earlier] != m
            if free and (best[rank] < 0 or gain[m] > gain[best[rank]]):
                best[rank] = m
