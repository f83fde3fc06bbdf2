"""The step that serves work and moves the queues, and its kind for the paper's fluid."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.slot import steps
from omora_gym.slot.interface import Part, Servers
from omora_gym.slot.parts import Parts
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError


class Work(Part):
    """What arrives, and how it is served. Unlike other parts, it writes into the slot."""

    def check(self, scenario: Scenario) -> None:
        if not self.built_in:
            raise InputError(
                f'work must be "fluid" or "tasks", not {self.kind}. Change either with parts.'
            )

    def admit(self, slot: Slot) -> None:
        """Take in what can be served in the slot in which it arrives. The action has been read."""

    @abstractmethod
    def advance(self, slot: Slot, parts: Parts) -> None:
        """Serve the queues at the slot's rates, and start `slot.other_cost` anew."""

    @abstractmethod
    def settle(self, slot: Slot) -> None:
        """Take in what can be served from the next slot on, and fill in `slot.cost`."""

    def write_columns(self, slot: Slot, columns: dict[str, Any], rows: np.ndarray) -> None:
        """Write its columns straight into the observation's rows (N, U, width)."""


class Fluid(Work):
    """The paper's: bits that can be split freely between the CPU and the radio."""

    kind: ClassVar[str] = "fluid"

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        servers = scenario.servers
        if type(servers).serve is Servers.serve:
            raise InputError(f"servers: {servers.kind} lacks serve, which fluid work needs.")
        if is_users(servers, "shares") and not is_users(servers, "serve"):
            raise InputError(
                f"{servers.kind}.shares splits a server among tasks, and a fluid never calls it. "
                'Use work="tasks", or give the part a serve method.'
            )

    def advance(self, slot: Slot, parts: Parts) -> None:
        steps.serve(slot, parts)

    def settle(self, slot: Slot) -> None:
        slot.arrived_bits = slot.arrival_bits
        slot.apply(steps.settle)


def is_users(part: Part, method: str) -> bool:
    """Whether a user wrote this method of a part, and did not inherit it from the package."""
    owner = next(base for base in type(part).__mro__ if method in vars(base))
    return not owner.__module__.startswith("omora_gym.")
