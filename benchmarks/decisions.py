"""What old gains, sensing, controls and moving servers cost, as ratios within one run.

Run: python benchmarks/decisions.py
"""

import time
from pathlib import Path

import gymnasium as gym
from turns import rates, stepping

import omora_gym

EXAMPLES = Path(__file__).parent.parent / "examples"


class NoisyGains(omora_gym.Part):
    def draw(self, stream, slots):
        scenario = stream.scenario
        return 0.5 + stream.uniform(slots, scenario.num_devices, scenario.num_servers)

    def sense(self, slot, state, seen):
        return {"gain": seen["gain"] * state["drawn"]}


CASES = {
    "paper": {},
    "csi_delay_slots=1": {"csi_delay_slots": 1},
    "noisy gains": {"parts": [NoisyGains()]},
    **{n: {"scenario": EXAMPLES / f"{n}.toml"} for n in ("drone", "lydroo", "wireless_power")},
}

turns = {name: stepping(gym.make_vec("OMORA-v0", 256, **own), 1001) for name, own in CASES.items()}
rate = rates(turns, 3, time.process_time)
print(f"paper, 256 envs: {rate['paper']:,.0f} steps a second")
for name in list(CASES)[1:]:
    print(f"256 envs with {name}, to paper: {rate[name] / rate['paper']:.2f}")
