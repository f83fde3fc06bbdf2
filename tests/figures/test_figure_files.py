import csv
import json
import sys

import matplotlib
import numpy as np
import pytest
from PIL import Image
from scipy.stats import bootstrap

import omora_agents
from omora_gym import Scenario
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.episodes import play
from omora_train.cli import main
from omora_train.figures.plan import PLANS
from omora_train.figures.save import figure_rows, save_figures
from omora_train.sweep.draw import draw
from omora_train.sweep.measure import measure

SHORT = Scenario(episode_slots=12)


@pytest.fixture
def figures(monkeypatch, tmp_path, capsys):
    def run(arguments):
        common = "omora figures --scenario short.toml --workers 1"
        monkeypatch.setattr(sys, "argv", f"{common} {arguments}".split())
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "short.toml").write_text("episode_slots = 12\n")
    return run


def rows_of(figure, seeds):
    cells = PLANS[figure].cells(SHORT, 3e13)
    measure(cells, list(seeds), Checkpoints(False))
    return figure_rows(cells)


@pytest.mark.slow
def test_every_figure_is_saved_three_ways_and_the_csv_equals_the_json(figures, tmp_path):
    code, out, _ = figures("--seeds 0:3 --V 3e13 --json --output new/folder")
    report = json.loads(out)
    assert code == 0 and list(report["figures"]) == list(PLANS)
    assert (report["seeds"], report["V"]) == ([0, 1, 2], 3e13)
    for figure in report["figures"].values():
        png, pdf, table = (tmp_path / file for file in figure["files"])
        with Image.open(png) as picture:
            assert picture.format == "PNG"
        assert pdf.read_bytes().startswith(b"%PDF") and b"/Type3" not in pdf.read_bytes()
        expected = [{key: str(value) for key, value in row.items()} for row in figure["rows"]]
        assert list(csv.DictReader(table.read_text().splitlines())) == expected
    with_knob = set(filter(omora_agents.has_knob, omora_agents.default_agents(SHORT)))
    assert {row["agent"] for row in report["figures"]["tradeoff"]["rows"]} == with_knob


def test_a_curve_over_time_is_the_mean_so_far_of_the_full_episodes():
    rows = rows_of("fig3", range(3))
    (row,) = [row for row in rows if (row["agent"], row["vary.episode_slots"]) == ("NL", 6)]
    scenario, slots = SHORT.replace(max_cpu_hz=0), []

    def note(number, played):
        slots.append([played.cost.sum(axis=1).mean(), played.backlog_bits.mean()])

    play(omora_agents.make("omora", scenario, V=3e13), scenario, range(3), note)
    assert [row["service_cost"], row["queue_bits"]] == pytest.approx(np.mean(slots[:6], axis=0))


def test_the_gaps_interval_agrees_with_scipys_paired_bootstrap():
    seeds = range(40)
    row = rows_of("fig3", seeds)[-1]
    costs = [
        [e.service_cost for e in play(omora_agents.make(name, SHORT, V=3e13), SHORT, seeds)]
        for name in ("no-migration", "omora")
    ]
    low, high = bootstrap(
        [np.subtract(*costs)], np.mean, method="percentile", random_state=0
    ).confidence_interval
    band = row["gap_to_omora_low"], row["gap_to_omora_high"]
    assert band == pytest.approx((low, high), abs=0.05 * (high - low))


def test_curves_and_error_bars_are_drawn_where_the_rows_put_them():
    rows = rows_of("fig4", range(3))
    axes = draw(PLANS["fig4"].layout, rows).axes[1]  # its first curve is NL's gap
    nl = [row for row in rows if row["agent"] == "NL"]
    expected = [(0.25 * step, row["gap_to_omora"]) for step, row in enumerate(nl)]
    np.testing.assert_allclose(axes.lines[0].get_xydata(), expected)
    ends = [[row[f"gap_to_omora_{end}"] for end in ("low", "high")] for row in nl]
    np.testing.assert_allclose(np.array(axes.collections[0].get_segments())[..., 1], ends)


@pytest.mark.slow
def test_files_depend_on_neither_workers_nor_the_users_matplotlib_settings(tmp_path):
    options = {"seeds": range(2), "only": ["fig3"], "V": 3e13}
    save_figures(SHORT, tmp_path / "a", workers=2, **options)
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "red"}):
        before = matplotlib.rcParams.copy()
        save_figures(SHORT, tmp_path / "b", **options)
        assert dict.__eq__(matplotlib.rcParams, before)  # a plain == would choose a backend
    for name in ("fig3.png", "fig3.pdf", "fig3.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


@pytest.mark.filterwarnings("error")
def test_one_episode_at_no_cost_is_drawn_without_error_bars(tmp_path):
    scenario = Scenario(episode_slots=1, max_cpu_hz=0, max_tx_power_w=0)
    report = save_figures(scenario, tmp_path, seeds=[0], only=["fig3,tradeoff"], V=1)
    row = report["figures"]["fig3"]["rows"][0]
    assert (row["service_cost"], row["service_cost_low"]) == (0, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--only fig6", "Unknown figure 'fig6'"),
        ("--seeds 5:2", "reversed"),
        ("--seeds 0:20000", "limit of 10,000"),
        ("--V -1", "V must be"),
        ("--workers 0", "workers"),
        ("--output short.toml", "is a file"),
    ],
)
def test_bad_input_gives_one_line_and_no_folder(figures, tmp_path, arguments, message):
    code, out, err = figures(arguments)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err
    assert not (tmp_path / "figures").exists()


def test_nothing_is_written_if_one_file_is_in_the_way(figures, tmp_path):
    (tmp_path / "fig3.csv").write_text("mine")
    arguments = "--output . --only fig3 --seeds 0:2 --V 3e13"
    code, _, err = figures(arguments)
    assert code == 2 and "--overwrite" in err and not (tmp_path / "fig3.png").exists()
    assert figures(arguments + " --overwrite")[0] == 0
    assert (tmp_path / "fig3.csv").read_text().startswith("agent,V,")
