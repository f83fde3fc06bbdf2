"""The built-in servers."""

from typing import Any, ClassVar

import numpy as np

from omora_gym.compiler import inner, kernel
from omora_gym.scenario import Scenario
from omora_gym.slot.interface import Part, Servers, State
from omora_gym.slot.state import Slot
from omora_gym.spaces import layout
from omora_gym.support.settings import OneOrEach, Positive, check_length


class Unlimited(Servers):
    """The paper's: what is sent is done at once. A task takes one slot at its server."""

    kind: ClassVar[str] = "unlimited"

    def serve(self, slot: Slot, state: State) -> np.ndarray:
        return slot.server_queue_bits

    def speeds_hz(self, scenario: Scenario) -> np.ndarray:
        return np.full(scenario.num_servers, np.inf)

    columns, observe = Part.columns, Part.observe  # nothing ever waits


class SharedCpu(Servers):
    """A server shares its cycles equally among its devices' queues. With a fluid it wastes none."""

    kind: ClassVar[str] = "shared_cpu"
    cpu_hz: OneOrEach[Positive] = 3e9

    def check(self, scenario: Scenario) -> None:
        check_length("servers.cpu_hz", self.cpu_hz, scenario.num_servers, "servers")

    def cycles(self, scenario: Scenario) -> np.ndarray:
        """What each server has in a slot, shaped (M,)."""
        return self.speeds_hz(scenario) * scenario.slot_s

    def serve(self, slot: Slot, state: State) -> np.ndarray:
        cycles_per_bit = slot.devices["cycles_per_bit"]
        needed = slot.server_queue_bits * cycles_per_bit
        share = _own_shares(needed, slot.server.copy(), self.cycles(slot.scenario))
        return np.minimum(slot.server_queue_bits, share / cycles_per_bit)

    def report(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        """The share of all servers' cycles that was used."""
        if slot.tasks:  # which report it for any servers
            return {}
        used = (slot.computed_bits * slot.devices["cycles_per_bit"]).sum(axis=1)
        return {"server_load": used / self.cycles(slot.scenario).sum()}

    def columns(self, scenario: Scenario) -> dict[str, Any]:
        if scenario.has_tasks:  # they have columns of their own
            return {}
        backlog = layout.Column(0, layout.MAX_BITS_FEATURE, per_server=True)
        return super().columns(scenario) | {"server_backlog": backlog}

    def observe(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        """The device's queue at its server, and each server's backlog in slots of its work."""
        if slot.tasks:
            return {}
        cycles = slot.server_queue_bits * slot.devices["cycles_per_bit"]
        waiting = slot.per_server(cycles, slot.server)
        backlog = layout.bits_feature(waiting, self.cycles(slot.scenario))
        by_device = np.broadcast_to(backlog[:, None], slot.gain_feature.shape)
        return super().observe(slot, state) | {"server_backlog": by_device}


@kernel
def _own_shares(needed: np.ndarray, server: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """The most cycles (N, U) that each device's queue gets."""
    share, left, wanting = np.empty(len(cycles)), np.empty(len(cycles)), np.empty(len(cycles))
    own_share = np.empty(needed.shape)
    for n in range(len(needed)):
        fair_shares(needed[n], server[n], cycles, share, left, wanting)
        for u in range(needed.shape[1]):
            own_share[n, u] = share[server[n, u]]
    return own_share


@inner
def fair_shares(
    needed: np.ndarray,  # (U,) cycles
    server: np.ndarray,  # (U,)
    cycles: np.ndarray,  # (M,)
    share: np.ndarray,  # (M,), written: the most that a queue gets; infinite if all are cleared
    left: np.ndarray,  # (M,), scratch
    wanting: np.ndarray,  # likewise
) -> None:
    """Water-filling: queues that need no more than the share are cleared, which raises it."""
    for m in range(len(cycles)):
        share[m] = 0.0
    risen = True
    while risen:
        for m in range(len(cycles)):
            left[m], wanting[m] = cycles[m], 0
        for u in range(len(needed)):
            if needed[u] <= share[server[u]]:
                left[server[u]] -= needed[u]
            else:
                wanting[server[u]] += 1
        risen = False
        for m in range(len(cycles)):
            level = left[m] / wanting[m] if wanting[m] else np.inf
            if level > share[m]:
                share[m], risen = level, True
