import base64
import csv
import io
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from evaluation_helpers import SHORT, episodes
from markdown_it import MarkdownIt

from omora_gym import Objective, Result
from omora_train.leaderboard import cells, tables
from omora_train.leaderboard.board import Board, Bound, Entry, rank
from omora_train.leaderboard.page import to_html
from omora_train.leaderboard.terminal import print_tables
from omora_train.leaderboard.text_formats import to_csv, to_json, to_latex, to_markdown

NAMES = ["<b>x</b>", "=1+1", "a|b", "[red]", "a_b%", "$\\x$", "*a* `b` &amp;", "[a](b)", "智能体"]


def board_of(names, delays=(1, 1, 1)):
    """`omora` with a score of 2, after agents that score 1.0, 1.1, ..."""
    reference = Result.from_episodes("omora", {}, SHORT, episodes([1, 2, 3]))
    entries = [Entry(reference, "omora")]
    for index, name in enumerate(names):
        played = episodes([(1 + index / 10) * share for share in (0.5, 1, 1.5)], delays)
        result = Result.from_episodes(name, {name: name}, SHORT, played)
        entries.append(Entry(result, f"{index}.json", from_file=True))
    return Board(
        "short", SHORT, [0, 1, 2], *rank(entries, entries[0], SHORT), bound=Bound(0.4, (0.3, 0.5))
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.cells, self.addresses, self.in_cell = set(), [], [], False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        if tag in ("td", "th"):
            self.cells.append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        if self.in_cell:
            self.cells[-1] += data


def test_rows_are_ranked_by_score_with_their_difference_from_omora():
    first, second, last, bound = tables.ranking(board_of(["a", "b"])).rows
    assert first == [
        "1",
        "a",
        "1.000",
        "[0.500, 1.500]",
        "-50.0%",
        "[-50.0, -50.0]",
        "1.000",
        "1.000",
    ]
    assert (second[:3], second[4]) == (["2", "b", "1.100"], "-45.0%")
    assert (last[:3], last[4]) == (["3", "omora", "2.000"], "")
    assert bound[1:4] == ["lower bound", "0.400", "[0.300, 0.500]"]


def test_a_file_cannot_take_a_name_that_another_row_has():
    names = [row.name for row in board_of(["omora", "a", "a"]).rows]
    assert names == ["omora (0.json)", "a (1.json)", "a (2.json)", "omora"]


@pytest.mark.parametrize(
    ("delay", "shown"), [(2.5, "2.500"), (3.0, "3.000"), (3.2, "3.200*"), (3.00002, "3.00002*")]
)
def test_a_delay_over_the_budget_is_marked_and_visibly_over(delay, shown):
    assert tables.ranking(board_of(["a"], [delay] * 3)).rows[0][-1] == shown


def board_with(costs, scenario=SHORT, **origins):
    """Agents with these costs, compared with the last."""
    entries = []
    for name, cost in costs.items():
        played = episodes([0.9 * cost, 1.1 * cost])
        result = Result.from_episodes(name, {}, scenario, played, **origins.get(name, {}))
        entries.append(Entry(result, name))
    return Board("own", scenario, [0, 1], *rank(entries, entries[-1], scenario))


def plot_texts(board):
    images = (address.split(",")[1] for address in Page(to_html([board])).addresses)
    return [set(ElementTree.fromstring(base64.b64decode(image)).itertext()) for image in images]


def test_the_plot_of_differences_keeps_a_winner_that_is_far_ahead():
    _, differences, *_ = plot_texts(board_with({"winner": 0.1, "near": 1.2, "far": 9, "base": 1}))
    assert {"winner", "near"} <= differences and "far" not in differences


@pytest.mark.parametrize(
    ("costs", "shown"),
    [((142134.5, 1.11e6), ["142134", "1110000"]), ((0.5, 2e9), ["5.00e-01", "2.00e+09"])],
)
def test_a_column_is_written_in_one_notation(costs, shown):
    table = tables.ranking(board_with(dict(zip("ab", costs, strict=True))))
    assert [row[2] for row in table.rows] == shown
    assert cells.number(0.0123) == "0.0123"


def test_an_agent_away_from_its_scenario_is_marked_and_sources_are_named():
    sources = {"policy": "trained on paper", "V": "tuned here"}
    board = board_with({"a": 1, "b": 2}, a={"trained_on": "paper", "sources": sources})
    table = tables.ranking(board)
    assert [row[1] for row in table.rows] == ["a†", "b"]
    assert "another scenario: paper (a)" in table.notes[-1]
    assert "Policy: trained on paper (a)." in table.remarks
    assert tables.overview([board] * 2).rows[0][1] == "1.000†"
    first, _ = csv.DictReader(io.StringIO(to_csv([board])))
    assert (first["trained_on"], first["V_source"], first["against"]) == (
        "paper",
        "tuned here",
        "b",
    )


class Frugal(Objective):
    def score(self, figures, scenario):
        return -figures["service_cost"]

    def limits(self, scenario):
        return {"cpu_cost": 2.5}


def test_an_agent_over_a_limit_ranks_last_and_negative_scores_are_compared_as_differences():
    board = board_with({"greedy": 4, "good": 2, "idle": 1}, SHORT.replace(objective=Frugal()))
    table = tables.ranking(board)
    assert [(row[1], row[2], row[4], row[-1]) for row in table.rows] == [
        ("good", "-2.000", "-1.000", "2.000"),
        ("idle", "-1.000", "", "1.000"),
        ("greedy", "-4.000", "-3.000", "4.000*"),
    ]
    assert "The limit of 2.5 on cpu_cost is broken by greedy." in table.notes
    assert {"good", "greedy"} <= plot_texts(board)[1]


def test_latex_has_a_label_a_bold_winner_and_no_file_name_in_its_caption():
    text = to_latex([board_of(["a", "b"])])
    assert r"\label{tab:omora-short}" in text
    [bold] = [line for line in text.splitlines() if "textbf" in line]
    assert r"\textbf{a} & \textbf{1.000}" in bold
    assert {line[0] for line in text.splitlines() if "0.json" in line} == {"%"}


def test_names_stay_text_in_markdown():
    renderer = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    title, _, body = to_markdown([board_of(NAMES)] * 2).split("\n\n", 2)
    assert title == "# Leaderboard"
    page = Page(renderer.render(body))
    assert all(page.cells.count(name) == 3 for name in NAMES)
    assert page.tags == {"h2", "p", "table", "thead", "tbody", "tr", "th", "td"}


def test_names_stay_text_in_the_page_and_its_plots_and_it_needs_no_other_file():
    page = Page(to_html([board_of(NAMES)]))
    assert {*NAMES, "lower bound", "[0.300, 0.500]"} <= set(page.cells)
    assert not page.tags & {"b", "script", "link"}
    assert len(page.addresses) == 3
    for address in page.addresses:
        kind, data = address.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert set(NAMES) <= set(ElementTree.fromstring(base64.b64decode(data)).itertext())


def test_names_stay_text_in_csv_while_figures_stay_numbers():
    names = ["=1+1", "-a", "@b", "+c", 'd,"e"', "f;=1", "\t=g"]
    lines = list(csv.DictReader(io.StringIO(to_csv([board_of(names)]))))
    expected = ["'=1+1", "'-a", "'@b", "'+c", 'd,"e"', "f;'=1", "\\t=g", "omora"]
    assert [line["agent"] for line in lines] == expected
    assert float(lines[0]["difference"]) == -1
    assert (lines[0]["score_low"], lines[0]["score_high"], lines[0]["bound"]) == (
        "0.5",
        "1.5",
        "0.4",
    )


def test_names_stay_text_in_latex():
    lines = to_latex([board_of([*NAMES[:6], "a&b--{c}^~#"])]).splitlines()
    rows = [re.split(r" (?<!\\)& ", line) for line in lines if line.endswith(r"\\")]
    assert {len(row) for row in rows} == {8}
    assert [row[1] for row in rows[1:8]] == [
        r"\textbf{\textless{}b\textgreater{}x\textless{}/b\textgreater{}}",
        "=1+1",
        r"a\textbar{}b",
        "{[}red{]}",
        r"a\_b\%",
        r"\$\textbackslash{}x\$",
        r"a\&b-{}-\{c\}\textasciicircum{}\textasciitilde{}\#",
    ]


def test_names_stay_text_on_the_terminal(capsys):
    print_tables(tables.tables([board_of([*NAMES, ":smile:", "a\x1b[2J\nb"])]))
    out = capsys.readouterr().out
    assert all(f"  {name}  " in out for name in [*NAMES, ":smile:", r"a\x1b[2J\nb"])
    assert "\x1b" not in out


def test_a_narrow_terminal_folds_a_long_name_and_cuts_no_figure(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "90")
    print_tables([tables.ranking(board_of(["Z" * 60]))])
    lines = re.sub(r"\x1b\[\d*m", "", capsys.readouterr().out).splitlines()
    assert max(map(len, lines)) <= 90
    assert "".join(lines).count("Z") == 120  # in its row and in its note
    assert "[0.500, 1.500]" in lines[3]


def test_the_overview_puts_an_agent_of_a_later_scenario_where_it_ranks_there():
    table = tables.overview([board_of(["a", "b"]), board_of(["best", "a", "new"])])
    assert [row[0] for row in table.rows] == ["best", "a", "new", "b", "omora", "lower bound"]
    assert table.rows[2] == ["new", "", "1.200"]


def test_json_holds_one_board_at_the_top_and_several_in_a_list():
    one, two = (json.loads(to_json([board_of(["a"])] * count)) for count in (1, 2))
    assert [(a["agent"], a["score"]) for a in one["agents"]] == [("a", 1), ("omora", 2)]
    assert [board["agents"] for board in two["scenarios"]] == [one["agents"]] * 2
