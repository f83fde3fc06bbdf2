"""Threads, worker processes, the kernel cache and imports."""

import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from env_helpers import assert_same, random_actions, run_python

import omora_gym
from omora_gym import InputError, OmoraEnv, OmoraVectorEnv, set_threads
from omora_gym.support.threads import over_envs

FIRST_STEP = """
import gymnasium as gym, numpy as np
env = gym.make("omora_gym:OMORA-v0")
env.reset(seed=0)
print(env.step(np.zeros(50, np.float32))[4]["backlog_bits"])
"""


def first_backlog():
    env = OmoraEnv()
    env.reset(seed=0)
    return str(env.step(np.zeros(50, np.float32))[4]["backlog_bits"])


@pytest.fixture(autouse=True)
def default_threads():
    yield
    set_threads(None)


def test_results_are_the_same_at_any_thread_count():
    def play(threads):
        set_threads(threads)
        env = OmoraVectorEnv(71, "large", episode_slots=2)
        return [env.reset(seed=0), *map(env.step, random_actions(env.action_space, 4))]

    alone = play(1)
    for threads in (2, np.int64(7)):
        assert_same(play(threads), alone)


def test_a_large_batch_is_split_over_threads_with_each_env_in_one_part(monkeypatch):
    monkeypatch.setenv("OMORA_THREADS", "3")
    spans, together = [], threading.Barrier(3, timeout=60)
    over_envs(lambda first, end: (together.wait(), spans.append((first, end))), 10, 10**6)
    assert sorted(spans) == [(0, 3), (3, 6), (6, 10)]


@pytest.mark.parametrize("count", [0, -1, 1.5, True, 10**6])
def test_a_bad_thread_count_is_named(count, monkeypatch):
    with pytest.raises(InputError, match="number of threads"):
        set_threads(count)
    monkeypatch.setenv("OMORA_THREADS", str(count))
    with pytest.raises(InputError, match="OMORA_THREADS"):
        over_envs(print, 10, 10**6)


WORKERS = """
import signal
import gymnasium as gym, numpy as np

def threaded_backlog(info=None):
    import omora_gym
    omora_gym.set_threads(2)
    batch = gym.make_vec("OMORA-Large-v0", 40)
    batch.reset(seed=0)
    return batch.step(np.zeros((40, 3200)))[4]["backlog_bits"].sum()

def make():
    signal.alarm(400)  # so that a worker that hangs does not outlive the test
    return gym.make("omora_gym:OMORA-v0", episode_slots=2, reward=threaded_backlog)

def play(env):
    env.seed(0)
    env.reset()
    steps = [env.step(np.zeros((1, 50))) for _ in range(3)]
    env.close()
    return [(observation.tolist(), float(np.float32(r[0]))) for observation, r, _, _ in steps]

if __name__ == "__main__":
    import torch
    from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

    torch.set_num_threads(2)
    torch.ones(400, 400) @ torch.ones(400, 400)
    expected = play(DummyVecEnv([make]))
    for method in ("fork", "spawn"):
        print(method, play(SubprocVecEnv([make], method)) == expected)
"""


@pytest.mark.skipif(os.name != "posix", reason="forks")
@pytest.mark.slow
def test_workers_made_by_fork_or_spawn_run_threads_after_threads_and_torch_were_used(tmp_path):
    pytest.importorskip("stable_baselines3")
    assert run_python(tmp_path, WORKERS).splitlines() == ["fork True", "spawn True"]


def test_a_second_run_compiles_nothing_and_loads_no_heavy_library(tmp_path):
    watched = f"""
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    exec({FIRST_STEP!r})
print(len(compiled.buffer), sorted({{"torch", "cvxpy", "matplotlib"}} & set(sys.modules)))
"""
    expected = first_backlog()  # the first run, if no other test has been
    assert run_python(tmp_path, watched).splitlines() == [expected, "0 []"]


@pytest.mark.slow
def test_a_read_only_install_with_no_writable_cache_works_and_writes_nothing(tmp_path):
    package, ignore = tmp_path / "site" / "omora_gym", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(omora_gym.__file__).parent, package, ignore=ignore)
    contents = sorted(package.rglob("*"))
    for path in (package, *contents):
        path.chmod(0o555)
    # Permissions do not stop root, but nobody can make a folder inside a file.
    blocked = str(package / "__init__.py" / "cache")
    printed = run_python(
        tmp_path,
        f"{FIRST_STEP}import omora_gym; print(omora_gym.__path__[0])",
        PYTHONPATH=str(package.parent),
        PYTHONDONTWRITEBYTECODE="1",
        OMORA_CACHE_DIR=blocked,
        XDG_CACHE_HOME=blocked,
        HOME=blocked,
        NUMBA_OPT="0",  # everything is compiled afresh, and this is quicker
    )
    assert printed.splitlines() == [first_backlog(), str(package)]
    assert sorted(package.rglob("*")) == contents
