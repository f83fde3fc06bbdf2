"""Frames per second of CPU time, and what an unused `render_mode` adds to a step.

Run: python benchmarks/rendering.py. It fails if a network is drawn more slowly than it is shown.
"""

import sys
import time
from collections.abc import Callable

import gymnasium as gym
import numpy as np

import omora_agents
from omora_gym import Scenario
from omora_gym.envs.core import METADATA

CITY_M = (2000, 1300)
NETWORKS = {
    "paper, 10 x 3": "paper",
    "large, 100 x 30": "large",
    "city, 800 x 125": Scenario(
        num_devices=800,
        area_m=CITY_M,
        server_positions_m=(np.random.default_rng(0).random((125, 2)) * CITY_M).tolist(),
        server_capacity=8,
    ),
}


def cpu_s(work: Callable[[], object]) -> float:
    started_s = time.process_time()
    work()
    return time.process_time() - started_s


def frames_per_s(scenario: Scenario | str, agent_name: str, frames: int = 100) -> float:
    """Drawing alone is timed, on a new slot each frame."""
    env = gym.make("OMORA-v0", scenario=scenario, render_mode="rgb_array")
    settings = {"V": 3e13} if omora_agents.has_knob(agent_name) else {}
    agent = omora_agents.make(agent_name, scenario, **settings)
    observation, _ = env.reset(seed=0)
    env.render()
    drawing_s = 0.0
    for _ in range(frames):
        observation, *_ = env.step(agent.act(observation))
        drawing_s += cpu_s(env.render)
    return frames / drawing_s


def step_s(render_mode: str | None, steps: int = 1000) -> float:
    env = gym.make("OMORA-v0", render_mode=render_mode)
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape, np.float32)
    return cpu_s(lambda: [env.step(action) for _ in range(steps)]) / steps


def main() -> int:
    agents, slowest = ("omora", "random"), np.inf  # random migrates most, the worst case
    print(f"{'frames/s':<18}" + "".join(f"{name:>8}" for name in agents))
    for name, scenario in NETWORKS.items():
        rates = [frames_per_s(scenario, agent) for agent in agents]
        print(f"{name:<18}" + "".join(f"{rate:8.0f}" for rate in rates))
        slowest = min(slowest, *rates)
    ratio = np.median([step_s("rgb_array") / step_s(None) for _ in range(50)])
    print(f"A step with an unused render_mode takes {ratio:.2f} times as long.")
    return int(slowest < METADATA["render_fps"])


if __name__ == "__main__":
    sys.exit(main())
