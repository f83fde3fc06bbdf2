"""A local search for the least `objective`: one device at a time changes its server and power."""

import math

import numpy as np

from omora_agents.rules.aware.objective import (
    INTERFERENCE,
    SHARED_BAND,
    Model,
    Plan,
    empty_plan,
    objective,
)
from omora_gym import physics
from omora_gym.allocation import best_cpu_hz
from omora_gym.compiler import allocating, inner, kernel, subroutine
from omora_gym.spaces import layout

MAX_SWEEPS = 4
_LEVELS = 4  # rates tried on a link, evenly up to the most that could pay
_REFINEMENTS = 2  # each halves the step in the rate
_NEAR = 0.01  # a trial within this share of the value to beat is refined
_RIVALRY = 0.4  # a device may take a sender's turn if its link is worth this share of the other's
_SETTLED = 1e-2  # a sweep that gains less than this share of the gain so far is the last


@kernel
def decide(
    first: int,
    end: int,
    rows: np.ndarray,  # (N, U, width)
    server_queue_bits: np.ndarray,  # (N, U)
    expiring_bits: np.ndarray,  # (N, U)
    devices: np.ndarray,
    capacity: np.ndarray,
    model: Model,
    V: float,
    action: np.ndarray,  # (N, U, 2 + M), written
) -> None:
    """The actions of the envs from `first` up to `end`."""
    plan = empty_plan(len(devices), len(capacity))
    for n in range(first, end):
        for u in range(len(devices)):
            own = plan.own[u]
            own.server_queue_bits, own.expiring_bits = server_queue_bits[n, u], expiring_bits[n, u]
            _read(devices[u], rows[n, u], V, model.drop_price[u], own, plan.gain[u])
        _search(devices, capacity, model, plan)
        for u in range(len(devices)):
            device, own = devices[u], plan.own[u]
            cpu_hz = own.local_bits * own.hz_per_bit
            layout.write_action(device, own.server, cpu_hz, own.applied_w, action[n, u])


@inner
def _read(
    device: physics.Device,
    row: np.ndarray,
    V: float,
    drop_price: float,
    own: physics.Device,
    gain: np.ndarray,
) -> None:
    """One device's state. It starts on its previous server, with its radio off."""
    own.queue_bits = layout.queue_bits(device, row)
    own.price = own.queue_bits / V
    own.hz_per_bit = device.cycles_per_bit / device.slot_s
    own.most_bits = device.max_cpu_hz / own.hz_per_bit
    own.wanted_bits = best_cpu_hz(device, own.price) / own.hz_per_bit
    own.urgent_bits = best_cpu_hz(device, own.price + drop_price) / own.hz_per_bit
    own.previous = own.server = layout.previous_server(row, len(gain))
    own.tx_power_w = 0.0
    for m in range(len(gain)):
        gain[m] = layout.feature_gain(row[layout.column(layout.GAIN, m, len(gain))])


@allocating
def _search(devices: np.ndarray, capacity: np.ndarray, model: Model, plan: Plan) -> None:
    """Sweep over the devices, those whose radio could gain the most first."""
    promise = np.zeros(len(devices))
    for u in range(len(devices)):
        for m in range(len(capacity)):
            plan.worth_alone[u, m] = _best_case(devices[u], model, plan, u, m, 1.0, 0.0)[0]
            promise[u] = max(promise[u], plan.worth_alone[u, m])
    order = _descending(promise)
    start = value = objective(devices, model, plan)
    for _ in range(MAX_SWEEPS):
        before = value
        for u in order:
            value = _improve(devices, capacity, model, plan, u, value)
        if before - value <= _SETTLED * (start - value):
            break
    objective(devices, model, plan)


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
    device: physics.Device,
    model: Model,
    plan: Plan,
    u: int,
    m: int,
    senders: float,
    others_w: float,
) -> tuple[float, float]:
    """The most that a link could gain its device, and the SNR at which it would."""
    own = plan.own[u]
    floor_bps = min(device.min_rate_bps, device.max_cpu_hz / device.cycles_per_bit)
    floor_price = physics.cpu_marginal_w_per_bps(floor_bps, device.cycles_per_bit, device.kappa)
    price = own.price + model.drop_price[u] * (own.expiring_bits > own.wanted_bits)
    worth_per_bps = max(price * device.slot_s, floor_price)
    band_hz = device.bandwidth_hz / senders
    unit_w = (device.noise_floor_w + others_w) / (senders * plan.gain[u, m])  # for an SNR of 1
    snr = worth_per_bps * band_hz / (device.amplifier_coefficient * physics.LN2 * unit_w) - 1
    if snr <= 0:
        return 0.0, 0.0
    useful_bps = max(own.queue_bits / device.slot_s, device.min_rate_bps)
    snr = min(snr, device.max_tx_power_w / unit_w, np.expm1(useful_bps * physics.LN2 / band_hz))
    rate_bps = physics.offload_rate_bps(1.0, snr, band_hz, 1.0)
    return worth_per_bps * rate_bps - device.amplifier_coefficient * snr * unit_w, snr


