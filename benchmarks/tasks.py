"""The speed and the memory of whole tasks, as ratios within one run.

Run: python benchmarks/tasks.py, and with --memory for one episode of a million slots.
"""

import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from turns import Turn, peak_mib, rates, stepping

import omora_gym

sys.path.append(str(Path(__file__).parent.parent / "tests" / "tasks"))
from literal_tasks import LiteralTasks

TASKS = omora_gym.SCENARIOS["tasks"]


def pairs_a_second(envs: dict[str, gym.vector.VectorEnv], steps: int) -> dict[str, float]:
    turns = {name: stepping(env, steps) for name, env in envs.items()}
    rate = rates(turns, 5, time.process_time)
    return {name: rate[name] * env.unwrapped.scenario.num_pairs for name, env in envs.items()}


def batch(scenario: str, envs: int = 64, **fields: object) -> gym.vector.VectorEnv:
    return gym.make_vec("OMORA-v0", envs, scenario=scenario, action="offload", **fields)


def literal_stepping(steps: int) -> Turn:
    """The tests' literal model on random destinations, with its observations."""
    rng, scenario = np.random.default_rng(0), TASKS.replace(episode_slots=steps)
    actions = rng.integers(0, TASKS.num_destinations, (steps, TASKS.num_devices)).tolist()
    cpu_hz, power_w, server = ([each] * TASKS.num_devices for each in (TASKS.max_cpu_hz, 1.0, 0))

    def turn() -> float:
        model = LiteralTasks(scenario, 0)
        for destination in actions:
            model.step(destination, cpu_hz, power_w, server)
            model.observe()
        return steps

    return turn


def memory_growth_mib(slots: int) -> float:
    """How far the peak grows in one long episode, after its first hundredth."""
    env = gym.make("OMORA-Tasks-v0", num_devices=10, num_servers=1, episode_slots=slots)
    turn = stepping(env, slots // 100)
    turn()
    before_mib = peak_mib()
    for _ in range(99):
        turn()
    return peak_mib() - before_mib


def main() -> None:
    if "--memory" in sys.argv:  # alone, since the peak of the other runs would hide any growth
        print(f"memory gained over a million slots: {memory_growth_mib(1_000_000):.1f} MiB")
        return
    names = "tasks", "congested", "city", "crowded"
    rate = pairs_a_second({name: batch(name) for name in names}, 512)
    print(f"64 envs of tasks: {rate['tasks'] / TASKS.num_pairs:,.0f} slots a second")
    print(f"pairs a second on tasks, to congested: {rate['tasks'] / rate['congested']:.2f}")
    print(f"pairs a second on city, to crowded: {rate['city'] / rate['crowded']:.2f}")

    env, stepped = gym.make("OMORA-Tasks-v0"), gym.make("OMORA-Tasks-v0")
    stepped._core.simulator.fused = False
    turns = {"env": stepping(env, 2000), "stepped": stepping(stepped, 1000)}
    turns["literal"] = literal_stepping(100)
    rate = rates(turns, 5, time.process_time)
    print(f"one env of tasks: {rate['env']:,.0f} slots a second")
    print(f"one env, to the literal model: {rate['env'] / rate['literal']:.1f}")
    print(f"one env with the fused call, to without: {rate['env'] / rate['stepped']:.2f}")

    # The servers grow with the devices, so that each device holds as many tasks.
    sizes = {u: {"num_devices": u, "servers": {"cpu_hz": u * 0.836e9}} for u in (50, 500)}
    rate = pairs_a_second({str(u): batch("tasks", **fields) for u, fields in sizes.items()}, 150)
    print(f"time per pair, 500 devices to 50: {rate['50'] / rate['500']:.2f}")

    for name, short, long in (("tasks", 10, 1000), ("deadline", 4, 10_000)):
        envs = {str(d): batch(name, 16, deadline_slots=d, load_factor=0.5) for d in (short, long)}
        rate = pairs_a_second(envs, 300)
        ratio = rate[str(short)] / rate[str(long)]
        print(f"time on {name} with a deadline of {long:,} slots, to {short}: {ratio:.2f}")


if __name__ == "__main__":
    main()
