"""The kinds of action in which the agent sets the CPU and the power itself."""

from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete
from numpy.typing import ArrayLike
from pydantic import Discriminator, Field, Tag, field_validator

from omora_gym import spaces
from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.spaces import layout
from omora_gym.spaces.controls import MAX_LEVELS, ActionLayout, Choice
from omora_gym.spaces.interface import Action
from omora_gym.support.errors import InputError
from omora_gym.support.settings import Count, Share

if TYPE_CHECKING:
    from omora_gym.slot.state import Slot

Levels = Annotated[
    Annotated[Count, Field(ge=2, le=MAX_LEVELS), Tag("<count>")]
    | Annotated[tuple[Share, ...], Field(min_length=1, max_length=MAX_LEVELS), Tag("<shares>")],
    Discriminator(lambda value: "<shares>" if isinstance(value, list | tuple) else "<count>"),
]


class ContinuousAction(Action):
    """A row of CPU, power, M server scores and controls for each device, as the simulator reads."""

    kind: ClassVar[str] = "continuous"

    def device_space(self, scenario: Scenario) -> Box:
        return spaces.action_space(scenario, rows=1)

    def decode(self, action: np.ndarray, slot: "Slot") -> np.ndarray:
        places = slot.action_layout
        actions = places.join(action[..., : places.paper_width], {})
        places.rows(actions)[:] = action
        return actions

    def network_space(self, scenario: Scenario) -> Box | None:
        places = ActionLayout(scenario)
        return Box(-1, 1, (places.size - places.rows_size,)) if places.of_network else None

    def decode_network(self, action: np.ndarray, slot: "Slot") -> dict[str, np.ndarray]:
        places = slot.action_layout
        values = places.read(np.pad(action, [(0, 0), (places.rows_size, 0)]))
        return {name: values[name] for name in places.of_network}


class LevelledAction(Action):
    """A kind of action in which each control is a choice of evenly spaced levels."""

    def network_space(self, scenario: Scenario) -> MultiDiscrete | None:
        places = ActionLayout(scenario)
        return MultiDiscrete(places.level_counts(places.of_network)) if places.of_network else None

    def decode_network(self, action: np.ndarray, slot: "Slot") -> dict[str, np.ndarray]:
        return slot.action_layout.from_levels(action, slot.action_layout.of_network)


class DiscreteAction(LevelledAction):
    """A server, a CPU level, a power level and a level of each control, for each device.

    Levels are a rising list of shares of the device's maximum, or a count. That many are then
    spaced evenly over the continuous action's range, and so lie closest at low powers.
    """

    kind: ClassVar[str] = "discrete"
    cpu_levels: Levels = 16
    power_levels: Levels = 16

    @field_validator("cpu_levels", "power_levels")
    @classmethod
    def _rising(cls, levels: Any) -> Any:
        if isinstance(levels, tuple) and any(low >= high for low, high in pairwise(levels)):
            raise ValueError("each level should be above the one before")
        return levels

    def device_space(self, scenario: Scenario) -> MultiDiscrete:
        places = ActionLayout(scenario)
        controls = places.level_counts(places.of_devices)
        return MultiDiscrete([scenario.num_servers, *map(len, self._entries()), *controls])

    def decode(self, action: np.ndarray, slot: "Slot") -> np.ndarray:
        places, rows = (
            slot.action_layout,
            _from_levels(action, *self._entries(), len(slot.capacity)),
        )
        return places.join(rows, places.from_levels(action[..., 3:], places.of_devices))

    def nearest(self, action: ArrayLike, scenario: Scenario) -> np.ndarray:
        """A continuous action, or a batch, rounded to its best-scored servers and these levels."""
        places, batch = ActionLayout(scenario), np.shape(action)[:-1]
        actions = spaces.as_action(action, (*batch, places.size))
        if not np.isfinite(actions).all():
            raise InputError("The action holds NaN or infinity.")
        rows = places.rows(actions)
        cpu, power = (
            np.searchsorted((entries[1:] + entries[:-1]) / 2, rows[..., column])
            for column, entries in zip((layout.CPU, layout.POWER), self._entries(), strict=True)
        )
        server = rows[..., layout.SCORES : places.paper_width].argmax(axis=-1)
        values = places.read(actions)
        levels = {name: c.nearest_level(values[name]) for name, c in places.controls.items()}
        devices = np.stack([server, cpu, power, *(levels[n] for n in places.of_devices)], axis=-1)
        pieces = [devices, *(levels[name] for name in places.of_network)]
        return np.concatenate([each.reshape(*batch, -1) for each in pieces], axis=-1)

    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        return _level_entries(self.cpu_levels, self.power_levels)


