"""The example scripts, at a small size."""

import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def scores(monkeypatch, capsys, script, *arguments):
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    return [float(score) for score in re.findall(r"score ([\d.]+)", capsys.readouterr().out)]


def test_the_hand_written_agent_comes_near_omora(monkeypatch, capsys):
    own, omora = scores(monkeypatch, capsys, "hand_written_agent.py")
    assert 0.8 * omora < own < 1.5 * omora


@pytest.mark.parametrize(
    ("script", "steps"), [("train_sb3.py", "20000"), ("parameter_sharing.py", "8000")]
)
@pytest.mark.slow
def test_a_training_example_lowers_its_score_by_training(monkeypatch, capsys, script, steps):
    pytest.importorskip("stable_baselines3")
    pytest.importorskip("pettingzoo")
    (untrained,) = scores(monkeypatch, capsys, script, "0", "1")
    (trained,) = scores(monkeypatch, capsys, script, steps, "1")
    assert trained < 0.92 * untrained


def test_the_table_of_task_outcomes_comes_near_first_finish(monkeypatch, capsys):
    table, rule = scores(monkeypatch, capsys, "task_credit.py", "1", "1")
    assert table < 1.08 * rule


def test_the_stable_baselines3_example_keeps_episode_rewards(monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr(sys, "argv", ["train_sb3.py", "1", "1"])
    envs = runpy.run_path(str(EXAMPLES / "train_sb3.py"))["envs"]
    assert (envs.episode_returns < 0).all()
