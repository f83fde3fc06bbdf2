"""The speed and memory targets, as ratios within one run.

Run: python benchmarks/speed.py. Rivals take turns on one thread, resets included, and each figure
is the median of its turns.
"""

import importlib.util
import os
import statistics
import subprocess
import sys
import time

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import gymnasium as gym
from turns import Turn, network, peak_mib, rates, stepping

import omora_gym
import sdp

BATCH = 256


def with_threads(count: int, turn: Turn) -> Turn:
    def threaded() -> float:
        omora_gym.set_threads(count)
        try:
            return turn()
        finally:
            omora_gym.set_threads(1)

    return threaded


def memory_growth() -> float:
    """Peak memory at the end of a million-slot episode, over that after its first tenth."""
    turn = stepping(gym.make("OMORA-v0", episode_slots=10**6), 10**5, "omora")
    turn()
    early_mib = peak_mib()
    for _ in range(9):
        turn()
    return peak_mib() / early_mib


def first_step_s() -> float:
    """From a new interpreter to the end of the first step, with the kernels cached."""
    code = (
        "import time, gymnasium as gym; env = gym.make('omora_gym:OMORA-v0'); "
        "env.reset(seed=0); env.step(env.action_space.sample()); print(time.time())"
    )
    times_s = []
    for _ in range(5):
        started_s = time.time()
        times_s.append(float(subprocess.check_output([sys.executable, "-c", code])) - started_s)
    return statistics.median(times_s)


def show(measure: str, value: float, must: str = "", aim: str = "") -> None:
    print(f"{measure:<58}{value:>8.2f}{must:>12}{aim:>8}", flush=True)


def main() -> None:
    omora_gym.set_threads(1)
    print(f"{'':<58}{'measured':>8}{'must reach':>12}{'aim':>8}")
    # These two come first, as a peak never falls.
    show("peak memory after 1,000,000 slots / after 100,000", memory_growth(), "flat")
    sizes = rates({str(u): stepping(network(u), 200, "omora") for u in (100, 1000)}, 3)
    show(
        "time per pair with omora, 1000 x 300 / 100 x 30",
        sizes["100"] / sizes["1000"] / 100,
        "<= 3",
        "1",
    )
    show("peak memory at 1000 x 300, GiB", peak_mib() / 1024, "< 1")

    turns = {
        "env": stepping(gym.make("OMORA-v0"), 10_000),
        "env + omora": stepping(gym.make("OMORA-v0"), 10_000, "omora"),
        "Pendulum-v1": stepping(gym.make("Pendulum-v1"), 10_000),
        "CartPole-v1": stepping(gym.make("CartPole-v1"), 10_000),
        "256 envs": stepping(gym.make_vec("OMORA-v0", BATCH), 1001),
        "256 envs + omora": stepping(gym.make_vec("OMORA-v0", BATCH), 1001, "omora"),
        "256 CartPole-v1": stepping(gym.make_vec("CartPole-v1", BATCH), 2000),
    }
    if importlib.util.find_spec("mobile_env"):
        peer = gym.make("mobile_env:mobile-small-central-v0", config={"num_ues": 10})
        turns["mobile-env"] = stepping(peer, 100)
    rate = rates(turns)
    show("env / Pendulum-v1", rate["env"] / rate["Pendulum-v1"], ">= 1")
    show("env / CartPole-v1", rate["env"] / rate["CartPole-v1"], aim="1")
    show("256 envs / 256 CartPole-v1", rate["256 envs"] / rate["256 CartPole-v1"], ">= 0.25", "0.5")
    for name in ("env", "256 envs"):
        show(f"{name} + omora / {name}", rate[f"{name} + omora"] / rate[name], ">= 0.33", "0.5")
    if "mobile-env" in rate:
        show("env / mobile-env", rate["env"] / rate["mobile-env"])
    solve_s = sdp.measure()
    show(
        "SDP solves / those of the plain cvxpy form",
        solve_s["plain"] / solve_s["ours"],
        ">= 2",
        "4",
    )
    large = stepping(gym.make_vec("OMORA-Large-v0", 128), 30, "omora")
    threads = rates({"1": large, "2": with_threads(2, large)}, 5)
    show("128 large envs + omora, two threads / one", threads["2"] / threads["1"])
    show("import to first step, seconds", first_step_s(), "< 2")

    print("\nSteps a second")
    for name, value in rate.items():
        print(f"{name:<20}{value:>12,.0f}")


if __name__ == "__main__":
    main()
