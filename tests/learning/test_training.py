"""Training, run folders and resuming."""

import errno
import json
import shutil
import signal
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

pytest.importorskip("stable_baselines3")

import gymnasium as gym
import torch
from stable_baselines3 import PPO, SAC, TD3

import omora_agents
import omora_gym
from omora_agents.learned.policy import load_policy
from omora_gym import SCENARIOS, InputError
from omora_train import cli
from omora_train.training.base import trainer_of
from omora_train.training.run_folder import RunFolder, locked, read_history
from omora_train.training.sb3.delay_control import DelayControl
from omora_train.training.sb3.models import export_network
from omora_train.training.settings import TrainSettings

SAMPLE = Path(__file__).parents[1] / "samples/runs/v1"
SHORT = SCENARIOS["vehicular"].replace(episode_slots=40)
TINY = {
    "steps": 384,
    "num_envs": 8,
    "rollout_slots": 16,
    "checkpoints": 3,
    "tuning_episodes": 2,
    "hidden": (8,),
}


class Stop(Exception):
    pass


def begin(path, scenario=SHORT, **settings):
    return RunFolder.create(path, TrainSettings(**TINY | settings), scenario)


def train(run, stop_after=None):
    def report(point):
        if point.steps == stop_after:
            raise Stop

    trainer = trainer_of(run)
    trainer.train(report)
    return trainer


def omora(monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", ["omora", *map(str, arguments)])
    with pytest.raises(SystemExit) as stopped:
        cli.main()
    return stopped.value.code, *capsys.readouterr()


@pytest.mark.slow
def test_training_improves_on_the_untrained_policy(tmp_path):
    scenario = SHORT.replace(episode_slots=200)
    settings = {"steps": 30_000, "num_envs": 64, "hidden": (32, 32), "tuning_episodes": 12}
    history = train(begin(tmp_path, scenario, **settings, checkpoints=1, batch_size=512)).history
    assert history[-1].score < 0.96 * history[0].score
    trained = omora_gym.evaluate(tmp_path, scenario, range(20))
    untrained = omora_gym.evaluate("ppo-guided", scenario, range(20), policy="untrained")
    assert trained.score < 0.96 * untrained.score


@pytest.mark.parametrize("algorithm", ["ppo-guided", "ppo"])
@pytest.mark.slow
def test_a_resumed_ppo_run_equals_an_unbroken_one(tmp_path, algorithm):
    whole, broken = (begin(tmp_path / name, algorithm=algorithm) for name in ("whole", "broken"))
    train(whole)
    with pytest.raises(Stop):
        train(broken, stop_after=128)
    assert [point.steps for point in train(RunFolder(broken.path)).history] == [0, 128, 256, 384]
    assert broken.policy_at(384).weights_sha256 == whole.policy_at(384).weights_sha256
    assert broken.policy_at(384).weights_sha256 != whole.policy_at(256).weights_sha256


@pytest.mark.parametrize("algorithm", ["sac", "td3", "dqn"])
@pytest.mark.slow
def test_an_off_policy_run_resumes_and_publishes_its_best_checkpoint(tmp_path, algorithm):
    run = begin(tmp_path, algorithm=algorithm, batch_size=16)
    with pytest.raises(Stop):
        train(run, stop_after=256)
    resumed = export_network(trainer_of(run).model)
    np.testing.assert_array_equal(resumed.weights[0], run.policy_at(256).network.weights[0])
    best = min(train(run).history, key=lambda point: point.score)
    assert load_policy(tmp_path).weights_sha256 == run.policy_at(best.steps).weights_sha256
    assert omora_gym.evaluate(tmp_path, SHORT, [1000, 1001]).score == pytest.approx(best.score)


def test_td3s_actor_is_pulled_back_from_where_tanh_is_flat(tmp_path):
    actor = trainer_of(begin(tmp_path, algorithm="td3")).model.actor
    last = actor.mu[-2]
    last.weight.data.zero_()
    last.bias.data.fill_(-40)
    actor(torch.zeros(7, *actor.observation_space.shape)).sum().backward()
    np.testing.assert_allclose(last.bias.grad, -2, rtol=1e-6)  # of 0.05 x² / 2; tanh gives none


def test_training_meets_no_test_or_tuning_seed(tmp_path, monkeypatch):
    trainer, seeds = trainer_of(begin(tmp_path)), []
    simulator = trainer.env.venv.core.simulator
    restart = simulator.restart
    monkeypatch.setattr(simulator, "restart", lambda *a: seeds.append(a[1]) or restart(*a))
    trainer.train(lambda point: None)
    assert len(seeds) >= 24 and min(seeds) >= 10_000
    assert set(Counter(seeds).values()) == {2}  # each is met by one pair of twins


def test_a_damaged_checkpoint_is_passed_over(tmp_path):
    run = begin(tmp_path)
    train(run)
    (tmp_path / "checkpoints/384/state.safetensors").write_bytes(b"cut")
    with pytest.warns(UserWarning, match="damaged checkpoint"):
        assert trainer_of(run).steps == 256


@pytest.mark.parametrize(("cpu", "direction"), [(-1, 1), (1, -1)])
def test_the_backlog_price_moves_against_the_delay(cpu, direction):
    control = DelayControl(omora_gym.OmoraVecEnv(2), TrainSettings(rollout_slots=20))
    control.reset()
    before = control.backlog_price
    for _ in range(60):
        control.step(np.tile([cpu, -1, 0, 0, 0], (2, 10)))
    assert np.sign(control.backlog_price - before) == np.sign(control.log_price) == direction


@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3])
def test_an_exported_network_acts_as_the_torch_policy_does(algorithm):
    env = gym.make("OMORA-v0")
    extra = {} if algorithm is PPO else {"buffer_size": 10, "policy_kwargs": {"net_arch": [32]}}
    model = algorithm("MlpPolicy", env, seed=0, **extra)
    for parameter in model.policy.parameters():
        parameter.data.normal_(0, 0.15)
    observations = np.array([env.reset(seed=seed)[0] for seed in range(20)])
    expected, _ = model.predict(observations, deterministic=True)
    np.testing.assert_allclose(export_network(model)(observations), expected, atol=1e-4)


