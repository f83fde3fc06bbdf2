"""What the guided policy sees of one device: the same few numbers in a network of any size.

All come from the observation. Stored policies depend on them, so they are fixed for good.
"""

import math

import numpy as np

from omora_agents.rules.guided.heading import Geometry, approach, mean_ahead
from omora_gym.allocation import break_even_gain
from omora_gym.compiler import inner, kernel
from omora_gym.spaces import layout

# The queue (twice), the arrival and the best gain to any other server. Then seven numbers about
# each of three servers: the device's own, and the two others of greatest mean gain.
_OWN, _PER_SERVER = 4, 7
NUM_FEATURES = _OWN + 3 * _PER_SERVER
FEATURE_LIMIT = 5.0


@kernel
def describe(
    first: int,
    end: int,
    rows: np.ndarray,  # (N, U, 2 + 4M)
    devices: np.ndarray,
    capacity: np.ndarray,
    bit_price: np.ndarray,  # (U,)
    known: Geometry,
    budget_slots: float,
    features: np.ndarray,  # (N, U, NUM_FEATURES), written
) -> None:
    """Fill in the features of the envs from `first` up to `end`."""
    num_devices, servers = len(devices), len(capacity)
    demand, own = np.empty(servers), np.empty(num_devices, np.int64)
    # Gains are measured from the one at which the radio starts to pay at the CPU's bit price.
    threshold = np.empty(num_devices)
    for u in range(num_devices):
        break_even = break_even_gain(devices[u], bit_price[u])
        threshold[u] = layout.gain_feature(math.log(break_even))
    for n in range(first, end):
        demand[:] = 0
        for u in range(num_devices):
            own[u] = layout.previous_server(rows[n, u], servers)
            mean = rows[n, u, layout.column(layout.MEAN_GAIN, own[u], servers)] - threshold[u]
            demand[own[u]] += min(max(1 + 2 * mean, 0.0), 1.0)  # 1 for a link that is in use
        for u in range(num_devices):
            row, out = rows[n, u], features[n, u]
            queue = layout.feature_bits(row[layout.QUEUE], 1.0) / budget_slots
            out[0], out[1] = queue / 2 - 0.5, math.log(max(queue, 0.0) + 0.1)
            out[2] = layout.feature_bits(row[layout.ARRIVAL], 1.0) - 1
            best = _best_other(row, layout.GAIN, own[u], -1, servers)
            out[3] = -3.0
            if best >= 0:
                out[3] = _shown(row[layout.column(layout.GAIN, best, servers)] - threshold[u])
            second = _best_other(row, layout.MEAN_GAIN, own[u], -1, servers)
            picks = own[u], second, _best_other(row, layout.MEAN_GAIN, own[u], second, servers)
            for k in range(3):
                m, at = picks[k], _OWN + k * _PER_SERVER
                shown = out[at : at + _PER_SERVER]
                if m < 0:  # there is no such server: show one far away and full
                    shown[0] = shown[1] = shown[2] = -3
                    shown[3], shown[4], shown[5], shown[6] = 0, 0, 0, 1
                    continue
                squared, left = approach(row, m, servers, known)
                slots = max(left, 0.0)
                shown[0] = _shown(row[layout.column(layout.GAIN, m, servers)] - threshold[u])
                shown[1] = _shown(row[layout.column(layout.MEAN_GAIN, m, servers)] - threshold[u])
                shown[2] = _shown(mean_ahead(squared, left, slots, known) - threshold[u])
                shown[3] = row[layout.column(layout.TREND, m, servers)]
                shown[4] = left / math.sqrt(squared)  # the cosine of the angle to the server
                shown[5] = slots / 4
                shown[6] = 2 * demand[m] / max(capacity[m], 1) - 1
            for i in range(NUM_FEATURES):
                out[i] = min(max(out[i], -FEATURE_LIMIT), FEATURE_LIMIT)


def look_unscaled(features: np.ndarray) -> bool:
    """Whether rows of features may be as `describe` wrote them: their cosines are within 1."""
    return bool((np.abs(features[:, _OWN + 4 :: _PER_SERVER]) <= 1.001).all())


@inner
def _shown(gain_over_threshold: float) -> float:
    return min(max(2 * gain_over_threshold + 1, -3.0), 4.0)


@inner
def _best_other(row: np.ndarray, group: int, own: int, taken: int, servers: int) -> int:
    best, most = -1, -np.inf
    for m in range(servers):
        value = row[layout.column(group, m, servers)]
        if m != own and m != taken and value > most:
            best, most = m, value
    return best
