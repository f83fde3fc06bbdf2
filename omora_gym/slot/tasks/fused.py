"""What `slot/fused.py` does for the paper's parts, for the parts of the scenario `tasks`."""

from typing import Any

import numpy as np

from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.slot import association, power, radio, steps
from omora_gym.slot.observation import write_rows
from omora_gym.slot.state import Slot
from omora_gym.slot.tasks import rules
from omora_gym.slot.tasks.observation import write_columns
from omora_gym.slot.tasks.queues import equal_shares
from omora_gym.spaces import layout
from omora_gym.support.threads import over_envs

_KINDS = ["task", "fixed", "shared_cpu", "cubic", "tasks"]


def fits(scenario: Scenario) -> bool:
    """Whether the slot has those parts, with any parameters but drawn cycles, and no others."""
    kinds = [part.kind for part in scenario.slot_parts]
    return kinds == _KINDS and scenario.work.cycles_per_bit is None


def play(slot: Slot, capacity: Any, rows: np.ndarray) -> None:
    """The steps from `admit` to `pay`, and then the next observation, into `rows`."""
    tasks, scenario, at = slot.tasks, slot.scenario, slot.timeline.at
    assert tasks is not None
    seen = slot.step + 1 - scenario.csi_delay_slots
    over_envs(
        _play,
        len(rows),
        rows.shape[1] * len(capacity),
        slot.devices,
        capacity,
        scenario.radio.rate_bps,
        tasks.constants,
        tasks.speeds_hz,
        slot.records,
        slot.action,
        slot.totals,
        tasks.records,
        tasks.table,
        tasks.waiting_tasks,
        slot.episode_slot,
        (at(slot.step, "arrival_bits"), tasks.new_cycles_per_bit, slot.controls["destination"]),
        at(slot.step + 1, "arrival_bits"),
        (at(seen, "gain"), at(seen, "mean_gain"), at(seen - 1, "mean_gain")),
        tasks.renew_ended(),
        rows,
    )
    slot.reports = {"server_queue_bits": slot.server_queue_bits, **tasks.report()}


@kernel
def _play(
    first: int,
    end: int,
    devices: np.ndarray,
    capacity: np.ndarray,
    rate_bps: float,
    constants: np.ndarray,
    speeds_hz: np.ndarray,
    all_records: np.ndarray,
    action: np.ndarray,
    totals: np.ndarray,
    all_counts: np.ndarray,
    tables: np.ndarray,
    waiting_tasks: np.ndarray,
    episode_slot: np.ndarray,
    new_tasks: tuple[np.ndarray, ...],
    next_bits: np.ndarray,
    gains: tuple[np.ndarray, ...],
    ended: tuple[np.ndarray, ...],
    rows: np.ndarray,
) -> None:
    remote_places = len(capacity) + (constants[0].cloud_hz > 0)
    first_column = layout.column(layout.PREVIOUS + 1, 0, len(capacity))
    for n in range(first, end):  # one env at a time, so that its tasks stay in the fastest cache
        env = slice(n, n + 1)
        records, counts, table = all_records[env], all_counts[env], tables[env]
        waiting = waiting_tasks[env]
        rules.admit(records, counts, table, new_tasks[0][env], new_tasks[1][env], new_tasks[2][env])
        server = association.assign_by_task(records, counts, capacity)
        for u in range(len(devices)):
            device, own = devices[u], records[0, u]
            own.server = server[0, u]
            own.uplink_bps = radio.fixed_rate_bps(own.tx_power_w, rate_bps)
            steps.raise_cpu(device, own)
            own.cpu_power_w, own.radio_power_w = power.cubic_watts(device, own)
            steps.switch_off(device, own)
        steps.note_moves(records, action[env, :, layout.SCORES :], capacity)
        own_ended = ended[0][env], ended[1][env], ended[2][env], ended[3][env], ended[4][env]
        shares = equal_shares(waiting)
        queues = records, counts, table, waiting
        rules.advance(devices, constants, *queues, shares, speeds_hz, episode_slot[env], own_ended)
        rules.settle(devices, constants[0].power_weight, records)
        steps.add_up(records, totals[env])
        own_gains = gains[0][env], gains[1][env], gains[2][env]
        write_rows(devices, capacity, records, next_bits[env], *own_gains, rows[env])
        write_columns(devices, counts, table, waiting, remote_places, first_column, rows[env])
