"""What one slot costs a whole network, for a choice of servers and transmit powers.

It is the power, the migrations and the drops, plus a price on the work that is left in each queue.
docs/explanation/controllers.md derives it.

Rounding decides between choices of equal value, such as which silent device leaves a full server.
So a change in the order of these sums changes the released episodes of `omora-aware`.
"""

from typing import NamedTuple

import numpy as np

from omora_agents.rules.aware.leftover import KNOT, worth_computing_bits, worth_of_serving
from omora_gym import physics
from omora_gym.compiler import allocating, inner, record_type, subroutine
from omora_gym.slot.servers import fair_shares

Record = physics.Device


class Model(NamedTuple):
    """How the radio couples the devices, and what the objective charges for a server's backlog."""

    splits_band: bool  # a server's senders share its band
    hears_own_cell: bool  # a server's senders interfere with each other
    hears_other_cells: bool
    server_price: float  # a backlog of S cycles costs server_price S + server_weight S^2 / 2
    server_weight: float


_DEVICE = record_type(
    "queue_bits",
    "server_queue_bits",
    "expiring_bits",
    "price",  # of the first bit that the radio sends
    "drop_price",
    "migration_charge",
    "hz_per_bit",
    "most_bits",  # that the CPU can serve
    "wanted_bits",  # what the CPU serves at the price
    "urgent_bits",  # and at that price plus the price of a drop
    "tx_power_w",
    "applied_w",  # the same, once the env has raised it to the minimum rate or silenced it
    "kept_w",  # the power and the server to go back to after a trial
    # The device's terms of the objective. They are kept while its uplink's conditions stay.
    "uplink_bits",
    "local_bits",
    "power_w",
    "worth",  # of the bits that it serves
    "needed_cycles",  # at its server, after this slot's upload
    # The conditions for which they were worked out. A power of -1 means that they are stale.
    "solved_w",
    "solved_senders",
    "solved_heard_w",
    solved_server=np.int64,
    previous=np.int64,
    server=np.int64,
    kept_server=np.int64,
    must_send=np.bool_,  # the CPU alone cannot give the minimum rate
    raised=np.bool_,  # and it has a band of its own, on which the env raises its power
)
_LINK = record_type(
    "gain",
    "heard_gain",  # the same as an interferer. They differ where the gain is only forecast.
    "sending_share",  # of the slot, after a handover's gap
    "worth_alone",  # the most that the link could gain, were it the only one
)
_SERVER = record_type(
    "cycles",  # in a slot; infinite where servers are unlimited
    "capacity",
    "room",
    "senders",
    "heard_w",
    "backlog",  # in cycles, after the slot
    "share",  # these three are for `fair_shares`
    "left",
    "wanting",
)
STALE = -1.0


class Plan(NamedTuple):
    """One env's problem and the present choice, as arrays of records."""

    own: np.ndarray  # (U,)
    links: np.ndarray  # (U, M)
    servers: np.ndarray  # (M,)
    curves: np.ndarray  # (U, K)
    senders: np.ndarray  # (U,), scratch


@allocating
def empty_plan(num_devices: int, num_servers: int, num_knots: int) -> Plan:
    """A plan for one thread."""
    return Plan(
        own=np.empty(num_devices, _DEVICE),
        links=np.empty((num_devices, num_servers), _LINK),
        servers=np.empty(num_servers, _SERVER),
        curves=np.empty((num_devices, num_knots), KNOT),
        senders=np.empty(num_devices, np.int64),
    )


@subroutine
def objective(devices: np.ndarray, model: Model, plan: Plan) -> float:
    """The value of the plan, with each CPU at its best for the uplink that it gets."""
    servers, count = plan.servers, _hear_senders(devices, model, plan)
    for u in plan.senders[:count]:
        _update_sender(devices[u], model, plan, u)
    urgent = False
    for own in plan.own:
        urgent |= own.expiring_bits > own.local_bits
    if urgent:
        scratch = servers["share"], servers["left"], servers["wanting"]
        fair_shares(plan.own["needed_cycles"], plan.own["server"], servers["cycles"], *scratch)
    total = 0.0
    for u, own in enumerate(plan.own):
        if urgent and own.expiring_bits > own.local_bits:
            total += own.drop_price * _save_expiring(devices[u], plan, u)
        if own.needed_cycles > 0:
            servers[own.server].backlog += own.needed_cycles
        total += own.power_w
        total += own.migration_charge * (own.server != own.previous)
        total -= own.worth
    for server in servers:
        backlog = max(0.0, server.backlog)
        total += model.server_weight / 2 * backlog**2 + model.server_price * backlog
    return total


