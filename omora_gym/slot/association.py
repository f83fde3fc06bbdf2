"""The built-in associations."""

import math
from typing import ClassVar

import numpy as np

from omora_gym.assignment import TIE_BREAK, assign, workspace
from omora_gym.compiler import kernel
from omora_gym.compiler.fast_math import unrolled
from omora_gym.scenario import Scenario
from omora_gym.slot.interface import Association, State
from omora_gym.slot.state import Slot
from omora_gym.spaces.layout import LOG_GAIN_UNIT
from omora_gym.support.errors import InputError
from omora_gym.support.settings import NonNegative

_FEATURE_PER_DB = math.log(10) / 10 / LOG_GAIN_UNIT


class BestScore(Association):
    """The greatest total score that the capacities allow. Ties go to the previous server."""

    kind: ClassVar[str] = "best_score"

    def associate(self, slot: Slot, state: State) -> np.ndarray:
        return assign_each(slot.records, slot.scores, unrolled(slot.capacity))


class Strongest(Association):
    """The server of greatest mean gain, within the capacities. The action's scores do not count.

    A device leaves its server only for one that is more than `hysteresis_db` stronger.
    """

    kind: ClassVar[str] = "strongest"
    hysteresis_db: NonNegative = 0.0

    def associate(self, slot: Slot, state: State) -> np.ndarray:
        bonus = self.hysteresis_db * _FEATURE_PER_DB
        scores = _favour_own_server(slot.records, slot.mean_gain_feature, bonus)
        return assign_each(slot.records, scores, unrolled(slot.capacity))


@kernel
def _favour_own_server(records: np.ndarray, features: np.ndarray, bonus: float) -> np.ndarray:
    scores = features.copy()
    for n in range(len(records)):
        for u in range(records.shape[1]):
            scores[n, u, records[n, u].previous_server] += np.float32(bonus)
    return scores


class ByTask(Association):
    """The server of the task that the device is sending, within the capacities.

    A device that sends nothing, or sends to the cloud, stays. The action's scores do not count.
    """

    kind: ClassVar[str] = "task"

    def check(self, scenario: Scenario) -> None:
        if not scenario.has_tasks:
            raise InputError(
                'association="task" follows the task that a device is sending, and a fluid has '
                'none. Use work="tasks", or another association.'
            )

    def associate(self, slot: Slot, state: State) -> np.ndarray:
        assert slot.tasks is not None
        return assign_by_task(slot.records, slot.tasks.records, unrolled(slot.capacity))


@kernel
def assign_by_task(records: np.ndarray, counts: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """The servers (N, U) that give the most devices the server of the task that they send."""
    scores = np.zeros((*records.shape, len(capacity)), np.float32)
    for n in range(len(records)):
        for u in range(records.shape[1]):
            if 1 <= counts[n, u].sending_to <= len(capacity):
                scores[n, u, counts[n, u].sending_to - 1] = 1
    return assign_each(records, scores, capacity)


@kernel
def assign_each(records: np.ndarray, scores: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """The servers (N, U) for scores (N, U, M). A previous server of -1 is none."""
    (envs, num_devices), servers = records.shape, len(capacity)
    server = np.empty((envs, num_devices), np.int64)
    cost, work = np.empty((num_devices, servers)), workspace(num_devices, servers)
    for n in range(envs):
        for u in range(num_devices):
            for m in range(servers):
                cost[u, m] = -np.float64(scores[n, u, m])
            previous = records[n, u].previous_server
            if previous >= 0:
                cost[u, previous] -= TIE_BREAK
        assign(cost, capacity, server[n], work)
    return server
