"""What the parts cost, as ratios within one run.

Run: python benchmarks/parts.py
"""

from pathlib import Path

import gymnasium as gym
from turns import rates, stepping

import omora_gym

BATTERY = Path(__file__).parent.parent / "examples" / "battery.toml"
CONTENDED = "crowded", "congested", "deadline"


def batch(scenario, envs=256, **fields):
    return gym.make_vec("OMORA-v0", envs, scenario=scenario, **fields)


turns = {name: stepping(batch(name), 1001) for name in ("paper", BATTERY, *CONTENDED)}
rate = rates(turns)
print(f"256 envs with the battery, to without: {rate[BATTERY] / rate['paper']:.2f}")
for name in CONTENDED:
    pairs = omora_gym.SCENARIOS[name].num_pairs / omora_gym.SCENARIOS["paper"].num_pairs
    print(f"pairs a second on {name}, to paper: {pairs * rate[name] / rate['paper']:.2f}")

sizes = {"20 x 4": (20, 4), "200 x 4": (200, 4), "200 x 40": (200, 40)}
turns = {
    name: stepping(
        batch("crowded", 5120 // u, num_devices=u, num_servers=m, server_capacity=2 * u // m), 300
    )
    for name, (u, m) in sizes.items()
}
pair_rate = {name: each * sizes[name][0] * sizes[name][1] for name, each in rates(turns, 3).items()}
for name in list(sizes)[1:]:
    ratio = pair_rate["20 x 4"] / pair_rate[name]
    print(f"time per pair with interference, {name} to 20 x 4: {ratio:.2f}")
