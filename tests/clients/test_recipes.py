"""Every recipe of the manual runs, at a small size. Run with `make test-clients`."""

import re
import runpy
import shlex
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "release"))

from release_helpers import ROOT, omora
from test_doc_blocks import blocks, shrunk

import omora_gym

BLOCKS = [block[2:] for block in blocks(ROOT / "docs/how-to/use-a-library.md")]
RECIPES = {
    name: (code, commands)
    for (name, code), (_, commands) in zip(BLOCKS[::2], BLOCKS[1::2], strict=True)
}


@pytest.mark.parametrize("name", RECIPES)
def test_the_recipe_runs_to_its_leaderboard_row(name, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", "")  # so that the recipe's own setting is undone
    monkeypatch.setattr(omora_gym, "evaluate", partial(omora_gym.evaluate, seeds=range(2)))
    code, commands = RECIPES[name]
    small, count = re.subn(r"(?m)^STEPS = .*", "STEPS = 1000", code)
    install, run, *ranking = commands.splitlines()
    assert count == 1 and install.startswith("pip install") and run == f"python {name}"
    Path(name).write_text(small)
    made = runpy.run_path(name, run_name="__main__")
    if name == "record.py":
        [episode] = made["dataset"].iterate_episodes()
        result = omora_gym.evaluate("omora", seeds=[10_000])
        assert np.mean(episode.infos["service_cost"][1:]) == pytest.approx(result.service_cost)
        assert made["dataset"].recover_environment().unwrapped.scenario == omora_gym.Scenario()
        return
    words = shlex.split(*ranking)
    capfd.readouterr()
    exit_code, table, error = omora(capfd, *shrunk(words[1:]))
    assert exit_code == 0, error
    assert omora_gym.load_result(words[-1]).agent in table
