"""What the shared network sees of one device: the same few numbers in a network of any size.

All come from the observation. Stored policies depend on them, so they are fixed for good.
"""

import math
from typing import NamedTuple

import numpy as np

from omora_agents.rules.guided.heading import Geometry, approach, geometry, mean_ahead
from omora_gym import spaces
from omora_gym.allocation import break_even_gain
from omora_gym.compiler import inner, kernel
from omora_gym.compiler.fast_math import exp, log
from omora_gym.scenario import Scenario
from omora_gym.scenario.devices import device_constants
from omora_gym.scenario.prices import bit_price
from omora_gym.spaces import layout

LINKS = 3  # that a device chooses among
SILENT = LINKS  # its last option: the radio off, on its previous server
OPTIONS = LINKS + 1

# The queue, the server queue, the work about to expire and the arrival. Then seven numbers about
# each link, and where devices contend, seven more about the rivals on each.
QUEUE, SERVER_QUEUE, EXPIRING, ARRIVAL = range(4)
_OWN, _PER_LINK = 4, 7
ALONE = _OWN + LINKS * _PER_LINK
AMONG_RIVALS = ALONE + LINKS * _PER_LINK
BITS_SCALE, MAX_BITS = 1.5, 6.0  # an amount of work reads 1.5 min(ln(1 + mean arrivals), 6) - 1
_FAR = -3.0  # how a useless link reads
_NONE = -1


class Sight(NamedTuple):
    """What the features need to know of a scenario."""

    capacity: np.ndarray  # (M,)
    threshold: np.ndarray  # (U,): the observed gain at which the radio starts to pay
    geometry: Geometry
    server_queue: int  # the places of these columns in an observation row, or -1
    expiring: int
    server_backlog: int


def sight_of(scenario: Scenario) -> Sight:
    """The radio pays once it serves a bit for less than the score's price of one."""
    prices = zip(device_constants(scenario), bit_price(scenario), strict=True)
    gains = [break_even_gain(device, price) for device, price in prices]
    threshold = np.array([layout.gain_feature(math.log(gain)) for gain in gains], np.float64)
    places = {
        name: place.start if isinstance(place, slice) else place
        for name, (place, _) in spaces.part_columns(scenario).items()
    }
    columns = (places.get(name, _NONE) for name in Sight._fields[3:])
    return Sight(scenario.capacities, threshold, geometry(scenario), *columns)


@kernel
def describe(
    rows: np.ndarray,  # (N, U, width)
    sight: Sight,
    queue_scale: float,
    features: np.ndarray,  # (N, U, ALONE or more), written
    servers: np.ndarray,  # (N, U, OPTIONS), written: each option's server
) -> None:
    """Choose each device's links, and describe it and them."""
    num_servers = len(sight.capacity)
    demand, in_use = np.empty(num_servers), np.empty(rows.shape[1])
    for n in range(len(rows)):
        demand[:] = 0
        for u in range(rows.shape[1]):
            own = servers[n, u, SILENT] = layout.previous_server(rows[n, u], num_servers)
            gain = rows[n, u, layout.column(layout.MEAN_GAIN, own, num_servers)]
            in_use[u] = min(max(_shown(gain - sight.threshold[u]), 0.0), 1.0)
            demand[own] += in_use[u]
        for u in range(rows.shape[1]):
            row, out, own = rows[n, u], features[n, u], servers[n, u, SILENT]
            queue = layout.feature_bits(row[layout.QUEUE], queue_scale)
            out[QUEUE] = _work(layout.bits_feature(queue, 1.0))
            out[SERVER_QUEUE] = _work(_entry(row, sight.server_queue, 0))
            out[EXPIRING] = _work(_entry(row, sight.expiring, 0))
            out[ARRIVAL] = 2 * _work(row[layout.ARRIVAL])
            first = _best(row, layout.GAIN, sight.capacity, _NONE, _NONE)
            second, third = _best(row, layout.MEAN_GAIN, sight.capacity, first, _NONE), own
            if own in (first, second):
                third = _best(row, layout.MEAN_GAIN, sight.capacity, first, second)
            for k, m in enumerate((first, second, third)):
                shown = out[_OWN + k * _PER_LINK : _OWN + (k + 1) * _PER_LINK]
                if m == _NONE:  # too few servers: show one far away
                    servers[n, u, k] = own
                    for i in range(_PER_LINK):
                        shown[i] = _FAR if i < 3 else 0.0
                    continue
                servers[n, u, k] = m
                _describe_link(row, m, sight, sight.threshold[u], shown)
                shown[5] = m == own
                shown[6] = 2 * (demand[m] - in_use[u] * (m == own)) / sight.capacity[m] - 0.5


