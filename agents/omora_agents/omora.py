"""OMORA: closed-form CPU and power, alternated with the association until that settles."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from omora_agents.allocation import best_cpu_hz, best_tx_power_w
from omora_agents.base import LyapunovAgent
from omora_gym.compiler import inner, kernel, part
from omora_gym.physics import meet_min_rate, offload_rate_bps, uplink_bps
from omora_gym.slot.assignment import TIE_BREAK, Workspace, assign, workspace
from omora_gym.spaces import layout
from omora_gym.spaces.layout import USUAL_SERVERS
from omora_gym.support.threads import over_envs

# The alternation mostly settles in two or three rounds, but the minimum rate can make it cycle.
MAX_ROUNDS = 10

# A slot's working values: one array (4, U) by device, and one (3, U x M) by link. The second is
# padded to whole vectors, so that the loops over it leave no scalar remainder.
_PRICE, _PREVIOUS, _CPU_HZ, _TX_POWER_W = range(4)
_GAIN, _LINK_POWER_W, _RATE_BPS = range(3)


class Omora(LyapunovAgent):
    """The paper's alternation, with the association solved as an assignment problem."""

    name = "omora"
    max_rounds = MAX_ROUNDS

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        arguments = rows, self.devices, self.capacity, self.V, self.max_rounds, action
        over_envs(_decide, len(rows), self.pairs, *arguments)

    def alternate(
        self, observation: ArrayLike, associate: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The flat action for one observation, with another solver for the association.

        `associate` takes the weights (U, M) of P2.3, divided by V, and gives each device's server.
        """
        (rows,) = self.rows(np.ravel(observation))
        devices, servers = self.devices, len(self.capacity)
        links, values, server = _scratch(len(rows), servers)
        _start(servers, rows, devices, self.V, links, values, server)
        for round_ in range(self.max_rounds):
            weights = np.empty((len(rows), servers))
            _weigh(servers, devices, links, values, weights)
            chosen = np.array(associate(weights), np.int64)
            if _reallocate(servers, round_ == 0, devices, links, chosen, server, values):
                break
        action = np.empty(self._rows_out, np.float32)
        _finish(devices, server, values, action)
        return action.ravel()


@kernel
def _decide(
    first: int,
    end: int,
    rows: np.ndarray,
    devices: np.ndarray,
    capacity: np.ndarray,
    V: float,
    max_rounds: int,
    action: np.ndarray,
) -> None:
    num_devices, servers = len(devices), len(capacity)
    links, values, server = _scratch(num_devices, servers)
    weights, chosen = np.empty((num_devices, servers)), np.empty(num_devices, np.int64)
    scratch = links, values, server, weights, chosen, workspace(num_devices, servers)
    for n in range(first, end):
        if servers == USUAL_SERVERS:
            _alternate(USUAL_SERVERS, rows[n], devices, capacity, V, max_rounds, *scratch)
        else:
            _alternate(servers, rows[n], devices, capacity, V, max_rounds, *scratch)
        _finish(devices, server, values, action[n])


@kernel
def _scratch(num_devices: int, servers: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    links = np.zeros((3, -(-num_devices * servers // 16) * 16))
    return links, np.empty((4, num_devices)), np.empty(num_devices, np.int64)


@inner
def _alternate(
    servers: int,
    rows: np.ndarray,
    devices: np.ndarray,
    capacity: np.ndarray,
    V: float,
    max_rounds: int,
    links: np.ndarray,
    values: np.ndarray,
    server: np.ndarray,
    weights: np.ndarray,
    chosen: np.ndarray,
    work: Workspace,
) -> None:
    _start(servers, rows, devices, V, links, values, server)
    if max_rounds == 0:
        _reallocate(servers, True, devices, links, server, server, values)
    for round_ in range(max_rounds):
        _weigh(servers, devices, links, values, weights)
        assign(servers, weights, capacity, chosen, work)
        if _reallocate(servers, round_ == 0, devices, links, chosen, server, values):
            break


@inner
def _start(
    servers: int,
    rows: np.ndarray,
    devices: np.ndarray,
    V: float,
    links: np.ndarray,
    values: np.ndarray,
    server: np.ndarray,
) -> None:
    """Read the state. The first association is weighed at full power.

    From the previous server's best power instead, a silent device would never see a reason to move.
    """
    gain = links[_GAIN]
    for i in range(len(devices) * servers, len(gain)):
        gain[i] = 0
    for u in range(len(devices)):
        server[u] = layout.previous_server(rows[u], servers)
        values[_PRICE, u] = layout.queue_bits(devices[u], rows[u]) * (1 / V)
        values[_PREVIOUS, u], values[_TX_POWER_W, u] = server[u], devices[u].max_tx_power_w
        for m in range(servers):
            part(gain, u, servers)[m] = rows[u, layout.column(layout.GAIN, m, servers)]
    for i in range(len(gain)):
        gain[i] = layout.feature_gain(gain[i])


@inner
def _weigh(
    servers: int, devices: np.ndarray, links: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> None:
    """The weights of P2.3 over V, up to a constant per device, with the rate to each server."""
    gain, tx_power_w, rate_bps = links[_GAIN], links[_LINK_POWER_W], links[_RATE_BPS]
    bandwidth_hz, noise_floor_w = devices[0].bandwidth_hz, devices[0].noise_floor_w
    for u in range(len(devices)):
        for m in range(servers):
            part(tx_power_w, u, servers)[m] = values[_TX_POWER_W, u]
    for i in range(len(gain)):
        rate_bps[i] = offload_rate_bps(gain[i], tx_power_w[i], bandwidth_hz, noise_floor_w)
    for u in range(len(devices)):
        worth_per_bps, previous = values[_PRICE, u] * devices[u].slot_s, int(values[_PREVIOUS, u])
        for m in range(servers):
            weights[u, m] = -worth_per_bps * part(rate_bps, u, servers)[m]
        weights[u, np.uint64(previous)] -= devices[u].migration_charge + TIE_BREAK


@inner
def _reallocate(
    servers: int,
    is_first: bool,
    devices: np.ndarray,
    links: np.ndarray,
    chosen: np.ndarray,
    server: np.ndarray,
    values: np.ndarray,
) -> bool:
    """Move to the chosen servers and solve P2.1, then P2.2. Returns whether nothing changed.

    Both start from their unconstrained closed forms: carrying the last round's power over would
    stick at full power once the minimum rate binds.
    """
    settled = True
    for u in range(len(devices)):
        if not is_first and chosen[u] == server[u]:
            continue
        server[u], settled = chosen[u], False
        device, price, gain = devices[u], values[_PRICE, u], links[_GAIN, u * servers + server[u]]
        cpu_hz, tx_power_w = best_cpu_hz(device, price), best_tx_power_w(device, gain, price)
        if cpu_hz < device.min_rate_bps * device.cycles_per_bit:
            offload_bps = uplink_bps(device, gain, tx_power_w)
            cpu_hz, tx_power_w, _, _ = meet_min_rate(device, gain, cpu_hz, tx_power_w, offload_bps)
        values[_CPU_HZ, u], values[_TX_POWER_W, u] = cpu_hz, tx_power_w
    return settled


@inner
def _finish(
    devices: np.ndarray, server: np.ndarray, values: np.ndarray, action: np.ndarray
) -> None:
    for u in range(len(devices)):
        cpu_hz, tx_power_w = values[_CPU_HZ, u], values[_TX_POWER_W, u]
        layout.write_action(devices[u], server[u], cpu_hz, tx_power_w, action[u])
