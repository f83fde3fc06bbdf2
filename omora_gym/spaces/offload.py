"""The kind of action in which the agent picks a link, and the closed forms do the rest."""

from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete

from omora_gym.allocation import best_allocation, best_silent_cpu_hz
from omora_gym.assignment import TIE_BREAK, assign, workspace
from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import SCENARIOS
from omora_gym.scenario.prices import natural_v
from omora_gym.spaces import layout
from omora_gym.spaces.actions import LevelledAction
from omora_gym.spaces.controls import ActionLayout
from omora_gym.spaces.destinations import follow_destinations
from omora_gym.support.errors import InputError
from omora_gym.support.settings import LARGEST, SMALLEST, Positive
from omora_gym.support.threads import over_envs

if TYPE_CHECKING:
    from omora_gym.slot.state import Slot

RADIO_OFF = 0

# The V of `omora-plus`. It is part of what an id means, so it stays if that agent is tuned again.
NAMED_V = {
    "paper": 2.692e13,
    "vehicular": 3.076e13,
    "handover": 2.658e13,
    "heavy": 1.559e13,
    "bursty": 2.152e13,
    "large": 2.774e13,
    "crowded": 1.995e13,
    "congested": 3.292e13,
    "deadline": 1.197e13,
    "cellular": 8.91e9,
}
# Elsewhere: about what that V is on `paper`, over the natural one.
_NATURAL_FACTOR = 1.3


class OffloadAction(LevelledAction):
    """For each device 0, which turns its radio off, or m + 1, which sends to server m.

    CPU and power are then those of `omora-plus` at this V, on the link that the device gets. Like
    that agent, they take no account of contention: avoiding it is left to the learner. A silent
    device stays on its server, unless a sender needs its place. A level of each of the device's
    controls follows its choice.

    With whole tasks the choice is the new task's destination, and `destinations.py` sets the rest.
    """

    kind: ClassVar[str] = "offload"
    V: Positive | None = None

    def for_scenario(self, scenario: Scenario) -> Self:
        if scenario.has_tasks and self.V is not None:
            raise InputError(
                "The offload action has no V with whole tasks. Its CPU weighs work.power_weight "
                "against work.holding_cost."
            )
        if scenario.has_tasks:
            return self
        return self.model_copy(update={"V": self.V or _default_v(scenario)})

    def device_space(self, scenario: Scenario) -> Discrete | MultiDiscrete:
        places = ActionLayout(scenario)
        counts = places.level_counts(places.of_devices)  # a destination is the first of these
        if not scenario.has_tasks:
            counts.insert(0, 1 + scenario.num_servers)
        return MultiDiscrete(counts) if len(counts) > 1 else Discrete(counts[0])

    def decode(self, action: np.ndarray, slot: "Slot") -> np.ndarray:
        if slot.tasks:
            return follow_destinations(action, slot)
        places = slot.action_layout
        if not places.of_devices:
            return places.join(self._allocated(action, slot), {})
        controls = places.from_levels(action[..., 1:], places.of_devices)
        return places.join(self._allocated(action[..., 0].copy(), slot), controls)

    def _allocated(self, link: np.ndarray, slot: "Slot") -> np.ndarray:
        """Each device's CPU, power and server scores, for its choice of link (N, U)."""
        envs, devices, servers = slot.gain_feature.shape
        rows = np.empty((envs, devices * (layout.SCORES + servers)), np.float32)
        # What a user's association will do is not known, so there each device gets its choice.
        built_in = slot.scenario.association.built_in
        capacity = slot.capacity if built_in else np.full(servers, devices)
        state = slot.devices, capacity, slot.records, slot.gain_feature
        over_envs(_allocate, envs, devices * servers, link, *state, self.V, rows)
        return rows


def _default_v(scenario: Scenario) -> float:
    for name, V in NAMED_V.items():
        named = SCENARIOS[name]
        if dict(scenario) | {"episode_slots": named.episode_slots} == dict(named):
            return V
    return min(max(_NATURAL_FACTOR * natural_v(scenario), SMALLEST), LARGEST)


@kernel
def _allocate(
    first: int,
    end: int,
    choice: np.ndarray,  # (N, U)
    devices: np.ndarray,
    capacity: np.ndarray,
    records: np.ndarray,
    gain_feature: np.ndarray,
    V: float,
    action: np.ndarray,  # (N, U x (2 + M)), written
) -> None:
    num_devices, servers = len(devices), len(capacity)
    width = layout.SCORES + servers
    cost, server = np.empty((num_devices, servers)), np.empty(num_devices, np.int64)
    work = workspace(num_devices, servers)
    for n in range(first, end):
        # The association that the slot will make from these rows' scores.
        for u in range(num_devices):
            for m in range(servers):
                cost[u, m] = -1.0 if m == choice[n, u] - 1 else 1.0
            cost[u, records[n, u].server] -= TIE_BREAK
        assign(cost, capacity, server, work)
        for u in range(num_devices):
            device, queue_bits = devices[u], records[n, u].queue_bits
            price_per_bit, most_bps = queue_bits / V, queue_bits / device.slot_s
            if choice[n, u] == RADIO_OFF:
                cpu_hz, tx_power_w = best_silent_cpu_hz(device, price_per_bit, most_bps), 0.0
            else:
                gain = layout.feature_gain(gain_feature[n, u, server[u]])
                cpu_hz, tx_power_w, _ = best_allocation(device, gain, price_per_bit, most_bps)
            row = action[n, u * width : (u + 1) * width]
            layout.write_action(device, choice[n, u] - 1, cpu_hz, tx_power_w, row)
