"""The rules of docs/reference/tasks.md, written slowly and literally. Each queue is a list."""

import math
from dataclasses import dataclass

from omora_gym.world.episode import record_world

ROUNDING = 1e-9


def own(value, index):
    """A device's or a server's entry of a field that takes one number or several."""
    return value[index] if isinstance(value, tuple) else value


@dataclass(eq=False)
class Task:
    arrival_slot: int
    bits: float
    cycles_per_bit: float
    destination: int
    left_bits: float
    due_slot: int = 0  # at its destination
    power_w: float = 0.0
    imposed_slots: float = 0.0

    def work_on(self, bits):
        """Whether that finishes it."""
        self.left_bits = 0.0 if self.left_bits <= bits * (1 + ROUNDING) else self.left_bits - bits
        return self.left_bits == 0


def slots_for(amount, per_slot):
    return math.ceil(amount / per_slot / (1 + ROUNDING)) if per_slot else math.inf


class LiteralTasks:
    """One episode. Servers have room for every device, unless `step` is told the association."""

    def __init__(self, scenario, seed):
        self.s, self.t = scenario, 0
        world = record_world(scenario, seed)
        self.gain, self.mean_gain = world.gain, world.mean_gain
        self.arrival_bits = world.arrival_bits
        self.devices, self.servers = range(scenario.num_devices), range(scenario.num_servers)
        self.server = [max(self.servers, key=gains.__getitem__) for gains in self.mean_gain[0]]
        self.cpu, self.radio, self.travelling = ([[] for _ in self.devices] for _ in range(3))
        # For each device a queue at each server, and then one in the cloud.
        self.remote = [[[] for _ in range(scenario.num_servers + 1)] for _ in self.devices]
        self.last_uplink_bps = [0.0 for _ in self.devices]
        self.gap_s = [0.0 for _ in self.devices]

    def queues(self, u):
        return [self.cpu[u], self.radio[u], self.travelling[u], *self.remote[u]]

    def step(self, destination, cpu_hz, tx_power_w, wanted, cycles_per_bit=None, server=None):
        """Play a slot on lists with an entry for each device, and give a dict for each device."""
        s, work = self.s, self.s.work
        for u in self.devices:
            if bits := float(self.arrival_bits[self.t][u]):
                per_bit = cycles_per_bit[u] if cycles_per_bit else own(s.cycles_per_bit, u)
                task = Task(self.t, bits, per_bit, destination[u], bits)
                (self.radio if destination[u] else self.cpu)[u].append(task)
        before = self.server
        self.server = server or [self.associate(u, wanted[u]) for u in self.devices]
        moved = [self.server[u] != before[u] for u in self.devices]
        sending = [self.sending_share(u, moved[u]) for u in self.devices]
        tx_power_w = [tx_power_w[u] if self.radio[u] and sending[u] else 0.0 for u in self.devices]
        asked_bps = [sending[u] * self.uplink_bps(u, tx_power_w) for u in self.devices]
        tx_power_w = [self.raised_w(u, tx_power_w[u]) if sending[u] else 0.0 for u in self.devices]
        uplink_bps = [sending[u] * self.uplink_bps(u, tx_power_w) for u in self.devices]
        waiting = [[len(self.remote[u][m]) for u in self.devices] for m in self.servers]
        to_send = [len(self.radio[u]) if tx_power_w[u] else 0 for u in self.devices]
        played = []
        for u in self.devices:
            in_system = sum(map(len, self.queues(u)))
            finished, cpu_w, radio_w = [], 0.0, 0.0
            if queue := self.cpu[u]:
                needed_hz = (own(s.min_rate_bps, u) - asked_bps[u]) * own(s.cycles_per_bit, u)
                hz = max(cpu_hz[u], min(needed_hz, own(s.max_cpu_hz, u)))
                cpu_w = own(s.kappa, u) * hz**3
                queue[0].power_w += cpu_w
                finished += self.compute(queue, hz)
            if queue := self.radio[u]:
                radio_w = sending[u] * (s.amplifier_coefficient * tx_power_w[u] + s.circuit_power_w)
                queue[0].power_w += radio_w
                if s.radio.kind in ("shared_band", "cellular") and tx_power_w[u]:
                    cell = [to_send[v] for v in self.devices if self.server[v] == self.server[u]]
                    queue[0].imposed_slots += (sum(cell) - len(queue)) / sum(map(bool, cell))
                self.upload(u, uplink_bps[u])
            for m in self.servers:
                if queue := self.remote[u][m]:
                    sharing = sum(map(bool, waiting[m]))
                    queue[0].imposed_slots += (sum(waiting[m]) - len(queue)) / sharing
                    hz = math.inf if s.servers.kind == "unlimited" else own(s.servers.cpu_hz, m)
                    finished += self.compute(queue, hz / sharing)
            if queue := self.remote[u][-1]:
                finished += self.compute(queue, work.cloud.cpu_hz)
            dropped = self.drop_late(u)
            for task in [task for task in self.travelling[u] if task.due_slot == self.t + 1]:
                self.travelling[u].remove(task)
                self.remote[u][task.destination - 1].append(task)
            cost = work.holding_cost * in_system + work.cost_per_drop * len(dropped)
            cost += work.power_weight * (cpu_w + radio_w)
            cost += s.migration_weight * s.migration_cost * moved[u]
            played.append(
                {
                    "server": self.server[u],
                    "cost": cost,
                    "power_w": cpu_w + radio_w,
                    "finished": len(finished),
                    "dropped": len(dropped),
                    "held": sum(map(len, self.queues(u))),
                    "ended": sorted(self.outcome(task) for task in finished + dropped),
                }
            )
        self.t += 1
        return played

    def associate(self, u, wanted):
        association, server = self.s.association, self.server[u]
        if association.kind == "task":
            sends_to_server = self.radio[u] and self.radio[u][0].destination - 1 in self.servers
            return self.radio[u][0].destination - 1 if sends_to_server else server
        if association.kind == "strongest":
            gain_db = [10 * math.log10(gain) for gain in self.mean_gain[self.t][u]]
            best = max(self.servers, key=gain_db.__getitem__)
            return best if gain_db[best] > gain_db[server] + association.hysteresis_db else server
        return wanted

    def sending_share(self, u, moved):
        if moved:
            self.gap_s[u] = self.s.handover_s
        lost_s = min(self.gap_s[u], self.s.slot_s)
        self.gap_s[u] -= lost_s
        return 1 - lost_s / self.s.slot_s

    def raised_w(self, u, tx_power_w):
        """On its own band, a radio with a task makes up the minimum rate beside a full CPU."""
        s = self.s
        if s.radio.kind != "own_band" or not self.radio[u]:
            return tx_power_w
        cpu_bps = own(s.max_cpu_hz, u) / own(s.cycles_per_bit, u) if self.cpu[u] else 0.0
        ratio = 2 ** ((own(s.min_rate_bps, u) - cpu_bps) / s.bandwidth_hz) - 1
        needed_w = ratio * (s.noise_w + s.interference_w) / self.gain[self.t][u][self.server[u]]
        return max(tx_power_w, min(needed_w, own(s.max_tx_power_w, u)))

    def uplink_bps(self, u, tx_power_w):
        s, m, gain = self.s, self.server[u], self.gain[self.t]
        if tx_power_w[u] == 0:
            return 0.0
        if s.radio.kind == "fixed":
            return s.radio.rate_bps
        senders, noise_w = 1, s.noise_w + s.interference_w
        for v in self.devices:
            if v == u or tx_power_w[v] == 0 or s.radio.kind == "own_band":
                continue
            if self.server[v] == m and s.radio.kind != "interference":
                senders += 1
            elif s.radio.kind != "shared_band":
                noise_w += gain[v][m] * tx_power_w[v]
        ratio = senders * gain[u][m] * tx_power_w[u] / noise_w
        return s.bandwidth_hz / senders * math.log2(1 + ratio)

    def compute(self, queue, hz):
        """Work on a queue's first task, and give a list of the finished."""
        queue[0].imposed_slots += len(queue) - 1
        done = queue[0].work_on(hz * self.s.slot_s / queue[0].cycles_per_bit)
        return [queue.pop(0)] if done else []

    def upload(self, u, rate_bps):
        work, task = self.s.work, self.radio[u][0]
        self.last_uplink_bps[u] = rate_bps
        task.imposed_slots += len(self.radio[u]) - 1
        if task.work_on(rate_bps * self.s.slot_s):
            task.left_bits, task.due_slot = task.bits, self.t + 1
            if task.destination - 1 not in self.servers:
                task.due_slot += work.cloud.delay_slots
            elif task.destination - 1 != self.server[u]:
                task.due_slot += work.forward_slots
            self.travelling[u].append(self.radio[u].pop(0))

    def drop_late(self, u):
        dropped = []
        for queue in self.queues(u):
            for task in list(queue):
                if self.t - task.arrival_slot + 1 == own(self.s.deadline_slots, u):
                    queue.remove(task)
                    dropped.append(task)
        return dropped

    def outcome(self, task):
        """Its arrival slot, its delay, whether it was dropped, its cost and its imposed delay."""
        work, delay, late = self.s.work, self.t - task.arrival_slot + 1, task.left_bits > 0
        cost = work.holding_cost * delay + work.cost_per_drop * late
        cost += work.power_weight * task.power_w
        return task.arrival_slot, delay, late, cost, task.imposed_slots

    def observe(self):
        """For each device, the fields of `TaskState` that the queues decide."""
        s, seen = self.s, []
        for u in self.devices:
            cpu, radio, rate_bps = self.cpu[u], self.radio[u], self.last_uplink_bps[u]
            cycles = [task.left_bits * task.cycles_per_bit for task in cpu]
            cpu_slots = [slots_for(each, own(s.max_cpu_hz, u) * s.slot_s) for each in cycles]
            radio_slots = [slots_for(task.left_bits, rate_bps * s.slot_s) for task in radio]
            remote_cycles = [0.0] * (s.num_servers + 1)
            for queue in self.queues(u)[1:]:
                for task in queue:
                    bits = task.bits if queue is radio else task.left_bits
                    remote_cycles[task.destination - 1] += bits * task.cycles_per_bit
            seen.append(
                {
                    "cpu_wait_slots": self.wait_slots(u, cpu, cpu_slots),
                    "cpu_tasks": len(cpu),
                    "first_cycles": cycles[0] if cpu else 0.0,
                    "first_slots_left": self.slots_left(u, cpu[0]) if cpu else 0,
                    "radio_wait_slots": self.wait_slots(u, radio, radio_slots),
                    "radio_tasks": len(radio),
                    "radio_queue_bits": sum(task.left_bits for task in radio),
                    "uplink_bps": rate_bps,
                    "server_work_cycles": remote_cycles[:-1],
                    "server_devices": [
                        sum(bool(self.remote[v][m]) for v in self.devices) for m in self.servers
                    ],
                    "cloud_work_cycles": remote_cycles[-1],
                }
            )
        return seen

    def slots_left(self, u, task):
        return task.arrival_slot + own(self.s.deadline_slots, u) - self.t

    def wait_slots(self, u, queue, needed_slots):
        wait = 0
        for task, needed in zip(queue, needed_slots, strict=True):
            wait = min(wait + needed, self.slots_left(u, task))
        return wait
