"""A speed trick: with the paper's parts, one compiled call runs the slot's steps.

It holds no physics. It calls the same functions as `steps` does, in the same order, and spares the
calls from Python between them, which take most of a single env's time. A test holds the two equal
to the bit, and `benchmarks/tricks.py` measures the gain.
"""

from typing import Any

import numpy as np

from omora_gym.compiler import COMPILING, kernel
from omora_gym.slot import association, power, radio, steps
from omora_gym.slot.observation import write_rows
from omora_gym.slot.parts import Parts
from omora_gym.slot.state import Slot
from omora_gym.slot.tasks import fused as fused_tasks
from omora_gym.spaces.layout import SCORES
from omora_gym.support.threads import over_envs

_DEVICES_AT_ONCE = 240  # so that their records stay in the fastest cache


def fits(slot: Slot, parts: Parts) -> bool:
    """Whether the slot is that of `tasks`, or is the paper's and no transmit power is raised."""
    is_papers = parts.cpu_suffices and not slot.scenario.changed_parts
    return COMPILING and (is_papers or fused_tasks.fits(slot.scenario))


def play(slot: Slot, capacity: Any, rows: np.ndarray) -> None:
    """`associate`, `transmit`, `serve` and `pay`, and then the next observation, into `rows`."""
    if slot.tasks:
        fused_tasks.play(slot, capacity, rows)
        return
    envs, devices = slot.shape
    rings = slot.timeline.rings
    over_envs(
        _play,
        envs,
        devices * len(capacity),
        slot.devices,
        capacity,
        slot.records,
        slot.action,
        slot.totals,
        rings["gain"],
        rings["mean_gain"],
        rings["arrival_bits"],
        slot.step,
        slot.scenario.csi_delay_slots,
        rows,
    )


@kernel
def _play(
    first: int,
    end: int,
    devices: np.ndarray,
    capacity: np.ndarray,
    all_records: np.ndarray,
    action: np.ndarray,
    totals: np.ndarray,
    gain: np.ndarray,
    mean_gain: np.ndarray,
    arrival_bits: np.ndarray,
    step: int,
    csi_delay_slots: int,
    rows: np.ndarray,
) -> None:
    now, later = step % len(gain), (step + 1) % len(gain)
    seen_now, seen_later = (
        (now - csi_delay_slots) % len(gain),
        (later - csi_delay_slots) % len(gain),
    )
    envs_at_once = max(_DEVICES_AT_ONCE // len(devices), 1)
    for start in range(first, end, envs_at_once):
        envs = slice(start, min(start + envs_at_once, end))
        records, scores = all_records[envs], action[envs, :, SCORES:]
        server = association.assign_each(records, scores, capacity)
        for n in range(len(records)):
            for u in range(len(devices)):
                records[n, u].server = server[n, u]
        steps.note_moves(records, scores, capacity)
        uplink_bps = radio.own_band_rates(devices, records, gain[now][envs])
        for n in range(len(records)):
            for u in range(len(devices)):
                device, own = devices[u], records[n, u]
                own.uplink_bps, own.arrived_bits = uplink_bps[n, u], arrival_bits[now, start + n, u]
                steps.raise_cpu(device, own)
                own.cpu_power_w, own.radio_power_w = power.cubic_watts(device, own)
                steps.drain(device, own)
                own.computed_bits, own.server_queue_bits = own.server_queue_bits, 0.0
                steps.settle(device, own)
        steps.add_up(records, totals[envs])
        write_rows(
            devices,
            capacity,
            records,
            arrival_bits[later][envs],
            gain[seen_later][envs],
            mean_gain[seen_later][envs],
            mean_gain[seen_now][envs],
            rows[envs],
        )
