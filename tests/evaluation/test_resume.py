import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import evaluation_helpers
import pytest
from evaluation_helpers import (
    SHORT,
    Moody,
    Steady,
    Toll,
    child_environment,
    figures,
    logged,
    wait_until,
)

from omora_gym import evaluate, load_result, save_scenario
from omora_gym.evaluation.playing.checkpoints import Checkpoints, KeptEpisodes
from omora_gym.evaluation.playing.fingerprint import state_digest

AGENT = """
from pathlib import Path
import numpy as np
import resumed_helper

LEVEL = float(Path("level.txt").read_text())

class Agent:
    def __init__(self, scenario, unused=0):
        self.weights = Path("weights.txt").read_text()

    def reset(self):
        with open("log", "a") as log:
            log.write("1 ")
        if Path("log").read_text() == "1 1 1 1 ":
            raise KeyboardInterrupt

    def act(self, observation):
        return np.full(50, LEVEL)
"""
FILES = {
    "resumed_agent.py": AGENT,
    "resumed_helper.py": "",
    "imported_later.py": "",
    "weights.txt": "1",
    "level.txt": "0.1",
}


@pytest.fixture
def kept(tmp_path, monkeypatch):
    """The folder of kept episodes, in a test that works in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache/kernels").symlink_to(Path(os.environ["OMORA_CACHE_DIR"], "kernels"))
    monkeypatch.setenv("OMORA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache/episodes"


@pytest.fixture
def replayed(kept):
    """Interrupts a run after 3 of 5 episodes. Gives a function: how many does a rerun play?"""

    def run(scenario=SHORT, resume=True, seeds=range(5), **settings):
        try:
            evaluate("resumed_agent:Agent", scenario, seeds, resume=resume, **settings)
        finally:
            del sys.modules["resumed_agent"], sys.modules["resumed_helper"]
        return len(logged(Path())) - 4

    for name, text in FILES.items():
        Path(name).write_text(text)
    with pytest.raises(KeyboardInterrupt):
        run()
    return run


def test_a_rerun_plays_only_what_is_left_and_then_keeps_nothing(replayed, kept):
    assert replayed() == 2 + 1  # one kept episode is played again, as a check
    assert not list(kept.iterdir())


def test_a_short_run_leaves_the_episodes_of_an_unfinished_longer_one(replayed):
    assert replayed(seeds=range(2)) == 1
    assert replayed(seeds=[7]) == 1 + 1 + 1
    assert replayed() == 3 + 2 + 1


def test_episodes_are_not_reused_after_a_change_to_what_a_part_reads(kept):
    scenario = SHORT.replace(parts=[Toll])

    class Stopping(Steady):
        def reset(self):
            if evaluation_helpers.TOLL["episodes_left"] == 0:
                raise KeyboardInterrupt
            evaluation_helpers.TOLL["episodes_left"] -= 1

    for price in (1, 2):
        evaluation_helpers.TOLL.update(price=price, episodes_left=3)
        with pytest.raises(KeyboardInterrupt):
            evaluate(Stopping, scenario, range(6), resume=True)
    evaluation_helpers.TOLL.update(
        price=1, episodes_left=4
    )  # the check, and the three that the first run lacks
    seen = evaluate(Stopping, scenario, range(6), resume=True).episodes
    assert [episode.figures["extra_cost"] for episode in seen] == [10] * 6


@pytest.mark.parametrize("name", FILES)
def test_nothing_is_reused_after_a_change_to_the_agents_code_or_data(replayed, name):
    Path(name).write_text(FILES[name] + "1")
    assert replayed() == 5


@pytest.mark.parametrize(
    "change", [{"unused": 1}, {"scenario": SHORT.replace(migration_cost=1)}, {"resume": False}]
)
def test_nothing_is_reused_with_other_settings_or_scenario_or_unasked(replayed, change):
    assert replayed(**change) == 5


def test_nothing_is_reused_after_a_change_to_the_benchmarks_code(replayed, monkeypatch):
    monkeypatch.setattr(
        "omora_gym.evaluation.playing.fingerprint.benchmark_digest", lambda: "other"
    )
    assert replayed() == 5


def test_a_damaged_checkpoint_is_played_again(replayed, kept):
    next(kept.glob("*/*.json")).write_text('{"episodes": [{"se')
    assert replayed() == 3 + 1


def test_the_stored_sample_of_a_checkpoint_is_resumed_from(kept):
    class Interrupt(Exception):
        pass

    def stop(*_):
        raise Interrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Interrupt):
        patch.setattr(Checkpoints, "discard", stop)
        evaluate("local-only", SHORT, [0], V=1e13, resume=True)
    sample = Path(__file__).parents[1] / "samples/results/checkpoint-version-1.json"
    next(kept.glob("*/0-1.json")).write_text(sample.read_text())
    [stored] = json.loads(sample.read_text())["episodes"]
    resumed = evaluate("local-only", SHORT, [0], V=1e13, resume=True)
    assert resumed.service_cost == stored["service_cost"]


@pytest.mark.parametrize("version", [2, 3])
def test_the_later_samples_of_a_checkpoint_open_with_their_parts_figures(tmp_path, version):
    samples = Path(__file__).parents[1] / "samples/results"
    text = (samples / f"checkpoint-version-{version}.json").read_text()
    (tmp_path / "0-2.json").write_text(text)
    kept = KeptEpisodes(tmp_path).load([0, 1])
    assert kept == load_result(samples / f"version-{version}.json").episodes
    assert kept[0].figures["server_load"] > 0


def test_from_python_nothing_is_written_by_default(kept):
    evaluate(Moody, SHORT, range(2))
    assert not kept.exists()


def test_a_torch_networks_hash_follows_its_weights_alone():
    torch = pytest.importorskip("torch")
    first, second = torch.nn.Linear(2, 2), torch.nn.Linear(2, 2)
    assert state_digest(first) != state_digest(second)
    second.load_state_dict(first.state_dict())
    assert state_digest(first) == state_digest(second)


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.slow
def test_ctrl_c_stops_the_workers_in_one_line_and_a_new_process_resumes(kept, tmp_path):
    save_scenario(SHORT, "short.toml")
    command = [sys.executable, "-m", "omora_train", "evaluate", "evaluation_helpers:Gated"]
    command += ["--scenario=short.toml", "--seeds=0:9", "--set=folder=.", "--set=free=4"]
    command += ["--output=r.json", "--json"]
    options = {"env": child_environment(), "stdout": subprocess.PIPE, "text": True}
    # A background job inherits "ignore" for this signal.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*command, "--workers=2"], stderr=subprocess.PIPE, **options) as first:
        try:
            wait_until(lambda: len(list(tmp_path.glob("waiting-*"))) == 2 or first.poll())
        finally:
            first.send_signal(signal.SIGINT)
        out, err = first.communicate()
    assert (first.returncode, out, err.replace("moody speaks", "").strip()) == (
        130,
        "",
        "Interrupted.",
    )
    assert not Path("r.json").exists()
    begun = logged(tmp_path)
    for pid in begun:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)

    Path("open").touch()
    second = subprocess.run([*command, "--workers=1"], check=True, **options)
    assert len(logged(tmp_path)) == 9 + 2 + 2  # two were cut short, and each run checks one
    assert json.loads(second.stdout) == load_result("r.json").to_dict()
    assert figures(load_result("r.json")) == figures(evaluate(Moody, SHORT, range(9)))
