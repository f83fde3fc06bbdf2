"""What a picture needs to know of an episode's past, kept in constant memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from omora_gym.compiler import kernel, record_type
from omora_gym.slot.simulator import Simulator
from omora_gym.slot.state import Slot
from omora_gym.slot.tasks.queues import TaskQueues

# An episode is summed into this many bins. When they are full, neighbours merge.
BINS = 256

_BIN = record_type("cost", "delay_slots", "finished_tasks")
_WORK = record_type("arrived_bits", "dropped_bits")
_COUNTS = record_type(slots=np.int64, bin_slots=np.int64, migrations=np.int64)
_LINK = record_type(former_server=np.int32, migrated_at=np.int32, sending=np.int32, outage=np.int32)


@dataclass(frozen=True)
class Series:
    """One quantity over the episode so far, in bins of one or more slots."""

    end_slots: np.ndarray  # (B,) how many slots had been played at the end of each bin
    means: np.ndarray  # (B,) within each bin; NaN for the delay of a bin in which no task finished
    counts: np.ndarray  # (B,) of the slots or tasks that each mean is taken over

    @property
    def running_means(self) -> np.ndarray:
        """The mean from the episode's start to the end of each bin."""
        return _means(np.nancumsum(self.means * self.counts), np.cumsum(self.counts))


