"""A server on a drone, which flies at the velocity that the agent chooses and pays for its flight.

Run it:    python examples/drone.py
Rank it:   cd examples && omora leaderboard --scenario drone.toml --agents omora drone:Collector
Watch it:  cd examples && omora render drone:Collector --scenario drone.toml --output drone.gif
"""

from pathlib import Path

import numpy as np

import omora_gym


def flight_power_w(speed_m_s):
    """Zeng, Xu and Zhang, "Energy Minimization for Wireless Communication With Rotary-Wing UAV"."""
    blades_w = 79.86 * (1 + 3 * (speed_m_s / 120) ** 2)
    ratio = (speed_m_s / 4.03) ** 2 / 2
    lift_w = 88.63 * np.sqrt(np.sqrt(1 + ratio**2) - ratio)
    return blades_w + lift_w + 0.0092426 * speed_m_s**3


class Drone(omora_gym.Part):
    max_speed_m_s: float = 20.0  # to the east, and also to the north
    cost_per_w: float = 0.001  # of flight; a device's watt costs 1

    def controls(self, scenario):
        most, shape = self.max_speed_m_s, (scenario.num_servers, 2)
        return {"velocity_m_s": omora_gym.Control(-most, most, default=0, shape=shape)}

    def cost(self, slot, state):
        """The devices share the cost of the flight equally."""
        east_m_s, north_m_s = slot.controls["velocity_m_s"].T
        power_w = flight_power_w(np.hypot(east_m_s, north_m_s)).sum(axis=0)
        return np.full(slot.shape, self.cost_per_w * power_w[:, None] / slot.scenario.num_devices)

    def move_servers(self, slot, state):
        positions_m = slot.server_positions_m.copy()
        positions_m[..., :2] += slot.controls["velocity_m_s"] * slot.scenario.slot_s
        return positions_m

    def columns(self, scenario):
        return dict.fromkeys(["east_km", "north_km"], omora_gym.Column(-1, 1, per_server=True))

    def observe(self, slot, state):
        """Where each device is, as seen from each drone."""
        devices_m, drones_m = slot.positions_m[:, :, None], slot.server_positions_m[:, None]
        east_km, north_km = ((devices_m[..., i] - drones_m[..., i]) / 1000 for i in (0, 1))
        return {"east_km": east_km.clip(-1, 1), "north_km": north_km.clip(-1, 1)}


class Collector:
    """Flies one drone towards long queues that are near. A device sends when its link is good."""

    def __init__(self, scenario, speed_m_s=15.0, tx_power_w=0.05, least_snr=1.0, clear_slots=150):
        self.scenario, self.speed_m_s = scenario, speed_m_s
        self.tx_power_w, self.least_snr, self.clear_slots = tx_power_w, least_snr, clear_slots

    def act(self, observation):
        scenario = self.scenario
        state = omora_gym.decode_observation(observation, scenario)
        offset_m = 1000 * np.hstack([state.parts["east_km"], state.parts["north_km"]])
        distance_m = np.hypot(*offset_m.T) + 1
        target = np.argmax(state.queue_bits / (distance_m + 200))
        velocity_m_s = self.speed_m_s * offset_m[target] / distance_m[target]

        snr = state.gain[:, 0] * self.tx_power_w / scenario.noise_floor_w
        sendable_bits = scenario.bandwidth_hz * np.log2(1 + snr) * scenario.slot_s
        sends = (snr > self.least_snr) & (state.queue_bits > sendable_bits)
        local_bps = state.queue_bits / (self.clear_slots * scenario.slot_s)
        cpu_hz, tx_power_w = local_bps * scenario.device_cycles_per_bit, sends * self.tx_power_w
        return omora_gym.encode_action(0, cpu_hz, tx_power_w, scenario, velocity_m_s=velocity_m_s)


if __name__ == "__main__":
    scenario = omora_gym.load_scenario(Path(__file__).with_suffix(".toml"))
    hovering = Collector(scenario, speed_m_s=0, tx_power_w=0.1, least_snr=0.2, clear_slots=80)
    for name, agent in {"flying": Collector(scenario), "hovering": hovering}.items():
        result = omora_gym.evaluate(agent, scenario, range(5))
        print(f"{name:9} score {result.score:.3f}, delay {result.delay_slots:.1f}")
