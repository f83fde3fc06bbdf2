"""What a kind of action or of observation provides.

A kind is frozen, and its fields are its parameters. It gives one device's space, and converts a
batch whose arrays begin with the axes (N, U). Every interface follows from that.
"""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Space

from omora_gym.scenario import Scenario
from omora_gym.scenario.model import Model

if TYPE_CHECKING:
    from omora_gym.slot.state import Slot

ARRAY_SPACES = (Box, Discrete, MultiBinary, MultiDiscrete)


class Kind(Model):
    """A form of the agent's action or observation. It changes neither the physics nor the score."""

    def for_scenario(self, scenario: Scenario) -> Self:
        """The same kind with every unset parameter at its default for the scenario."""
        return self

    @abstractmethod
    def device_space(self, scenario: Scenario) -> Space:
        """One device's `Box`, `Discrete`, `MultiBinary` or `MultiDiscrete`, or a `Dict` of them."""

    def space(self, scenario: Scenario) -> Space:
        """The network's: the devices' end to end, or in a `Dict` along a first axis."""
        own, count = self.device_space(scenario), scenario.num_devices
        if isinstance(own, Dict):
            return Dict(
                [(key, repeated(each, (count, *(each.shape or ())))) for key, each in own.items()]
            )
        return repeated(own, (count * int(np.prod(own.shape or ())),))


class Action(Kind):
    """A kind of action."""

    @abstractmethod
    def decode(self, action: Any, slot: "Slot") -> np.ndarray:
        """The continuous actions, as `encode_action` gives them, for checked ones (N, U, ...).

        `slot` is about to begin, and holds what the agent has observed, which may not be the truth.
        """

    def network_space(self, scenario: Scenario) -> Space | None:
        """The space in which the agent chooses the network's controls, or None if it does not.

        It has the same type as the devices' space, and comes after it in the whole action.
        """
        return None

    def decode_network(self, action: Any, slot: "Slot") -> dict[str, np.ndarray]:
        """The network's controls by name, for checked members (N, ...) of `network_space`."""
        return {}


class Observation(Kind):
    """A kind of observation."""

    @abstractmethod
    def encode(self, rows: np.ndarray, scenario: Scenario) -> Any:
        """An array (N, U, ...), or a dict of them, for the flat observation's (N, U, width)."""


def bounds(space: Any) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of each entry of one of `ARRAY_SPACES`, flat."""
    if isinstance(space, Box):
        return space.low.ravel(), space.high.ravel()
    if isinstance(space, MultiBinary):
        return np.zeros(space.shape, np.int64).ravel(), np.ones(space.shape, np.int64).ravel()
    low = np.ravel(space.start)
    return low, low + np.ravel(space.n if isinstance(space, Discrete) else space.nvec) - 1


def joined(devices: Any, network: Any) -> Space:
    """The whole action's space: that of all devices, and then that of the network's controls."""
    if isinstance(devices, Dict) and isinstance(network, Dict):
        return Dict([*devices.items(), *network.items()])
    low, high = (
        np.concatenate(pair) for pair in zip(*map(bounds, (devices, network)), strict=True)
    )
    if isinstance(devices, Box):
        return Box(low, high, dtype=devices.dtype)  # type: ignore[arg-type]
    return MultiDiscrete(high - low + 1, start=low)


def repeated(space: Any, shape: tuple[int, ...]) -> Space:
    """As many copies of one of `ARRAY_SPACES` as fill a shape."""
    low, high = (np.resize(each, shape) for each in bounds(space))
    if isinstance(space, Box):
        return Box(low, high, dtype=space.dtype)  # type: ignore[arg-type]
    if isinstance(space, MultiBinary):
        return MultiBinary(shape[0] if len(shape) == 1 else shape)
    return MultiDiscrete(high - low + 1, start=low)
