"""The paper's equations (1)-(8) and the repair rules, transcribed literally in plain Python.

This shares no code with the product: of a scenario it reads only the fields. A `state` is anything
with `queue_bits`, `arrival_bits`, `gain` and `previous_server`, for one env.
"""

import math
from fractions import Fraction
from types import SimpleNamespace


def each(value, count):
    """A field that takes one number or several, as a list."""
    return list(value) if isinstance(value, tuple) else [value] * count


def one_hot(server, num_servers):
    return [int(m == server) for m in range(num_servers)]


def is_feasible(scenario, server):
    """Equations (1)-(3)."""
    x = [one_hot(m, scenario.num_servers) for m in server]
    capacity = each(scenario.server_capacity, scenario.num_servers)
    return (
        len(x) == scenario.num_devices
        and all(sum(row) == 1 for row in x)
        and all(sum(row[m] for row in x) <= capacity[m] for m in range(scenario.num_servers))
    )


def next_queue(queue, served, arrival):
    """Equation (4)."""
    return max(queue - served, 0) + arrival


def mean_gain(scenario, device_m, server_m):
    d0 = scenario.reference_distance_m
    d = max(math.dist(device_m, server_m), d0)
    return scenario.path_gain * (d0 / d) ** scenario.path_loss_exponent


def offload_rate(scenario, x, gain, p):
    """Equation (5)."""
    noise = scenario.interference_w + scenario.noise_w
    return sum(
        x[m] * scenario.bandwidth_hz * math.log2(1 + float(gain[m]) * p / noise)
        for m in range(scenario.num_servers)
    )


def offload_power(scenario, p):
    """Equation (6)."""
    return scenario.amplifier_coefficient * p + scenario.circuit_power_w


def migration_cost(scenario, x_before, x):
    """Equation (7)."""
    return sum(
        scenario.migration_cost / 2 * ((1 - x_before[m]) * x[m] + (1 - x[m]) * x_before[m])
        for m in range(scenario.num_servers)
    )


def play_slot(scenario, state, server, cpu_hz, tx_power_w):
    """Each device's slot under these very values, with no repair. `cost` is equation (8)."""
    gamma = each(scenario.cycles_per_bit, scenario.num_devices)
    devices = []
    for u in range(scenario.num_devices):
        f, p = float(cpu_hz[u]), float(tx_power_w[u])
        x = one_hot(server[u], scenario.num_servers)
        x_before = one_hot(state.previous_server[u], scenario.num_servers)
        rate = f / gamma[u] + offload_rate(scenario, x, state.gain[u], p)
        served = rate * scenario.slot_s
        power = scenario.kappa * f**3 + offload_power(scenario, p)
        cost = power + scenario.migration_weight * migration_cost(scenario, x_before, x)
        queue = next_queue(float(state.queue_bits[u]), served, float(state.arrival_bits[u]))
        devices.append(
            SimpleNamespace(rate=rate, served=served, power=power, cost=cost, queue=queue)
        )
    return devices


def p2_objective(scenario, state, server, cpu_hz, tx_power_w, V):
    """The sum over devices of Q (A - D) + V (P + phi c). No constraint is checked."""
    return math.fsum(
        float(state.queue_bits[u]) * (float(state.arrival_bits[u]) - device.served)
        + V * device.cost
        for u, device in enumerate(play_slot(scenario, state, server, cpu_hz, tx_power_w))
    )


def read_action(scenario, action):
    """The frequencies, powers and server scores that a flat action asks for, once clipped."""
    width = 2 + scenario.num_servers
    entries = [min(max(float(entry), -1.0), 1.0) for entry in action]
    rows = [entries[u * width : (u + 1) * width] for u in range(scenario.num_devices)]
    cpu_hz = [scenario.max_cpu_hz * (row[0] + 1) / 2 for row in rows]
    tx_power_w = [scenario.max_tx_power_w * ((row[1] + 1) / 2) ** 3 for row in rows]
    return cpu_hz, tx_power_w, [row[2:] for row in rows]


def merit(scores, previous, server):
    """What associations are ranked by: the exact total score, then the devices that stay."""
    total = sum(Fraction(row[m]) for row, m in zip(scores, server, strict=True))
    return total, sum(int(m == before) for m, before in zip(server, previous, strict=True))


def best_merit(scenario, scores, previous):
    """The greatest `merit` within capacity, by trying every way to fill the servers."""
    best = {tuple(each(scenario.server_capacity, scenario.num_servers)): (Fraction(0), 0)}
    for row, before in zip(scores, previous, strict=True):
        extended = {}
        for free, (total, stays) in best.items():
            for m in range(scenario.num_servers):
                if free[m] > 0:
                    left = (*free[:m], free[m] - 1, *free[m + 1 :])
                    value = total + Fraction(row[m]), stays + int(m == before)
                    extended[left] = max(extended.get(left, value), value)
        best = extended
    return max(best.values())


def repair(scenario, u, server, gain, f, p):
    """Device u's frequency and power once raised to the minimum rate (9a), and any outage."""
    gamma = each(scenario.cycles_per_bit, scenario.num_devices)[u]
    x, goal = one_hot(server, scenario.num_servers), scenario.min_rate_bps
    if f / gamma + offload_rate(scenario, x, gain, p) >= goal:
        return f, p, False
    f = (goal - offload_rate(scenario, x, gain, p)) * gamma
    if f <= scenario.max_cpu_hz:
        return f, p, False
    f = scenario.max_cpu_hz
    noise = scenario.interference_w + scenario.noise_w
    p = (2 ** ((goal - f / gamma) / scenario.bandwidth_hz) - 1) * noise / float(gain[server])
    return f, min(p, scenario.max_tx_power_w), p > scenario.max_tx_power_w
