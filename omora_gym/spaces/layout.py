"""Where each quantity stands in a device's observation and action rows, and how it is scaled."""

import math
from typing import NamedTuple

import numpy as np

from omora_gym.compiler import formula, inner
from omora_gym.compiler.fast_math import exp, log
from omora_gym.physics import Device, Number

# An observation row is the queue, the arrival, four groups of M columns, and the parts' own.
QUEUE, ARRIVAL = range(2)
GAIN, MEAN_GAIN, TREND, PREVIOUS = range(4)
# An action row is the CPU, the power, M server scores, and then the device's controls.
CPU, POWER, SCORES = range(3)

# A gain of 1e-10 reads 0, and each factor of 100 adds 1.
LOG_GAIN_CENTRE = math.log(1e-10)
LOG_GAIN_UNIT = math.log(100)
MIN_GAIN_FEATURE, MAX_GAIN_FEATURE = -15.0, 7.5  # gains are held within 1e-40 and 1e5
MAX_BITS_FEATURE = 40.0  # 2e17 mean arrivals
# A change of 5 dB in a slot reads 1, and one of more than 50 dB is cut off.
TREND_SCALE = 4.0
MAX_TREND_FEATURE = 10.0


class Column(NamedTuple):
    """A quantity that a part adds to each device's observation row, with its range."""

    low: float
    high: float
    per_server: bool = False  # M columns in place of one


@inner
def column(group: int, server: int, num_servers: int) -> int:
    """The column of an observation row that holds one server's entry of a group."""
    return 2 + group * num_servers + server


def columns(group: int, num_servers: int) -> slice:
    """The M columns of a group."""
    return slice(column(group, 0, num_servers), column(group + 1, 0, num_servers))


@formula
def bits_feature(bits: Number, mean_arrival_bits: Number) -> Number:
    """A queue or an arrival as it is observed."""
    return np.minimum(log(1.0 + bits * (1 / mean_arrival_bits)), MAX_BITS_FEATURE)


@formula
def feature_bits(feature: Number, mean_arrival_bits: Number) -> Number:
    """The inverse of `bits_feature`."""
    # Before NumPy 2.4, np.float64(feature) would turn an array of one element into a scalar.
    return (exp(np.float64(1) * feature) - 1.0) * mean_arrival_bits


@inner
def queue_bits(device: Device, row: np.ndarray) -> float:
    """The queue in an observation row."""
    return max(0.0, feature_bits(row[QUEUE], device.mean_arrival_bits))


@inner
def gain_feature(log_gain: float) -> Number:
    """A gain, given by its natural logarithm, as it is observed."""
    feature = np.float32((log_gain - LOG_GAIN_CENTRE) * (1 / LOG_GAIN_UNIT))
    return min(np.float32(MAX_GAIN_FEATURE), max(np.float32(MIN_GAIN_FEATURE), feature))


@formula
def trend_feature(mean_gain_feature: Number, earlier_feature: Number) -> Number:
    """The change of a mean gain since the slot before, as it is observed."""
    trend = (mean_gain_feature - earlier_feature) * np.float32(TREND_SCALE)
    limit = np.float32(MAX_TREND_FEATURE)
    return np.minimum(limit, np.maximum(-limit, trend))


@formula
def feature_log_gain(feature: Number) -> Number:
    """The inverse of `gain_feature`."""
    return np.float64(LOG_GAIN_UNIT) * feature + LOG_GAIN_CENTRE


@formula
def feature_gain(feature: Number) -> Number:
    """The gain that a feature stands for. The env uses this very value."""
    return exp(feature_log_gain(feature))


@inner
def previous_server(row: np.ndarray, num_servers: int) -> int:
    """The server marked in an observation row."""
    server = 0
    for m in range(1, num_servers):
        if row[column(PREVIOUS, m, num_servers)] > 0.5:
            server = m
    return server


@inner
def clipped(entry: float) -> float:
    """An entry of the action, inside its box."""
    return min(1.0, max(-1.0, np.float64(entry)))


@inner
def read_action(device: Device, row: np.ndarray) -> tuple[float, float]:
    """The CPU frequency and the transmit power that an action row asks for."""
    cpu_share, root = (clipped(row[CPU]) + 1) / 2, (clipped(row[POWER]) + 1) / 2
    return device.max_cpu_hz * cpu_share, device.max_tx_power_w * (root * root * root)


@inner
def write_action(
    device: Device, server: int, cpu_hz: float, tx_power_w: float, row: np.ndarray
) -> None:
    """The inverse of `read_action`, with the highest score for `server`."""
    cpu_share = cpu_hz / device.max_cpu_hz if device.max_cpu_hz > 0 else 0.0
    power_share = tx_power_w / device.max_tx_power_w if device.max_tx_power_w > 0 else 0.0
    power = clipped(2 * exp(log(power_share) * (1 / 3)) - 1) if power_share > 0 else -1.0
    write_entries(server, clipped(2 * cpu_share - 1), power, row)


@inner
def write_entries(server: int, cpu: float, power: float, row: np.ndarray) -> None:
    """The same from the CPU's and the power's entries in the box."""
    row[CPU], row[POWER] = cpu, power
    for m in range(len(row) - SCORES):
        row[SCORES + m] = 1.0 if m == server else -1.0
