"""`omora train` on other kinds of action and observation."""

import json
import shutil
from pathlib import Path

import pytest

pytest.importorskip("stable_baselines3")

from test_training import TINY, begin, omora, train

import omora_agents
import omora_gym
from omora_agents.learned.agents import policy_agent
from omora_train.training.run_folder import RunFolder

SAMPLE = Path(__file__).parents[1] / "samples/runs/v2"
SMALL = omora_gym.Scenario(num_devices=3, episode_slots=20)


@pytest.mark.parametrize(
    ("algorithm", "kinds"),
    [
        ("ppo", {"action": {"kind": "discrete", "cpu_levels": 5}, "observation": "dict"}),
        ("ppo", {"action": "offload"}),
        ("sac", {"observation": "dict"}),
        ("td3", {}),
        ("dqn", {"action": "offload"}),
        ("dqn", {"action": "offload", "observation": "dict"}),
    ],
)
def test_the_stored_policy_acts_as_the_model_that_was_trained(tmp_path, algorithm, kinds):
    run = begin(tmp_path, SMALL, algorithm=algorithm, steps=128, batch_size=32, **kinds)
    model = train(run).model
    model.env = None  # its wrappers change the reward alone
    agent = policy_agent(run.policy_at(128), SMALL)
    stored = omora_gym.evaluate(agent, SMALL, range(2))
    direct = omora_gym.evaluate(model, SMALL, range(2), **kinds)
    assert stored.service_cost == pytest.approx(direct.service_cost, rel=1e-5)
    assert stored.kinds == direct.kinds


def test_a_run_is_scored_on_its_own_kinds_with_no_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    omora_gym.save_scenario(SMALL, "small.toml")
    sizes = [
        word for key, value in TINY.items() for word in ("--set", f"{key}={json.dumps(value)}")
    ]
    kinds = "--action", '{"kind": "offload", "V": 1e13}', "--observation", "dict"
    common = "--scenario", "small.toml"
    assert (
        omora(monkeypatch, capsys, "train", "ppo", *common, *kinds, *sizes, "--output", "r")[0] == 0
    )
    scoring = "evaluate", "r", *common, "--seeds", "0:2", "--workers", 1, "--json"
    result = json.loads(omora(monkeypatch, capsys, *scoring)[1])
    assert (result["observation"], result["kinds"]["action"]["V"]) == ("dict", 1e13)
    code, _, error = omora(
        monkeypatch, capsys, "train", "--resume", "--output", "r", "--action", "discrete"
    )
    assert code == 2 and "cannot change" in error


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("sac", "--action", "offload"), "sac takes only continuous"),
        (("td3", "--action", "discrete"), "td3 takes only continuous"),
        (("dqn", "--action", "discrete"), "dqn takes only one choice"),
        (("ppo", "--action", "hybrid"), "hybrid is a Dict"),
        (("ppo-guided", "--observation", "dict"), "train ppo"),
        (("ppo", "--action", "ofload"), "Did you mean 'offload'"),
    ],
)
def test_a_space_that_the_algorithm_cannot_take_is_refused_at_once(
    tmp_path, monkeypatch, capsys, words, cause
):
    code, _, error = omora(monkeypatch, capsys, "train", *words, "--output", tmp_path / "run")
    assert code == 2 and cause in error and not (tmp_path / "run").exists()


def test_a_version_2_run_still_scores_as_it_did_and_resumes(tmp_path):
    run = RunFolder(Path(shutil.copytree(SAMPLE, tmp_path / "run")))
    saved = min(point.score for point in run.last_checkpoint()[1].history)
    agent = omora_agents.make(run.path, run.scenario)
    result = omora_gym.evaluate(agent, run.scenario, range(1000, 1002))
    assert result.score == pytest.approx(saved, rel=1e-6) and result.action == "offload"
    assert [point.steps for point in train(run).history] == [0, 128, 256]
