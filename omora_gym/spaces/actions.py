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
from omora_gym.spaces.interface import Action
from omora_gym.support.errors import InputError
from omora_gym.support.settings import Count, Share

if TYPE_CHECKING:
    from omora_gym.slot.state import Slot

MAX_LEVELS = 10_000
Levels = Annotated[
    Annotated[Count, Field(ge=2, le=MAX_LEVELS), Tag("<count>")]
    | Annotated[tuple[Share, ...], Field(min_length=1, max_length=MAX_LEVELS), Tag("<shares>")],
    Discriminator(lambda value: "<shares>" if isinstance(value, list | tuple) else "<count>"),
]


class ContinuousAction(Action):
    """A row of CPU, power and M server scores for each device: what the simulator reads."""

    kind: ClassVar[str] = "continuous"

    def device_space(self, scenario: Scenario) -> Box:
        return spaces.action_space(scenario, rows=1)

    def decode(self, action: np.ndarray, slot: "Slot") -> np.ndarray:
        return action.reshape(len(action), -1)


class DiscreteAction(Action):
    """A server, a CPU level and a power level for each device.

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
        return MultiDiscrete([scenario.num_servers, *map(len, self._entries())])

    def decode(self, action: np.ndarray, slot: "Slot") -> np.ndarray:
        return _from_levels(action, *self._entries(), len(slot.capacity))

    def nearest(self, action: ArrayLike, scenario: Scenario) -> np.ndarray:
        """A continuous action, or a batch, rounded to its best-scored servers and these levels."""
        width = spaces.action_width(scenario)
        batch = np.shape(action)[:-1]
        rows = spaces.as_action(action, (*batch, scenario.num_devices * width))
        if not np.isfinite(rows).all():
            raise InputError("The action holds NaN or infinity.")
        rows = rows.reshape(*batch, -1, width)
        cpu, power = (
            np.searchsorted((entries[1:] + entries[:-1]) / 2, rows[..., column])
            for column, entries in zip((layout.CPU, layout.POWER), self._entries(), strict=True)
        )
        server = rows[..., layout.SCORES :].argmax(axis=-1)
        return np.stack([server, cpu, power], axis=-1).reshape(*batch, -1)

    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        return _level_entries(self.cpu_levels, self.power_levels)


@cache
def _level_entries(cpu: int | tuple, power: int | tuple) -> tuple[np.ndarray, np.ndarray]:
    """The CPU's and the power's levels, as entries of the continuous action."""
    cpu_x = np.linspace(0, 1, cpu) if isinstance(cpu, int) else np.array(cpu)
    power_x = np.linspace(0, 1, power) if isinstance(power, int) else np.cbrt(power)
    return (2 * cpu_x - 1).astype(np.float32), (2 * power_x - 1).astype(np.float32)


class HybridAction(Action):
    """A `server` for each device, and an `allocation`: the continuous action's CPU and power."""

    kind: ClassVar[str] = "hybrid"

    def device_space(self, scenario: Scenario) -> Dict:
        return Dict({"server": Discrete(scenario.num_servers), "allocation": Box(-1, 1, (2,))})

    def decode(self, action: dict[str, np.ndarray], slot: "Slot") -> np.ndarray:
        return _from_hybrid(action["server"], action["allocation"], len(slot.capacity))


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
