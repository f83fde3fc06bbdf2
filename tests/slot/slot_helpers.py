"""The contended slot, transcribed literally, with each queue a list of dated batches."""

import math
from types import SimpleNamespace

from hypothesis import strategies as st

from omora_gym import Scenario
from oracle import each


@st.composite
def contended(draw, max_devices=7, max_servers=4):
    def one_or_each(values, count):
        return draw(values | st.tuples(*[values] * count))

    devices, servers = draw(st.integers(1, max_devices)), draw(st.integers(1, max_servers))
    finite = {"kind": "shared_cpu", "cpu_hz": one_or_each(st.floats(1e8, 4e9), servers)}
    return Scenario(
        num_devices=devices,
        num_servers=servers,
        server_capacity=-(-devices // servers) + draw(st.integers(0, 1)),
        area_m=draw(st.floats(5, 80)),
        radio=draw(st.sampled_from(["interference", "shared_band", "own_band"])),
        servers=draw(st.sampled_from([finite, "unlimited"])),
        deadline_slots=draw(st.sampled_from([2, 1, 4, None])),
        drop_penalty=draw(st.sampled_from([10, 0.5])),
        cycles_per_bit=one_or_each(st.floats(300, 2000), devices),
        max_cpu_hz=one_or_each(st.sampled_from([2.15e9, 3e8, 0]), devices),
        max_tx_power_w=one_or_each(st.sampled_from([1, 0.05, 0]), devices),
        kappa=one_or_each(st.floats(1e-29, 1e-27), devices),
        min_rate_bps=one_or_each(st.sampled_from([5e5, 2e6, 0]), devices),
        load_factor=one_or_each(st.floats(0.2, 4), devices),
        arrivals=draw(st.sampled_from(["uniform", "bursty", "poisson"])),
        fading=draw(st.sampled_from(["rayleigh", "correlated"])),
        shadowing=draw(st.sampled_from(["none", "log_normal"])),
        bandwidth_hz=draw(st.floats(3e5, 3e6)),
        interference_w=draw(st.sampled_from([1e-10, 0])),
        slot_s=draw(st.floats(0.3, 2)),
        circuit_power_w=draw(st.sampled_from([0, 0.05])),
        episode_slots=8,
    )


def uplink(s, u, gain, server, p):
    noise, m = s.noise_w + s.interference_w, server[u]
    others = [v for v in range(s.num_devices) if v != u]
    if p[u] == 0:
        return 0.0
    if s.radio.kind == "shared_band":
        n = 1 + sum(server[v] == m and p[v] > 0 for v in others)
        return s.bandwidth_hz / n * math.log2(1 + n * gain[u][m] * p[u] / noise)
    if s.radio.kind == "interference":
        noise += math.fsum(gain[v][m] * p[v] for v in others)
    return s.bandwidth_hz * math.log2(1 + gain[u][m] * p[u] / noise)


def take(queue, bits):
    """Remove bits from the head of a list of [arrival slot, bits], and return them as such."""
    taken = []
    while queue and bits > 0:
        part = min(queue[0][1], bits)
        taken.append([queue[0][0], part])
        queue[0][1], bits = queue[0][1] - part, bits - part
        if queue[0][1] == 0:
            queue.pop(0)
    return taken


def total(queue):
    return math.fsum(bits for _, bits in queue)


def equal_shares(needs, cycles):
    """The cycles that each need gets, the smallest served first."""
    given = {}
    for place, u in enumerate(sorted(needs, key=needs.get)):
        given[u] = min(needs[u], cycles / (len(needs) - place))
        cycles -= given[u]
    return given


class Network:
    """One episode. It shares no code with the product."""

    def __init__(self, scenario, server):
        self.s, self.server, self.slot = scenario, list(server), 0
        self.local, self.remote = ([[] for _ in server] for _ in range(2))
        self.recent = [[] for _ in server]

    def constant(self, name):
        return each(getattr(self.s, name), self.s.num_devices)

    def step(self, gain, arrivals, server, x_cpu, x_power):
        """The actions are shares of the greatest frequency and power."""
        s, devices, tau = self.s, range(self.s.num_devices), self.s.slot_s
        gamma, kappa, goal = map(self.constant, ("cycles_per_bit", "kappa", "min_rate_bps"))
        top_f, top_p = self.constant("max_cpu_hz"), self.constant("max_tx_power_w")
        f, p = [x_cpu[u] * top_f[u] for u in devices], [x_power[u] * top_p[u] for u in devices]
        for u in devices:
            needed = (goal[u] - uplink(s, u, gain, server, p)) * gamma[u]
            f[u] = max(f[u], min(needed, top_f[u]))
            if needed > top_f[u] and s.radio.kind == "own_band":
                snr = 2 ** ((goal[u] - f[u] / gamma[u]) / s.bandwidth_hz) - 1
                p[u] = min(snr * (s.noise_w + s.interference_w) / gain[u][server[u]], top_p[u])
        radio = [uplink(s, u, gain, server, p) for u in devices]
        done = [total(take(self.local[u], f[u] / gamma[u] * tau)) for u in devices]
        for u in devices:
            self.remote[u] += take(self.local[u], radio[u] * tau)
        for m in range(s.num_servers):
            needs = {u: total(self.remote[u]) * gamma[u] for u in devices if server[u] == m}
            speed = each(getattr(s.servers, "cpu_hz", 1e300), s.num_servers)[m]
            for u, cycles in equal_shares(needs, speed * tau).items():
                bits = math.inf if cycles == needs[u] else cycles / gamma[u]
                done[u] += total(take(self.remote[u], bits))
        dropped = [0.0 for _ in devices]
        for u in devices if s.deadline_slots else ():
            young = sum(self.recent[u][max(self.slot - s.deadline_slots + 1, 0) :])
            late = max(total(self.local[u]) + total(self.remote[u]) - young, 0)
            dropped[u] = total(take(self.remote[u], late))
            dropped[u] += total(take(self.local[u], late - dropped[u]))
        cost = 0.0
        for u in devices:
            self.local[u].append([self.slot, arrivals[u]])
            self.recent[u].append(arrivals[u])
            mean = s.arrivals.mean_bits * self.constant("load_factor")[u]
            price = 3 * kappa[u] * (gamma[u] / tau) ** 3 * mean**2
            cost += kappa[u] * f[u] ** 3 + s.amplifier_coefficient * p[u] + s.circuit_power_w
            cost += s.migration_weight * s.migration_cost * (server[u] != self.server[u])
            cost += s.drop_penalty * price * dropped[u]
        self.server, self.slot = list(server), self.slot + 1
        rate = [f[u] / gamma[u] + radio[u] for u in devices]
        return SimpleNamespace(
            service_cost=cost,
            cpu_hz=f,
            tx_power_w=p,
            rate_bps=rate,
            outage=[rate[u] < goal[u] * (1 - 1e-9) for u in devices],
            queue_bits=list(map(total, self.local)),
            server_queue_bits=list(map(total, self.remote)),
            dropped_bits=dropped,
            done_bits=done,
        )
