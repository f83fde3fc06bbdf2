import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import omora_agents
from omora_gym import Scenario, evaluate, load_scenario
from omora_gym.evaluation.playing import runner
from omora_train.cli import main
from omora_train.sweep import measure, save
from omora_train.sweep.draw import Layout, draw
from omora_train.sweep.points import build_points

SHORT = Scenario(episode_slots=12)
OWN = """
class Idle:
    name = "=_idle $x^$"

    def __init__(self, scenario):
        self.devices = scenario.num_devices

    def act(self, observation):
        if self.devices == 3:
            raise KeyError("three")
        return [-1.0] * 5 * self.devices
"""


@pytest.fixture
def sweep(monkeypatch, tmp_path, capsys):
    def run(arguments):
        common = "omora sweep --set episode_slots=12 --seeds 0:4 --workers 1"
        monkeypatch.setattr(sys, "argv", f"{common} {arguments}".split())
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield run
    sys.modules.pop("swept", None)


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(save, "pictures", lambda *_: {"png": b"", "pdf": b""})


def rows_of(sweep, arguments):
    code, out, error = sweep(f"{arguments} --json --overwrite")
    assert (code, error) == (0, "")
    return json.loads(out)["rows"]


def test_each_point_is_what_evaluate_gives_there_with_v_tuned_on_workers(sweep):
    rows = rows_of(sweep, "--vary num_devices=2,4 --agents omora random --workers 2 -o out/a.pdf")
    lines = list(csv.DictReader(Path("out/a.csv").read_text().splitlines()))
    assert [(row["agent"], row["vary.num_devices"]) for row in rows] == [
        (agent, devices) for agent in ("omora", "random") for devices in (2, 4)
    ]
    for row, line in zip(rows, lines, strict=True):
        scenario = SHORT.replace(num_devices=row["vary.num_devices"])
        result = evaluate(row["agent"], scenario, range(4))
        assert (row["V"], row["scenario_hash"]) == (result.settings.get("V"), scenario.digest)
        for name in ("score", "delay_slots"):
            assert float(line[name]) == row[name] == getattr(result, name)
            assert (row[f"{name}_low"], row[f"{name}_high"]) == result.intervals[name]
    assert rows[0]["V"] != rows[1]["V"]
    assert Image.open("out/a.png").width == 3.5 * 300
    assert Path("out/a.pdf").read_bytes().startswith(b"%PDF")


def test_v_can_be_varied_or_held_and_agents_without_it_still_play(sweep, no_pictures):
    rows = rows_of(sweep, "--vary V=1e12,1e14 --agents omora,random")
    assert [row["V"] for row in rows] == [1e12, 1e14, None, None]
    assert rows[1]["score"] == evaluate("omora", SHORT, range(4), V=1e14).score
    rows = rows_of(sweep, "--vary migration_cost=0,7 --V 2e13 --agents omora")
    assert [(row["vary.migration_cost"], row["V"]) for row in rows] == [(0, 2e13), (7, 2e13)]


@pytest.mark.filterwarnings("ignore:The built-in solvers do not model")
def test_a_field_of_a_users_part_is_swept_against_the_parts_own_figure(sweep, no_pictures):
    Path("swept.py").write_text((Path(__file__).parents[2] / "examples/battery.py").read_text())
    arguments = "--set parts=swept:Battery --vary parts.0.capacity_j=1,5 --figure charge_j"
    for row in rows_of(sweep, f"{arguments} --agents omora --V 3e13"):
        part = {"kind": "swept:Battery", "capacity_j": row["vary.parts.0.capacity_j"]}
        result = evaluate("omora", SHORT.replace(parts=[part]), range(4), V=3e13)
        assert row["figures.charge_j"] == result.figures["charge_j"]
        assert row["figures.charge_j_low"] == result.intervals["figures.charge_j"][0]
        assert row["blind_to"] == "swept:Battery"


def test_a_figure_that_a_point_lacks_is_left_empty(sweep):
    arguments = "--vary deadline_slots=none,1 --figure dropped_share --agents random"
    without, within = (row["figures.dropped_share"] for row in rows_of(sweep, arguments))
    assert without is None and 0 < within < 1


def test_a_shipped_agent_keeps_one_policy_though_a_point_is_another_named_scenario():
    base = load_scenario("vehicular")
    points = build_points(base, {"migration_cost": [0.1, 1, 3]}, {})
    assert points[2].scenario == load_scenario("handover")
    cells = measure.prepare(["ppo-guided"], base, points, trust_pickle=False)
    own = omora_agents.make("ppo-guided", base).settings["weights_sha256"]
    assert [cell.player.settings["weights_sha256"] for cell in cells] == [own] * 3