def test_a_run_resumes_after_its_best_checkpoint_was_deleted(tmp_path):
    run = begin(tmp_path, algorithm="ppo", learning_rate=1e-30)  # all tie, so the first is best
    best = train(run).best
    assert best.steps < 384
    expected = run.policy_at(best.steps).weights_sha256
    shutil.rmtree(tmp_path / f"checkpoints/{best.steps}")
    assert train(run).best == best and load_policy(tmp_path).weights_sha256 == expected


def test_a_run_without_its_checkpoints_is_refused_and_keeps_its_policy(tmp_path):
    run = begin(tmp_path, algorithm="ppo")
    train(run)
    run.publish(run.policy_at(384))
    shutil.rmtree(tmp_path / "checkpoints")
    with pytest.raises(InputError, match="no whole checkpoint"):
        train(run)
    assert load_policy(tmp_path).card.training["checkpoint_steps"] == 384


def test_training_that_diverges_says_so(tmp_path):
    with pytest.raises(InputError, match="diverged"):
        train(begin(tmp_path, algorithm="ppo", learning_rate=1e20))


def test_another_tools_run_is_not_overwritten(tmp_path):
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "run.json").write_text('{"experiment": "mine"}')
    with pytest.raises(InputError, match="other files"):
        RunFolder.create(tmp_path, TrainSettings(), SHORT, overwrite=True)
    assert (tmp_path / "checkpoints").exists()


