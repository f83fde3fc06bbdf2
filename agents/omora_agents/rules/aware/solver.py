"""The per-slot solver under contention. The agents that use it differ only in their prices."""

import math
from typing import Any, NamedTuple

import numpy as np

from omora_agents.rules.aware import leftover, objective
from omora_agents.rules.aware.forecast import can_forecast, expected_gains
from omora_agents.rules.aware.objective import Model, Plan
from omora_agents.rules.aware.search import search
from omora_gym import physics
from omora_gym.allocation import break_even_gain
from omora_gym.assignment import assign, workspace
from omora_gym.compiler import inner, kernel
from omora_gym.scenario import Scenario
from omora_gym.scenario.devices import device_constants
from omora_gym.scenario.prices import bit_price
from omora_gym.slot.handover import gap_slots
from omora_gym.spaces import layout, part_columns
from omora_gym.support.threads import over_envs

# Whether the senders of a cell split its band, interfere within it, and interfere with other cells.
_RADIOS = {
    "shared_band": (True, False, False),
    "interference": (False, True, True),
    "cellular": (True, False, True),
}
_OWN_BAND = False, False, False
_MODELLED = (*_RADIOS, "shared_cpu", "deadline", "handover")
_ONE_KNOT = np.zeros(1)
_LEAST_BONUS = 0.1  # for staying on a server whose link is of no use
# The margin under the delay budget, which the tuned rule and the planner share: see LyapunovAgent.
BUDGET_SHARE, DELAY_ERRORS = 0.98, 2.0


def is_modelled(part: Any) -> bool:
    """Whether the solver knows this part of a scenario."""
    return part.built_in and part.kind in _MODELLED


def not_forecast(names: list[str], scenario: Scenario) -> list[str]:
    """The names from `LyapunovAgent.blind_to`, less the gains' delay if the solver forecasts it."""
    return [name for name in names if name != "csi_delay_slots" or not can_forecast(scenario)]


class Prices(NamedTuple):
    """What an agent charges for the work that a slot leaves undone."""

    leftover: np.ndarray  # (N, U, K): the price of a bit in a device's queue, at each knot
    server_v: float  # a backlog of S bits at a server costs S^2 / (2 server_v U / M)
    server_price: float = 0.0  # and this for each bit
    knots: np.ndarray = _ONE_KNOT  # (K,), in mean arrivals
    migration_weight: float = 1.0  # on the scenario's charge


class _Problems(NamedTuple):
    """A batch of slots, as the kernel reads them."""

    rows: np.ndarray  # (N, U, width)
    gain: np.ndarray  # (N, U, M), as features
    heard_gain: np.ndarray
    server_queue_bits: np.ndarray  # (N, U)
    expiring_bits: np.ndarray
    start: np.ndarray  # (N, U): the servers that the search starts from
    staying_share: np.ndarray  # (N, U): of the slot, in which a device that stays can send
    moving_share: float
    prices: np.ndarray  # (N, U, K)
    knots: np.ndarray  # (K,)
    drop_price: np.ndarray  # (U,)
    migration_weight: float
    cycles: np.ndarray  # (M,)
    capacity: np.ndarray


