import csv
import json
import re
import sys
from pathlib import Path

import pytest
from evaluation_helpers import SHORT, Steady, run_omora

import omora_agents
from omora_gym import SCENARIOS, InputError, compare, evaluate, load_result, save_scenario
from omora_gym.support.progress import progress
from omora_train import outputs
from omora_train.cli.options import parse_settings
from omora_train.leaderboard import compute, contests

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
        "--bound",
        "--output",
        *files,
    ]
    code, out, err = run_omora(capsys, "leaderboard", *QUICK, *lists)
    assert (code, err) == (0, "")
    for text in (out, *(Path(file).read_text("utf-8") for file in files)):
        assert re.search(r"\b1\b.*my-a.*\b4\b.*random.*\b5\b.*my-b", text, re.DOTALL)
    lines = list(csv.DictReader(Path("out/b.csv").read_text().splitlines()))
    assert len(lines) == 5
    assert 0 < float(lines[0]["bound"]) < float(lines[0]["score"])


def test_a_failing_agent_is_reported_and_the_others_are_still_compared_with_omora(capsys):
    agents = "--agents=evaluation_helpers:Fragile,random"
    code, out, err = run_omora(capsys, "leaderboard", *QUICK, agents, "--json", "-o", "b.md")
    [row] = json.loads(out)["agents"]
    gap = evaluate("random", SHORT, range(5)).score - evaluate("omora", SHORT, range(5)).score
    assert (code, row["agent"], row["difference"]["absolute"]) == (1, "random", gap)
    assert "seed 3, slot 5" in err and "seed 3, slot 5" in Path("b.md").read_text()


def test_a_page_does_not_ask_for_the_bounds(capsys):
    out = run_omora(capsys, "leaderboard", *QUICK, "--agents=random", "--json", "-o", "b.html")[1]
    assert json.loads(out)["bound"] is None and "lower bound" not in Path("b.html").read_text(
        "utf-8"
    )


def test_the_default_leaderboard_ends_by_saying_what_omora_is_and_what_the_sdp_chose(capsys):
    arguments = "--agents=omora,random", "--sdp-episodes=2"
    *table, what, found = run_omora(capsys, "leaderboard", *SMALL, *arguments)[1].splitlines()
    assert what.startswith("omora is the paper's algorithm") and "SDP chose the same" in found
    scores = {line.split()[1]: float(line.split()[2]) for line in table[3:6]}
    assert scores["omora-sdp"] == pytest.approx(scores["omora"], rel=0.01)
    assert any("not used (random)" in line for line in table)


def test_a_reference_that_is_no_row_is_shown_unranked_and_can_be_any_agent_or_result(capsys):
    mine, other = (evaluate(Steady, SHORT, range(5), name=f"s{x}", share=x) for x in (0.5, 0.9))
    mine.save("a.json")
    other.save("b.json")
    files = "--agents", "none", "--add", "a.json"
    for against in ("./b.json", f"{STEADY}[share=0.9,name=s0.9]"):
        out = run_omora(capsys, "leaderboard", *QUICK, *files, "--against", against, "--json")[1]
        board = json.loads(out)
        assert board["against"] == {"agent": "s0.9", "score": other.score}
        assert board["agents"][0]["difference"]["interval"] == list(compare(mine, other).interval)
    out = run_omora(capsys, "leaderboard", *QUICK, *files, "--figure", "fairness")[1]
    header, _, first, reference = out.splitlines()[1:5]
    assert "vs omora" in header and reference.split()[0] == "omora"
    assert first.endswith(f"{mine.fairness:.3f}")


def test_under_contention_the_reference_is_the_best_rule(capsys, monkeypatch):
    save_scenario(SCENARIOS["crowded"].replace(episode_slots=3), "short.toml", overwrite=True)
    rows = "--agents", "random", "omora-tuned"
    monkeypatch.setattr("omora_agents.tuning.search._MAX_WORK", 1)
    assert "vs omora-tuned" in run_omora(capsys, "leaderboard", *QUICK, *rows)[1]


