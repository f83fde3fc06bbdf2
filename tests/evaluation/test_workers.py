import builtins
import io
import os
import signal
import subprocess
import sys
from contextlib import suppress

import gymnasium as gym
import psutil
import pytest
from evaluation_helpers import SHORT, TOLL, Steady, Toll, child_environment, figures, wait_until
from threadpoolctl import threadpool_info, threadpool_limits

import omora_agents
from omora_gym import evaluate
from omora_gym.evaluation.playing.chunk import Chunk, compile_agent
from omora_gym.evaluation.playing.pool import run_tasks
from omora_gym.evaluation.playing.processes import WorkerError
from omora_gym.slot.simulator import Simulator
from omora_gym.support.threads import available_cores

UNGUARDED = """
import os, sys
from omora_gym.evaluation.playing.pool import run_tasks

os.chdir("own")
sys.path.insert(0, "")
import own

print("result", sorted(run_tasks(lambda x: own.double(x), [1, 2], workers=2)))
"""
WAITING = """
import os, pathlib, signal, sys, time
from omora_gym.evaluation.playing.pool import run_tasks

def work(_):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(180)

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    list(run_tasks(work, [1, 2], workers=2))
except KeyboardInterrupt:
    sys.exit(130)
"""


def has_ended(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def test_an_unguarded_script_finds_its_modules_though_a_sitecustomize_prints(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/own.py").write_text("def double(x):\n    print('spoken')\n    return 2 * x")
    (tmp_path / "sitecustomize.py").write_text("print('welcome', flush=True)")
    (tmp_path / "script.py").write_text(UNGUARDED)
    options = {"cwd": tmp_path, "env": child_environment(tmp_path), "text": True}
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, **options)
    assert done.stdout.replace("welcome", "").strip() == "result [(0, 2), (1, 4)]"
    assert (done.returncode, done.stderr.replace("\n", "")) == (0, "spoken" * 2)


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("event", ["kill", "Ctrl-C as the workers start"])
def test_no_worker_outlives_its_parent(tmp_path, event):
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", WAITING], **options) as parent:
        children = psutil.Process(parent.pid).children
        if event == "kill":
            wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
            started = children()
            parent.kill()
        else:
            wait_until(lambda: len(children()) == 4)  # two keep track of loky's semaphores
            started = children()
            wait_until(lambda: all(child.cpu_times().user > 0.01 for child in started[2:]))
            os.killpg(parent.pid, signal.SIGINT)  # as a terminal does
            assert (parent.communicate()[1], parent.returncode) == (b"", 130)
        wait_until(lambda: all(has_ended(child.pid) for child in started), timeout_s=60)


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
def test_whatever_ends_a_task_is_laid_to_that_task():
    class Awkward(Exception):
        def __init__(self, first, second):
            super().__init__(first + second)

    def fail():
        raise Awkward("no ", "pickle")

    tasks = [lambda: signal.raise_signal(signal.SIGKILL), lambda: sys.exit(3), fail]
    tasks.append(lambda: {pool["num_threads"] for pool in threadpool_info()})
    done = dict(run_tasks(lambda task: task(), tasks, workers=2, yield_errors=True))
    assert done.pop(3) <= {1}
    assert {index: (type(error), str(error)) for index, error in done.items()} == {
        0: (WorkerError, "A worker process was killed by signal 9."),
        1: (WorkerError, "SystemExit: 3"),
        2: (WorkerError, "Awkward: no pickle"),
    }


@pytest.mark.slow
def test_a_torch_model_scores_the_same_to_the_last_digit_on_one_worker_and_two():
    sb3, torch = pytest.importorskip("stable_baselines3"), pytest.importorskip("torch")

    class Td3:
        batched = True  # torch splits a product of a few rows among its threads
        actor = sb3.TD3("MlpPolicy", gym.make("OMORA-v0"), buffer_size=1, seed=0).actor.mu

        def act(self, observation):
            assert torch.get_num_threads() == 1  # on some CPUs more would round alike
            return self.actor(torch.tensor(observation)).detach().numpy()

    usual = torch.get_num_threads()
    torch.set_num_threads(4)
    try:
        here = evaluate(Td3(), SHORT, range(31))
        assert torch.get_num_threads() == 4
    finally:
        torch.set_num_threads(usual)
    assert figures(here) == figures(evaluate(Td3(), SHORT, range(31), workers=2))


def test_a_global_that_workers_do_not_see_gives_the_same_figure_and_a_warning(monkeypatch):
    monkeypatch.setitem(TOLL, "price", 3)
    scenario = SHORT.replace(parts=[Toll])
    with pytest.warns(UserWarning, match="A worker played Steady differently"):
        result = evaluate(Steady, scenario, range(4), workers=2)
    assert [episode.figures["extra_cost"] for episode in result.episodes] == [30] * 4


def test_an_agent_plays_with_one_thread_of_blas_in_the_callers_process_too():
    class Counting:
        def act(self, observation):
            blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
            assert all(pool["num_threads"] == 1 for pool in blas)
            return [0.0] * 50

    with threadpool_limits(2, user_api="blas"):
        assert evaluate(Counting(), SHORT.replace(episode_slots=1), [0]).seeds == [0]


@pytest.mark.skipif(sys.platform != "linux", reason="cgroups are Linux's")
def test_the_count_of_cores_keeps_to_a_containers_quota(monkeypatch):
    quota, exists, opener = "/sys/fs/cgroup/cpu.max", os.path.exists, open

    def open_in_container(path, *args, **kwargs):
        return io.StringIO("100000 100000") if path == quota else opener(path, *args, **kwargs)

    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    monkeypatch.setattr(builtins, "open", open_in_container)
    assert available_cores.__wrapped__() == 1


@pytest.mark.parametrize("name", ["omora", "planner", "random"])
def test_a_worker_can_compile_a_built_in_agent_before_it_has_a_simulator(name, monkeypatch):
    monkeypatch.delattr(Simulator, "reset")
    agent, seen = omora_agents.make(name), []
    act = agent.act
    agent.act = lambda observations: seen.append(act(observations).shape)
    compile_agent(Chunk(lambda: agent, agent.scenario, [0]))
    assert seen == [(1, 50)]
