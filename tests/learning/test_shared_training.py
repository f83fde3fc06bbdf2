"""Training `shared`, and the slot that it takes its gradients from."""

import itertools
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("torch")

import torch

import omora_agents
import omora_gym
from omora_agents.learned.policy import load_policy
from omora_agents.learned.shared.agent import SharedAgent
from omora_gym import SCENARIOS, InputError, Scenario
from omora_gym.scenario.fields import STEP_FIELDS
from omora_gym.scenario.kinds import KINDS
from omora_gym.scenario.prices import natural_v
from omora_gym.slot.interface import Part
from omora_gym.slot.radio import OwnBand
from omora_train import cli
from omora_train.training.run_folder import RunFolder
from omora_train.training.settings import TrainSettings
from omora_train.training.shared.learner import Learner
from omora_train.training.shared.rollouts import Networks
from omora_train.training.shared.slot import MODELLED
from omora_train.training.shared.trainer import SharedTrainer

SAMPLE = Path(__file__).parents[1] / "samples/runs/v2_shared"
SHORT = SCENARIOS["congested"].replace(episode_slots=10)
TINY = {"steps": 128, "num_envs": 4, "rollout_slots": 8, "checkpoints": 2, "tuning_episodes": 2}
MODELLED_KINDS = {part.kind for part in MODELLED}
STEPS = [[kind for kind in KINDS[field] if kind in MODELLED_KINDS] for field in STEP_FIELDS]
EVERY_SLOT = list(itertools.product(*STEPS, (None, 1, 3)))


class Toll(Part):
    def cost(self, slot, state):
        return 1.0 * (slot.tx_power_w > 0)


class LossyBand(OwnBand):
    def rates(self, slot, state):
        return super().rates(slot, state) / 2


class Stop(Exception):
    pass


@pytest.fixture
def no_curve(monkeypatch):
    """No picture is drawn, and the reference is an agent with no V to tune."""
    monkeypatch.setattr("omora_train.training.base.draw_curve", lambda *_: None)
    monkeypatch.setattr("omora_train.training.base.reference_agent", lambda _: "random")
    monkeypatch.setattr("omora_train.training.base.has_knob", lambda _: False)


