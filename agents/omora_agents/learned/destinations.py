"""A network that gives the cost of one destination for one new task. It fits any size of network.

Stored policies depend on the features, so a change to them needs a new kind of policy.
"""

from typing import Any

import numpy as np

from omora_agents.learned.policy import Policy
from omora_agents.rules.tasks.base import LeastCostAgent
from omora_agents.rules.tasks.estimates import Estimator, Place, task_state
from omora_gym.scenario.files import ScenarioLike
from omora_gym.spaces import State

NUM_FEATURES = 28


def describe(estimator: Estimator, state: State, place: Place) -> np.ndarray:
    """The features of each new task at each destination, (K, D, NUM_FEATURES)."""
    expected, tasks, slot_s = estimator(state, place), task_state(state), estimator.scenario.slot_s
    link, deadline_slots = expected.link, estimator.deadline_slots[place[1], None]
    local, remote, server = estimator.is_local, ~estimator.is_local, estimator.is_server
    slot_cycles = estimator.speeds_hz * slot_s

    def own(values: np.ndarray) -> np.ndarray:
        return values[place][:, None]

    def span(slots: np.ndarray) -> np.ndarray:
        """A number of slots, which counts 2 at the deadline and at most 4."""
        return np.minimum(2 * slots / deadline_slots, 4)

    def upload(gains: np.ndarray) -> np.ndarray:
        slot_bits = estimator.uplink_bps(state, place, link, gains) * slot_s
        return span(own(state.arrival_bits) / np.maximum(slot_bits, 1e-30)) * remote

    def of_cell(values: np.ndarray) -> np.ndarray:
        return np.log1p(estimator.of_cell_mates(values, state, place, link)) * remote

    def of_all(values: np.ndarray) -> np.ndarray:
        """The sum over devices of values (N, U, M), at each destination that is a server."""
        return values.sum(axis=1)[place[0]][:, estimator.server] * server

    is_home = estimator.home(state)[..., None] == np.arange(estimator.scenario.num_servers)
    device_cycles = np.maximum(estimator.devices["max_cpu_hz"][place[1], None] * slot_s, 1e-30)
    features = [
        # The destination.
        *(local, estimator.is_cloud, expected.is_away, expected.migrates),
        # What first-finish expects there.
        span(expected.delay_slots),
        np.clip(expected.slack_slots, -3, 3) / 2,
        expected.slack_slots < 0,
        span(expected.cpu_slots + expected.radio_slots),
        span(expected.remote_slots),
        np.log1p(expected.power_w * estimator.scenario.work.power_weight),
        # The task, and the device's queues.
        span(own(tasks.task_cycles) / np.maximum(device_cycles, 1e-30)),
        span(own(tasks.cpu_wait_slots)),
        np.log1p(own(tasks.cpu_tasks)),
        span(own(tasks.radio_wait_slots)),
        np.log1p(own(tasks.radio_tasks)),
        # The link, and the other devices that use it or may be about to.
        upload(state.mean_gain),
        upload(state.gain),
        of_cell(tasks.radio_tasks > 0),
        of_cell(tasks.radio_tasks),
        of_cell(state.arrival_bits > 0),
        of_cell(np.ones(state.arrival_bits.shape)),
        span(estimator.of_cell_mates(tasks.radio_wait_slots, state, place, link) / 4) * remote,
        # The server's speed and load.
        span(own(tasks.task_cycles) / slot_cycles) * remote,
        span(estimator.own_work_cycles(tasks, place) / slot_cycles),
        np.log1p(estimator.other_devices(tasks, place)),
        span(of_all(tasks.server_work_cycles) / slot_cycles),
        np.log1p(of_all(tasks.server_work_cycles > 0)),
        np.log1p(of_all(is_home)),
    ]
    described = np.empty((*link.shape, NUM_FEATURES), np.float32)
    for column, values in enumerate(features):
        described[..., column] = values
    return described


class DestinationPolicyAgent(LeastCostAgent):
    """Sends each new task to the destination for which the network's output is least."""

    def __init__(self, scenario: ScenarioLike, policy: Policy) -> None:
        self.name, self.policy = policy.card.name, policy
        super().__init__(scenario)

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | self.policy.provenance

    def costs(self, state: State, place: Place) -> np.ndarray:
        features = describe(self.estimator, state, place)
        return self.policy.network(features.reshape(-1, NUM_FEATURES)).reshape(features.shape[:2])
