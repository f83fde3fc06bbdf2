"""A mobility model of one's own: devices drive round a ring road.

Run it:         python examples/custom_mobility.py
Score on it:    omora leaderboard --scenario examples/ring_road.toml
"""

import gymnasium as gym
import numpy as np
from pydantic import Field

import omora_gym


class RingRoad(omora_gym.Mobility):
    """Each device circles the middle of the area, clockwise or not, from a random start."""

    radius_m: float = Field(default=40.0, gt=0)
    speed_m_per_s: float = 8.0

    def check(self, scenario: omora_gym.Scenario) -> None:
        if 2 * self.radius_m > min(scenario.area_m):
            raise omora_gym.InputError("The ring does not fit in area_m. Lower radius_m.")

    def start(self, stream: omora_gym.Stream) -> np.ndarray:
        # One model serves many episodes at once, so what belongs to this one goes in the stream.
        devices = stream.scenario.num_devices
        stream.state["start_rad"] = stream.rng.uniform(0, 2 * np.pi, devices)
        stream.state["direction"] = stream.rng.choice([-1, 1], devices)
        return self.draw(stream, 1)[0]

    def draw(self, stream: omora_gym.Stream, slots: int) -> np.ndarray:
        time_s = (stream.first_slot + np.arange(slots)) * stream.scenario.slot_s
        turned_rad = (
            np.outer(time_s, stream.state["direction"]) * self.speed_m_per_s / self.radius_m
        )
        angle_rad = stream.state["start_rad"] + turned_rad
        offset_m = self.radius_m * np.stack([np.cos(angle_rad), np.sin(angle_rad)], axis=-1)
        return np.array(stream.scenario.area_m) / 2 + offset_m


if __name__ == "__main__":
    import omora_agents

    envs = gym.make_vec("OMORA-v0", 4, mobility=RingRoad(radius_m=30))
    agent = omora_agents.make("omora", envs.unwrapped.scenario, V=3e13)
    observations, _ = envs.reset(seed=0)
    costs = []
    for _ in range(200):
        observations, _, _, _, info = envs.step(agent.act(observations))
        costs.append(info["service_cost"])
    print(f"Mean service cost on the ring road: {np.mean(costs):.3f}")
