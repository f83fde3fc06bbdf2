"""Each id replays the episode that was recorded when it was released.

A change that fails here needs a new id. Run this file to record a new id's episode.
"""

import hashlib
import json

import gymnasium as gym
import numpy as np
import pytest
from release_helpers import ROOT

import omora_gym

FOLDER = ROOT / "tests/samples/trajectories"
SEED = 7
SLOTS = (0, 1, 2, 300, 999)
FIGURES = ("service_cost", "power_w", "backlog_bits", "cpu_hz", "tx_power_w", "rate_bps")
COUNTS = ("migrations", "server", "repaired", "outage")
TASK_COUNTS = ("finished_tasks", "dropped_tasks", "held_tasks", "ended_delay_slots")
TASK_FIGURES = ("ended_cost", "ended_imposed_slots")


def action(slot, space):
    """Random, but from a hash, as NumPy's generators may change. Some values lie past the box."""
    (size,) = space.shape
    words = np.frombuffer(hashlib.shake_128(b"%d" % slot).digest(4 * size), "<u4")
    if isinstance(space, gym.spaces.MultiDiscrete):
        return words % space.nvec
    values = (words / 2**31 - 1).astype(np.float32)
    values[slot % size] *= 2
    return values


def sample(observation, scenario):
    """The last device's queue and arrival, and its four values for the first server."""
    row = observation.reshape(scenario.num_devices, -1)[-1]
    return [*row[:2].tolist(), *row[2 :: scenario.num_servers].tolist()]


def play(env_id, reward):
    """Each slot's observation, reward and info."""
    env = gym.make(env_id, reward=reward)
    observation, truncated, slots = env.reset(seed=SEED)[0], False, []
    while not truncated:
        seen = sample(observation, env.unwrapped.scenario)
        observation, value, _, truncated, info = env.step(action(len(slots), env.action_space))
        slots.append({"observation": seen, "reward": value, **info})
    return slots


def record(env_id):
    """A few slots, and then the sum over all of them."""
    slots = play(env_id, "cost")
    table = {"slots": len(slots), "observation": [slots[t]["observation"] for t in SLOTS]}
    has_tasks = "held_tasks" in slots[0]
    for key in ("reward", *FIGURES, *COUNTS, *(TASK_COUNTS + TASK_FIGURES) * has_tasks):
        totals = [np.sum(slot[key]).item() for slot in slots]
        table[key] = [*(totals[t] for t in SLOTS), sum(totals)]
    for reward in () if has_tasks else ("drift_plus_penalty", "shaped"):
        table[reward] = sum(slot["reward"] for slot in play(env_id, reward))
    return table


def test_every_id_has_a_recording():
    assert set(omora_gym.ENV_IDS.values()) <= {path.stem for path in FOLDER.glob("*.json")}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def test_an_id_replays_its_recorded_episode(path):
    played = record(path.stem)
    for key, expected in json.loads(path.read_text()).items():
        # The world is drawn in float32, whose last digits depend on the CPU and on NumPy.
        tolerance = {"atol": 1e-3} if key == "observation" else {"rtol": 1e-4}
        if key in ("slots", *COUNTS, *TASK_COUNTS):
            assert played[key] == expected, key
        else:
            np.testing.assert_allclose(played[key], expected, **tolerance, err_msg=key)


if __name__ == "__main__":
    for env_id in omora_gym.ENV_IDS.values():
        if not (path := FOLDER / f"{env_id}.json").exists():
            table = json.loads(
                json.dumps(record(env_id)), parse_float=lambda x: float(f"{float(x):.7g}")
            )
            lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items()]
            path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
