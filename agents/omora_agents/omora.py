"""OMORA: closed-form CPU and power, alternated with the association until that settles."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from omora_agents.allocation import best_cpu_hz, best_tx_power_w
from omora_agents.base import LyapunovAgent
from omora_gym import layout
from omora_gym.assignment import TIE_BREAK, assign, workspace
from omora_gym.compiler import inner, kernel
from omora_gym.physics import meet_min_rate, uplink_bps
from omora_gym.threads import over_envs

# The alternation mostly settles in two or three rounds, but the minimum rate can make it cycle.
MAX_ROUNDS = 10

# Rows of a slot's working values, shaped (4, U).
_PRICE, _PREVIOUS, _CPU_HZ, _TX_POWER_W = range(4)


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
        devices, shape = self.devices, (len(rows), len(self.capacity))
        gain, values, server = np.empty(shape), np.empty((4, len(rows))), np.empty(len(rows), int)
        _start(rows, devices, self.V, gain, values, server)
        for round_ in range(self.max_rounds):
            weights = np.empty(shape)
            _weigh(devices, gain, values, weights)
            chosen = np.asarray(associate(weights), np.int64)
            if round_ and np.array_equal(chosen, server):
                break
            server = chosen
            for u in range(len(rows)):
                _allocate(u, devices, gain, server, values)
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
    num_devices, servers = shape = len(devices), len(capacity)
    gain, weights, values = np.empty(shape), np.empty(shape), np.empty((4, num_devices))
    server, chosen = np.empty(num_devices, np.int64), np.empty(num_devices, np.int64)
    work = workspace(num_devices, servers)
    for n in range(first, end):
        _start(rows[n], devices, V, gain, values, server)
        for round_ in range(max_rounds):
            _weigh(devices, gain, values, weights)
            assign(weights, capacity, chosen, work)
            settled = True
            for u in range(num_devices):
                if round_ == 0 or chosen[u] != server[u]:
                    server[u], settled = chosen[u], False
                    _allocate(u, devices, gain, server, values)
            if settled:
                break
        if max_rounds == 0:
            for u in range(num_devices):
                _allocate(u, devices, gain, server, values)
        _finish(devices, server, values, action[n])


@inner
def _start(
    rows: np.ndarray,
    devices: np.ndarray,
    V: float,
    gain: np.ndarray,
    values: np.ndarray,
    server: np.ndarray,
) -> None:
    """Read the state. The first association is weighed at full power.

    From the previous server's best power instead, a silent device would never see a reason to move.
    """
    servers = gain.shape[1]
    for u in range(len(devices)):
        server[u] = layout.previous_server(rows[u], servers)
        values[_PRICE, u] = layout.queue_bits(devices[u], rows[u]) / V
        values[_PREVIOUS, u] = server[u]
        values[_TX_POWER_W, u] = devices[u].max_tx_power_w
        for m in range(servers):
            gain[u, m] = layout.feature_gain(rows[u, layout.column(layout.GAIN, m, servers)])


@inner
def _weigh(devices: np.ndarray, gain: np.ndarray, values: np.ndarray, weights: np.ndarray) -> None:
    """The weights of P2.3 over V, up to a constant per device, with the rate to each server."""
    for u in range(len(devices)):
        device, tx_power_w = devices[u], values[_TX_POWER_W, u]
        worth_per_bps = values[_PRICE, u] * device.slot_s
        for m in range(gain.shape[1]):
            rate_bps = uplink_bps(device, gain[u, m], tx_power_w) if tx_power_w > 0 else 0.0
            weights[u, m] = -worth_per_bps * rate_bps
        weights[u, int(values[_PREVIOUS, u])] -= device.migration_charge + TIE_BREAK


@inner
def _allocate(
    u: int, devices: np.ndarray, gain: np.ndarray, server: np.ndarray, values: np.ndarray
) -> None:
    """P2.1 and then P2.2, from their unconstrained closed forms.

    Carrying the last round's power over would stick at full power once the minimum rate binds.
    """
    device, link, price = devices[u], gain[u, server[u]], values[_PRICE, u]
    cpu_hz, tx_power_w = best_cpu_hz(device, price), best_tx_power_w(device, link, price)
    if cpu_hz < device.min_rate_bps * device.cycles_per_bit:
        cpu_hz, tx_power_w, _, _ = meet_min_rate(device, link, cpu_hz, tx_power_w)
    values[_CPU_HZ, u], values[_TX_POWER_W, u] = cpu_hz, tx_power_w


@inner
def _finish(
    devices: np.ndarray, server: np.ndarray, values: np.ndarray, action: np.ndarray
) -> None:
    for u in range(len(devices)):
        cpu_hz, tx_power_w = values[_CPU_HZ, u], values[_TX_POWER_W, u]
        layout.write_action(devices[u], server[u], cpu_hz, tx_power_w, action[u])