def test_a_moved_run_finds_its_trace_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SAMPLE.parents[1] / "traces", "data")
    scenario = omora_gym.load_scenario("data/stored-v1.toml")
    RunFolder.create(Path("runs/a"), TrainSettings(scenario="data/stored-v1.toml"), scenario)
    moved = Path("runs/a").rename("moved")
    assert RunFolder(moved).scenario.digest == scenario.digest
    Path("data").rename("elsewhere")
    with pytest.raises(InputError, match="--scenario"):
        RunFolder(moved)
    assert RunFolder(moved, omora_gym.load_scenario("elsewhere/stored-v1.toml")).settings.seed == 0
    with pytest.raises(InputError, match="cannot change"):
        RunFolder(moved, SHORT)


def test_a_run_with_a_built_in_agents_name_is_told_apart(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    omora_gym.save_scenario(SHORT, "short.toml")
    small = "--steps", 64, "--set", "num_envs=2", "--set", "tuning_episodes=2"
    command = "train", "ppo", "--scenario", "short.toml", "--output", "ppo", *small
    assert "omora evaluate ./ppo " in omora(monkeypatch, capsys, *command)[1]
    with pytest.warns(UserWarning, match="built-in"):
        omora_agents.make("ppo")
    scoring = "evaluate", "./ppo", "--seeds", "0:1", "--workers", 1
    assert (
        "made for short.toml, and is scored on another" in omora(monkeypatch, capsys, *scoring)[1]
    )
    code, out, error = omora(monkeypatch, capsys, *scoring, "--scenario", "all", "--json")
    assert code == 1 and "./ppo on large" in error
    assert set(json.loads(out)) == {"paper", "vehicular", "handover", "heavy", "bursty"}


def test_a_version_1_run_still_resumes(tmp_path):
    shutil.copytree(SAMPLE, tmp_path / "run")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Passing over")
        trainer = trainer_of(RunFolder(tmp_path / "run"))
    before = list(trainer.history)
    trainer.train(lambda point: None)
    assert len(before) == 2 and trainer.history[:2] == before and len(trainer.history) == 3


def test_flags_override_the_file_and_a_run_is_never_overwritten_unasked(
    tmp_path, monkeypatch, capsys
):
    omora_gym.save_scenario(SHORT, tmp_path / "short.toml")
    config, run = tmp_path / "train.toml", tmp_path / "run"
    config.write_text('scenario = "short.toml"\nsteps = 1e9\nnum_envs = 4\ntuning_episodes = 2\n')
    command = "train", "ppo", "--config", config, "--steps", 128, "--output", run
    assert omora(monkeypatch, capsys, *command)[0] == 0
    stored = json.loads((run / "run.json").read_text())
    assert (stored["settings"]["steps"], stored["settings"]["num_envs"]) == (128, 4)
    assert "torch" in stored["versions"]
    assert (run / "curve.png").exists() and any((run / "tensorboard").iterdir())
    (run / "notes.txt").write_text("mine")
    for extra, cause in [((), "already holds a run"), (("--resume", "--seed", 1), "cannot change")]:
        code, _, error = omora(monkeypatch, capsys, *command, *extra)
        assert code == 2 and cause in error
    with locked(run):
        assert "Another process" in omora(monkeypatch, capsys, *command, "--overwrite")[2]
    assert omora(monkeypatch, capsys, *command, "--overwrite", "--seed", 1)[0] == 0
    assert (run / "notes.txt").read_text() == "mine" and not (run / ".replaced").exists()


@pytest.mark.parametrize("failing", ["scenario.json", "state.safetensors", "curve.csv"])
@pytest.mark.parametrize("runs", [1, 2])
def test_overwriting_on_a_full_disk_keeps_the_old_run(tmp_path, monkeypatch, capsys, failing, runs):
    def files():
        found = (file for file in Path("run").rglob("*") if file.is_file() and file.name != ".lock")
        return {file: file.read_bytes() for file in found}

    def replace(partial, path):
        if path.name == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        return really_replace(partial, path)

    monkeypatch.chdir(tmp_path)
    for folder in ["run"] if runs == 1 else ["run/seed-0", "run/seed-1"]:
        shutil.copytree(SAMPLE, folder)
    omora_gym.save_scenario(SHORT, "short.toml")
    Path("tiny.json").write_text(json.dumps(TINY))
    before, really_replace = files(), Path.replace
    monkeypatch.setattr(Path, "replace", replace)
    command = "train", "ppo", "--scenario", "short.toml", "--config", "tiny.json", "--runs", runs
    code, _, error = omora(monkeypatch, capsys, *command, "--output", "run", "--overwrite")
    assert code == 2 and "No space left" in error
    assert files() == before


@pytest.mark.slow
def test_several_runs_are_reported_across_their_seeds(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    omora_gym.save_scenario(SHORT, "short.toml")
    Path("tiny.json").write_text(json.dumps(TINY | {"checkpoints": 1, "steps": 128}))
    command = "train", "ppo", "--scenario", "short.toml", "--config", "tiny.json", "--seed", 4
    assert omora(monkeypatch, capsys, *command, "--runs", 2)[0] == 0
    assert "already holds runs" in omora(monkeypatch, capsys, *command, "--runs", 2)[2]
    more = "train", "--output", "runs/ppo-short", "--seed", 4, "--runs", 3, "--resume"
    code, out, _ = omora(monkeypatch, capsys, *more)
    assert code == 0 and out.count("Resuming") == 2

    scores = [omora_gym.evaluate(f"runs/ppo-short/seed-{s}", SHORT).score for s in (4, 5, 6)]
    report = np.genfromtxt("runs/ppo-short/report.csv", delimiter=",", names=True)
    assert list(report["seed"]) == [4, 5, 6] and list(report["score"]) == scores
    low, high = scipy.stats.ttest_1samp(scores, 0).confidence_interval()
    assert len(set(scores)) == 3 and f"{low:.4f} to {high:.4f}" in out
    assert Path("runs/ppo-short/curves.png").exists()
    curves = np.genfromtxt("runs/ppo-short/curves.csv", delimiter=",", names=True)
    history = read_history(Path("runs/ppo-short/seed-5"))
    assert list(curves["steps"]) == [0, 128] * 3
    assert list(curves["score"][curves["seed"] == 5]) == [point.score for point in history]
    error = omora(monkeypatch, capsys, *command, "--runs", 2, "--output", ".", "--overwrite")[2]
    assert "other files" in error
    assert "also holds seed-6" in omora(monkeypatch, capsys, *command, "--runs", 2, "--resume")[2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ddpg"], "Unknown algorithm"),
        (["--runs", "0"], "1 or more"),
        (["--seed", "99", "--runs", "2"], "under 100"),
        (["--set", "gama=0.9"], "Did you mean 'gamma'"),
        (["--set", "V=3e13"], "Choose from"),
        (["--set", "num_devices=5"], "belongs in a scenario file"),
        (["--set", "hidden=64,64"], "square brackets"),
        (["--steps", "0"], "steps"),
        (["--set", "num_envs=100000"], "limit"),
        (["--resume"], "not a run folder"),
    ],
)
def test_wrong_settings_are_refused_before_any_file_is_written(
    tmp_path, monkeypatch, capsys, arguments, cause
):
    code, _, error = omora(monkeypatch, capsys, "train", "--output", tmp_path / "run", *arguments)
    assert code == 2 and cause in error
    assert not (tmp_path / "run").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.slow
def test_a_run_that_was_stopped_resumes(tmp_path, monkeypatch, capsys, stop):
    omora_gym.save_scenario(SHORT, tmp_path / "short.toml")
    settings = ["--set", "num_envs=8", "--set", "tuning_episodes=2", "--set", "checkpoints=6"]
    command = ["train", "ppo", "--scenario", "short.toml", "--steps", "6000", "--output", "run"]
    with subprocess.Popen(
        [sys.executable, "-m", "omora_train", *command, *settings],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline(), process.stdout.readline()
        process.send_signal(getattr(signal, stop))
        assert process.stderr.read() == ("Interrupted.\n" if stop == "SIGINT" else "")
    code, out, _ = omora(monkeypatch, capsys, "train", "--output", tmp_path / "run", "--resume")
    assert code == 0 and out.startswith("Resuming after") and "6,144 steps" in out
