"""The global optimum of P2: the best allocation on every link, and then one assignment."""

import numpy as np

from omora_agents.base import LyapunovAgent
from omora_gym.allocation import best_allocation
from omora_gym.assignment import TIE_BREAK, assign, workspace
from omora_gym.compiler import inner, kernel
from omora_gym.physics import Device, power_w
from omora_gym.spaces import layout
from omora_gym.support.threads import over_envs


class OmoraExact(LyapunovAgent):
    """P2 solved exactly, where OMORA alternates."""

    name = "omora-exact"
    serves_backlog_only = False

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        arguments = rows, self.devices, self.capacity, self.V, self.serves_backlog_only, action
        over_envs(_decide, len(rows), self.pairs, *arguments)


class OmoraPlus(OmoraExact):
    """`OmoraExact` that never pays to serve more than its backlog, or the minimum rate if more."""

    name = "omora-plus"
    serves_backlog_only = True


@inner
def weigh_links(
    device: Device,
    row: np.ndarray,
    price_per_bit: float,
    most_bps: float,
    weights: np.ndarray,  # (M,), written: power less the worth of the bits served
    allocations: np.ndarray,  # (M, 2), written: CPU frequency and transmit power
) -> None:
    """One device's best allocation on each of its links."""
    servers = len(weights)
    for m in range(servers):
        gain = layout.feature_gain(row[layout.column(layout.GAIN, m, servers)])
        cpu_hz, tx_power_w, rate_bps = best_allocation(device, gain, price_per_bit, most_bps)
        worth = price_per_bit * min(rate_bps, most_bps) * device.slot_s
        weights[m] = power_w(device, cpu_hz, tx_power_w) - worth
        allocations[m, 0], allocations[m, 1] = cpu_hz, tx_power_w


@inner
def write_choices(
    devices: np.ndarray, server: np.ndarray, allocations: np.ndarray, action: np.ndarray
) -> None:
    """The action rows for each device's allocation on the server that it got."""
    for u in range(len(devices)):
        m = server[u]
        layout.write_action(devices[u], m, allocations[u, m, 0], allocations[u, m, 1], action[u])


@kernel
def _decide(
    first: int,
    end: int,
    rows: np.ndarray,
    devices: np.ndarray,
    capacity: np.ndarray,
    V: float,
    backlog_only: bool,
    action: np.ndarray,
) -> None:
    num_devices, servers = len(devices), len(capacity)
    weights, allocations = np.empty((num_devices, servers)), np.empty((num_devices, servers, 2))
    server, work = np.empty(num_devices, np.int64), workspace(num_devices, servers)
    for n in range(first, end):
        for u in range(num_devices):
            device, row = devices[u], rows[n, u]
            queue_bits = layout.queue_bits(device, row)
            most_bps = queue_bits / device.slot_s if backlog_only else np.inf
            weigh_links(device, row, queue_bits / V, most_bps, weights[u], allocations[u])
            weights[u, layout.previous_server(row, servers)] -= device.migration_charge + TIE_BREAK
        assign(weights, capacity, server, work)
        write_choices(devices, server, allocations, action[n])
