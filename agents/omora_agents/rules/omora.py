"""OMORA: closed-form CPU and power, alternated with the association until that settles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from omora_agents.base import LyapunovAgent
from omora_gym import physics
from omora_gym.allocation import best_cpu_hz, best_tx_power_w
from omora_gym.assignment import TIE_BREAK, assign, workspace
from omora_gym.compiler import allocating, inner, kernel
from omora_gym.compiler.fast_math import unrolled
from omora_gym.spaces import layout
from omora_gym.support.threads import over_envs

# The alternation mostly settles in two or three rounds, but the minimum rate can make it cycle.
MAX_ROUNDS = 10


class _Plan(NamedTuple):
    """One env's problem, and the answer so far. Each is shaped (U,) unless it says otherwise."""

    price: np.ndarray  # of a bit: Q / V
    previous: np.ndarray
    gain: np.ndarray  # (U, M)
    weights: np.ndarray  # (U, M), of P2.3
    server: np.ndarray
    cpu_hz: np.ndarray
    tx_power_w: np.ndarray


class Omora(LyapunovAgent):
    """The paper's alternation, with the association solved as an assignment problem."""

    name = "omora"
    max_rounds = MAX_ROUNDS

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        arguments = rows, self.devices, unrolled(self.capacity), self.V, self.max_rounds, action
        over_envs(_decide, len(rows), self.pairs, *arguments)

    def alternate(
        self, observation: ArrayLike, associate: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The flat action for one observation, with another solver for the association.

        `associate` takes the weights (U, M) of P2.3, divided by V, and gives each device's server.
        """
        (rows,) = self.rows(np.ravel(observation))
        plan = _empty_plan(len(rows), len(self.capacity))
        _start(self.devices, len(self.capacity), rows, self.V, plan)
        for _ in range(self.max_rounds):
            _weigh(self.devices, len(self.capacity), plan)
            if not _reallocate(self.devices, np.array(associate(plan.weights.copy())), plan):
                break
        action = np.empty(self._rows_out, np.float32)
        _write(self.devices, plan, action)
        return self.action_layout.join(action[None], {})[0]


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
    plan, work = _empty_plan(len(devices), len(capacity)), workspace(len(devices), len(capacity))
    chosen = np.empty(len(devices), np.int64)
    for n in range(first, end):
        _start(devices, len(capacity), rows[n], V, plan)
        if max_rounds == 0:
            _reallocate(devices, plan.previous, plan)
        for _ in range(max_rounds):
            _weigh(devices, len(capacity), plan)
            assign(plan.weights, capacity, chosen, work)
            if not _reallocate(devices, chosen, plan):
                break
        _write(devices, plan, action[n])


@allocating
def _empty_plan(num_devices: int, servers: int) -> _Plan:
    return _Plan(
        price=np.empty(num_devices),
        previous=np.empty(num_devices, np.int64),
        gain=np.empty((num_devices, servers)),
        weights=np.empty((num_devices, servers)),
        server=np.empty(num_devices, np.int64),
        cpu_hz=np.empty(num_devices),
        tx_power_w=np.empty(num_devices),
    )


@inner
def _start(devices: np.ndarray, servers: int, rows: np.ndarray, V: float, plan: _Plan) -> None:
    """Read the state. The first association is weighed at full power.

    From the previous server's best power instead, a silent device would never see a reason to move.
    """
    for u in range(len(devices)):
        plan.price[u] = layout.queue_bits(devices[u], rows[u]) * (1 / V)
        plan.previous[u], plan.server[u] = layout.previous_server(rows[u], servers), -1
        plan.tx_power_w[u] = devices[u].max_tx_power_w
        for m in range(servers):
            plan.gain[u, m] = rows[u, layout.column(layout.GAIN, m, servers)]
    for link in range(plan.gain.size):
        plan.gain.flat[link] = layout.feature_gain(plan.gain.flat[link])


@inner
def _weigh(devices: np.ndarray, servers: int, plan: _Plan) -> None:
    """The weights of P2.3 over V, up to a constant per device, with the rate to each server."""
    weights, band_hz, noise_w = plan.weights, devices[0].bandwidth_hz, devices[0].noise_floor_w
    for u in range(len(devices)):
        tx_power_w = plan.tx_power_w[u]
        for m in range(servers):
            weights[u, m] = plan.gain[u, m] * tx_power_w
    for link in range(weights.size):  # from received power to rate, in a loop that is vectorised
        weights.flat[link] = physics.offload_rate_bps(1.0, weights.flat[link], band_hz, noise_w)
    for u in range(len(devices)):
        price_per_bps = plan.price[u] * devices[u].slot_s
        for m in range(servers):
            weights[u, m] *= -price_per_bps
        weights[u, plan.previous[u]] -= devices[u].migration_charge + TIE_BREAK


@inner
def _reallocate(devices: np.ndarray, chosen: np.ndarray, plan: _Plan) -> bool:
    """Move to the chosen servers and solve P2.1, then P2.2. Returns whether anything changed.

    Both start from their unconstrained closed forms: carrying the last round's power over would
    stick at full power once the minimum rate binds.
    """
    changed = False
    for u in range(len(devices)):
        if chosen[u] == plan.server[u]:
            continue
        device, price, gain = devices[u], plan.price[u], plan.gain[u, chosen[u]]
        cpu_hz, tx_power_w = best_cpu_hz(device, price), best_tx_power_w(device, gain, price)
        if cpu_hz < physics.cpu_for_min_rate_hz(device, 0.0):
            uplink_bps = physics.uplink_bps(device, gain, tx_power_w)
            cpu_hz = max(cpu_hz, physics.cpu_for_min_rate_hz(device, uplink_bps))
        if cpu_hz > device.max_cpu_hz:
            cpu_hz = device.max_cpu_hz
            tx_power_w = max(tx_power_w, physics.tx_power_for_min_rate_w(device, gain))
        plan.server[u], plan.cpu_hz[u], plan.tx_power_w[u] = chosen[u], cpu_hz, tx_power_w
        changed = True
    return changed


@inner
def _write(devices: np.ndarray, plan: _Plan, action: np.ndarray) -> None:
    for u in range(len(devices)):
        cpu_hz, tx_power_w = plan.cpu_hz[u], plan.tx_power_w[u]
        layout.write_action(devices[u], plan.server[u], cpu_hz, tx_power_w, action[u])