def _means(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return sums / np.where(counts > 0, counts, np.nan)


@dataclass(frozen=True)
class Snapshot:
    """One env at one moment. Later steps do not change it."""

    slot: int  # how many have been played
    positions_m: np.ndarray  # (U, 2)
    server_positions_m: np.ndarray  # (M, 2)
    backlog_slots: np.ndarray  # (U,) each queue, in mean arrivals or in tasks
    server: np.ndarray  # (U,)
    former_server: np.ndarray  # (U,) before the latest migration, or -1
    slots_since_migration: np.ndarray  # (U,) meaningful where there is a former server
    sending: np.ndarray  # (U,) whether the radio was on in the last slot
    outage: np.ndarray  # (U,) likewise, whether the minimum rate was missed
    migrations: int  # in the whole episode
    service_cost: Series
    delay_slots: Series
    # These are None where the scenario lacks the part. The last four are means so far.
    server_backlog_slots: np.ndarray | None = None  # (M,) in the mean arrivals of its devices
    server_load: float | None = None
    dropped_share: float | None = None
    drop_cost: float | None = None
    destination_shares: tuple[float, ...] | None = None  # of tasks: device, servers and any cloud


class History:
    """Follows every env of a simulator. It draws nothing, so it costs little when never shown."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        envs = simulator.num_envs
        self._counts, self._work = np.zeros(envs, _COUNTS), np.zeros(envs, _WORK)
        self._bins = np.zeros((envs, BINS), _BIN)
        self._links = np.zeros(simulator.slot.shape, _LINK)
        # Each env's tasks so far: sent to the device, a server and the cloud; finished; dropped.
        self._tasks = np.zeros((envs, 5), np.int64)
        self._reported = {name: np.zeros(envs) for name in ("server_load", "drop_cost")}

    def restart(self, env: int) -> None:
        """Forget one env's past."""
        self._counts[env], self._work[env], self._links[env] = (0, 1, 0), (0, 0), (-1, 0, 0, 0)
        self._tasks[env] = 0
        for sums in self._reported.values():
            sums[env] = 0

    def record(self, played: Slot) -> None:
        """Add one slot of every env."""
        sums = self._counts, self._work, self._bins, self._links
        _record(played.devices, played.records, not played.tasks, *sums)
        if played.tasks:
            self._record_tasks(played.tasks, len(played.capacity))
        for name in self._reported.keys() & played.reports.keys():
            self._reported[name] += played.reports[name].reshape(len(self._work), -1).mean(axis=1)

    def _record_tasks(self, tasks: TaskQueues, servers: int) -> None:
        place, ended = tasks.destination, tasks.ended
        sent = place == 0, (place > 0) & (place <= servers), place > servers
        self._tasks += np.sum([*sent, tasks.finished, tasks.dropped], axis=2).T
        current = np.arange(len(place)), (self._counts["slots"] - 1) // self._counts["bin_slots"]
        self._bins["finished_tasks"][current] += tasks.finished.sum(axis=1)
        self._bins["delay_slots"][current] += (ended.delay_slots * ~ended.dropped).sum(axis=(1, 2))

    def snapshot(self, env: int) -> Snapshot:
        """Everything that a picture of one env shows."""
        simulator, now = self._simulator, self._simulator.slot
        slots, bin_slots, migrations = self._counts[env].item()
        end_slots = np.minimum(np.arange(0, slots, bin_slots) + bin_slots, slots)
        bins, lengths = self._bins[env, : len(end_slots)], np.diff(end_slots, prepend=0)
        links = self._links[env].copy()
        backlog, delay_counts = now.backlog_bits[env] / now.devices["mean_arrival_bits"], lengths
        if now.tasks:
            backlog, delay_counts = now.tasks.held[env].copy(), bins["finished_tasks"].copy()
        return Snapshot(
            slot=slots,
            positions_m=simulator.positions_m(env).copy(),
            server_positions_m=now.server_positions_m[env, :, :2].copy(),
            backlog_slots=backlog,
            server=now.server[env].copy(),
            former_server=links["former_server"],
            slots_since_migration=slots - links["migrated_at"],
            sending=links["sending"] > 0,
            outage=links["outage"] > 0,
            migrations=migrations,
            service_cost=Series(end_slots, bins["cost"] / lengths, lengths),
            delay_slots=Series(end_slots, _means(bins["delay_slots"], delay_counts), delay_counts),
            **self._contention(env, max(slots, 1)),
        )

    def _contention(self, env: int, slots: int) -> dict[str, Any]:
        now, parts = self._simulator.slot, self._simulator.parts
        found: dict[str, Any] = {}
        if now.tasks:
            *sent, finished, dropped = self._tasks[env].tolist()
            sent = sent if now.scenario.work.cloud else sent[:2]
            found["destination_shares"] = tuple(each / max(sum(sent), 1) for each in sent)
            found["dropped_share"] = dropped / max(finished + dropped, 1)
            # The tasks at a server, for each of the devices that it would have in an even split.
            even_split = now.shape[1] / len(now.capacity)
            found["server_backlog_slots"] = now.tasks.waiting_tasks[env].sum(axis=0) / even_split
        elif parts.has_server_queues:
            waiting_bits = now.per_server(now.server_queue_bits, now.server)[env]
            arriving = np.broadcast_to(now.devices["mean_arrival_bits"], now.shape)
            arriving_bits = now.per_server(arriving, now.server)[env]
            found["server_backlog_slots"] = waiting_bits / np.where(arriving_bits, arriving_bits, 1)
        if "server_load" in now.reports:
            found["server_load"] = self._reported["server_load"][env] / slots
        if parts.drops:
            arrived_bits, dropped_bits = self._work[env].item()
            found["dropped_share"] = arrived_bits and dropped_bits / arrived_bits
            found["drop_cost"] = self._reported["drop_cost"][env] / slots
        return found


@kernel
def _record(
    devices: np.ndarray,
    records: np.ndarray,
    is_fluid: bool,
    counts: np.ndarray,
    work: np.ndarray,
    bins: np.ndarray,
    links: np.ndarray,
) -> None:
    for n in range(len(counts)):
        count = counts[n]
        if count.slots == BINS * count.bin_slots:
            count.bin_slots *= 2
            for i in range(BINS // 2):
                early, late = bins[n, 2 * i], bins[n, 2 * i + 1]
                bins[n, i].cost = early.cost + late.cost
                bins[n, i].delay_slots = early.delay_slots + late.delay_slots
                bins[n, i].finished_tasks = early.finished_tasks + late.finished_tasks
        current = bins[n, count.slots // count.bin_slots]
        if count.slots % count.bin_slots == 0:
            current.cost = current.delay_slots = current.finished_tasks = 0.0
        count.slots += 1
        for u in range(len(devices)):
            own, link = records[n, u], links[n, u]
            backlog_slots = (own.queue_bits + own.server_queue_bits) / devices[u].mean_arrival_bits
            current.cost += own.cost
            current.delay_slots += backlog_slots / len(devices) if is_fluid else 0.0
            work[n].arrived_bits += own.arrived_bits
            work[n].dropped_bits += own.dropped_bits
            if own.migrated:
                count.migrations += 1
                link.former_server, link.migrated_at = own.previous_server, count.slots
            link.sending, link.outage = own.tx_power_w > 0, own.outage
