"""Devices share one band in time. The aim is the greatest computation rate within a power limit.

This is the model of Bi, Huang, Wang and Zhang, "Lyapunov-Guided Deep Reinforcement Learning for
Stable Online Computation Offloading in Mobile-Edge Computing Networks" (LyDROO). Here the rates of
all devices count equally.

Run it:    python examples/lydroo.py
Rank it:   cd examples && omora leaderboard --scenario lydroo.toml --agents local-only lydroo:Greedy
"""

from pathlib import Path

import numpy as np

import omora_gym


def time_shares(slot):
    """Each sender's share of the slot. Requests that add up to more than 1 are scaled down."""
    asked = slot.controls["time_share"] * (slot.tx_power_w > 0)
    return asked / np.maximum(asked.sum(axis=1, keepdims=True), 1)


def full_rate_bps(gain, tx_power_w, scenario):
    """The rate of a device that has the band to itself."""
    snr = gain * tx_power_w / scenario.noise_floor_w
    return scenario.bandwidth_hz / scenario.radio.overhead * np.log2(1 + snr)


class TimeDivision(omora_gym.Radio):
    overhead: float = 1.1  # the bits that are sent for each bit of work

    def controls(self, scenario):
        return {"time_share": omora_gym.Control(0, 1, default=1)}  # by default, equal shares

    def rates(self, slot, state):
        return time_shares(slot) * full_rate_bps(slot.own_gain, slot.tx_power_w, slot.scenario)

    def limit(self, slot, state):
        """A device computes or sends, never both."""
        return np.where(time_shares(slot) > 0, 0, slot.cpu_hz), slot.tx_power_w


class SharedTimePower(omora_gym.Power):
    def watts(self, slot, state):
        return slot.devices["kappa"] * slot.cpu_hz**3, time_shares(slot) * slot.tx_power_w

    def report(self, slot, state):
        done_bits = slot.backlog_before_bits + slot.arrival_bits - slot.backlog_bits
        rate_mbps = done_bits.sum(axis=1) / slot.scenario.slot_s / 1e6
        return {"computation_mbps": rate_mbps, "device_power_w": slot.power_w}


class GreatestRate(omora_gym.Objective):
    max_power_w: float = 0.08  # for the mean power of each device

    def score(self, figures, scenario):
        return -figures["computation_mbps"]  # the lowest score is the best

    def limits(self, scenario):
        return {"worst_device_power_w": self.max_power_w}


class Greedy:
    """Gives the band to the greatest queue x rate first. The others compute with saved energy."""

    def __init__(self, scenario):
        self.scenario, self.saved_w = scenario, np.zeros(scenario.num_devices)

    def reset(self):
        self.saved_w[:] = 0  # the power that the limit allowed so far, less the power used

    def act(self, observation):
        scenario = self.scenario
        state = omora_gym.decode_observation(observation, scenario)
        wanted_bps = state.queue_bits / scenario.slot_s
        rate_bps = full_rate_bps(state.gain[:, 0], scenario.max_tx_power_w, scenario)
        share = np.zeros(scenario.num_devices)
        for u in np.argsort(-wanted_bps * rate_bps):
            share[u] = min(wanted_bps[u] / rate_bps[u], 1 - share.sum())
        sends = share > 1e-6

        allowed_w = 0.99 * scenario.objective.max_power_w
        cpu_w = np.maximum(allowed_w + self.saved_w / 10, 0)  # spend a tenth of the savings
        cpu_hz = np.minimum(np.cbrt(cpu_w / scenario.kappa), wanted_bps * scenario.cycles_per_bit)
        tx_power_w = sends * scenario.max_tx_power_w
        self.saved_w += allowed_w - np.where(sends, share * tx_power_w, scenario.kappa * cpu_hz**3)
        return omora_gym.encode_action(0, cpu_hz, tx_power_w, scenario, time_share=share)


if __name__ == "__main__":
    scenario = omora_gym.load_scenario(Path(__file__).with_suffix(".toml"))
    result = omora_gym.evaluate(Greedy, scenario, range(5))
    print(f"score {result.score:.2f}, delay {result.delay_slots:.1f}, over {result.broken_limits}")