@inner
def hears(model: Model, listener: int, senders_server: int) -> bool:
    """Whether a server suffers from a device that sends to `senders_server`."""
    return model.hears_own_cell if listener == senders_server else model.hears_other_cells


@inner
def best_local_bits(device: physics.Device, plan: Plan, u: int) -> float:
    """The CPU serves what pays and is there, and at least makes up the minimum rate."""
    own = plan.own[u]
    paying_bits = worth_computing_bits(plan.curves[u], own.queue_bits - own.uplink_bits)
    missing_bits = device.min_rate_bps * device.slot_s - own.uplink_bits
    return max(0.0, max(min(own.most_bits, missing_bits), paying_bits))


@inner
def _hear_senders(devices: np.ndarray, model: Model, plan: Plan) -> int:
    """List the senders, and add up what each server hears. Returns the number of senders."""
    servers, count = plan.servers, 0
    for server in servers:
        server.senders, server.heard_w, server.backlog = 0.0, 0.0, -server.cycles
    for u, own in enumerate(plan.own):
        if own.tx_power_w == 0 and own.solved_w == 0 and not own.raised:
            continue
        link = plan.links[u, own.server]
        own.applied_w = own.tx_power_w
        if own.raised:
            needed_w = physics.tx_power_for_min_rate_w(devices[u], link.gain)
            own.applied_w = max(needed_w, own.tx_power_w)
        if own.applied_w == 0 or link.sending_share == 0:
            own.applied_w = own.solved_w = own.uplink_bits = 0.0
            _update_terms(devices[u], plan, u, best_local_bits(devices[u], plan, u))
            continue
        plan.senders[count] = u
        count += 1
        servers[own.server].senders += 1
    for m in range(len(servers) if model.hears_other_cells else 0):
        heard_w = 0.0
        for u in plan.senders[: count if servers[m].senders else 0]:
            if hears(model, m, plan.own[u].server):
                heard_w += plan.links[u, m].heard_gain * plan.own[u].applied_w
        servers[m].heard_w = heard_w
    return count


@inner
def _update_sender(device: physics.Device, model: Model, plan: Plan, u: int) -> None:
    """Work out what the device's radio sends beside all the others, if that may have changed."""
    own = plan.own[u]
    link, server = plan.links[u, own.server], plan.servers[own.server]
    senders, heard_w = server.senders if model.splits_band else 1.0, server.heard_w
    if model.hears_own_cell:
        heard_w = max(0.0, heard_w - link.heard_gain * own.applied_w)
    same_link = own.solved_w == own.applied_w and own.solved_server == own.server
    if same_link and own.solved_senders == senders and own.solved_heard_w == heard_w:
        return
    own.solved_w, own.solved_server = own.applied_w, own.server
    own.solved_senders, own.solved_heard_w = senders, heard_w
    rate_bps = physics.shared_rate_bps(
        link.gain, own.applied_w, senders, device.bandwidth_hz, device.noise_floor_w + heard_w
    )
    own.uplink_bits = link.sending_share * device.slot_s * rate_bps
    _update_terms(device, plan, u, best_local_bits(device, plan, u))


@inner
def _update_terms(device: physics.Device, plan: Plan, u: int, local_bits: float) -> None:
    own = plan.own[u]
    own.local_bits = local_bits
    radiated_w = plan.links[u, own.server].sending_share * own.applied_w
    own.power_w = physics.power_w(device, local_bits * own.hz_per_bit, radiated_w)
    own.worth = worth_of_serving(plan.curves[u], own.queue_bits, local_bits + own.uplink_bits)
    own.needed_cycles = _at_server_bits(own) * device.cycles_per_bit


@inner
def _at_server_bits(own: Record) -> float:
    sent_bits = min(physics.unserved_bits(own.queue_bits, own.local_bits), own.uplink_bits)
    return own.server_queue_bits + sent_bits


@inner
def _save_expiring(device: physics.Device, plan: Plan, u: int) -> float:
    """Raise the CPU for work that the server will not finish in time. Returns what is dropped."""
    own = plan.own[u]
    share_bits = plan.servers[own.server].share / device.cycles_per_bit
    late_bits = own.expiring_bits - min(share_bits, _at_server_bits(own))
    saving_bits = min(own.queue_bits, min(own.urgent_bits, late_bits))
    if saving_bits > own.local_bits:
        _update_terms(device, plan, u, saving_bits)
        own.solved_w = STALE
    done_bits = min(own.queue_bits, own.local_bits) + min(share_bits, _at_server_bits(own))
    return max(0.0, own.expiring_bits - done_bits)
