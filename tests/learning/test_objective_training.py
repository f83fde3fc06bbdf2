"""Training with a part's controls and sensing, and with a user's objective."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import omora_agents
import omora_gym
from omora_gym import SCENARIOS, InputError
from omora_gym.evaluation.playing.episodes import play, score_of
from omora_train.training.base import check_run, trainer_of
from omora_train.training.run_folder import RunFolder
from omora_train.training.sb3.objective_control import SlotShares
from omora_train.training.settings import settings_for

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = SCENARIOS["paper"].replace(num_devices=2, episode_slots=32)
TINY = {"steps": 64, "num_envs": 2, "rollout_slots": 16, "checkpoints": 2, "tuning_episodes": 2}


class Dial(omora_gym.Part):
    """One more decision for the network, which changes nothing but its own report."""

    def controls(self, scenario):
        return {"dial": omora_gym.Control(0, 1, default=0, shape=1)}

    def sense(self, slot, state, seen):
        return {"gain": seen["mean_gain"]}

    def report(self, slot, state):
        return {"dial": slot.controls["dial"][:, 0]}


class HighDial(omora_gym.Objective):
    most: float = 1.0

    def score(self, figures, scenario):
        return -figures["dial"]

    def limits(self, scenario):
        return {"dial": self.most}


class Awkward(omora_gym.Objective):
    def score(self, figures, scenario):
        return figures["delay_p95_slots"] ** 2 + figures["service_cost"] / figures["migrations"]


class Stop(Exception):
    pass


def train(path, scenario, stop_after=None, **given):
    def report(point):
        if point.steps == stop_after:
            raise Stop

    if not path.exists():
        settings = settings_for(scenario, algorithm="ppo", hidden=[8], **TINY | given)
        check_run(settings, scenario)
        RunFolder.create(path, settings, scenario)
    trainer = trainer_of(RunFolder(path, scenario))
    trainer.train(report)
    return trainer


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """No picture is drawn, and the reference is an agent with no V to tune."""
    monkeypatch.setattr("omora_train.training.base.draw_curve", lambda *_: None)
    monkeypatch.setattr("omora_train.training.base.reference_agent", lambda _: "random")
    monkeypatch.setattr("omora_train.training.base.has_knob", lambda _: False)


def test_the_slots_shares_add_up_to_the_score_of_any_objective():
    scenario = SMALL.replace(objective=Awkward())
    shares, seen = SlotShares(scenario, ["worst_delay_slots"]), []
    agent = omora_agents.make("random", scenario)
    (episode,) = play(agent, scenario, [5], lambda _, slot: seen.append(shares.of(slot)[0]))
    expected = score_of([episode], scenario), episode.worst_delay_slots
    np.testing.assert_allclose(np.mean(seen, axis=0), expected, rtol=1e-6)


@pytest.mark.parametrize(("most", "low", "high"), [(1, 0.85, 1), (0.3, 0.15, 0.3)])
def test_ppo_turns_a_control_as_far_as_the_objectives_limit_allows(tmp_path, most, low, high):
    scenario = SMALL.replace(parts=[Dial()], objective=HighDial(most=most))
    sizes = {"steps": 6_000, "num_envs": 16, "rollout_slots": 8, "checkpoints": 6}
    learning = {"gamma": 0, "learning_rate": 0.01, "epochs": 2, "tuning_episodes": 10}
    train(tmp_path / "run", scenario, **sizes, **learning)
    result = omora_gym.evaluate(tmp_path / "run", scenario, range(10))
    assert low < -result.score <= high and not result.broken_limits


def test_a_resumed_run_keeps_the_prices_of_its_limits(tmp_path):
    scenario = SMALL.replace(parts=[Dial()], objective=HighDial(most=0.1))
    whole = train(tmp_path / "whole", scenario)
    with pytest.raises(Stop):
        train(tmp_path / "broken", scenario, stop_after=32)
    broken = train(tmp_path / "broken", scenario)
    assert broken.env.state() == whole.env.state() and whole.env.state()["limit_prices"]["dial"] > 0
    assert broken.run.policy_at(64).weights_sha256 == whole.run.policy_at(64).weights_sha256


@pytest.mark.parametrize("action", ["continuous", "discrete", "offload"])
def test_a_policy_for_the_drone_is_scored_as_it_was_in_training(tmp_path, action):
    scenario = omora_gym.load_scenario(EXAMPLES / "drone.toml")
    scenario = scenario.replace(episode_slots=10, csi_delay_slots=1)
    best = train(tmp_path / "run", scenario, action=action, checkpoints=1).best
    assert omora_gym.evaluate(tmp_path / "run", scenario, [1000, 1001]).score == best.score


def test_a_learner_that_cannot_follow_the_scenario_says_so():
    def check(algorithm, **fields):
        scenario = SMALL.replace(**fields)
        check_run(settings_for(scenario, algorithm=algorithm), scenario)

    with pytest.warns(UserWarning, match="only judges its checkpoints"):
        check("shared", objective=Awkward())
    with pytest.raises(InputError, match="csi_delay_slots"):
        check("shared", csi_delay_slots=1)
    with pytest.raises(InputError, match="control dial"):
        check("dqn", parts=[Dial()])
