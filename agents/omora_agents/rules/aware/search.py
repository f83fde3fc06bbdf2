"""A local search for the least objective: one device at a time changes its server and power."""

import math

import numpy as np

from omora_agents.rules.aware.objective import Model, Plan, hears, objective
from omora_gym import physics
from omora_gym.compiler import allocating, inner, subroutine

MAX_SWEEPS, _SHORT_SWEEPS = 4, 2
_LEVELS = 4  # rates tried on a link, evenly up to the most that could pay
_REFINEMENTS = 2  # each halves the step in the rate
_NEAR = 0.01  # a trial within this share of the value to beat is refined
_RIVALRY = 0.4  # a device may take a sender's turn if its link is worth this share of the other's
_SETTLED = 1e-2  # a sweep that gains less than this share of the gain so far is the last


@allocating
def search(devices: np.ndarray, model: Model, plan: Plan) -> None:
    """Sweep over the devices, those whose radio could gain the most first."""
    promise = np.zeros(len(devices))
    for u in range(len(devices)):
        for m in range(len(plan.servers)):
            link = plan.links[u, m]
            link.worth_alone = _best_case(devices[u], plan, u, m, 1.0, 0.0)[0]
            promise[u] = max(promise[u], link.worth_alone)
    order = _descending(promise)
    start = value = objective(devices, model, plan)
    for _ in range(_SHORT_SWEEPS if _is_short(model) else MAX_SWEEPS):
        before = value
        for u in order:
            value = _improve(devices, model, plan, u, value)
        if before - value <= _SETTLED * (start - value):
            break
    objective(devices, model, plan)  # sets every CPU


@inner
def _is_short(model: Model) -> bool:
    """Whether the search makes fewer sweeps, skips weaker servers and never replaces a rival.

    It does so on the cellular radio, where nearly every link would pay if it were the only one.
    The whole search would try them all, and take over twice as long for about 2% of the cost.
    """
    return model.splits_band and model.hears_other_cells


@allocating
def _descending(values: np.ndarray) -> np.ndarray:
    """An insertion sort: Numba takes seconds to compile `argsort`."""
    order = np.empty(len(values), np.int64)
    for u in range(len(values)):
        place = u
        while place > 0 and values[order[place - 1]] < values[u]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = u
    return order


@inner
def _best_case(
    device: physics.Device, plan: Plan, u: int, m: int, senders: float, others_w: float
) -> tuple[float, float]:
    """The most that a link could gain its device, and the SNR at which it would."""
    own, link = plan.own[u], plan.links[u, m]
    floor_bps = min(device.min_rate_bps, device.max_cpu_hz / device.cycles_per_bit)
    floor_price = physics.cpu_marginal_w_per_bps(floor_bps, device.cycles_per_bit, device.kappa)
    price = own.price + own.drop_price * (own.expiring_bits > own.wanted_bits)
    worth_per_bps = max(price * device.slot_s, floor_price)
    band_hz = device.bandwidth_hz / senders
    unit_w = (device.noise_floor_w + others_w) / (senders * link.gain)  # for an SNR of 1
    snr = worth_per_bps * band_hz / (device.amplifier_coefficient * physics.LN2 * unit_w) - 1
    if snr <= 0 or link.sending_share == 0:
        return 0.0, 0.0
    useful_bps = max(own.queue_bits / device.slot_s, device.min_rate_bps) / link.sending_share
    snr = min(snr, device.max_tx_power_w / unit_w, np.expm1(useful_bps * physics.LN2 / band_hz))
    rate_bps = physics.offload_rate_bps(1.0, snr, band_hz, 1.0)
    worth = worth_per_bps * rate_bps - device.amplifier_coefficient * snr * unit_w
    return link.sending_share * worth, snr


@subroutine
def _improve(devices: np.ndarray, model: Model, plan: Plan, u: int, value: float) -> float:
    """Try the device on each server where it could lower the plan's value. Returns the value."""
    own, servers = plan.own[u], plan.servers
    home, home_w, silent = own.server, own.tx_power_w, value
    if home_w > 0:
        silent = _value_at(devices, model, plan, u, 0.0)
        own.tx_power_w = home_w
    if silent < value:
        own.tx_power_w, value = 0.0, silent
    # Even with its radio off, a device's server matters if it has work there or must send.
    waits = own.server_queue_bits > 0 and servers[home].backlog > 0
    for m in range(len(servers)):
        moves = int(m != own.previous) - int(home != own.previous)
        needed = silent - value + own.migration_charge * moves  # of the link, to be better
        relieved = waits and servers[m].backlog < servers[home].backlog
        matters = m != home and (own.must_send or relieved)
        link = plan.links[u, m]
        skipped = _is_short(model) and link.gain < plan.links[u, home].gain
        if servers[m].capacity > 0 and (matters or (link.worth_alone > needed and not skipped)):
            value = _try_server(devices, model, plan, u, m, -np.inf if matters else needed, value)
    return value


