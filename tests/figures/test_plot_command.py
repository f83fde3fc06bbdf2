"""`omora plot`: the delay CDF, the stacked costs and learning curves."""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from omora_gym import SCENARIOS, Scenario, evaluate, save_scenario
from omora_train.charts import checkpoints, save
from omora_train.charts.checkpoints import read_learner
from omora_train.charts.learning import curve_rows, draw_curves
from omora_train.charts.results import draw_costs, draw_delays
from omora_train.cli import main
from omora_train.plotting import column_figure
from omora_train.training.run_folder import RunFolder, read_history
from omora_train.training.settings import TrainSettings

SHORT = Scenario(episode_slots=12)
SAMPLES = Path(__file__).parents[1] / "samples"


class Loaded:
    """Runs every CPU at the share of its top speed that a file holds."""

    def __init__(self, scenario, weights):
        self.action = np.tile([2 * float(Path(weights).read_text()) - 1, -1, 0, 0, 0], 10)

    def act(self, observation):
        return self.action


@pytest.fixture
def plot(monkeypatch, tmp_path, capsys):
    def run(arguments):
        monkeypatch.setattr(sys, "argv", f"omora plot --workers 1 {arguments}".split())
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    save_scenario(SHORT, "short.toml")
    return run


def lines_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_results_give_two_figures_of_a_columns_width_and_an_old_file_only_its_costs(plot):
    evaluate("random", SHORT, range(2), name="_a $x^$").save("new.json")
    with pytest.warns(UserWarning) as warned:
        code, out, _ = plot(f"new.json {SAMPLES}/results/version-2.json -o out/fig.pdf")
    assert code == 0 and any("no delay CDF" in str(each.message) for each in warned)
    for name in ("delay", "costs"):
        assert Image.open(f"out/fig-{name}.png").width == 3.5 * 300 and f"fig-{name}.pdf" in out
        assert b"/Type3" not in Path(f"out/fig-{name}.pdf").read_bytes()


def test_the_cdf_of_tasks_passes_through_the_results_percentiles():
    scenario = SCENARIOS["tasks"].replace(episode_slots=60, num_devices=10)
    result = evaluate("random", scenario, range(2))
    figure = column_figure(lambda axes: draw_delays(axes, {"_mine": result}))
    delays, shares = figure.axes[0].lines[0].get_xydata().T
    assert delays[np.searchsorted(shares, 0.95)] == result.delay_p95_slots
    assert np.diff(shares) @ delays[1:] == pytest.approx(result.task_delay_slots)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_mine"]


def test_the_cdf_of_a_constant_delay_is_a_step(plot):
    scenario = SHORT.replace(arrivals={"low_bits": 1e6, "high_bits": 1e6})
    Path("full.txt").write_text("1")
    result = evaluate(Loaded, scenario, range(2), weights="full.txt")
    figure = column_figure(lambda axes: draw_delays(axes, {"mine": result}))
    assert np.interp([0.9, 1.03], *figure.axes[0].lines[0].get_xydata().T).tolist() == [0, 1]


def test_a_bar_is_as_long_as_the_service_cost_drops_included():
    result = evaluate("random", SHORT.replace(deadline_slots=1), range(2))
    [axes] = column_figure(lambda axes: draw_costs(axes, {"a": result})).axes
    assert axes.containers[-1].get_label() == "drops"
    last = axes.patches[-1]
    assert last.get_x() + last.get_width() == pytest.approx(result.service_cost)


def test_a_users_checkpoints_are_scored_and_averaged_over_runs(plot):
    shares = {"1k_seed1": 0.1, "2500_seed1": 0.5, "1k_seed2": 0.2, "2500_seed2": 0.6}
    for name, share in shares.items():
        Path(f"net_{name}.txt").write_text(str(share))
    curve = "test_plot_command:Loaded[weights=net_*.txt,name=mine]"
    code, out, _ = plot(f"--curve {curve} --scenario short.toml --seeds 1000:1002 --against random")
    assert code == 0 and "mine: the mean of 2 runs from 1,000 to 2,500 steps" in out
    for line, steps in zip(lines_of("plot-learning.csv"), ("1k", "2500"), strict=True):
        files = [f"net_{steps}_seed{seed}.txt" for seed in (1, 2)]
        scores = [evaluate(Loaded, SHORT, [1000, 1001], weights=file).score for file in files]
        assert float(line["mean"]) == pytest.approx(np.mean(scores))
        assert (float(line["least"]), float(line["greatest"])) == (min(scores), max(scores))


def test_runs_are_interpolated_over_the_steps_that_they_share(plot):
    Path("log.csv").write_text("seed,steps,score\n0,0,4\n0,10,2\n0,30,1\n1,0,6\n1,20,2\n")
    rows = curve_rows(read_learner("log.csv"))
    assert [(row["steps"], row["mean"]) for row in rows] == [(0, 5), (10, 3), (20, 1.75)]
    assert rows[0]["mean_high"] == pytest.approx(5 + 12.706, abs=1e-3)  # Student's t, by a table
    [axes] = column_figure(lambda axes: draw_curves(axes, rows, "range")).axes
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {4, 6, 2, 1.5}


def test_a_folder_of_runs_and_a_pattern_of_results_need_no_playing(plot):
    for seed in (0, 1):
        shutil.copytree(SAMPLES / "runs/v2", f"runs/seed-{seed}")
    result = evaluate("random", SHORT, range(2))
    result.save("scores/run3/step=40.json")
    with pytest.warns(UserWarning, match="different scenarios"):
        assert plot("--curve runs --curve scores/*/*.json[name=b]")[0] == 0
    found = [
        (float(x["steps"]), float(x["mean"]), x["runs"]) for x in lines_of("plot-learning.csv")
    ]
    history = read_history(SAMPLES / "runs/v2")
    assert found == [*((p.steps, p.score, "2") for p in history), (40, result.score, "1")]


def test_the_number_beside_the_word_step_is_the_steps(plot):
    for name in ("net_5000_steps_v2.zip", "step=300-lr1.zip"):
        Path(name).touch()
    assert {steps for _, steps in read_learner("*.zip").unscored} == {5000, 300}


def test_a_baseline_plays_the_short_episodes_that_a_run_was_scored_on(plot, monkeypatch):
    scenario = SCENARIOS["congested"].replace(num_devices=4)
    given = {"algorithm": "planner", "scenario": "congested", "tuning_episodes": 2}
    RunFolder.create(Path("run"), TrainSettings(**given), scenario)
    history, drawn = read_history(SAMPLES / "runs/v2"), []
    monkeypatch.setattr(checkpoints, "read_history", lambda _: history)
    monkeypatch.setattr(save, "draw_curves", lambda *arguments: drawn.append(arguments[-1]))
    assert plot("--curve run --against random")[0] == 0
    assert (drawn[0].scenario["episode_slots"], len(drawn[0].seeds)) == (200, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Name some result files"),
        ("short.toml", "not a result file"),
        ("--curve saved/*.zip", "No file matches"),
        ("--curve a_1.zip a_2.zip", "in quotes"),
        ("--curve final.zip", "after how many steps"),
        ("--curve bad.csv", "line 2"),
        ("--curve bad.csv --band wide", "Unknown band"),
        ("a.json --against omora", "Add --curve"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(plot, arguments, message):
    Path("bad.csv").write_text("steps,score\n1,nan\n")
    Path("final.zip").touch()
    code, out, error = plot(arguments)
    assert (code, out, error.count("\n")) == (2, "", 1) and message in error
    assert not list(Path().glob("plot*"))