def test_an_interrupted_sweep_neither_tunes_nor_plays_anything_twice(
    sweep, monkeypatch, no_pictures
):
    calls, play = [], runner.play_chunk

    def playing(chunk):
        calls.append(chunk.scenario.num_devices)
        if calls == ["tune"] * 3 + [2, 3]:
            raise KeyboardInterrupt
        return play(chunk)

    monkeypatch.setattr(runner, "play_chunk", playing)
    monkeypatch.setattr(measure, "_tuned_v", lambda _: calls.append("tune") or 1.5e13)
    arguments = "--vary num_devices=2:4 --agents omora"
    assert (sweep(arguments)[0], list(Path().iterdir())) == (130, [])
    rows = rows_of(sweep, arguments)
    assert calls[5:] == [3, 4]
    expected = evaluate("omora", SHORT.replace(num_devices=2), range(4), V=1.5e13)
    assert rows[0]["score"] == expected.score


def test_a_failing_agent_loses_one_point_and_its_name_stays_text(sweep):
    Path("swept.py").write_text(OWN)
    code, out, error = sweep("--vary num_devices=2:4 --agents swept:Idle")
    assert code == 1 and "=_idle $x^$" in out
    assert error.startswith("Error: swept:Idle at num_devices=3: The agent failed on seed 0")
    lines = list(csv.DictReader(Path("sweep-num_devices.csv").read_text().splitlines()))
    assert [(line["agent"], bool(line["score"])) for line in lines] == [
        ("'=_idle $x^$", played) for played in (True, False, True)
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary num_devices=10,13", "13 devices do not fit"),
        ("--vary num_devices=10,4 --agents omora ppo", "ppo cannot play at num_devices=4"),
        ("--vary num_devices=2,3 --agents omora-pls", "Did you mean 'omora-plus'"),
        ("--vary num_devices=2,3 --figure scor", "Did you mean 'score'"),
        ("--vary num_devices=2,3 --agents ,", "--agents names nothing"),
        ("--vary num_devices=2,3 --agents random --V 1", "none of the agents takes it"),
        ("--vary num_devices=2 3", "such as --vary num_devices=4,8,12"),
        ("--vary migration_cost=0,1 --log-x", "above 0"),
        ("--vary num_devices=2,3 -o kept", "kept.csv already exists"),
    ],
)
def test_bad_input_is_refused_before_any_tuning(sweep, monkeypatch, arguments, message):
    monkeypatch.setattr(save, "measure", None)
    monkeypatch.setattr("omora_agents.tuning.cache.search", None)
    Path("kept.csv").write_text("mine")
    code, out, error = sweep(arguments)
    assert (code, out, error.count("\n")) == (2, "", 1) and message in error
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def made_up(field, ticks):
    fixed = {"agent": "a", "delay_slots": 3.1, "delay_budget_slots": 3}
    return [
        fixed
        | {f"vary.{field}": tick, "score": y, "score_low": y - 0.1, "score_high": y + 0.2}
        | {"delay_slots_low": 3.05 if y == 1 else 2.9}
        for y, tick in enumerate(ticks, 1)
    ]


def test_a_curve_is_in_order_and_in_its_unit_with_intervals_and_a_ring_on_the_late_point():
    [axes] = draw(Layout("bandwidth_hz"), made_up("bandwidth_hz", [4e6, 1e6, 2e6])).axes
    assert axes.get_xlabel() == "Bandwidth (MHz)"
    assert axes.lines[0].get_xydata().tolist() == [[1, 2], [2, 3], [4, 1]]
    assert np.allclose(axes.collections[0].get_segments()[0], [[1, 1.9], [1, 2.2]])
    assert axes.lines[-1].get_xydata().tolist() == [[4, 1]]


@pytest.mark.parametrize(
    ("ticks", "scale"),
    [([0.1, 1, 10], "log"), ([1, 20, 40, 60], "linear"), ([0, 1, 10, 100], "linear")],
)
def test_the_axis_is_logarithmic_where_the_values_are_spaced_so(ticks, scale):
    assert draw(Layout("kappa"), made_up("kappa", ticks)).axes[0].get_xscale() == scale


def test_kinds_are_bars_in_the_order_given():
    [axes] = draw(Layout("fading"), made_up("fading", ["rician", "none"])).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["rician", "none"]
    assert [bar.get_height() for bar in axes.patches] == [1, 2]
