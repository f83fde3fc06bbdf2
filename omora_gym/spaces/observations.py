"""The built-in kinds of observation."""

from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box, Dict

from omora_gym import spaces
from omora_gym.scenario import Scenario
from omora_gym.spaces import layout
from omora_gym.spaces.interface import Observation, repeated
from omora_gym.support.errors import InputError

_LINKS = {
    "gain": layout.GAIN,
    "mean_gain": layout.MEAN_GAIN,
    "gain_trend": layout.TREND,
    "previous_server": layout.PREVIOUS,
}


class FlatObservation(Observation):
    """One row for each device, end to end."""

    kind: ClassVar[str] = "flat"

    def device_space(self, scenario: Scenario) -> Box:
        return spaces.observation_space(scenario, rows=1)

    def encode(self, rows: np.ndarray, scenario: Scenario) -> np.ndarray:
        return rows


class DictObservation(Observation):
    """The same numbers by name: (U,) for devices and (U, M) for links."""

    kind: ClassVar[str] = "dict"

    def device_space(self, scenario: Scenario) -> Dict:
        row = spaces.observation_space(scenario, rows=1)
        return Dict(
            {
                name: Box(np.atleast_1d(row.low[place]), np.atleast_1d(row.high[place]))
                for name, place in _places(scenario).items()
            }
        )

    def space(self, scenario: Scenario) -> Dict:
        own, rows = self.device_space(scenario), (scenario.num_devices,)
        links = (*rows, scenario.num_servers)
        return Dict(
            {
                name: repeated(own[name], links if isinstance(place, slice) else rows)
                for name, place in _places(scenario).items()
            }
        )

    def encode(self, rows: np.ndarray, scenario: Scenario) -> dict[str, np.ndarray]:
        return {name: rows[..., place].copy() for name, place in _places(scenario).items()}


def _places(scenario: Scenario) -> dict[str, int | slice]:
    """Where each named quantity stands in a row."""
    places: dict[str, int | slice] = {"queue": layout.QUEUE, "arrival": layout.ARRIVAL}
    places |= {name: layout.columns(group, scenario.num_servers) for name, group in _LINKS.items()}
    for name, (place, _) in spaces.part_columns(scenario).items():
        if name in places:
            raise InputError(f"A part observes {name!r}, which every dict has. Rename the column.")
        places[name] = place
    return places
