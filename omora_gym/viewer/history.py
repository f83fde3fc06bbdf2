"""What a picture needs to know of an episode's past, kept in constant memory."""

from dataclasses import dataclass

import numpy as np

from omora_gym.compiler import kernel
from omora_gym.slot import transition as tr
from omora_gym.slot.simulator import Outcome, Simulator

# An episode is summed into this many bins. When they are full, neighbours merge.
BINS = 256
_COST, _BACKLOG_BITS = range(2)
_SLOTS, _BIN_SLOTS, _MIGRATIONS = range(3)
_SERVER, _FORMER_SERVER, _MIGRATED_AT, _SENDING, _OUTAGE = range(5)


@dataclass(frozen=True)
class Series:
    """One quantity over the episode so far, in bins of one or more slots."""

    end_slots: np.ndarray  # (B,) how many slots had been played at the end of each bin
    means: np.ndarray  # (B,) per slot, within each bin

    @property
    def running_means(self) -> np.ndarray:
        """The mean from the episode's start to the end of each bin."""
        return np.cumsum(self.means * np.diff(self.end_slots, prepend=0)) / self.end_slots


@dataclass(frozen=True)
class Snapshot:
    """One env at one moment. Later steps do not change it."""

    slot: int  # how many have been played
    positions_m: np.ndarray  # (U, 2)
    server_positions_m: np.ndarray  # (M, 2)
    backlog_slots: np.ndarray  # (U,) each queue, in mean arrivals
    server: np.ndarray  # (U,)
    former_server: np.ndarray  # (U,) before the latest migration, or -1
    slots_since_migration: np.ndarray  # (U,) meaningful where there is a former server
    sending: np.ndarray  # (U,) whether the radio was on in the last slot
    outage: np.ndarray  # (U,) likewise, whether the minimum rate was missed
    migrations: int  # in the whole episode
    service_cost: Series
    delay_slots: Series


class History:
    """Follows every env of a simulator. It draws nothing, so it costs little when never shown."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._counts = np.zeros((simulator.num_envs, 3), np.int64)
        self._sums = np.zeros((simulator.num_envs, BINS, 2))
        self._links = np.zeros((*simulator.server.shape, 5), np.int32)

    def restart(self, env: int) -> None:
        """Forget one env's past. Call it after the simulator has restarted that env."""
        self._counts[env] = 0, 1, 0
        self._links[env] = 0, -1, 0, 0, 0
        self._links[env, :, _SERVER] = self._simulator.server[env]

    def record(self, outcome: Outcome) -> None:
        """Add one slot of every env."""
        state = self._counts, self._sums, self._links
        _record(outcome.totals, outcome.server, outcome.amounts, outcome.flags, *state)

    def snapshot(self, env: int) -> Snapshot:
        """Everything that a picture of one env shows."""
        simulator, scenario = self._simulator, self._simulator.scenario
        slots, bin_slots, migrations = self._counts[env].tolist()
        end_slots = np.minimum(np.arange(0, slots, bin_slots) + bin_slots, slots)
        means = self._sums[env, : len(end_slots)].T / np.diff(end_slots, prepend=0)
        links = self._links[env].T.copy()
        all_arrivals_bits = scenario.num_devices * scenario.mean_arrival_bits
        return Snapshot(
            slot=slots,
            positions_m=simulator.positions_m(env).copy(),
            server_positions_m=simulator.worlds[env].server_positions_m.copy(),
            backlog_slots=simulator.queue_bits[env] / scenario.mean_arrival_bits,
            server=links[_SERVER],
            former_server=links[_FORMER_SERVER],
            slots_since_migration=slots - links[_MIGRATED_AT],
            sending=links[_SENDING] > 0,
            outage=links[_OUTAGE] > 0,
            migrations=migrations,
            service_cost=Series(end_slots, means[_COST]),
            delay_slots=Series(end_slots, means[_BACKLOG_BITS] / all_arrivals_bits),
        )


@kernel
def _record(
    totals: np.ndarray,
    server: np.ndarray,
    amounts: np.ndarray,
    flags: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
    links: np.ndarray,
) -> None:
    for n in range(len(counts)):
        slot = counts[n, _SLOTS]
        if slot == BINS * counts[n, _BIN_SLOTS]:
            counts[n, _BIN_SLOTS] *= 2
            for i in range(BINS // 2):
                for quantity in range(2):
                    sums[n, i, quantity] = sums[n, 2 * i, quantity] + sums[n, 2 * i + 1, quantity]
        current, filled = divmod(slot, counts[n, _BIN_SLOTS])
        if filled == 0:
            sums[n, current, _COST] = sums[n, current, _BACKLOG_BITS] = 0.0
        sums[n, current, _COST] += totals[tr.SERVICE_COST, n]
        sums[n, current, _BACKLOG_BITS] += totals[tr.BACKLOG_BITS, n]
        counts[n, _SLOTS] = slot + 1
        for u in range(server.shape[1]):
            if flags[tr.MIGRATED, n, u]:
                counts[n, _MIGRATIONS] += 1
                links[n, u, _FORMER_SERVER] = links[n, u, _SERVER]
                links[n, u, _MIGRATED_AT] = slot + 1
                links[n, u, _SERVER] = server[n, u]
            links[n, u, _SENDING] = amounts[tr.TX_POWER_W, n, u] > 0
            links[n, u, _OUTAGE] = flags[tr.OUTAGE, n, u]
