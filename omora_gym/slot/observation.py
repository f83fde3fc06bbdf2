"""The columns of the observation that every scenario has."""

import numpy as np

from omora_gym.compiler import kernel
from omora_gym.spaces import layout
from omora_gym.spaces.layout import column


@kernel
def write_rows(
    devices: np.ndarray,
    capacity: np.ndarray,
    records: np.ndarray,  # (N, U)
    arrival_bits: np.ndarray,
    gain: np.ndarray,  # (N, U, M), as features
    mean_gain: np.ndarray,
    earlier_mean_gain: np.ndarray,
    rows: np.ndarray,  # (N, U, width), written
) -> None:
    """Write each device's row."""
    num_devices, servers = len(devices), len(capacity)
    # The logarithms have a loop of their own, which the compiler vectorises.
    bits = np.empty((len(records), 2 * num_devices))
    for n in range(len(records)):
        for u in range(num_devices):
            per_mean = 1 / devices[u].mean_arrival_bits
            bits[n, 2 * u] = records[n, u].queue_bits * per_mean
            bits[n, 2 * u + 1] = arrival_bits[n, u] * per_mean
    for i in range(bits.size):
        bits.flat[i] = layout.bits_feature(bits.flat[i], 1.0)
    for n in range(len(records)):
        for u in range(num_devices):
            row, server = rows[n, u], records[n, u].server
            row[layout.QUEUE], row[layout.ARRIVAL] = bits[n, 2 * u], bits[n, 2 * u + 1]
            for m in range(servers):
                mean = mean_gain[n, u, m]
                trend = layout.trend_feature(mean, earlier_mean_gain[n, u, m])
                row[column(layout.GAIN, m, servers)] = gain[n, u, m]
                row[column(layout.MEAN_GAIN, m, servers)] = mean
                row[column(layout.TREND, m, servers)] = trend
                row[column(layout.PREVIOUS, m, servers)] = 0
            row[column(layout.PREVIOUS, server, servers)] = 1