@inner
def _describe_link(
    row: np.ndarray, m: int, sight: Sight, threshold: float, shown: np.ndarray
) -> None:
    """The gain, its mean now and at the nearest point of its path, its trend, and the bearing."""
    num_servers = len(sight.capacity)
    squared, left = approach(row, m, num_servers, sight.geometry)
    shown[0] = _shown(row[layout.column(layout.GAIN, m, num_servers)] - threshold)
    shown[1] = _shown(row[layout.column(layout.MEAN_GAIN, m, num_servers)] - threshold)
    shown[2] = _shown(mean_ahead(squared, left, max(left, 0.0), sight.geometry) - threshold)
    shown[3] = min(max(row[layout.column(layout.TREND, m, num_servers)], -3.0), 3.0)
    shown[4] = left / math.sqrt(squared)


@kernel
def describe_rivals(
    rows: np.ndarray, sight: Sight, servers: np.ndarray, features: np.ndarray
) -> None:
    """Add what stands against each link, to features that `describe` has begun.

    A device claims the server of its best gain, by that link's rate times the root of its queue.
    """
    num_devices, num_servers = rows.shape[1], len(sight.capacity)
    snr, claim = np.empty((num_devices, num_servers)), np.empty((num_devices, num_servers))
    ranked = np.empty((num_servers, 3), np.int64)  # each server's strongest claimants
    for n in range(len(rows)):
        ranked[:] = _NONE
        for u in range(num_devices):
            urgency = exp((features[n, u, QUEUE] - 1.0) / (2 * BITS_SCALE))
            for m in range(num_servers):
                gain = rows[n, u, layout.column(layout.GAIN, m, num_servers)]
                snr[u, m] = exp((gain - sight.threshold[u]) * layout.LOG_GAIN_UNIT)
                claim[u, m] = urgency * log(1.0 + snr[u, m]) / 2
            m, entrant = servers[n, u, 0], u
            for place in range(3):
                holder = ranked[m, place]
                if entrant != _NONE and (holder == _NONE or claim[entrant, m] > claim[holder, m]):
                    ranked[m, place], entrant = entrant, holder
        for u in range(num_devices):
            for k in range(LINKS):
                m = servers[n, u, k]
                shown = features[n, u, ALONE + k * _PER_LINK : ALONE + (k + 1) * _PER_LINK]
                _describe_rivals(u, m, snr, claim, ranked, shown)
                shown[6] = 2 * min(_entry(rows[n, u], sight.server_backlog, m), 2.0)


@inner
def _describe_rivals(
    u: int, m: int, snr: np.ndarray, claim: np.ndarray, ranked: np.ndarray, shown: np.ndarray
) -> None:
    rival, runner_up = _rival(ranked[m], u, 0), _rival(ranked[m], u, 1)
    heard, harm = 1.0, 1e-3  # from the other servers' strongest claimants, and to them
    for other in range(len(ranked)):
        sender = _rival(ranked[other], u, 0)
        if other != m and sender != _NONE:
            heard += snr[sender, m]
            harm += claim[sender, other] * snr[u, other] / (1 + snr[sender, other])
    rival_claim, rival_snr = (claim[rival, m], snr[rival, m]) if rival != _NONE else (0.0, 0.0)
    shown[0] = min(max(2 * (claim[u, m] - rival_claim), -3.0), 3.0)
    shown[1] = min(rival_claim, 6.0) - 1.5
    shown[2] = (min(claim[runner_up, m], 6.0) if runner_up != _NONE else 0.0) - 1
    shown[3] = min(max(log(snr[u, m] / (1 + rival_snr)) / 2, -3.0), 3.0)
    shown[4] = min(log(heard), 8.0) / 2
    shown[5] = min(log(harm), 4.0) / 2 + 1


@inner
def _rival(ranked: np.ndarray, u: int, place: int) -> int:
    """The claimant at a place, 0 or 1, with device u left out."""
    return ranked[place + 1] if u in (ranked[0], ranked[place]) else ranked[place]


@inner
def _entry(row: np.ndarray, place: int, offset: int) -> float:
    return 0.0 if place == _NONE else row[place + offset]


@inner
def _work(observed: float) -> float:
    return BITS_SCALE * min(observed, MAX_BITS) - 1


@inner
def _shown(gain_over_threshold: float) -> float:
    return min(max(2 * gain_over_threshold + 1, _FAR), 6.0)


@inner
def _best(row: np.ndarray, group: int, capacity: np.ndarray, taken: int, also_taken: int) -> int:
    best, most = _NONE, -np.inf
    for m in range(len(capacity)):
        value = row[layout.column(group, m, len(capacity))]
        if value > most and m != taken and m != also_taken and capacity[m] > 0:
            best, most = m, value
    return best
