"""A speed trick: with the paper's parts, one compiled call runs the loops of four steps.

It holds no physics. It calls the same loops as `steps` does, in the same order, and spares the
calls from Python between them, which take most of a single env's time. A test holds the two equal
to the bit, and `benchmarks/tricks.py` measures the gain.
"""

import numpy as np

from omora_gym.compiler import COMPILING, kernel
from omora_gym.physics import cpu_for_min_rate_hz
from omora_gym.slot import association, power, radio, steps
from omora_gym.slot.state import Slot
from omora_gym.support.threads import over_envs

_DEVICES_AT_ONCE = 160  # so that their records stay in the fastest cache


def fits(slot: Slot) -> bool:
    """Whether the slot is the paper's, and no transmit power ever has to be raised."""
    cpu_suffices = all(cpu_for_min_rate_hz(each, 0.0) <= each.max_cpu_hz for each in slot.devices)
    return COMPILING and cpu_suffices and not slot.scenario.changed_parts


def associate_to_pay(slot: Slot) -> None:
    """`associate`, `transmit`, `serve` and `pay`."""
    envs, devices, servers = slot.scores.shape
    over_envs(
        _play,
        envs,
        devices * servers,
        slot.devices,
        slot.capacity,
        slot.records,
        slot.scores,
        slot.gain_feature,
        slot.arrival_bits,
        slot.totals,
    )


@kernel
def _play(
    first: int,
    end: int,
    devices: np.ndarray,
    capacity: np.ndarray,
    all_records: np.ndarray,
    scores: np.ndarray,
    gain_feature: np.ndarray,
    arrival_bits: np.ndarray,
    totals: np.ndarray,
) -> None:
    envs_at_once = max(_DEVICES_AT_ONCE // len(devices), 1)
    for start in range(first, end, envs_at_once):
        envs = slice(start, min(start + envs_at_once, end))
        records = all_records[envs]
        server = association.assign_each(records, scores[envs], capacity)
        steps.move(records, scores[envs], server)
        steps.raise_cpu(
            devices, records, radio.own_band_rates(devices, records, gain_feature[envs])
        )
        cpu_w, radio_w = power.cubic_watts(devices, records)
        steps.drain(devices, records)
        for n in range(len(records)):
            for u in range(len(devices)):
                own = records[n, u]
                own.cpu_power_w, own.radio_power_w = cpu_w[n, u], radio_w[n, u]
                own.computed_bits, own.server_queue_bits = own.server_queue_bits, 0.0
        steps.settle(devices, records, arrival_bits[envs], totals[envs])
