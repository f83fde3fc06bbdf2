"""The agent that puts the value function into the per-slot solver."""

import numpy as np

from omora_agents.base import LyapunovAgent
from omora_agents.learned.network import Network
from omora_agents.learned.planner.forecast import (
    STEADY,
    WANDERING,
    Sight,
    blank_sight,
    look,
    num_features,
    outlook,
)
from omora_agents.learned.planner.memory import Memory
from omora_agents.learned.planner.value import (
    CANDIDATES,
    NUM_KNOTS,
    NUM_OUTPUTS,
    OUTPUT_SHAPE,
    Curve,
    Units,
    best_decision,
    read_later,
    units,
)
from omora_agents.rules.exact import write_choices
from omora_agents.rules.guided.agent import GuidedAgent
from omora_agents.tuning.values import GIVEN
from omora_gym.assignment import TIE_BREAK, assign, workspace
from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike
from omora_gym.scenario.prices import natural_v
from omora_gym.spaces import layout
from omora_gym.support.errors import InputError


class Planner(LyapunovAgent):
    """Each slot, the least sum of power, migrations and the value W that `network` gives.

    V stretches W along the queue. At the scenario's natural V it is as it was fitted.
    """

    name = "planner"
    budget_share = GuidedAgent.budget_share
    reads_distances = True
    delay_errors = 2.0  # it lets the delay vary much from one layout of servers to another

    def __init__(self, scenario: ScenarioLike, network: Network, V: float | None = None) -> None:
        self.network = network
        super().__init__(scenario, V)

    def prepare(self) -> None:
        by_width = {num_features(horizons): horizons for horizons in (WANDERING, STEADY)}
        first, *_, last = self.network.sizes
        if first not in by_width or last != NUM_OUTPUTS:
            raise InputError(
                f"The policy maps {first} numbers to {last}, but a planner's must map "
                f"{' or '.join(map(str, by_width))} to {NUM_OUTPUTS}."
            )
        self.view = outlook(self.scenario, self.devices, by_width[first])
        self._natural_v = natural_v(self.scenario)
        self._units = units(self.scenario, self.devices)
        self.reset()

    def reset(self) -> None:
        self._memory: Memory | None = None

    def with_v(self, V: float, source: str = GIVEN) -> "Planner":
        other = super().with_v(V, source)
        other.reset()  # or the two would share one memory
        return other

    def observe(self, rows: np.ndarray) -> Sight:
        """Take in a slot's observation rows (N, U, width), and describe them for the network."""
        envs, devices = rows.shape[:2]
        if self._memory is None or len(self._memory.charts) != envs:
            self._memory = Memory(envs, devices, len(self.capacity))
        self._memory.add(rows, self.view)
        sight = blank_sight(envs * devices, self.view)
        look(rows, self._memory.charts, self.view, sight)
        return sight

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        sight = self.observe(rows)
        output = self.network(sight.features).reshape(*rows.shape[:2], *OUTPUT_SHAPE)
        candidates = sight.candidates.reshape(*rows.shape[:2], CANDIDATES)
        knots_bits, price_per_bit = self._units
        unit = Units(knots_bits * (self.V / self._natural_v), price_per_bit)
        _decide(rows, output, candidates, self.devices, self.capacity, unit, action)


class TracedPlanner(Planner):
    """The planner as it was fitted, keeping the state that it enters each slot with."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        super().__init__(scenario, network, natural_v(scenario))
        self.queues: list[np.ndarray] = []  # each (N, U), in mean arrivals
        self.servers: list[np.ndarray] = []

    def observe(self, rows: np.ndarray) -> Sight:
        self.queues.append(np.expm1(rows[..., layout.QUEUE]))
        self.servers.append(
            rows[..., layout.columns(layout.PREVIOUS, len(self.capacity))].argmax(2)
        )
        return super().observe(rows)


@kernel
def _decide(
    rows: np.ndarray,  # (N, U, width)
    output: np.ndarray,  # (N, U, *OUTPUT_SHAPE)
    candidates: np.ndarray,  # (N, U, CANDIDATES)
    devices: np.ndarray,
    capacity: np.ndarray,
    unit: Units,
    action: np.ndarray,  # (N, U, 2 + M), written
) -> None:
    num_devices, servers = len(devices), len(capacity)
    weights, allocations = np.empty((num_devices, servers)), np.empty((num_devices, servers, 2))
    server, work = np.empty(num_devices, np.int64), workspace(num_devices, servers)
    later = Curve(np.empty(NUM_KNOTS), np.empty(NUM_KNOTS), np.empty(NUM_KNOTS))
    for n in range(len(rows)):
        for u in range(num_devices):
            device, row = devices[u], rows[n, u]
            queue_bits = layout.queue_bits(device, row)
            arrival_bits = layout.feature_bits(row[layout.ARRIVAL], device.mean_arrival_bits)
            for rank in range(min(servers, CANDIDATES)):
                read_later(device, unit, u, output[n, u, rank], later)
                m = candidates[n, u, rank]
                gain = layout.feature_gain(row[layout.column(layout.GAIN, m, servers)])
                choice = best_decision(device, gain, queue_bits, arrival_bits, later)
                allocations[u, m, 0], allocations[u, m, 1], weights[u, m] = choice
            # The rest share the last candidate's W. A link that is weaker than a silent one is
            # silent too, which spares most of the work in a large network.
            silent_gain, silent = 0.0, (0.0, 0.0, 0.0)
            for m in range(servers):
                if m in (candidates[n, u, 0], candidates[n, u, 1], candidates[n, u, 2]):
                    continue
                gain = layout.feature_gain(row[layout.column(layout.GAIN, m, servers)])
                choice = silent
                if gain > silent_gain:
                    choice = best_decision(device, gain, queue_bits, arrival_bits, later)
                    if choice[1] == 0:
                        silent_gain, silent = gain, choice
                allocations[u, m, 0], allocations[u, m, 1], weights[u, m] = choice
            weights[u, layout.previous_server(row, servers)] -= device.migration_charge + TIE_BREAK
        assign(weights, capacity, server, work)
        write_choices(devices, server, allocations, action[n])
