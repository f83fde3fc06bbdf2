"""The slot and the agents without the compiler, and the cache of kernels."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

PLAY = """
import json, sys
import omora_agents, omora_gym
from omora_gym.evaluation.playing.episodes import play

costs = {}
for agent, name in [
    ("omora", "paper"), ("omora-plus", "bursty"), ("random", "paper"),
    ("ppo-guided", "vehicular"), ("omora-aware", "deadline"), ("no-local", "crowded"),
]:
    scenario = omora_gym.load_scenario(name).replace(episode_slots=5)
    settings = {"V": 3e13} if omora_agents.has_knob(agent) else {}
    [episode] = play(omora_agents.make(agent, scenario, **settings), scenario, [1])
    costs[agent] = episode.service_cost, episode.delay_slots

seen = []
def stop(frame, event, argument):
    if frame.f_code.co_name == "drain":
        seen.append(float(frame.f_locals["own"].cpu_hz))

env = omora_gym.OmoraEnv()
env.reset(seed=0)
sys.settrace(stop)
env.step(env.action_space.high)
sys.settrace(None)
print(json.dumps([costs, seen]))
"""

KERNEL = """
import numpy as np
from omora_gym.compiler import inner, kernel
from .callee import FACTOR

@kernel
def read(values, index):
    return FACTOR * values[index]
"""

CALL = """
import numpy as np
from mine.kernels import read
try:
    print(read(np.ones(9)[:3], 5), sum(read.stats.cache_hits.values()))
except IndexError:
    print("checked")
"""

# Each process waits here until both have found the cache empty.
MEET = """
import os, pathlib, time
from omora_gym.compiler import cache

def meet():
    pathlib.Path(f"ready-{os.getpid()}").touch()
    deadline = time.monotonic() + 60
    while len(list(pathlib.Path().glob("ready-*"))) < 2 and time.monotonic() < deadline:
        time.sleep(0.01)

cache._announce = meet
"""


def run(source, folder, **variables):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", source]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_uncompiled_the_results_are_the_same_and_a_tracer_stops_inside_the_slot(tmp_path):
    compiled, _ = json.loads(run(PLAY, tmp_path).stdout)
    plain, seen = json.loads(run(PLAY, tmp_path, NUMBA_DISABLE_JIT="1").stdout)
    np.testing.assert_allclose(list(plain.values()), list(compiled.values()), rtol=1e-6)
    assert seen == [2.15e9] * 10


def write_package(folder):
    package = folder / "mine"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "kernels.py").write_text(KERNEL)
    (package / "callee.py").write_text("FACTOR = 2")
    return package


def test_of_two_processes_that_need_a_kernel_together_only_one_compiles_it(tmp_path):
    write_package(tmp_path)
    variables = {"OMORA_CACHE_DIR": str(tmp_path / "cache")}
    with ThreadPoolExecutor(2) as pool:
        runs = pool.map(lambda _: run(MEET + CALL, tmp_path, **variables), range(2))
    assert sorted(done.stdout.strip() for done in runs) == ["2.0 0", "2.0 1"]


@pytest.mark.slow
def test_the_cache_gives_only_code_for_this_source_cpu_and_setting(tmp_path):
    package, cache = write_package(tmp_path), tmp_path / "cache"

    def call(source=CALL, **variables):
        variables |= {"OMORA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        done = run(source, tmp_path, **variables)
        return done.stdout.strip(), done.stderr.count("Compiling")

    assert call() == ("2.0 0", 1)
    [entry] = (path for path in cache.glob("kernels/*/*") if path.suffix != ".lock")
    entry.write_bytes(b"")
    assert call() == ("2.0 0", 1)
    assert call() == ("2.0 1", 0)
    assert call(NUMBA_BOUNDSCHECK="1") == ("checked", 1)
    assert call(NUMBA_CPU_NAME="generic") == ("2.0 0", 1)
    (package / "callee.py").write_text("FACTOR = 3")
    full_disk = "import os\ndef full(_): raise OSError(28, 'full')\nos.fsync = full\n"
    assert call(full_disk + CALL) == ("3.0 0", 1)