@subroutine
def _improve(
    devices: np.ndarray, capacity: np.ndarray, model: Model, plan: Plan, u: int, value: float
) -> float:
    """Try the device on each server where it could lower the plan's value. Returns the value."""
    device, own = devices[u], plan.own[u]
    home, home_w, silent = own.server, own.tx_power_w, value
    if home_w > 0:
        silent = _value_at(devices, model, plan, u, 0.0)
        own.tx_power_w = home_w
    if silent < value:
        own.tx_power_w, value = 0.0, silent
    # Even with its radio off, a device's server matters if it has work there or must send.
    must_send = physics.cpu_for_min_rate_hz(device, 0.0) > device.max_cpu_hz
    waits = own.server_queue_bits > 0 and plan.backlog[home] > 0
    for m in range(len(capacity)):
        moves = int(m != own.previous) - int(home != own.previous)
        needed = silent - value + device.migration_charge * moves  # of the link, to be better
        relieved = waits and plan.backlog[m] < plan.backlog[home]
        matters = m != home and (must_send or relieved)
        if capacity[m] > 0 and (matters or plan.worth_alone[u, m] > needed):
            needed = -np.inf if matters else needed
            value = _try_server(devices, capacity, model, plan, u, m, needed, value)
    return value


@subroutine
def _try_server(
    devices: np.ndarray,
    capacity: np.ndarray,
    model: Model,
    plan: Plan,
    u: int,
    m: int,
    needed: float,
    value: float,
) -> float:
    """Put the device on the server, beside its rival or instead, if that lowers the value."""
    for other in plan.own:
        other.kept_server, other.kept_w = other.server, other.tx_power_w
    if plan.own[u].server != m:
        _join(capacity, plan, u, m)
    found = _best_power(devices, model, plan, u, needed, value)
    if found >= value and plan.own[u].kept_w == 0:
        rival = _rival(model, plan, u)
        if rival >= 0:
            other = plan.own[rival]
            if plan.worth_alone[u, m] > _RIVALRY * plan.worth_alone[rival, other.server]:
                other.tx_power_w = 0.0
                found = _best_power(devices, model, plan, u, needed, value)
    if found < value:
        return found
    for other in plan.own:
        other.server, other.tx_power_w = other.kept_server, other.kept_w
    return value


@inner
def _join(capacity: np.ndarray, plan: Plan, u: int, m: int) -> None:
    """Move the device. From a full server, the device with the least at stake moves out."""
    plan.own[u].server = m
    room, leaver, least = plan.left, -1, np.inf
    for k in range(len(capacity)):
        room[k] = capacity[k]
    for v in range(len(plan.own)):
        other = plan.own[v]
        room[other.server] -= 1
        # A silent device has less at stake than any sender, and the least if it is moving anyway.
        stake = plan.gain[v, m] * (1e30 if other.tx_power_w > 0 else other.previous == m)
        if other.server == m and v != u and stake < least:
            leaver, least = v, stake
    if room[m] < 0:
        other, best = plan.own[leaver], -1.0
        for k in range(len(capacity)):
            liking = np.inf if k == other.previous else plan.gain[leaver, k]
            if room[k] > 0 and liking > best:
                other.server, best = k, liking


@inner
def _rival(model: Model, plan: Plan, u: int) -> int:
    """The sender that is most in the device's way, or -1."""
    m, rival, most = plan.own[u].server, -1, 0.0
    for v in range(len(plan.own)):
        other = plan.own[v]
        if v == u or other.tx_power_w == 0:
            continue
        if model.radio == INTERFERENCE:  # by what it is heard, and by what it would suffer
            harm = (plan.gain[v, m] + plan.gain[u, other.server]) * other.tx_power_w
        else:
            harm = (other.server == m) / plan.gain[v, m]  # the weakest on that server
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
            if model.radio == INTERFERENCE:
                others_w += plan.gain[v, m] * other.tx_power_w
            elif model.radio == SHARED_BAND and other.server == m:
                senders += 1
    worth, top_snr = _best_case(device, model, plan, u, m, senders, others_w)
    if worth <= needed:
        return np.inf
    top_nats = math.log1p(top_snr)
    unit_w = (device.noise_floor_w + others_w) / (senders * plan.gain[u, m])
    best, best_nats, step = np.inf, 0.0, top_nats / _LEVELS
    if needed < 0:
        best = _value_at(devices, model, plan, u, 0.0)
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
