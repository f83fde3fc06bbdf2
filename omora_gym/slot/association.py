"""The built-in association."""

from typing import ClassVar

import numpy as np

from omora_gym.assignment import TIE_BREAK, assign, workspace
from omora_gym.compiler import kernel
from omora_gym.compiler.fast_math import unrolled
from omora_gym.slot.interface import Association, State
from omora_gym.slot.state import Slot


class BestScore(Association):
    """The greatest total score that the capacities allow. Ties go to the previous server."""

    kind: ClassVar[str] = "best_score"

    def associate(self, slot: Slot, state: State) -> np.ndarray:
        return assign_each(slot.records, slot.scores, unrolled(slot.capacity))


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
