"""`lower_bound` and `omora bound` as users meet them."""

import json
import sys

import numpy as np
import pytest

from omora_agents.bound import lower_bound
from omora_gym import Scenario
from omora_gym.scenario.files import save_scenario
from omora_gym.scenario.prices import bit_price
from omora_gym.support.errors import InputError
from omora_gym.world.episode import record_world
from omora_train.cli import main

SHORT = Scenario(episode_slots=20)


@pytest.fixture
def omora_bound(tmp_path, monkeypatch, capsys):
    save_scenario(SHORT, tmp_path / "short.toml")
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["omora", "bound", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_workers_and_the_order_of_seeds_change_nothing():
    assert lower_bound(SHORT, [2, 0, 1], workers=2) == lower_bound(SHORT, range(3))


def test_the_interval_surrounds_the_mean_of_the_episodes():
    found = lower_bound(SHORT, range(5))
    assert found.bound == pytest.approx(np.mean(found.episode_bounds))
    assert min(found.episode_bounds) < found.interval[0] < found.bound < found.interval[1]


def test_the_interval_is_as_wide_as_95_percent_of_a_normal_mean(monkeypatch):
    for name in ("ITERATIONS", "_PILOT_ITERATIONS"):  # how high the bounds are does not matter here
        monkeypatch.setattr(f"omora_agents.bound.scores.{name}", 2)
    found = lower_bound(Scenario(episode_slots=1), range(16))
    standard_error = np.std(found.episode_bounds) / 4
    assert np.ptp(found.interval) == pytest.approx(2 * 1.96 * standard_error, rel=0.06)


def test_one_idle_slot_costs_only_its_leftover_work():
    scenario = Scenario(episode_slots=1, min_rate_bps=0)
    leftover = record_world(scenario, 0).arrival_bits[0] @ bit_price(scenario)
    found = lower_bound(scenario, [0])
    assert found.bound == pytest.approx(leftover, rel=1e-4)
    assert found.interval is None


def test_too_long_an_episode_is_refused():
    with pytest.raises(InputError, match="Lower episode_slots"):
        lower_bound(Scenario(episode_slots=1_000_000))


def test_the_command_prints_what_the_function_finds(omora_bound):
    found = lower_bound(SHORT, range(2))
    arguments = "--scenario", "short.toml", "--seeds", "0:2", "--workers", "1"
    code, out, _ = omora_bound(*arguments, "--json")
    assert code == 0
    assert json.loads(out)["bound"] == found.bound
    assert json.loads(out)["interval"] == list(found.interval)
    assert f"{found.bound:.4g} (95% interval" in omora_bound(*arguments)[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--scenario", "papr"], "'paper'"),
        (["--seeds", "5:2"], "reversed"),
        (["--workers", "0"], "workers"),
    ],
)
def test_bad_input_ends_in_one_line(omora_bound, arguments, cause):
    code, out, error = omora_bound(*arguments)
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert cause in error
