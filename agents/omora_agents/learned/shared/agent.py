"""The agent: features, one pass of the network, and the action of the option worth most."""

from typing import NamedTuple

import numpy as np

from omora_agents.base import LyapunovAgent
from omora_agents.learned.network import Network
from omora_agents.learned.shared.features import (
    AMONG_RIVALS,
    OPTIONS,
    SILENT,
    describe,
    describe_rivals,
    sight_of,
)
from omora_gym.compiler import inner, kernel
from omora_gym.compiler.fast_math import exp
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike
from omora_gym.scenario.prices import bit_price, natural_v
from omora_gym.spaces import layout

# For each option the network gives the CPU and power entries of the action, before a tanh, and
# the option's worth in units of `cost_unit`, before any charge for migrating.
CPU, POWER, WORTH = range(3)
OUTPUT_SHAPE = 3, OPTIONS
NUM_OUTPUTS = 3 * OPTIONS
_SCORE_PER_WORTH = 0.125


def cost_unit(scenario: Scenario) -> float:
    """The score's price of a mean arrival."""
    return float(np.mean(bit_price(scenario) * scenario.device_arrival_bits))


class Decision(NamedTuple):
    """How an action came about."""

    features: np.ndarray  # (N, U, inputs)
    servers: np.ndarray  # (N, U, OPTIONS), of each option
    chosen: np.ndarray  # (N, U), the option


class SharedAgent(LyapunovAgent):
    """Every device runs the same network. A larger V shows it shorter queues than there are."""

    name = "shared"
    budget_share = 0.985
    reads_distances = True

    def __init__(self, scenario: ScenarioLike, network: Network, V: float | None = None) -> None:
        self.network = network
        super().__init__(scenario, V)

    def prepare(self) -> None:
        self.sight, self.trained_v = sight_of(self.scenario), natural_v(self.scenario)
        self.migration_charge = self.scenario.migration_charge / cost_unit(self.scenario)

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        self.explain(rows, action)

    def explain(self, rows: np.ndarray, action: np.ndarray) -> Decision:
        """As `decide`, and return what training needs to know of the decision."""
        shape, inputs = rows.shape[:2], self.network.sizes[0]
        features = np.empty((*shape, inputs), np.float32)
        servers, chosen = np.empty((*shape, OPTIONS), np.int64), np.empty(shape, np.int64)
        describe(rows, self.sight, self.trained_v / self.V, features, servers)
        if inputs == AMONG_RIVALS:
            describe_rivals(rows, self.sight, servers, features)
        outputs = self.network(features.reshape(-1, inputs)).reshape(*shape, *OUTPUT_SHAPE)
        _choose(outputs, servers, self.migration_charge, chosen, action)
        return Decision(features, servers, chosen)


@kernel
def _choose(
    outputs: np.ndarray, servers: np.ndarray, charge: float, chosen: np.ndarray, action: np.ndarray
) -> None:
    """A server's score is its worth, so a full one turns away the device that loses least."""
    worth = np.empty(OPTIONS)
    for n in range(len(outputs)):
        for u in range(outputs.shape[1]):
            output, server, row = outputs[n, u], servers[n, u], action[n, u]
            best, least = SILENT, np.inf
            for k in range(OPTIONS - 1, -1, -1):
                worth[k] = output[WORTH, k] - charge * (server[k] != server[SILENT])
                best = k if worth[k] > worth[best] else best
                least = min(least, output[WORTH, k] - charge)
            chosen[n, u] = best
            row[layout.CPU] = _tanh(output[CPU, best])
            row[layout.POWER] = -1.0 if best == SILENT else _tanh(output[POWER, best])
            for m in range(layout.SCORES, len(row)):
                row[m] = _score(least - worth[best])
            for k in range(OPTIONS):
                m = layout.SCORES + server[k]
                row[m] = max(row[m], _score(worth[k] - worth[best]))


@inner
def _score(below_best: float) -> float:
    return max(1 + _SCORE_PER_WORTH * below_best, -1.0)


@inner
def _tanh(x: float) -> float:
    return 1 - 2 / (1 + exp(2 * min(max(np.float64(x), -20.0), 20.0)))
