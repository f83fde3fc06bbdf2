import csv
import json
import re
import sys
from pathlib import Path

import pytest
from evaluation_helpers import SHORT, Steady, run_omora

import omora_agents
from omora_gym import SCENARIOS, InputError, evaluate, load_result, save_scenario
from omora_gym.support.progress import progress
from omora_train.cli.options import parse_settings

SMALL = ["--scenario=short.toml", "--seeds=0:5", "--workers=1"]
QUICK = [*SMALL, "--no-sdp-check"]
STEADY = "evaluation_helpers:Steady"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_scenario(SHORT, "short.toml")


def test_evaluate_prints_json_alone_even_if_the_agent_prints(capsys):
    code, out, err = run_omora(capsys, "evaluate", "evaluation_helpers:Moody", *SMALL, "--json")
    expected = evaluate("evaluation_helpers:Moody", SHORT, range(5))
    for key in ("score", "service_cost", "delay_slots"):
        assert json.loads(out)[key] == getattr(expected, key)
    assert (code, err) == (0, "moody speaks\n" * 5)


def test_evaluate_passes_settings_on_and_marks_a_delay_over_the_budget(capsys):
    code, out, _ = run_omora(capsys, "evaluate", STEADY, *SMALL, "--set", "share=0.1")
    expected = evaluate(Steady, SHORT, range(5), share=0.1)
    assert code == 0 and f"{expected.score:.3f}" in out and f"{expected.delay_slots:.3f}*" in out


def test_evaluate_on_the_suite_writes_a_file_for_each_scenario(capsys):
    arguments = ["random", "--scenario=all", "--seeds=0:1", "--workers=1", "--json", "-o", "r.json"]
    printed = json.loads(run_omora(capsys, "evaluate", *arguments)[1])
    for name, scenario in SCENARIOS.items():
        saved = load_result(f"r-{name}.json")
        assert (saved.scenario_hash, saved.score) == (scenario.digest, printed[name]["score"])


def test_evaluate_reports_a_failing_agent_in_one_line_and_writes_nothing(capsys):
    code, out, err = run_omora(capsys, "evaluate", "evaluation_helpers:Fragile", *SMALL, "-or.json")
    assert (code, out, err.count("\n"), Path("r.json").exists()) == (1, "", 1, False)
    assert "seed 3, slot 5" in err


def test_the_default_leaderboard_ranks_the_built_in_agents_and_replays_the_sdp(capsys):
    board = json.loads(run_omora(capsys, "leaderboard", *SMALL, "--json")[1])
    scores = {row["agent"]: row["score"] for row in board["agents"]}
    assert set(scores) == set(omora_agents.default_agents(SHORT))
    assert list(scores.values()) == sorted(scores.values())
    assert scores["omora-plus"] == evaluate("omora-plus", SHORT, range(5)).score
    assert (board["sdp_check"]["slots"], board["bound"]) == (100, None)
    assert board["sdp_check"]["max_relative_gap"] < 1e-3


def test_added_results_are_ranked_and_written_in_every_format(capsys):
    for name, share in (("a", 0.5), ("b", 0.9)):
        run_omora(
            capsys,
            "evaluate",
            STEADY,
            *SMALL,
            f"--set=share={share}",
            f"--name=my-{name}",
            "-o",
            f"{name}.json",
        )
    files = ["out/b.md", "out/b.csv", "out/b.tex", "out/b.html"]
    lists = [
        "--agents",
        "omora,random",
        "local-only",
        "--add",
        "a.json",
        "b.json",
        "--output",
        *files,
    ]
    code, out, err = run_omora(capsys, "leaderboard", *QUICK, *lists)
    assert (code, err) == (0, "")
    for text in (out, *(Path(file).read_text("utf-8") for file in files)):
        assert re.search(r"\b1\b.*my-a.*\b4\b.*random.*\b5\b.*my-b", text, re.DOTALL)
    lines = list(csv.DictReader(Path("out/b.csv").read_text().splitlines()))
    assert len(lines) == 5
    assert 0 < float(lines[0]["bound"]) < float(lines[0]["score"])  # the page asks for it


def test_a_failing_agent_is_reported_and_the_others_are_still_compared_with_omora(capsys):
    agents = "--agents=evaluation_helpers:Fragile,random"
    code, out, err = run_omora(capsys, "leaderboard", *QUICK, agents, "--json", "-o", "b.md")
    [row] = json.loads(out)["agents"]
    gap = evaluate("random", SHORT, range(5)).score - evaluate("omora", SHORT, range(5)).score
    assert (code, row["agent"], row["difference"]["absolute"]) == (1, "random", gap)
    assert "seed 3, slot 5" in err and "seed 3, slot 5" in Path("b.md").read_text()


@pytest.mark.parametrize("command", [["evaluate", "random"], ["leaderboard"]])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--scenario=missing.toml"], "does not exist"),
        (["--scenario=."], "is a folder"),
        (["--scenario=vehicle"], "Did you mean 'vehicular'"),
        (["--seeds=5:5"], "empty"),
        (["--seeds=5:2"], "reversed"),
        (["--workers=0"], "workers must be"),
        (["--output=."], "is a folder"),
        (["--output=short.toml"], "already exists"),
        (["--output=short.toml/x.json"], "cannot be written"),
        (["--output=x.txt"], "must end in"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_file(capsys, command, arguments, message):
    code, out, err = run_omora(capsys, *command, *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err
    assert [path.name for path in Path().iterdir()] == ["short.toml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--add=missing.json"], "does not exist"),
        (["--add=."], "is a folder"),
        (["--add=short.toml"], "not a result file"),
        (["--add=a.json", "--output=a.json", "--overwrite"], "named twice"),
        (["--agents=omora-pls"], "Did you mean 'omora-plus'"),
        (["--agents=,"], "names no agent"),
        (["vehicular"], "before 'vehicular'"),
        (["--agents", "omora", "--json", "random"], "before 'random'"),
        (["--agents", "random", "policy.json", "-o", "b.md"], "policy.json does not exist"),
        (["--add", "short.toml", "-o", "b.md", "short.toml"], "named twice"),
    ],
)
def test_the_leaderboard_refuses_bad_lists(capsys, arguments, message):
    code, out, err = run_omora(capsys, "leaderboard", *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err


def test_settings_are_json_or_else_text():
    pairs = ["a=1", "b=2e3", "c=True", "d=[1, 2]", "e=x=y", 'f="1"']
    expected = {"V": 5.0, "a": 1, "b": 2000.0, "c": True, "d": [1, 2], "e": "x=y", "f": "1"}
    assert parse_settings(pairs, 5.0) == expected
    for bad in (["a"], ["=1"], ["V=1"]):
        with pytest.raises(InputError):
            parse_settings(bad, 5.0)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_shows_only_on_a_terminal_and_never_on_standard_output(
    capsys, monkeypatch, terminal
):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with progress("[red]outer", 7) as advance:
        advance(3)
        with progress("inner", 2):
            pass
    out, err = capsys.readouterr()
    assert out == ""
    assert all(part in err for part in ("[red]outer", "3/7", "inner")) if terminal else err == ""
