import csv
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import omora_agents
from omora_agents.tuning import cache
from omora_gym import Scenario, compare, evaluate, load_scenario
from omora_gym.evaluation.playing import runner
from omora_train.cli import main
from omora_train.lineup import Competitor
from omora_train.plotting import looks
from omora_train.sweep import measure, save
from omora_train.sweep.draw import Layout, draw
from omora_train.sweep.points import build_points

SHORT = Scenario(episode_slots=12)
SAMPLES = Path(__file__).parents[1] / "samples" / "sweeps"
STEADY = "test_sweep_command:Steady"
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


class Steady:
    def __init__(self, scenario, share=0.5):
        self.action = np.tile([2 * share - 1, -1, 0, 0, 0], scenario.num_devices)

    def act(self, observation):
        return self.action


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
    cells = measure.prepare([Competitor.parse("ppo-guided")], points)
    assert [cell.entry.built.agent.policy.card.scenario for cell in cells] == ["vehicular"] * 3


def test_an_interrupted_sweep_neither_tunes_nor_plays_anything_twice(
    sweep, monkeypatch, no_pictures
):
    calls, play, search = [], runner.play_chunk, cache.search

    def playing(chunk):
        calls.append(chunk.scenario.num_devices)
        if calls == ["tune"] * 3 + [5, 6]:
            raise KeyboardInterrupt
        return play(chunk)

    monkeypatch.setattr(runner, "play_chunk", playing)
    monkeypatch.setattr(cache, "search", lambda *given: calls.append("tune") or search(*given))
    arguments = "--vary num_devices=5:7 --agents omora"
    assert (sweep(arguments)[0], list(Path().iterdir())) == (130, [])
    rows = rows_of(sweep, arguments)
    assert calls[5:] == [6, 7]
    assert rows[0]["score"] == evaluate("omora", SHORT.replace(num_devices=5), range(4)).score


def test_an_agents_setting_is_varied_for_the_agents_that_take_it(sweep, no_pictures):
    agents = f"--agents {STEADY} random {STEADY}[share=0.7,name=held] --against random"
    code, out, error = sweep(f"--vary agent.share=0.4,0.9 {agents}")
    lines = list(csv.DictReader(Path("sweep-agent.share.csv").read_text().splitlines()))
    assert (code, error) == (0, "") and "does not set share for random" in out
    assert [line["agent"] for line in lines[::2]] == [STEADY, "random", "held"]
    rival = evaluate("random", SHORT, range(4))
    for line, share in zip(lines[:2] + lines[4:], (0.4, 0.9, 0.7, 0.7), strict=True):
        expected = compare(evaluate(STEADY, SHORT, range(4), share=share), rival)
        assert float(line["difference"]) == expected.absolute
        assert float(line["relative_difference_low"]) == expected.relative_interval[0]


def first_server(observation):
    return np.ones(10, int)


def test_the_options_of_evaluate_reach_ones_own_agent_alone(sweep, no_pictures, monkeypatch):
    monkeypatch.setattr("omora_agents.tuning.search._MAX_WORK", 1)
    own = "test_sweep_command:first_server"
    common = f"--vary migration_cost=0,7 --agents {own} random --name mine chance --action offload"
    rows = rows_of(sweep, f"{common} --tune --log log.csv")
    scenario = SHORT.replace(migration_cost=7)
    expected = evaluate(first_server, scenario, range(4), action="offload", tune=True)
    assert [row["agent"] for row in rows] == ["mine", "mine", "chance", "chance"]
    assert (rows[1]["score"], rows[1]["V"]) == (expected.score, expected.kinds["action"]["V"])
    assert rows[1]["V_source"] == expected.sources["V"]
    costs = [
        float(line["cost"]) for line in csv.DictReader(Path("log-1-2.csv").read_text().split())
    ]
    assert sum(costs) / (4 * 12) == pytest.approx(expected.service_cost)


def test_v_can_be_held_at_its_value_on_the_base(sweep, no_pictures):
    rows = rows_of(sweep, "--vary num_devices=2,3 --agents omora --V base")
    assert [row["V"] for row in rows] == [omora_agents.make("omora").V] * 2


def test_a_field_that_changes_nothing_is_warned_of(sweep, no_pictures):
    with pytest.warns(UserWarning, match="drop_penalty changes nothing"):
        rows_of(sweep, "--vary drop_penalty=1,5 --agents random")
    with warnings.catch_warnings(action="error"):
        rows_of(sweep, "--vary drop_penalty=1,5 --set deadline_slots=1 --agents random")


@pytest.mark.parametrize("version", [1, 2])
def test_a_sweep_still_has_the_keys_and_numbers_of_each_stored_version(sweep, no_pictures, version):
    stored = json.loads((SAMPLES / f"version-{version}.json").read_text())
    report = json.loads(sweep("--vary num_devices=2,3 --agents omora --V 3e13 --json")[1])
    assert stored["version"] == version and stored.keys() <= report.keys()
    for old, new in zip(stored["rows"], report["rows"], strict=True):
        numbers = [key for key in old if type(old[key]) is float and "decision_s" not in key]
        assert old.keys() <= new.keys() and len(numbers) > 20
        assert [new[key] for key in numbers] == pytest.approx([old[key] for key in numbers], 1e-4)


def test_no_two_curves_look_the_same():
    names = [*omora_agents.AGENTS, *(f"mine {number}" for number in range(100))]
    assert len({look[:2] for look in looks(names).values()}) == len(names)
    assert len({look[0] for look in looks(["omora-tuned", "planner", *"abcdefgh"]).values()}) == 10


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
        ("--vary num_devices=2,3 --agents ,", "--agents names no agent"),
        ("--vary num_devices=2,3 --agents random --V 1", "none of the agents takes it"),
        ("--vary exponent=1,2 --agents omora-tuned", "Write agent.exponent"),
        ("--vary agent.exponnt=1,2 --agents omora-tuned", "Did you mean 'exponent'"),
        ("--vary num_devices=2,3 --action offload", "these are all built in"),
        ("--vary num_devices=2,3 --name mine", "one --name for each of the 4 agents"),
        ("--vary num_devices=2,3 --figure difference", "Add --against"),
        ("--vary num_devices=2,3 --log x.txt", "must end in .parquet"),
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
