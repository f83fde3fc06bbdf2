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


@pytest.mark.parametrize("script", ["train_sb3.py", "parameter_sharing.py"])
def test_a_training_example_ends_with_a_score(monkeypatch, capsys, script):
    pytest.importorskip("stable_baselines3")
    pytest.importorskip("pettingzoo")
    (score,) = scores(monkeypatch, capsys, script, "4000", "1")
    assert 0.4 < score < 4  # random actions score far worse


def test_the_stable_baselines3_example_keeps_episode_rewards(monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr(sys, "argv", ["train_sb3.py", "1", "1"])
    envs = runpy.run_path(str(EXAMPLES / "train_sb3.py"))["envs"]
    assert (envs.episode_returns < 0).all()
