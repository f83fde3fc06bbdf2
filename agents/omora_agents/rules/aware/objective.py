"""A whole network's drift plus penalty, over V, for a choice of servers and transmit powers.

docs/explanation/controllers.md derives it.
"""

from typing import NamedTuple

import numpy as np

from omora_gym import physics
from omora_gym.compiler import allocating, inner, record_type, subroutine
from omora_gym.slot.servers import fair_shares

OWN_BAND, SHARED_BAND, INTERFERENCE = range(3)


class Model(NamedTuple):
    """What the agent knows of the scenario's parts."""

    radio: int
    server_cycles: np.ndarray  # (M,) in a slot; infinite where servers are unlimited
    server_weight: float  # of a server's squared backlog in cycles, over V
    drop_price: np.ndarray  # (U,) per bit


# One device's state, its prices, and what the objective last worked out for it.
_FIELDS = (
    "queue_bits",
    "server_queue_bits",
    "expiring_bits",
    "price",  # of a bit that leaves the queue
    "hz_per_bit",
    "most_bits",  # that the CPU can serve
    "wanted_bits",  # what the CPU serves at the price
    "urgent_bits",  # and at that price plus the price of a drop
    "tx_power_w",
    "applied_w",  # the same, once raised to the minimum rate
    "kept_w",  # the power and the server to go back to after a trial
    "uplink_bits",
    "local_bits",
)
DEVICE = record_type(*_FIELDS, previous=np.int64, server=np.int64, kept_server=np.int64)


class Plan(NamedTuple):
    """One env's problem and the present choice. The arrays after `gain` are scratch."""

    own: np.ndarray  # (U,) records of `DEVICE`
    gain: np.ndarray  # (U, M)
    worth_alone: np.ndarray  # (U, M): the most that a link could gain, were it the only one
    received_w: np.ndarray  # (M,) from all senders
    senders: np.ndarray  # (M,)
    backlog: np.ndarray  # (M,) cycles
    needed: np.ndarray  # (U,) cycles at the server
    server: np.ndarray  # (U,)
    share: np.ndarray  # (M,) cycles
    left: np.ndarray  # (M,)
    wanting: np.ndarray  # (M,)


@allocating
def empty_plan(num_devices: int, servers: int) -> Plan:
    """A plan for one thread."""
    return Plan(
        own=np.empty(num_devices, DEVICE),
        gain=np.empty((num_devices, servers)),
        worth_alone=np.empty((num_devices, servers)),
        received_w=np.empty(servers),
        senders=np.empty(servers),
        backlog=np.empty(servers),
        needed=np.empty(num_devices),
        server=np.empty(num_devices, np.int64),
        share=np.empty(servers),
        left=np.empty(servers),
        wanting=np.empty(servers),
    )


@subroutine
def objective(devices: np.ndarray, model: Model, plan: Plan) -> float:
    """The value of the plan, with each CPU at its best for the uplink that it gets."""
    find_uplinks(devices, model, plan)
    total, urgent = 0.0, False
    for m in range(len(plan.backlog)):
        plan.backlog[m] = -model.server_cycles[m]
    for u in range(len(devices)):
        device, own = devices[u], plan.own[u]
        own.local_bits = _local_bits(device, own)
        plan.needed[u], plan.server[u] = _at_server_bits(own) * device.cycles_per_bit, own.server
        urgent |= own.expiring_bits > own.local_bits
    if urgent:
        fair_shares(
            plan.needed, plan.server, model.server_cycles, plan.share, plan.left, plan.wanting
        )
    for u in range(len(devices)):
        device, own = devices[u], plan.own[u]
        if own.expiring_bits > own.local_bits:
            total += model.drop_price[u] * _save_expiring(device, own, plan.share[own.server])
        plan.backlog[own.server] += _at_server_bits(own) * device.cycles_per_bit
        cpu_hz = own.local_bits * own.hz_per_bit
        total += physics.power_w(device, cpu_hz, own.applied_w)
        total += device.migration_charge * (own.server != own.previous)
        total -= own.price * min(own.queue_bits, own.local_bits + own.uplink_bits)
    for m in range(len(plan.backlog)):
        total += model.server_weight / 2 * max(0.0, plan.backlog[m]) ** 2
    return total


@inner
def find_uplinks(devices: np.ndarray, model: Model, plan: Plan) -> None:
    """What each device's radio could send in the slot, beside all the others."""
    for m in range(len(plan.senders)):
        plan.received_w[m] = plan.senders[m] = 0.0
    for u in range(len(devices)):
        device, own = devices[u], plan.own[u]
        own.applied_w = own.tx_power_w
        if model.radio == OWN_BAND and physics.cpu_for_min_rate_hz(device, 0.0) > device.max_cpu_hz:
            needed_w = physics.tx_power_for_min_rate_w(device, plan.gain[u, own.server])
            own.applied_w = max(needed_w, own.tx_power_w)
        if own.applied_w > 0 and model.radio == SHARED_BAND:
            plan.senders[own.server] += 1
        elif own.applied_w > 0 and model.radio == INTERFERENCE:
            for m in range(len(plan.senders)):
                plan.received_w[m] += plan.gain[u, m] * own.applied_w
    for u in range(len(devices)):
        device, own = devices[u], plan.own[u]
        own.uplink_bits = 0.0
        if own.applied_w > 0:
            gain = plan.gain[u, own.server]
            others_w = max(0.0, plan.received_w[own.server] - gain * own.applied_w)
            senders = max(1.0, plan.senders[own.server])
            own.uplink_bits = device.slot_s * physics.shared_rate_bps(
                gain, own.applied_w, senders, device.bandwidth_hz, device.noise_floor_w + others_w
            )


@inner
def _local_bits(device: physics.Device, own: physics.Device) -> float:
    """The CPU serves what pays and is there, and at least makes up the minimum rate."""
    paying_bits = min(own.queue_bits - own.uplink_bits, own.wanted_bits)
    missing_bits = device.min_rate_bps * device.slot_s - own.uplink_bits
    return max(0.0, max(min(own.most_bits, missing_bits), paying_bits))


@inner
def _at_server_bits(own: physics.Device) -> float:
    sent_bits = min(physics.unserved_bits(own.queue_bits, own.local_bits), own.uplink_bits)
    return own.server_queue_bits + sent_bits


@inner
def _save_expiring(device: physics.Device, own: physics.Device, share_cycles: float) -> float:
    """Raise the CPU for work that the server will not finish in time. Returns what is dropped."""
    share_bits = share_cycles / device.cycles_per_bit
    late_bits = own.expiring_bits - min(share_bits, _at_server_bits(own))
    saving_bits = min(own.queue_bits, min(own.urgent_bits, late_bits))
    own.local_bits = max(saving_bits, own.local_bits)
    done_bits = min(own.queue_bits, own.local_bits) + min(share_bits, _at_server_bits(own))
    return max(0.0, own.expiring_bits - done_bits)
