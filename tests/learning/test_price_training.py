"""`omora train planner` under contention."""

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import omora_agents
import omora_gym
from omora_agents.learned.policy import load_policy
from omora_gym import SCENARIOS, OmoraVectorEnv
from omora_train.cli import app
from omora_train.training.algorithms import find_algorithm
from omora_train.training.price_trainer import Outcomes, PriceTrainer, price_targets
from omora_train.training.run_folder import RunFolder
from omora_train.training.settings import TrainSettings

SHORT = SCENARIOS["congested"].replace(episode_slots=8, num_devices=6)
TINY = {"steps": 128, "num_envs": 4, "rollout_slots": 16, "tuning_episodes": 2, "hidden": (8,)}


class Stop(Exception):
    pass


@pytest.fixture(autouse=True)
def few_tuning_seeds(monkeypatch):
    monkeypatch.setattr("omora_agents.tuning.search.tuning_seeds", lambda _: range(1000, 1002))


def begin(path, scenario=SHORT, **settings):
    return RunFolder.create(path, TrainSettings(algorithm="planner", **TINY | settings), scenario)


def test_contention_chooses_this_trainer():
    trainers = (find_algorithm({"algorithm": "planner"}, s) for s in (SHORT, SCENARIOS["paper"]))
    assert ["PriceTrainer" in record.trainer for record in trainers] == [True, False]


def test_a_bit_costs_its_waiting_and_then_what_ends_it():
    # In the last slot, device 0 empties its queue, 1 hurries for a deadline and 2 drops work.
    done = Outcomes(
        leftover=np.array([[1.0, 1, 1, 1], [1, 1, 1, 1], [0, 1, 1, 1]]),
        cpu_price=np.array([[0.5] * 4, [0.5] * 4, [0.2, 3, 4, 0.5]]),
        expiring=np.array([[0.0] * 4, [0] * 4, [0, 2, 3, 0]]),
        dropped=np.array([[0.0] * 4, [0] * 4, [0, 0, 1, 0]]),
        backlog=None,
    )
    first, second = price_targets(done, np.full((3, 4), 0.5), holding_share=0.1, drop_penalty=10)
    assert second == pytest.approx([0.2, 3, 10, 0.5])
    assert first == pytest.approx(0.3 * 0.5 + 0.7 * (0.1 + second))


def test_it_learns_that_a_leftover_bit_is_cheaper_near_a_server(tmp_path):
    scenario = SCENARIOS["crowded"].replace(episode_slots=8, num_devices=8)
    sizes = {"steps": 4096, "num_envs": 16, "rollout_slots": 16, "batch_size": 128, "hidden": (16,)}
    run = begin(tmp_path, scenario, checkpoints=1, learning_rate=0.01, **sizes)
    PriceTrainer(run).train(lambda _: None)
    observations, _ = OmoraVectorEnv(16, scenario).reset(seed=0)
    best_gain = omora_gym.decode_observation(observations, scenario).mean_gain.max(axis=-1)
    near, far = best_gain > np.quantile(best_gain, 0.8), best_gain < np.quantile(best_gain, 0.2)
    ratios = []
    for steps in (0, 4096):
        agent = omora_agents.make(tmp_path / f"checkpoints/{steps}", scenario, V=2e13)
        price = agent.price_shares(agent.rows(observations))[..., 2]
        ratios.append(price[near].mean() / price[far].mean())
    assert ratios[0] > 0.9 and ratios[1] < 0.5


def test_a_resumed_run_equals_an_unbroken_one_and_can_be_scored(tmp_path):
    def stop(point):
        if point.steps:
            raise Stop

    PriceTrainer(begin(tmp_path / "whole")).train(lambda _: None)
    with pytest.raises(Stop):
        PriceTrainer(begin(tmp_path / "broken")).train(stop)
    assert app.run(["train", "--output", str(tmp_path / "broken"), "--resume"])[0] == 0
    whole, broken = (load_policy(tmp_path / run / "checkpoints/128") for run in ("whole", "broken"))
    assert (whole.weights_sha256, whole.card) == (broken.weights_sha256, broken.card)
    assert whole.card.kind == "prices"
    result = omora_gym.evaluate(str(tmp_path / "broken"), SHORT, range(2))
    assert result.agent == "planner" and "blind_to" not in result.settings
