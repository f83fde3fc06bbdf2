"""Adding up the slots of episodes as they are played."""

import numpy as np

from omora_gym.compiler import kernel, record_type
from omora_gym.evaluation.results.delays import FLUID_BINS, fluid_bin
from omora_gym.evaluation.results.figures import Episode, measure_episode
from omora_gym.evaluation.results.totals import Totals
from omora_gym.scenario import Scenario
from omora_gym.slot.state import Slot

_SUMS = record_type(
    *("cost", "cpu_w", "radio_w", "migrations", "repaired", "outages"),
    *("backlog_bits", "arrived_bits", "finished", "dropped", "task_delay_slots"),
)


class Tally:
    """The sums over the slots of a batch of episodes that began together."""

    def __init__(self, scenario: Scenario, num_envs: int = 1) -> None:
        self._scenario, self._slots = scenario, 0
        self._sums = np.zeros((num_envs, scenario.num_devices), _SUMS)
        self._reported: dict[str, np.ndarray] = {}
        self._mean_bits = scenario.device_arrival_bits
        bins = scenario.device_deadline_slots.max() + 1 if scenario.has_tasks else FLUID_BINS
        self._delay_counts = np.zeros((num_envs, bins), np.int64)

    def add(self, played: Slot) -> None:
        """Count the slot that was just played."""
        tasks = played.tasks if self._scenario.has_tasks else None
        _add(played.records, self._sums, tasks is None, self._mean_bits, self._delay_counts)
        if tasks is not None:
            _add_tasks(tasks.ended.delay_slots, tasks.ended.dropped, self._sums, self._delay_counts)
        for name, values in played.reports.items():
            self._reported[name] = self._reported.get(name, 0.0) + values
        self._left_bits = played.backlog_bits
        self._slots += 1

    def episode(self, env: int, seed: int, decision_s: float, fallbacks: int) -> Episode:
        """One env's figures."""
        return measure_episode(seed, self.totals(env, decision_s, fallbacks))

    def totals(self, env: int, decision_s: float = 0.0, fallbacks: int = 0) -> Totals:
        """One env's sums over the slots so far."""
        return Totals(
            self._scenario,
            self._slots,
            self._sums[env],
            {name: sums[env] for name, sums in self._reported.items()},
            self._left_bits[env],
            self._delay_counts[env],
            decision_s,
            fallbacks,
        )


@kernel
def _add(
    records: np.ndarray, sums: np.ndarray, is_fluid: bool, mean_bits: np.ndarray, counts: np.ndarray
) -> None:
    for n in range(len(records)):
        for u in range(records.shape[1]):
            own, total = records[n, u], sums[n, u]
            backlog_bits = own.queue_bits + own.server_queue_bits
            total.cost += own.cost
            total.cpu_w += own.cpu_power_w
            total.radio_w += own.radio_power_w
            total.migrations += own.migrated
            total.backlog_bits += backlog_bits
            total.repaired += own.repaired
            total.outages += own.outage
            total.arrived_bits += own.arrived_bits
            if is_fluid:
                counts[n, fluid_bin(backlog_bits / mean_bits[u])] += 1


@kernel
def _add_tasks(
    delay_slots: np.ndarray, dropped: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> None:
    """Count the tasks that ended, shaped (N, U, K). A delay of 0 marks an empty place."""
    for n in range(len(sums)):
        for u in range(sums.shape[1]):
            total = sums[n, u]
            for k in range(delay_slots.shape[2]):
                if delay_slots[n, u, k] == 0:
                    break
                if dropped[n, u, k]:
                    total.dropped += 1
                else:
                    total.finished += 1
                    total.task_delay_slots += delay_slots[n, u, k]
                    counts[n, delay_slots[n, u, k]] += 1
