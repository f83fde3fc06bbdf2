"""What the scenarios with real radios cost, as ratios within one run.

Run: python benchmarks/radios.py
"""

import time

import gymnasium as gym
from turns import rates, stepping

import omora_gym

REAL = "cellular", "city"


def pairs_a_second(envs: dict[str, gym.vector.VectorEnv], steps: int) -> dict[str, float]:
    turns = {name: stepping(env, steps) for name, env in envs.items()}
    rate = rates(turns, 5, time.process_time)
    return {name: rate[name] * env.unwrapped.scenario.num_pairs for name, env in envs.items()}


def batch(scenario: object) -> gym.vector.VectorEnv:
    return gym.make_vec("OMORA-v0", 64, scenario=scenario)


def tenfold(name: str) -> omora_gym.Scenario:
    """240 devices and 40 servers, as dense as the scenario's 24 and 4."""
    small = omora_gym.SCENARIOS[name]
    sites = [(100 + 200 * column, 100 + 200 * row) for column in range(8) for row in range(5)]
    speeds = {"cpu_hz": small.servers.cpu_hz * 10} if name == "city" else {}
    return small.replace(
        num_devices=240, server_positions_m=sites, area_m=(1600, 1000), servers=speeds
    )


rate = pairs_a_second({name: batch(name) for name in ("crowded", *REAL)}, 1001)
large = pairs_a_second({name: batch(tenfold(name)) for name in REAL}, 30)
for name in REAL:
    print(f"pairs a second on {name}, to crowded: {rate[name] / rate['crowded']:.2f}")
    print(f"time per pair on {name}, 240 x 40 to 24 x 4: {rate[name] / large[name]:.2f}")
