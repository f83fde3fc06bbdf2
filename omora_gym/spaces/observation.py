"""Writing observations from the state and the world's blocks, which `transition` describes."""

import numpy as np

from omora_gym.compiler import inner, part
from omora_gym.compiler.fast_math import at_least, at_most
from omora_gym.spaces import layout
from omora_gym.spaces.layout import USUAL_SERVERS


@inner
def write_observations(
    first: int,
    end: int,
    devices: np.ndarray,
    links: np.ndarray,
    arrival_bits: np.ndarray,
    cursor: np.ndarray,
    queue_bits: np.ndarray,
    server: np.ndarray,
    bits: np.ndarray,  # scratch, two numbers for each of these envs' devices
    observation: np.ndarray,  # (N, U x (2 + 4M))
) -> None:
    """Write the observations of the envs from `first` up to `end`."""
    num_devices, mean_arrival_bits = len(devices), devices[0].mean_arrival_bits
    servers = links.shape[3] // num_devices
    for n in range(first, end):
        own, arrivals = part(bits, n - first, 2 * num_devices), arrival_bits[n, cursor[n]]
        for u in range(num_devices):
            own[2 * u], own[2 * u + 1] = queue_bits[n, u], arrivals[u]
    for i in range(2 * num_devices * (end - first)):
        bits[i] = layout.bits_feature(bits[i], mean_arrival_bits)
    for n in range(first, end):
        now, own = cursor[n], part(bits, n - first, 2 * num_devices)
        gains, means = links[n, layout.GAIN], links[n, layout.MEAN_GAIN]
        seen = own, gains[now], means[now], means[now - 1], server[n], observation[n]
        if servers == USUAL_SERVERS:
            _write_rows(USUAL_SERVERS, *seen)
        else:
            _write_rows(servers, *seen)


@inner
def _write_rows(
    servers: int,
    bits: np.ndarray,
    gains: np.ndarray,
    means: np.ndarray,
    earlier_means: np.ndarray,
    server: np.ndarray,
    observation: np.ndarray,
) -> None:
    scale, limit = np.float32(layout.TREND_SCALE), np.float32(layout.MAX_TREND_FEATURE)
    for u in range(len(server)):
        row = part(observation, u, layout.column(layout.PREVIOUS, servers, servers))
        row[layout.QUEUE], row[layout.ARRIVAL] = bits[2 * u], bits[2 * u + 1]
        for m in range(servers):
            link = np.uint64(u * servers + m)
            gain, mean, trend = (
                gains[link],
                means[link],
                (means[link] - earlier_means[link]) * scale,
            )
            row[layout.column(layout.GAIN, m, servers)] = gain
            row[layout.column(layout.MEAN_GAIN, m, servers)] = mean
            row[layout.column(layout.TREND, m, servers)] = at_most(at_least(trend, -limit), limit)
            row[layout.column(layout.PREVIOUS, m, servers)] = 0
        row[layout.column(layout.PREVIOUS, server[u], servers)] = 1