class Solver:
    """Chooses servers, powers and CPU frequencies for the least cost at an agent's prices."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.devices = scenario, device_constants(scenario)
        self._kinds = {part.kind for part in scenario.changed_parts if is_modelled(part)}
        self._columns = part_columns(scenario)
        self._radio = next((_RADIOS[kind] for kind in self._kinds & _RADIOS.keys()), _OWN_BAND)
        self._bit_price = bit_price(scenario)
        self._drop_price = scenario.drop_penalty * self._bit_price
        self._cycles_per_bit = float(self.devices["cycles_per_bit"].mean())
        self._capacity = scenario.capacities
        self.server_cycles = np.full(scenario.num_servers, np.inf)
        if "shared_cpu" in self._kinds:
            self.server_cycles = scenario.servers.cycles(scenario)

    def queue_bits(self, rows: np.ndarray) -> np.ndarray:
        """Each device's own queue (N, U), from observation rows (N, U, width)."""
        return _queue_bits(self.devices, rows)

    def server_queue_bits(self, rows: np.ndarray) -> np.ndarray:
        """Each device's queue at its server."""
        return self._part_bits(rows, "shared_cpu", "server_queue")

    def expiring_bits(self, rows: np.ndarray) -> np.ndarray:
        """The work that is dropped unless this slot serves it."""
        return self._part_bits(rows, "deadline", "expiring")

    def arrival(self, rows: np.ndarray) -> np.ndarray:
        """This slot's arrival, in mean arrivals."""
        return layout.feature_bits(rows[:, :, layout.ARRIVAL].astype(np.float64), 1.0).clip(0)

    def solve(self, rows: np.ndarray, prices: Prices, action: np.ndarray) -> None:
        """Fill `action` (N, U, 2 + M)."""
        scenario = self.scenario
        start, staying_share, moving_share = self._handovers(rows)
        problems = _Problems(
            rows,
            *expected_gains(rows, scenario),
            self.server_queue_bits(rows),
            self.expiring_bits(rows),
            start=start,
            staying_share=staying_share,
            moving_share=moving_share,
            prices=np.ascontiguousarray(prices.leftover, np.float64),
            knots=prices.knots,
            drop_price=self._drop_price,
            migration_weight=float(prices.migration_weight),
            cycles=self.server_cycles,
            capacity=self._capacity,
        )
        per_server = scenario.num_devices / scenario.num_servers
        model = Model(
            *self._radio,
            server_price=float(prices.server_price / self._cycles_per_bit),
            server_weight=float(1 / (per_server * self._cycles_per_bit**2) / prices.server_v),
        )
        over_envs(_solve, len(rows), scenario.num_pairs, self.devices, model, problems, action)

    def _handovers(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The servers to start from, and the share of the slot for sending there and elsewhere.

        If the gap takes a whole slot, a move never pays within the slot, and the search would make
        none. The servers are then chosen first, by their mean gains.
        """
        servers, gap = self.scenario.num_servers, gap_slots(self.scenario)
        start = previous = rows[:, :, layout.columns(layout.PREVIOUS, servers)].argmax(axis=2)
        gap_left = np.zeros(rows.shape[:2])
        if gap > 1:  # the column is a float32 share of the gap
            gap_left += (gap * rows[:, :, self._columns["handover_gap"][0]]).round(4)
        if gap >= 1:
            start = _by_mean_gain(self.devices, self._bit_price, self._capacity, rows, previous)
        return start, np.maximum(1 - gap_left, 0.0) * (start == previous), max(1.0 - gap, 0.0)

    def _part_bits(self, rows: np.ndarray, kind: str, name: str) -> np.ndarray:
        if kind not in self._kinds:
            return np.zeros(rows.shape[:2])
        features = np.ascontiguousarray(rows[:, :, self._columns[name][0]], np.float64)
        return layout.feature_bits(features, self.devices["mean_arrival_bits"]).clip(0)


@kernel
def _solve(
    first: int, end: int, devices: np.ndarray, model: Model, problems: _Problems, action: np.ndarray
) -> None:
    """Write the actions of the envs from `first` up to `end`."""
    plan = objective.empty_plan(len(devices), len(problems.cycles), len(problems.knots))
    for m, server in enumerate(plan.servers):
        server.cycles, server.capacity = problems.cycles[m], problems.capacity[m]
    for n in range(first, end):
        for u in range(len(devices)):
            _read(devices[u], model, problems, n, u, plan)
        search(devices, model, plan)
        for u in range(len(devices)):
            device, own = devices[u], plan.own[u]
            cpu_hz = own.local_bits * own.hz_per_bit
            layout.write_action(device, own.server, cpu_hz, own.applied_w, action[n, u])


@inner
def _read(
    device: physics.Device, model: Model, problems: _Problems, n: int, u: int, plan: Plan
) -> None:
    """One device's state. It starts on its previous server, with its radio off."""
    own, curve, row = plan.own[u], plan.curves[u], problems.rows[n, u]
    own.queue_bits = layout.queue_bits(device, row)
    own.server_queue_bits = problems.server_queue_bits[n, u]
    own.expiring_bits, own.drop_price = problems.expiring_bits[n, u], problems.drop_price[u]
    own.migration_charge = problems.migration_weight * device.migration_charge
    own.hz_per_bit = device.cycles_per_bit / device.slot_s
    own.most_bits = device.max_cpu_hz / own.hz_per_bit
    own.must_send = physics.cpu_for_min_rate_hz(device, 0.0) > device.max_cpu_hz
    own.raised = own.must_send and not (model.splits_band or model.hears_other_cells)
    own.previous = own.server = problems.start[n, u]
    own.tx_power_w = own.uplink_bits = 0.0
    for m in range(len(plan.servers)):
        link = plan.links[u, m]
        link.gain = layout.feature_gain(problems.gain[n, u, m])
        link.heard_gain = layout.feature_gain(problems.heard_gain[n, u, m])
        link.sending_share = problems.moving_share
    plan.links[u, own.previous].sending_share = problems.staying_share[n, u]

    leftover.fill_curve(device, problems.knots, problems.prices[n, u], curve)
    own.solved_w = objective.STALE
    leftover_bits = physics.unserved_bits(
        own.queue_bits, objective.best_local_bits(device, plan, u)
    )
    own.price = leftover.price_at(curve, leftover_bits)
    own.wanted_bits = leftover.cpu_bits_at(device, own.price)
    own.urgent_bits = leftover.cpu_bits_at(device, own.price + own.drop_price)


@kernel
def _by_mean_gain(
    devices: np.ndarray,
    price: np.ndarray,  # (U,), of a bit
    capacity: np.ndarray,
    rows: np.ndarray,
    previous: np.ndarray,  # (N, U)
) -> np.ndarray:
    """The servers (N, U) with the greatest sum of log(1 + mean gain / the gain that pays).

    A device gets a bonus for staying, so it moves to a strong link only for about twice the gain.
    """
    servers, chosen = len(capacity), np.empty_like(previous)
    cost, work = np.empty((len(devices), servers)), workspace(len(devices), servers)
    for n in range(len(rows)):
        for u in range(len(devices)):
            pays = break_even_gain(devices[u], price[u])
            for m in range(servers):
                gain = layout.feature_gain(rows[n, u, layout.column(layout.MEAN_GAIN, m, servers)])
                cost[u, m] = -math.log1p(gain / pays)
            own = cost[u, previous[n, u]]
            cost[u, previous[n, u]] -= _LEAST_BONUS + math.log(2) * min(-own, 1.0)
        assign(cost, capacity, chosen[n], work)
    return chosen


@kernel
def _queue_bits(devices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    bits = np.empty(rows.shape[:2])
    for n in range(len(rows)):
        for u in range(len(devices)):
            bits[n, u] = layout.queue_bits(devices[u], rows[n, u])
    return bits
