"""What the guided policy sees of one device: the same few numbers in a network of any size.

All come from the observation. Stored policies depend on them, so they are fixed for good.
"""

import math

import numpy as np

from omora_agents.allocation import water_level_w
from omora_gym import layout
from omora_gym.compiler import inner, kernel

# Four about the device, then five about each of three servers: its own, the other one of greatest
# gain, and the other one of greatest mean gain.
_OWN, _PER_SERVER = 4, 5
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
    budget_slots: float,
    path_loss_exponent: float,
    features: np.ndarray,  # (N, U, NUM_FEATURES), written
) -> None:
    """Fill in the features of the envs from `first` up to `end`."""
    num_devices, servers = len(devices), len(capacity)
    demand, own = np.empty(servers), np.empty(num_devices, np.int64)
    # Gains are measured from the one at which the radio starts to pay at the CPU's bit price.
    threshold = np.empty(num_devices)
    for u in range(num_devices):
        break_even = devices[u].noise_floor_w / water_level_w(devices[u], bit_price[u])
        threshold[u] = layout.gain_feature(math.log(break_even))
    per_distance = layout.LOG_GAIN_UNIT / max(path_loss_exponent, 1.0)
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
            picks = (
                own[u],
                _best_other(row, layout.GAIN, own[u], servers),
                _best_other(row, layout.MEAN_GAIN, own[u], servers),
            )
            for k in range(3):
                m, at = picks[k], _OWN + k * _PER_SERVER
                if m < 0:  # there is no other server: show one far away and full
                    out[at], out[at + 1], out[at + 2], out[at + 3], out[at + 4] = -3, -3, 0, 0, 1
                    continue
                gain = row[layout.column(layout.GAIN, m, servers)] - threshold[u]
                mean = max(row[layout.column(layout.MEAN_GAIN, m, servers)] - threshold[u], -2.5)
                trend = row[layout.column(layout.TREND, m, servers)]
                out[at], out[at + 1] = max(2 * gain + 1, -3.0), max(2 * mean + 1, -3.0)
                out[at + 2] = trend
                out[at + 3] = trend * math.exp(-mean * per_distance)  # the speed towards it
                out[at + 4] = 2 * demand[m] / max(capacity[m], 1) - 1
            out[3] = picks[1] == picks[2]
            for i in range(NUM_FEATURES):
                out[i] = min(max(out[i], -FEATURE_LIMIT), FEATURE_LIMIT)


@inner
def _best_other(row: np.ndarray, group: int, own: int, servers: int) -> int:
    best, most = -1, -np.inf
    for m in range(servers):
        value = row[layout.column(group, m, servers)]
        if m != own and value > most:
            best, most = m, value
    return best
