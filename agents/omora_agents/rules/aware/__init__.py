"""Drift plus penalty with the true coupled rates, the server queues and the deadline."""

from typing import Any

import numpy as np

from omora_agents.rules.aware import objective, search
from omora_agents.rules.exact import OmoraPlus
from omora_gym.scenario.prices import bit_price
from omora_gym.spaces import layout, part_columns
from omora_gym.support.threads import over_envs

_RADIOS = {"shared_band": objective.SHARED_BAND, "interference": objective.INTERFERENCE}
_MODELLED = (*_RADIOS, "shared_cpu", "deadline")


class OmoraAware(OmoraPlus):
    """The paper's method carried over to contention. With none, it is `OmoraPlus`."""

    name = "omora-aware"

    def unmodelled_parts(self) -> list[Any]:
        return [part for part in self.scenario.changed_parts if part.kind not in _MODELLED]

    def prepare(self) -> None:
        self._contended = len(self.unmodelled_parts()) < len(self.scenario.changed_parts)
        self._columns = part_columns(self.scenario)

    @property
    def tuning_key(self) -> str:
        return self.name if self._contended else OmoraPlus.name

    def model(self) -> objective.Model:
        """The scenario's parts, as the objective takes them."""
        scenario = self.scenario
        cycles = np.full(scenario.num_servers, np.inf)
        if scenario.servers.kind == "shared_cpu":
            cycles = scenario.servers.cycles(scenario)
        devices_per_server = scenario.num_devices / scenario.num_servers
        per_cycle2 = 1 / (devices_per_server * self.devices["cycles_per_bit"].mean() ** 2)
        return objective.Model(
            radio=_RADIOS.get(scenario.radio.kind, objective.OWN_BAND),
            server_cycles=cycles,
            server_weight=float(per_cycle2 / self.V),
            drop_price=scenario.drop_penalty * bit_price(scenario),
        )

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        if not self._contended:
            return super().decide(rows, action)
        waiting = (
            self._bits(rows, "server_queue", self.scenario.servers.built_in),
            self._bits(rows, "expiring", bool(self.scenario.deadline_slots)),
        )
        arguments = rows, *waiting, self.devices, self.capacity, self.model(), self.V, action
        return over_envs(search.decide, len(rows), self.pairs, *arguments)

    def _bits(self, rows: np.ndarray, name: str, modelled: bool) -> np.ndarray:
        if name not in self._columns or not modelled:
            return np.zeros(rows.shape[:2])
        features = np.ascontiguousarray(rows[:, :, self._columns[name][0]], np.float64)
        return layout.feature_bits(features, self.devices["mean_arrival_bits"]).clip(0)
