"""What a part of the slot may provide. Subclass `Part` to add to the slot, or a step to replace it.

A part is frozen, and its fields are its parameters. Its methods get the `Slot` to read, and
`state`, a dict of its own arrays with the envs along the first axis. They return arrays shaped
(N, U), and must treat each env as if it came alone.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.model import Model
from omora_gym.slot.state import Slot
from omora_gym.slot.tasks.queues import equal_shares
from omora_gym.spaces.layout import MAX_BITS_FEATURE, Column, bits_feature
from omora_gym.support.errors import InputError
from omora_gym.support.settings import LARGEST
from omora_gym.world.interface import Stream

State = dict[str, np.ndarray]


class Part(Model):
    """An addition to the slot. Every method is optional; they are called in this order."""

    # Its random values follow from the seed and this name. None stands for the class's own name,
    # so set it to keep the same values in a subclass, or after renaming the class.
    stream_name: ClassVar[str | None] = None

    def controls(self, scenario: Scenario) -> dict[str, Any]:
        """The decisions that it adds to the action: for each name a `Control` or a `Choice`.

        The other methods find the chosen values in `slot.controls`.
        """
        return {}

    def start(self, stream: Stream) -> dict[str, Any]:
        """One episode's state at its start, with no axis for the envs."""
        return {}

    def draw(self, stream: Stream, slots: int) -> np.ndarray | None:
        """One episode's random values (slots, ...). A slot finds its own in `state["drawn"]`."""
        return None

    def limit(self, slot: Slot, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The CPU frequency and transmit power that are allowed: the slot's, or less.

        It comes after the raise to the minimum rate, so what it takes away can be an outage.
        """
        return slot.cpu_hz, slot.tx_power_w

    def remove(self, slot: Slot, state: State) -> np.ndarray:
        """The bits that are done some other way, such as by a cache. They leave at no cost."""
        return np.zeros_like(slot.queue_bits)

    def drop(self, slot: Slot, state: State) -> np.ndarray:
        """The bits that are given up, at `drop_penalty`. Both come from the server queue first."""
        return np.zeros_like(slot.queue_bits)

    def cost(self, slot: Slot, state: State) -> np.ndarray:
        """What to add to each device's service cost."""
        return np.zeros_like(slot.queue_bits)

    def update(self, slot: Slot, state: State) -> None:
        """Change `state` for the next slot, once this slot's cost is known."""

    def report(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        """Keys for `info`, shaped (N, U) or (N,). A result holds the mean of each."""
        return {}

    def move_servers(self, slot: Slot, state: State) -> np.ndarray:
        """The servers' positions in the next slot: metres shaped (N, M, 3), the height last."""
        return slot.server_positions_m

    def columns(self, scenario: Scenario) -> dict[str, Any]:
        """What `observe` gives: for each name `(low, high)`, or a `Column`."""
        return {}

    def observe(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        """The columns, for a slot that is about to begin: (N, U), or (N, U, M) if per server.

        It can be asked more than once for a slot, and so cannot change `state`.
        """
        return {}

    def sense(self, slot: Slot, state: State, seen: Mapping[str, Any]) -> dict[str, Any]:
        """What the agent is to see in place of the truth, such as `{"gain": noisy}`.

        `seen` holds the next observation under the names and units of `decode_observation`. Like
        `observe`, this can be asked more than once for a slot, and so cannot change `state`.
        """
        return {}

    def overrides_method(self, method: str) -> bool:
        """Whether it has this method, other than the one of `Part` that does nothing."""
        return getattr(type(self), method, None) is not getattr(Part, method, None)

    def checked_columns(self, scenario: Scenario) -> dict[str, Column]:
        """`columns`, each as a `Column` with a finite range."""
        try:
            found = {name: Column(*each) for name, each in self.columns(scenario).items()}
            if all(-LARGEST < low < high < LARGEST for low, high, _ in found.values()):
                return found
        except (TypeError, AttributeError):
            pass
        raise InputError(f"{self.kind}.columns must give a finite (low, high) for each name.")


class Association(Part):
    """Who is served by which server."""

    @abstractmethod
    def associate(self, slot: Slot, state: State) -> np.ndarray:
        """Each device's server, within the capacities. `slot.scores` is what the agent wants."""


class Radio(Part):
    """The uplink."""

    # Whether a server's senders split its band. A task that is sent then delays the others' tasks.
    shares_band: ClassVar[bool] = False

    @abstractmethod
    def rates(self, slot: Slot, state: State) -> np.ndarray:
        """The rates in bit/s at `slot.tx_power_w`. It is asked again whenever the powers change."""

    def raised_power(self, slot: Slot, state: State) -> np.ndarray:
        """The transmit powers, raised where a full CPU falls short of the minimum rate."""
        return slot.tx_power_w


class Servers(Part):
    """What becomes of offloaded work. A fluid needs `serve`, and tasks a parameter `cpu_hz`."""

    def serve(self, slot: Slot, state: State) -> np.ndarray:
        """For a fluid: the bits computed, of those in `slot.server_queue_bits`. The rest wait."""
        raise NotImplementedError

    def shares(self, slot: Slot, state: State) -> np.ndarray:
        """For tasks: the share of each server's `cpu_hz` that each device gets, (N, U, M).

        A server's shares add up to 1 at most. By default they are equal among the devices that
        have a task waiting there.
        """
        assert slot.tasks is not None
        return equal_shares(slot.tasks.waiting_tasks)

    def speeds_hz(self, scenario: Scenario) -> np.ndarray:
        """The parameter `cpu_hz`, which is one number or one for each server, shaped (M,)."""
        return np.full(scenario.num_servers, self.cpu_hz, np.float64)  # type: ignore[attr-defined]

    def columns(self, scenario: Scenario) -> dict[str, Any]:
        return {"server_queue": Column(0, MAX_BITS_FEATURE)}

    def observe(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        mean_bits = slot.devices["mean_arrival_bits"]
        return {"server_queue": bits_feature(slot.server_queue_bits, mean_bits)}


class Power(Part):
    """What computing and sending draw."""

    @abstractmethod
    def watts(self, slot: Slot, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The CPU's and the radio's power at `slot.cpu_hz` and `slot.tx_power_w`."""