def random_scenario(rng, parts):
    devices, servers = int(rng.integers(3, 9)), int(rng.integers(1, 6))

    def each(low, high):
        return tuple(rng.uniform(low, high, devices))

    fields = dict(zip((*STEP_FIELDS, "deadline_slots"), parts, strict=True))
    if fields["servers"] == "shared_cpu":
        fields["servers"] = {"kind": "shared_cpu", "cpu_hz": tuple(rng.uniform(2e8, 3e9, servers))}
    return Scenario(
        **fields,
        num_devices=devices,
        num_servers=servers,
        server_capacity=-(-devices // servers),
        area_m=rng.uniform(15, 50),
        arrivals="bursty",
        slot_s=rng.uniform(0.5, 1.5),
        bandwidth_hz=rng.uniform(3e5, 2e6),
        amplifier_coefficient=rng.uniform(1, 3),
        circuit_power_w=rng.uniform(0, 0.1),
        drop_penalty=rng.uniform(1, 20),
        max_cpu_hz=each(2e8, 2e9),
        max_tx_power_w=each(0.1, 2),
        cycles_per_bit=each(400, 1200),
        kappa=each(5e-29, 2e-28),
        min_rate_bps=each(0, 1.5e6),
        load_factor=each(0.5, 2),
    )


def erratic_play(scenario):
    """A learner whose actions spread over their box, and pairs of slots that it played."""
    torch.manual_seed(0)
    learner = Learner(scenario, (8,))
    learner.actor.layers[-1].weight.data *= 15
    agent = SharedAgent(scenario, learner.network(), natural_v(scenario))
    slots, first = Networks(agent, 8, 10_000).play(agent, 10), torch.arange(80)
    return learner, slots.pick(first), slots.pick(first + 8)


def train(path, scenario=SHORT, stop_after=None, **settings):
    def report(point):
        if point.steps == stop_after:
            raise Stop

    if not path.exists():
        RunFolder.create(path, TrainSettings(algorithm="shared", **TINY | settings), scenario)
    trainer = SharedTrainer(RunFolder(path))
    trainer.train(report)
    return trainer


def omora(monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", ["omora", *map(str, arguments)])
    with pytest.raises(SystemExit) as stopped:
        cli.main()
    return stopped.value.code, *capsys.readouterr()


@pytest.mark.parametrize("parts", EVERY_SLOT, ids=str)
def test_the_model_is_the_simulator_for_every_part_that_it_has(parts):
    rng = np.random.default_rng(EVERY_SLOT.index(parts))
    for _ in range(3):
        learner, now, following = erratic_play(
            random_scenario(rng, parts).replace(episode_slots=20)
        )
        assert learner.model_errors(now, following).max() < 1e-4


def test_training_stops_if_the_simulator_has_parted_from_the_model(tmp_path, monkeypatch, no_curve):
    scenario = SCENARIOS["crowded"].replace(episode_slots=20)
    rates = type(scenario.radio).rates
    monkeypatch.setattr(type(scenario.radio), "rates", lambda *a, **k: 0.9 * rates(*a, **k))
    with pytest.raises(InputError, match="off the simulator's"):
        train(tmp_path / "run", scenario)


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        (f'parts = ["{__name__}:Toll"]', "Toll"),
        (f'radio = "{__name__}:LossyBand"', "LossyBand"),
        ('radio = "cellular"', "cellular"),
    ],
)
def test_another_part_is_refused_before_any_file_is_made(tmp_path, monkeypatch, capsys, line, kind):
    (tmp_path / "own.toml").write_text(line)
    arguments = "--scenario", tmp_path / "own.toml", "--output", tmp_path / "run"
    code, _, error = omora(monkeypatch, capsys, "train", "shared", *arguments)
    assert code != 0
    assert kind in error
    assert "Train ppo" in error
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_short_run_learns_to_take_turns(tmp_path, no_curve):
    """Under interference, devices that do not would be better off never sending."""
    scenario = SCENARIOS["crowded"].replace(episode_slots=100)
    settings = {"steps": 6_000, "num_envs": 32, "checkpoints": 1, "tuning_episodes": 8}
    trainer = train(tmp_path / "run", scenario, **settings)
    local = omora_gym.evaluate("local-only", scenario, range(1000, 1008), V=2e13)
    assert trainer.best.score < 0.8 * min(local.score, trainer.history[0].score)


def test_a_resumed_run_equals_an_unbroken_one_and_another_seed_does_not(tmp_path, no_curve):
    train(tmp_path / "whole")
    with pytest.raises(Stop):
        train(tmp_path / "broken", stop_after=64)
    train(tmp_path / "broken")
    train(tmp_path / "other", seed=1)
    whole, broken, other = (
        load_policy(tmp_path / name / "checkpoints/128").weights_sha256
        for name in ("whole", "broken", "other")
    )
    assert whole == broken != other


def test_the_stored_sample_run_goes_on(tmp_path, no_curve):
    shutil.copytree(SAMPLE, tmp_path / "run")
    assert [point.steps for point in train(tmp_path / "run").history] == [0, 512, 1024]


@pytest.mark.slow
def test_the_command_leaves_a_run_that_can_be_scored(tmp_path, monkeypatch, capsys):
    scenario, run = tmp_path / "short.toml", tmp_path / "run"
    omora_gym.save_scenario(SHORT, scenario)
    settings = [f"--set={name}={value}" for name, value in TINY.items()]
    arguments = "train", "shared", "--scenario", scenario, "--output", run, *settings
    assert not omora(monkeypatch, capsys, *arguments)[0]
    assert (run / "curve.png").is_file()
    agent = omora_agents.make(run, SHORT)
    assert agent.settings["V"] == load_policy(run).card.V
    assert "blind_to" not in agent.settings
    assert not omora(monkeypatch, capsys, "evaluate", run, "--scenario", scenario)[0]
