"""`dqn` and `ppo` on whole tasks."""

import shutil
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import gymnasium as gym

import omora_gym
from omora_gym import SCENARIOS, InputError
from omora_train.training.base import check_run, trainer_of
from omora_train.training.run_folder import RunFolder
from omora_train.training.settings import settings_for
from omora_train.training.tasks.rollouts import Rollouts

SAMPLE = Path(__file__).parents[1] / "samples/runs/v3_tasks"
CITY = SCENARIOS["city"].replace(episode_slots=60)
TINY = {"steps": 64, "num_envs": 2, "rollout_slots": 16, "checkpoints": 2, "tuning_episodes": 2}


class Dial(omora_gym.Part):
    def controls(self, scenario):
        return {"dial": omora_gym.Control(0, 1, default=0)}


class Stop(Exception):
    pass


@pytest.fixture(autouse=True)
def no_curve(monkeypatch):
    monkeypatch.setattr("omora_train.training.base.draw_curve", lambda *_: None)


def train(path, scenario=CITY, stop_after=None, **given):
    def report(point):
        if point.steps == stop_after:
            raise Stop

    if not path.exists():
        settings = settings_for(scenario, **TINY | given)
        check_run(settings, scenario)
        RunFolder.create(path, settings, scenario)
    trainer = trainer_of(RunFolder(path))
    trainer.train(report)
    return trainer


def test_each_decision_gets_the_outcome_of_its_own_task():
    rng = np.random.default_rng(0)
    choices = []

    def choose(features):
        choices.append(rng.integers(6, size=len(features)))
        return choices[-1]

    played = Rollouts(CITY, 1, 12).play(choose, 10_000)
    env = gym.make("OMORA-City-v0")
    observation, _ = env.reset(seed=10_000)
    outcomes = {}
    for chosen in choices:
        action = np.zeros(24, int)
        action[omora_gym.decode_observation(observation, CITY).arrival_bits > 0] = chosen
        observation, *_, info = env.step(action)
        for place in map(tuple, np.argwhere(info["ended_arrival_slot"] >= 0)):
            outcome = info["ended_cost"][place], info["ended_imposed_slots"][place]
            outcomes[info["ended_arrival_slot"][place], place[0]] = outcome
    expected = [outcomes[key] for key in sorted(outcomes) if key[0] < 12]
    assert len(expected) == sum(map(len, choices[:12])) > 50
    np.testing.assert_allclose(np.transpose([played.cost, played.imposed_slots]), expected)
    assert (played.destination == np.concatenate(choices[:12])).all()


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
def test_a_short_run_comes_near_first_finish(tmp_path, algorithm):
    sizes = {"steps": 2_500, "num_envs": 8, "rollout_slots": 32, "batch_size": 96}
    trainer = train(tmp_path / "run", algorithm=algorithm, checkpoints=1, **sizes)
    assert trainer.reference.name == "first-finish"
    assert trainer.best.score < min(1.1 * trainer.reference.score, 0.8 * trainer.history[0].score)
    assert omora_gym.evaluate(tmp_path / "run", CITY, [1000, 1001]).score == trainer.best.score


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, algorithm):
    whole = train(tmp_path / "whole", algorithm=algorithm).run
    with pytest.raises(Stop):
        train(tmp_path / "broken", algorithm=algorithm, stop_after=32)
    broken = train(tmp_path / "broken").run
    assert broken.policy_at(64).weights_sha256 == whole.policy_at(64).weights_sha256
    assert broken.policy_at(64).weights_sha256 != whole.policy_at(32).weights_sha256


@pytest.mark.parametrize(
    ("given", "parts"), [({"action": "continuous"}, []), ({}, [Dial()])], ids=["kind", "control"]
)
def test_ppo_learns_the_whole_action_where_destinations_are_not_all(tmp_path, given, parts):
    scenario = CITY.replace(num_devices=4, episode_slots=20, parts=parts)
    trainer = train(tmp_path / "run", scenario, algorithm="ppo", hidden=[8], **given)
    result = omora_gym.evaluate(tmp_path / "run", scenario, [1000, 1001])
    assert result.score == trainer.best.score and result.action == given.get("action", "offload")


@pytest.mark.parametrize(
    ("given", "parts", "cause"),
    [
        ({"algorithm": "planner"}, [], "for fluid work"),
        ({"algorithm": "ppo-guided"}, [], "for fluid work"),
        ({"algorithm": "dqn", "action": "discrete"}, [], "train ppo"),
        ({"algorithm": "dqn"}, [Dial()], "the control dial"),
    ],
)
def test_what_an_algorithm_cannot_learn_is_refused(given, parts, cause):
    scenario = CITY.replace(parts=parts)
    with pytest.raises(InputError, match=cause):
        check_run(settings_for(scenario, **given), scenario)


def test_asking_for_a_shipped_ppo_says_how_to_get_one():
    with pytest.raises(InputError, match="omora train ppo"):
        omora_gym.evaluate("ppo", CITY, [0])


def test_a_version_3_run_still_scores_as_it_did_and_resumes(tmp_path):
    run = RunFolder(Path(shutil.copytree(SAMPLE, tmp_path / "run")))
    saved = min(point.score for point in run.last_checkpoint()[1].history)
    result = omora_gym.evaluate(run.path, run.scenario, [1000, 1001])
    assert result.score == pytest.approx(saved, rel=1e-6)
    assert [point.steps for point in train(run.path).history] == [0, 32, 64]


def test_the_shipped_dqn_beats_first_finish_on_city_and_fits_another_size():
    scenario = CITY.replace(episode_slots=200)
    learned, rule = (
        omora_gym.evaluate(name, scenario, range(8)) for name in ("dqn", "first-finish")
    )
    assert learned.score < 0.985 * rule.score
    small = omora_gym.evaluate("dqn", CITY.replace(num_devices=5), range(2))
    assert small.settings["policy"] == "city" and small.dropped_share < 0.05
