"""`omora train planner`."""

from pathlib import Path

import pytest

pytest.importorskip("stable_baselines3")

import omora_agents
import omora_gym
from omora_agents.learned.policy import load_policy
from omora_gym import SCENARIOS
from omora_train.cli import app
from omora_train.training.planner_trainer import PlannerTrainer
from omora_train.training.run_folder import RunFolder
from omora_train.training.settings import TrainSettings

SAMPLE = Path(__file__).parents[1] / "samples/runs/v2_planner"
SAMPLE_SCORE = 0.411585
SHORT = SCENARIOS["handover"].replace(episode_slots=30, num_devices=6)
TINY = {"steps": 128, "num_envs": 4, "rollout_slots": 16, "tuning_episodes": 2, "hidden": (8,)}


class Stop(Exception):
    pass


@pytest.fixture(autouse=True)
def few_tuning_seeds(monkeypatch):
    monkeypatch.setattr("omora_agents.tuning.search.tuning_seeds", lambda _: range(1000, 1010))


def begin(path, scenario=SHORT, **settings):
    return RunFolder.create(path, TrainSettings(algorithm="planner", **TINY | settings), scenario)


@pytest.mark.parametrize("mobility", [SHORT.mobility, "gauss_markov"], ids=["sampled", "recorded"])
def test_it_learns(tmp_path, mobility):
    scenario = SHORT.replace(mobility=mobility, episode_slots=100)
    sizes = {"steps": 4096, "num_envs": 32, "rollout_slots": 32, "batch_size": 96, "hidden": (32,)}
    trainer = PlannerTrainer(begin(tmp_path, scenario, checkpoints=1, tuning_episodes=10, **sizes))
    trainer.train(lambda _: None)
    untrained, trained = trainer.history
    assert trained.score < 0.98 * min(untrained.score, trainer.reference.score)


def test_a_resumed_run_equals_an_unbroken_one_and_can_be_scored(tmp_path):
    def stop(point):
        if point.steps:
            raise Stop

    PlannerTrainer(begin(tmp_path / "whole")).train(lambda _: None)
    with pytest.raises(Stop):
        PlannerTrainer(begin(tmp_path / "broken")).train(stop)
    assert app.run(["train", "--output", str(tmp_path / "broken"), "--resume"])[0] == 0
    whole, broken = (
        load_policy(tmp_path / name / "checkpoints/128") for name in ("whole", "broken")
    )
    assert (whole.weights_sha256, whole.card) == (broken.weights_sha256, broken.card)
    result = omora_gym.evaluate(str(tmp_path / "broken"), SHORT, range(2))
    assert (result.agent, result.settings["V"]) == (
        "planner",
        load_policy(tmp_path / "whole").card.V,
    )


def test_a_stored_run_opens_and_its_policy_plays_as_it_did():
    run = RunFolder(SAMPLE)
    assert PlannerTrainer(run).steps == 64
    agent = omora_agents.make(SAMPLE, run.scenario)
    assert omora_gym.evaluate(agent, run.scenario, range(2)).score == pytest.approx(
        SAMPLE_SCORE, rel=1e-4
    )
