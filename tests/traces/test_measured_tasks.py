"""A load of requests as whole tasks."""

import gymnasium as gym
import numpy as np
import pytest

from omora_gym import InputError, load_scenario
from omora_gym.support.seeds import TRAINING_START
from omora_gym.traces.importing import import_scenario
from omora_gym.traces.options import ReadOptions
from omora_gym.world.episode import record_world


@pytest.fixture
def imported(tmp_path):
    def imported(times_s, sizes, base="tasks", **options):
        rows = (f"{time_s},{size}" for time_s, size in zip(times_s, sizes, strict=True))
        (tmp_path / "load.csv").write_text("\n".join(["time (s),bytes", *rows]))
        output, arrivals = tmp_path / "out.toml", tmp_path / "load.csv"
        report = import_scenario(None, output, arrivals=arrivals, base=base, **options)
        return report, load_scenario(output)

    return imported


def bits(scenario, seed=0):
    return record_world(scenario, seed).arrival_bits[:-1]


def test_a_device_gets_each_request_of_a_thin_load_in_order_and_one_a_slot(imported):
    # Three requests share a slot, and the loop of 20 slots has room for them to follow each other.
    changes = {"episode_slots": 400}  # more than one block
    report, scenario = imported([0, 0.01, 0.03, 0.7, 1.95], [1, 2, 3, 4, 5], changes=changes)
    loop = np.zeros(20)
    loop[[0, 1, 2, 7, 19]] = np.array([1, 2, 3, 4, 5]) * 3.5e6 / 3
    for device in bits(scenario)[20:].T:
        assert any(np.allclose(device, np.tile(np.roll(loop, n), 19)) for n in range(20))
    assert report["arrivals"]["test_tasks_per_slot"] == 0.25
    assert "gets 0.25 tasks a slot, where the scenario asks for 0.3" in report["warnings"][-1]


def test_a_dense_load_is_thinned_to_the_bases_rate_and_keeps_its_sizes_ratios(imported):
    rng = np.random.default_rng(0)
    times_s = np.sort(rng.integers(600, size=12_000))  # logged in whole seconds
    options = {"changes": {"episode_slots": 500}, "arrival_options": ReadOptions(format="requests")}
    report, scenario = imported(times_s, rng.choice([100, 300], 12_000), **options)
    assert (report["warnings"], scenario.base, scenario.mean_arrival_bits) == ([], "tasks", 1.05e6)
    for seed in (0, TRAINING_START):
        tasks = bits(scenario, seed)
        assert np.mean(tasks > 0) == pytest.approx(0.3, abs=0.015)
        assert tasks.mean() == pytest.approx(1.05e6, rel=0.05)
        small, large = np.unique(tasks[tasks > 0])
        assert large / small == pytest.approx(3)


def test_totals_set_the_rate_of_equal_tasks(imported):
    options = {"task_bits": 1e6, "mean_bits": 1e5, "changes": {"episode_slots": 2000}}
    _, scenario = imported([0, 100], [1, 3], **options)  # one loop is one episode
    tasks = bits(scenario)
    assert (set(np.unique(tasks)), tasks.mean()) == ({0, 1e6}, pytest.approx(1e5, rel=0.04))
    # Each device has a busy half with three times the tasks of the other, wherever it begins.
    halves = np.array([np.roll(tasks, n, axis=0)[:1000].sum(axis=0) for n in range(0, 2000, 20)])
    assert np.mean(halves.max(axis=0) / tasks.sum(axis=0)) == pytest.approx(0.75, abs=0.03)


def test_a_short_episode_is_the_start_of_a_long_one_and_its_tasks_are_played(imported):
    times_s = np.random.default_rng(0).uniform(0, 50, 400).round(3)
    _, scenario = imported(times_s, np.arange(400) + 400, changes={"num_devices": 3})
    short = scenario.replace(episode_slots=30)
    np.testing.assert_array_equal(bits(short), bits(scenario)[:30])
    env = gym.make("OMORA-v0", scenario=short)
    env.reset(seed=0)
    infos = [env.step(np.zeros(3, int))[-1] for _ in range(30)]
    ended = sum(info["finished_tasks"] + info["dropped_tasks"] for info in infos)
    assert (ended + infos[-1]["held_tasks"]).tolist() == (bits(short) > 0).sum(axis=0).tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mean_bits": 4e6}, "at most one task a slot"),
        ({"task_bits": 1e6, "base": "paper"}, "needs a base with whole tasks"),
        ({"task_bits": 0}, "task_bits"),
    ],
)
def test_sizes_that_tasks_cannot_have_are_refused(options, cause, imported):
    with pytest.raises(InputError, match=cause):
        imported([0, 1, 5], [1, 1, 1], **options)
