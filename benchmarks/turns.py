"""Fixed amounts of stepping, for the benchmarks to time."""

import math
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable
from itertools import cycle

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import gymnasium as gym

import omora_agents
import omora_gym

TURNS = 9

omora_gym.set_threads(1)

Turn = Callable[[], float]  # does a fixed amount of work, and returns how many units it was


def stepping(env: gym.Env | gym.vector.VectorEnv, steps: int, agent: str | None = None) -> Turn:
    """Steps with an agent, or else with random actions that were drawn beforehand."""
    batch = env.num_envs if isinstance(env, gym.vector.VectorEnv) else None
    if agent:
        act = omora_agents.make(agent, env.unwrapped.scenario, V=2.7e13).act
    else:
        env.action_space.seed(0)
        actions = cycle([env.action_space.sample() for _ in range(32 if batch else 1000)])
        act = lambda _: next(actions)  # noqa: E731
    latest = [env.reset(seed=0)[0]]

    def turn() -> float:
        observation = latest[0]
        for _ in range(steps):
            observation, _, terminated, truncated, _ = env.step(act(observation))
            if not batch and (terminated or truncated):
                observation, _ = env.reset()
        latest[0] = observation
        return steps * (batch or 1)

    return turn


def scoring(agent: str, episodes: int) -> Turn:
    """A whole evaluation on `paper`, with its figures and intervals. The unit is a slot."""

    def turn() -> float:
        omora_gym.evaluate(agent, seeds=range(episodes), show_progress=False)
        return 1000 * episodes

    return turn


def rates(
    turns: dict[str, Turn], count: int = TURNS, clock: Callable[[], float] = time.perf_counter
) -> dict[str, float]:
    """Units a second of each, after one turn to warm up."""
    measured: dict[str, list[float]] = {name: [] for name in turns}
    for _ in range(count + 1):
        for name, turn in turns.items():
            started_s = clock()
            units = turn()
            measured[name].append(units / (clock() - started_s))
    return {name: statistics.median(values[1:]) for name, values in measured.items()}


def network(devices: int) -> gym.Env:
    """A network of the paper's density."""
    side_m = 100 * math.sqrt(devices / 10)
    fields = {"num_devices": devices, "num_servers": devices * 3 // 10, "area_m": (side_m, side_m)}
    return gym.make("OMORA-v0", episode_slots=200, **fields)


def peak_mib() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20
