"""The true optimum of tiny episodes: every association in turn, the rest by a convex solver."""

import itertools

import cvxpy as cp
import numpy as np

from omora_gym import encode_action
from omora_gym.evaluation.playing.episodes import play, score_of
from omora_gym.world.episode import record_world

MEGA = 1e6


class Script:
    """An agent that plays a list of actions."""

    def __init__(self, actions):
        self.actions = iter(actions)

    def act(self, observation):
        return next(self.actions)


def associations(scenario):
    every = itertools.product(range(scenario.num_servers), repeat=scenario.num_devices)
    return [
        association
        for association in every
        if (np.bincount(association, minlength=scenario.num_servers) <= scenario.capacities).all()
    ]


def best_score(scenario, seeds):
    """The least score of these episodes together, as the env itself scores the best plan."""
    s, slots = scenario, scenario.episode_slots
    worlds = [record_world(s, seed) for seed in seeds]
    shape = len(seeds) * slots, s.num_devices
    cycles = np.broadcast_to(s.device_cycles_per_bit, shape)
    arrivals = np.concatenate([world.arrival_bits[:slots] for world in worlds]) / MEGA
    gains = np.concatenate([world.gain[:slots] for world in worlds])
    cubic = s.kappa * (cycles * MEGA) ** 3
    mean_rate, band = s.mean_arrival_bits / s.slot_s / MEGA, s.bandwidth_hz / MEGA
    top_local = s.max_cpu_hz / cycles / MEGA

    # Rates in Mbit/s, and queues after each slot in Mbit.
    local, radio, queue = (cp.Variable(shape, nonneg=True) for _ in range(3))
    noise_over_gain, top_radio, least = (cp.Parameter(shape, nonneg=True) for _ in range(3))
    shift = np.kron(np.eye(len(seeds)), np.eye(slots, k=-1))
    limits = [local <= top_local, radio <= top_radio, local + radio >= least, queue >= arrivals]
    limits.append(queue >= shift @ queue - (local + radio) * s.slot_s + arrivals)
    tx_power = cp.multiply(noise_over_gain, cp.exp(radio * np.log(2) / band) - 1)
    power = cp.sum(cp.multiply(cubic, local**3) + s.amplifier_coefficient * tx_power)
    leftover = cp.sum(queue[slots - 1 :: slots] @ (3 * cubic[0] * mean_rate**2 / s.slot_s))
    excess = cp.pos(cp.mean(queue) * MEGA / s.mean_arrival_bits / s.delay_budget_slots - 1)
    objective = (power + leftover) / shape[0] + cubic[0].sum() * mean_rate**3 * excess
    problem = cp.Problem(cp.Minimize(objective), limits)

    starts = [
        max(associations(s), key=lambda x, w=w: np.log(w.mean_gain[0, range(len(x)), x]).sum())
        for w in worlds
    ]
    best, actions = np.inf, None
    for plan in map(np.array, itertools.product(associations(s), repeat=shape[0])):
        before = np.roll(plan, 1, axis=0)
        before[::slots] = starts
        link = np.take_along_axis(gains, plan[..., None], axis=2)[..., 0]
        noise_over_gain.value = s.noise_floor_w / link
        top_radio.value = band * np.log2(1 + s.max_tx_power_w * link / s.noise_floor_w)
        least.value = np.minimum(s.min_rate_bps / MEGA, (top_local + top_radio.value) * (1 - 1e-7))
        value = problem.solve(cp.CLARABEL) + s.migration_charge * (plan != before).sum() / shape[0]
        if value < best:
            cpu_hz = np.clip(local.value * MEGA * cycles, 0, s.max_cpu_hz)
            power_w = np.clip(tx_power.value, 0, s.max_tx_power_w)
            best = value
            actions = [encode_action(*row, s) for row in zip(plan, cpu_hz, power_w, strict=True)]

    score = score_of(play(Script(actions), s, seeds), s)
    np.testing.assert_allclose(score, best + s.num_devices * s.circuit_power_w, rtol=2e-4)
    return score