@subroutine
def _try_server(
    devices: np.ndarray, model: Model, plan: Plan, u: int, m: int, needed: float, value: float
) -> float:
    """Put the device on the server, beside its rival or instead, if that lowers the value."""
    for other in plan.own:
        other.kept_server, other.kept_w = other.server, other.tx_power_w
    if plan.own[u].server != m:
        _join(plan, u, m)
    found = _best_power(devices, model, plan, u, needed, value)
    if found >= value and plan.own[u].kept_w == 0 and not _is_short(model):
        rival = _rival(model, plan, u)
        if rival >= 0:
            other = plan.own[rival]
            rivals_worth = plan.links[rival, other.server].worth_alone
            if plan.links[u, m].worth_alone > _RIVALRY * rivals_worth:
                other.tx_power_w = 0.0
                found = _best_power(devices, model, plan, u, needed, value)
    if found < value:
        return found
    for other in plan.own:
        other.server, other.tx_power_w = other.kept_server, other.kept_w
    return value


@inner
def _count_room(plan: Plan) -> None:
    """Set each server's `room`: its capacity less its devices."""
    for server in plan.servers:
        server.room = server.capacity
    for own in plan.own:
        plan.servers[own.server].room -= 1


@inner
def _join(plan: Plan, u: int, m: int) -> None:
    """Move the device. From a full server, the device with the least at stake moves out."""
    plan.own[u].server = m
    servers, leaver, least = plan.servers, -1, np.inf
    _count_room(plan)
    for v in range(len(plan.own)):
        other = plan.own[v]
        # A silent device has less at stake than any sender, and the least if it is moving anyway.
        stake = plan.links[v, m].gain * (1e30 if other.tx_power_w > 0 else other.previous == m)
        if other.server == m and v != u and stake < least:
            leaver, least = v, stake
    if servers[m].room < 0:
        other, best = plan.own[leaver], -1.0
        for k in range(len(servers)):
            liking = np.inf if k == other.previous else plan.links[leaver, k].gain
            if servers[k].room > 0 and liking > best:
                other.server, best = k, liking


@inner
def _rival(model: Model, plan: Plan, u: int) -> int:
    """The sender that is most in the device's way, or -1."""
    m, links, rival, most = plan.own[u].server, plan.links, -1, 0.0
    for v in range(len(plan.own)):
        other = plan.own[v]
        if v == u or other.tx_power_w == 0:
            continue
        if model.hears_own_cell:  # by what it is heard, and by what it would suffer
            harm = (links[v, m].gain + links[u, other.server].gain) * other.tx_power_w
        else:
            harm = (other.server == m) / links[v, m].gain  # the weakest on that server
        if harm > most:
            rival, most = v, harm
    return rival


@subroutine
def _best_power(
    devices: np.ndarray, model: Model, plan: Plan, u: int, needed: float, to_beat: float
) -> float:
    """Set the device's power to the best that a search over its rate finds. Returns the value.

    That is infinite if the link, as things stand, cannot gain the device what is `needed`.
    """
    device, own = devices[u], plan.own[u]
    m, senders, others_w = own.server, 1.0, 0.0
    for v in range(len(devices)):
        other = plan.own[v]
        if v != u and other.tx_power_w > 0:
            senders += model.splits_band and other.server == m
            if hears(model, m, other.server):
                others_w += plan.links[v, m].heard_gain * other.tx_power_w
    worth, top_snr = _best_case(device, plan, u, m, senders, others_w)
    if worth <= needed:
        return np.inf
    best = _value_at(devices, model, plan, u, 0.0) if needed < 0 else np.inf
    top_nats = math.log1p(top_snr)
    unit_w = (device.noise_floor_w + others_w) / (senders * plan.links[u, m].gain)
    best_nats, step = 0.0, top_nats / _LEVELS
    if top_nats > 0:
        for level in range(1, _LEVELS + 1):
            value = _value_at(devices, model, plan, u, unit_w * np.expm1(level * step))
            if value >= best:
                break
            best, best_nats = value, level * step
    if best_nats > 0 and best <= to_beat + _NEAR * abs(to_beat):
        for _ in range(_REFINEMENTS):
            step /= 2
            for nats in (best_nats - step, min(best_nats + step, top_nats)):
                value = _value_at(devices, model, plan, u, unit_w * np.expm1(nats))
                if value < best:
                    best, best_nats = value, nats
    own.tx_power_w = unit_w * np.expm1(best_nats)
    return best


@inner
def _value_at(devices: np.ndarray, model: Model, plan: Plan, u: int, tx_power_w: float) -> float:
    plan.own[u].tx_power_w = tx_power_w
    return objective(devices, model, plan)