@cache
def _level_entries(cpu: int | tuple, power: int | tuple) -> tuple[np.ndarray, np.ndarray]:
    """The CPU's and the power's levels, as entries of the continuous action."""
    cpu_x = np.linspace(0, 1, cpu) if isinstance(cpu, int) else np.array(cpu)
    power_x = np.linspace(0, 1, power) if isinstance(power, int) else np.cbrt(power)
    return (2 * cpu_x - 1).astype(np.float32), (2 * power_x - 1).astype(np.float32)


class HybridAction(Action):
    """A `server` for each device, and an `allocation`: the continuous action's CPU and power.

    Each control is one more key. Its range is -1 to 1, and a `Choice` is a whole number.
    """

    kind: ClassVar[str] = "hybrid"

    def device_space(self, scenario: Scenario) -> Dict:
        own = {"server": Discrete(scenario.num_servers), "allocation": Box(-1, 1, (2,))}
        return Dict(own | _keyed_spaces(ActionLayout(scenario).of_devices))

    def decode(self, action: dict[str, np.ndarray], slot: "Slot") -> np.ndarray:
        rows = _from_hybrid(action["server"], action["allocation"], len(slot.capacity))
        return slot.action_layout.join(rows, _keyed_values(action, slot.action_layout.of_devices))

    def network_space(self, scenario: Scenario) -> Dict | None:
        controls = ActionLayout(scenario).of_network
        return Dict(_keyed_spaces(controls)) if controls else None

    def decode_network(self, action: dict[str, np.ndarray], slot: "Slot") -> dict[str, np.ndarray]:
        return _keyed_values(action, slot.action_layout.of_network)


def _keyed_spaces(controls: dict[str, Any]) -> dict[str, Any]:
    return {
        name: Discrete(c.options) if isinstance(c, Choice) else Box(-1, 1, c.shape or ())
        for name, c in controls.items()
    }


def _keyed_values(action: dict[str, np.ndarray], controls: dict[str, Any]) -> dict[str, np.ndarray]:
    return {
        name: action[name] if isinstance(c, Choice) else c.scaled(action[name].clip(-2, 2))
        for name, c in controls.items()
    }


@kernel
def _from_levels(
    action: np.ndarray, cpu: np.ndarray, power: np.ndarray, servers: int
) -> np.ndarray:
    envs, devices, _ = action.shape
    rows = np.empty((envs, devices, layout.SCORES + servers), np.float32)
    for n in range(envs):
        for u in range(devices):
            layout.write_entries(
                action[n, u, 0], cpu[action[n, u, 1]], power[action[n, u, 2]], rows[n, u]
            )
    return rows.reshape(envs, -1)


@kernel
def _from_hybrid(server: np.ndarray, allocation: np.ndarray, servers: int) -> np.ndarray:
    envs, devices = server.shape
    rows = np.empty((envs, devices, layout.SCORES + servers), np.float32)
    for n in range(envs):
        for u in range(devices):
            layout.write_entries(server[n, u], allocation[n, u, 0], allocation[n, u, 1], rows[n, u])
    return rows.reshape(envs, -1)
