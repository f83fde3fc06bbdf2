"""Drift plus penalty with the true coupled rates, the server queues and the deadline."""

from functools import cached_property
from typing import Any

import numpy as np

from omora_agents.rules.aware.solver import Prices, Solver, is_modelled, not_forecast
from omora_agents.rules.exact import OmoraPlus


class OmoraAware(OmoraPlus):
    """The paper's method carried over to contention. With none, it is `OmoraPlus`."""

    name = "omora-aware"

    def unmodelled_parts(self) -> list[Any]:
        return [part for part in self.scenario.changed_parts if not is_modelled(part)]

    def blind_to(self) -> list[str]:
        names = super().blind_to()
        return not_forecast(names, self.scenario) if self._contended else names

    @cached_property
    def _contended(self) -> bool:
        return any(map(is_modelled, self.scenario.changed_parts))

    def prepare(self) -> None:
        self._solver = Solver(self.scenario)

    @property
    def tuning_key(self) -> str:
        return self.name if self._contended else OmoraPlus.name

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        if not self._contended:
            return super().decide(rows, action)
        price = self._solver.queue_bits(rows) / self.V
        return self._solver.solve(rows, Prices(price[..., None], self.V), action)