def test_a_leaderboard_of_tasks_shows_the_task_figures(capsys):
    scenario = SCENARIOS["tasks"].replace(episode_slots=30, num_devices=5)
    save_scenario(scenario, "short.toml", overwrite=True)
    rows = "--agents=local-only,random", "--against=random", "-o", "b.html"
    code, out, _ = run_omora(capsys, "leaderboard", *SMALL, *rows)
    local = evaluate("local-only", scenario, range(5))
    line = next(line for line in out.splitlines() if " local-only " in line)
    assert code == 0 and "SDP" not in out and "budget" not in out
    assert f"{local.task_delay_slots:.3f}" in line and f"{local.dropped_share:.2%}" in line


def test_a_leaderboard_repeats_the_warnings_of_an_import(capsys):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compute, "episode_warnings", lambda s: [f"{s.episode_slots} slots are idle."])
        out = run_omora(capsys, "leaderboard", *QUICK, "--agents=random", "-o", "b.tex")[1]
    assert all("Warning: 12 slots are idle." in text for text in (out, Path("b.tex").read_text()))


def test_evaluate_compares_every_figure_and_writes_a_log(capsys):
    evaluate(Steady, SHORT, range(5), share=0.9).save("b.json")
    arguments = "--against", "b.json", "--log", "log.csv", "-o", "a.json", "--json"
    printed = json.loads(run_omora(capsys, "evaluate", STEADY, *SMALL, *arguments)[1])
    for figure in ("score", "delay_p99_slots"):
        expected = compare("a.json", "b.json", figure)
        assert printed["against"]["differences"][figure]["absolute"] == expected.absolute
    costs = [float(line["cost"]) for line in csv.DictReader(Path("log.csv").read_text().split())]
    assert sum(costs) / (5 * 12) == pytest.approx(printed["service_cost"])
    assert "vs omora" in run_omora(capsys, "evaluate", STEADY, *SMALL, "--against=reference")[1]


class Picky(Steady):
    """Fits only fluid work on more than ten devices."""

    def __init__(self, scenario):
        if scenario.num_devices == 10 or scenario.has_tasks:
            raise InputError("It does not fit.")
        super().__init__(scenario)


@pytest.mark.parametrize("command", [["evaluate"], ["leaderboard", "--against=random", "--agents"]])
def test_on_the_suite_an_agent_plays_where_it_fits(capsys, monkeypatch, command):
    monkeypatch.setattr("omora_agents.tuning.search._MAX_WORK", 1)
    suite = {"short.toml": SHORT}
    suite |= {f"{n}.toml": SCENARIOS[n].replace(episode_slots=3) for n in ("crowded", "tasks")}
    for name, scenario in suite.items():
        save_scenario(scenario, name, overwrite=True)
    monkeypatch.setattr(contests, "SCENARIOS", suite)
    words = *command, "test_scoring_commands:Picky", "--scenario=all", "--seeds=0:2", "--workers=1"
    code, out, err = run_omora(capsys, *words)
    assert code == 1 and re.findall(r"Error: \S+ on (\S+):", err) == ["short.toml"]
    assert f"{evaluate(Picky, suite['crowded.toml'], range(2)).score:.3f}" in out
    del suite["short.toml"]  # that an agent for fluid work cannot play tasks is no error
    code, out, err = run_omora(capsys, *words)
    assert code == 0 and "left out" in (out + err).lower()


@pytest.mark.parametrize(
    "words",
    [
        ["leaderboard", "--agents=random", "-o", "first.md", "last.csv"],
        ["evaluate", "random", "-o", "last.json"],
        ["sweep", "--agents=random", "--vary=num_devices=2,3", "-o", "last"],
    ],
)
def test_after_a_failed_write_the_table_is_printed_and_nothing_blocks_the_rerun(capsys, words):
    write = outputs.write_atomically

    def full_disk(path, *arguments):
        if path.name in ("last.csv", "last.json"):
            raise OSError(28, "No space left on device", str(path))
        write(path, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outputs, "write_atomically", full_disk)
        code, out, err = run_omora(capsys, *words, *SMALL)
    assert code == 2 and "random" in out and err.startswith("Error: last.")
    assert [path.name for path in Path().iterdir()] == ["short.toml"]
    assert run_omora(capsys, *words, *SMALL)[0] == 0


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
        (["--agents=none"], "nothing to rank"),
        (["--agents=omora[V]"], "Write a field and its value"),
        (["--against=omora-pls"], "Did you mean 'omora-plus'"),
        (["--figure=fairnes"], "Did you mean 'fairness'"),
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
