"""The planner under contention: a learned price of leftover work, in `omora-aware`'s solver."""

import math
from typing import Any

import numpy as np

from omora_agents.base import LyapunovAgent
from omora_agents.learned.network import Network
from omora_agents.learned.planner.rivals import EARLIER_ARRIVALS, NUM_FEATURES, Seen, describe
from omora_agents.rules.aware.deadlines import remember
from omora_agents.rules.aware.forecast import can_forecast, fade_kept
from omora_agents.rules.aware.solver import (
    BUDGET_SHARE,
    DELAY_ERRORS,
    Prices,
    Solver,
    is_modelled,
    not_forecast,
)
from omora_gym.allocation import break_even_gain
from omora_gym.scenario.files import ScenarioLike
from omora_gym.scenario.prices import bit_price, natural_v
from omora_gym.spaces import layout

# The leftover queues, in mean arrivals, at which the network gives the price of a bit.
KNOTS = np.array([0, 0.5, 1, 2, 3, 4.5, 7, 12, 40])
# A backlog of S mean arrivals at a server costs as much as a S + b S^2 / 2 of them at the score's
# price of a bit. These two are not learned: they were chosen on tuning seeds.
_SERVER_PRICE, _SERVER_WEIGHT = 0.02, 0.01


class ContentionPlanner(LyapunovAgent):
    """`network` gives what a leftover bit will cost from the next slot on, at each of `KNOTS`.

    Waiting until that slot adds `holding_share`. Both are shares of the score's price of a bit. V
    divides every price, and at the scenario's natural V they are as they were learned.
    """

    name = "planner"
    budget_share, delay_errors = BUDGET_SHARE, DELAY_ERRORS

    def __init__(
        self, scenario: ScenarioLike, network: Network, holding_share: float, V: float | None = None
    ) -> None:
        self.network, self.holding_share = network, holding_share
        super().__init__(scenario, V)

    def unmodelled_parts(self) -> list[Any]:
        return [part for part in self.scenario.changed_parts if not is_modelled(part)]

    def blind_to(self) -> list[str]:
        return not_forecast(super().blind_to(), self.scenario)

    def prepare(self) -> None:
        scenario = self.scenario
        self._solver, self._bit_price = Solver(scenario), bit_price(scenario)
        self._natural_v = natural_v(scenario)
        pairs = zip(self.devices, self._bit_price, strict=True)
        gains = [break_even_gain(*pair) for pair in pairs]
        self._threshold = np.array([layout.gain_feature(math.log(g)) for g in gains], np.float64)
        self.reset()

    def reset(self) -> None:
        self._arrivals: np.ndarray | None = None

    def features(self, rows: np.ndarray) -> np.ndarray:
        """Take in a slot's observation rows (N, U, width), and describe them for the network."""
        solver, mean_bits = self._solver, self.devices["mean_arrival_bits"]
        queues = solver.queue_bits(rows) / mean_bits, solver.server_queue_bits(rows) / mean_bits
        self._arrivals = remember(self._arrivals, solver.arrival(rows), EARLIER_ARRIVALS)
        # Earlier arrivals matter only while they wait under a deadline. Forgetting the rest also
        # forgets the last episode, when a vector env restarts without telling the agent.
        waits = (queues[0] + queues[1] > 0) & (self.scenario.device_deadline_slots > 0)
        self._arrivals[~waits, 1:] = 1.0
        kept = fade_kept(self.scenario, 1) if can_forecast(self.scenario) else 0.0
        return describe(Seen(rows, *queues, self._arrivals, self._threshold, self.capacity, kept))

    def price_shares(self, rows: np.ndarray) -> np.ndarray:
        """The price at each knot (N, U, K), over the score's price of a bit."""
        outputs = self.network(self.features(rows).reshape(-1, NUM_FEATURES))
        steps = np.log1p(np.exp(outputs.clip(-30, 30)))
        return self.holding_share + steps.cumsum(axis=1).reshape(*rows.shape[:2], len(KNOTS))

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        scenario, price = self.scenario, self._bit_price * (self._natural_v / self.V)
        per_server = scenario.num_devices / scenario.num_servers
        prices = Prices(
            leftover=self.price_shares(rows) * price[:, None],
            knots=KNOTS,
            server_price=_SERVER_PRICE * price.mean(),
            server_v=scenario.mean_arrival_bits / (_SERVER_WEIGHT * per_server * price.mean()),
        )
        self._solver.solve(rows, prices, action)
