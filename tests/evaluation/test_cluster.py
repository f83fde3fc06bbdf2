import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from evaluation_helpers import SHORT, Fragile, Gated, Moody, figures, logged, run_omora, wait_until

from omora_gym import InputError, evaluate
from omora_gym.evaluation import AgentError
from omora_gym.evaluation.playing import cluster

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
BARE = """
import sys
sys.modules["omora_gym"] = None
from distributed.cli.dask_scheduler import main
main()
"""


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A scheduler's address and its two workers, which cannot import the tests' agents.

    The scheduler cannot import this package either.
    """
    folder = tmp_path_factory.mktemp("dask")
    with ExitStack() as stack:

        def start(role, *options):
            program = ["-c", BARE] if role == "scheduler" else ["-m", "distributed.cli.dask_worker"]
            command = [sys.executable, *program, *LOOPBACK, *options]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder))
            stack.callback(process.kill)
            return process

        file = folder / "scheduler.json"
        start("scheduler", "--port=0", f"--scheduler-file={file}")
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        options = [address, "--nthreads=1", f"--local-directory={folder}"]
        workers = [start("worker", *options, nanny) for nanny in ("--no-nanny", "--nanny")]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=180)
        yield address, workers


def test_a_worker_killed_in_mid_episode_changes_no_number(dask, tmp_path):
    address, (victim, _) = dask
    agent = Gated(SHORT, tmp_path, free=4)
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(evaluate, agent, SHORT, range(12), scheduler=address)
        try:
            wait_until(lambda: len(list(tmp_path.glob("waiting-*"))) == 2 or running.done())
            victim.kill()
            victim.wait()
        finally:
            (tmp_path / "open").touch()
    assert figures(running.result()) == figures(evaluate(Moody, SHORT, range(12)))
    assert len(logged(tmp_path)) > 12 + 1  # one is played again as a check


def test_a_built_in_agent_scores_the_same_on_a_cluster(dask):
    there = evaluate("omora", SHORT, range(60), V=3e13, scheduler=dask[0])
    assert figures(there) == figures(evaluate("omora", SHORT, range(60), V=3e13))


def test_a_sweep_is_tuned_and_played_alike_on_a_cluster(dask, tmp_path, capsys):
    def sweep(*options):
        words = ["--vary=num_devices=2,3", "--set=episode_slots=12", "--agents=omora"]
        words += ["--seeds=0:3", "--json", "--overwrite", "-o", tmp_path, *options]
        rows = json.loads(run_omora(capsys, "sweep", *words)[1])["rows"]
        return [(row["V"], row["score"]) for row in rows]

    assert sweep("--scheduler", dask[0]) == sweep("--workers=1")


def test_an_agents_failure_on_a_cluster_names_its_seed_and_slot(dask):
    with pytest.raises(AgentError, match="seed 3, slot 5"):
        evaluate(Fragile, SHORT, range(6), scheduler=dask[0])


def test_an_agent_that_crashes_leaves_the_workers_alive(dask):
    address, (_, survivor) = dask
    with pytest.raises(RuntimeError, match=r"seed 3 failed.*code 7"):
        evaluate(Fragile, SHORT, range(4), scheduler=address, fatal=True)
    assert survivor.poll() is None


def test_a_worker_with_other_code_is_refused(dask, monkeypatch):
    monkeypatch.setattr(cluster, "benchmark_digest", lambda: "other")
    with pytest.raises(InputError, match="runs other OMORA Gym code"):
        evaluate(Moody, SHORT, range(2), scheduler=dask[0])


def test_a_worker_without_the_package_is_told_to_install_it(dask, monkeypatch):
    class Missing:
        def __reduce__(self):
            return __import__, ("not_installed",)

    monkeypatch.setattr(cluster, "_Call", lambda *arguments: Missing())
    with pytest.raises(InputError, match=r"lacks the module not_installed\. Install OMORA Gym"):
        evaluate(Moody, SHORT, range(2), scheduler=dask[0])


def test_an_evaluation_stops_once_every_worker_has_left(dask, tmp_path, monkeypatch):
    address, workers = dask
    monkeypatch.setattr(cluster, "NO_WORKERS_TIMEOUT_S", 1)
    with ThreadPoolExecutor(1) as thread:
        agent = Gated(SHORT, tmp_path, free=0)
        running = thread.submit(evaluate, agent, SHORT, range(3), scheduler=address)
        wait_until(lambda: list(tmp_path.glob("waiting-*")) or running.done())
        for worker in workers:
            worker.kill()
        with pytest.raises(InputError, match="has had no workers for 1 s"):
            running.result()


def test_an_address_where_nothing_listens_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as closed, pytest.raises(InputError, match="No Dask scheduler answers"):
        closed.bind(("127.0.0.1", 0))
        evaluate(Moody, SHORT, range(2), scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
