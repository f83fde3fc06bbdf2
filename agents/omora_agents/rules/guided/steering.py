"""`omora-plus`'s solver, with four knobs on each device for a policy to turn.

All knobs at zero give `omora-plus` itself. Stored policies depend on their meaning, so it is
fixed for good.
"""

import math

import numpy as np

from omora_agents.rules.exact import weigh_links, write_choices
from omora_agents.rules.guided.heading import Geometry, approach, mean_ahead
from omora_gym.allocation import best_tx_power_w
from omora_gym.assignment import TIE_BREAK, assign, workspace
from omora_gym.compiler import inner, kernel
from omora_gym.physics import Device, uplink_bps
from omora_gym.spaces import layout

# Each knob lies in [-1, 1].
NUM_KNOBS = 4
PRICE, RELUCTANCE, FORESIGHT, LOOKAHEAD = range(NUM_KNOBS)
_LOG_PRICE_RANGE = 2.0  # the price of a bit is Q / V times exp(2 x knob)
_LOG_RELUCTANCE_RANGE = 2.0  # the migration charge is weighed times exp(2 x knob)
_LOG_FORESIGHT_RANGE = 3.0  # a better link counts for exp(3 x knob) - 1 more slots, if positive
_LOOKAHEAD_SLOTS = 2.0  # and is judged by its mean gain 2 x (1 + knob) slots ahead


@kernel
def solve(
    first: int,
    end: int,
    rows: np.ndarray,  # (N, U, 2 + 4M)
    knobs: np.ndarray,  # (N, U, NUM_KNOBS)
    devices: np.ndarray,
    capacity: np.ndarray,
    bit_price: np.ndarray,  # (U,)
    known: Geometry,
    V: float,
    action: np.ndarray,  # (N, U, 2 + M), written
    dual_price: np.ndarray,  # (N, U), written: the dual price of each device's server
) -> None:
    """The env's actions for the envs from `first` up to `end`."""
    num_devices, servers = len(devices), len(capacity)
    weights, allocations = np.empty((num_devices, servers)), np.empty((num_devices, servers, 2))
    server, work = np.empty(num_devices, np.int64), workspace(num_devices, servers)
    promise = np.empty(servers)
    for n in range(first, end):
        for u in range(num_devices):
            device, row, knob = devices[u], rows[n, u], knobs[n, u]
            queue_bits = layout.queue_bits(device, row)
            price = queue_bits / V * math.exp(_LOG_PRICE_RANGE * layout.clipped(knob[PRICE]))
            weigh_links(device, row, price, queue_bits / device.slot_s, weights[u], allocations[u])
            reluctance = math.exp(_LOG_RELUCTANCE_RANGE * layout.clipped(knob[RELUCTANCE]))
            stay = reluctance * device.migration_charge + TIE_BREAK
            weights[u, layout.previous_server(row, servers)] -= stay
            if knob[FORESIGHT] > 0:
                _add_foresight(device, row, knob, bit_price[u], known, promise, weights[u])
        assign(weights, capacity, server, work)
        write_choices(devices, server, allocations, action[n])
        for u in range(num_devices):
            dual_price[n, u] = work.price[server[u]]


@inner
def _add_foresight(
    device: Device,
    row: np.ndarray,
    knob: np.ndarray,
    price: float,
    known: Geometry,
    promise: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Charge each server for what it will lose against the best one: at most one migration."""
    servers, best = len(weights), 0.0
    slots = math.exp(_LOG_FORESIGHT_RANGE * layout.clipped(knob[FORESIGHT])) - 1
    ahead = _LOOKAHEAD_SLOTS * (1 + layout.clipped(knob[LOOKAHEAD]))
    for m in range(servers):
        squared, left = approach(row, m, servers, known)
        # Fading lifts the gain above its mean now and then, and those are the slots that count.
        gain = 2 * layout.feature_gain(mean_ahead(squared, left, ahead, known))
        tx_power_w = best_tx_power_w(device, gain, price)
        promise[m] = 0.0
        if tx_power_w > 0:
            bits = uplink_bps(device, gain, tx_power_w) * device.slot_s
            promise[m] = price * bits - device.amplifier_coefficient * tx_power_w
        best = max(best, promise[m])
    for m in range(servers):
        weights[m] += min(slots * (best - promise[m]), device.migration_charge)
