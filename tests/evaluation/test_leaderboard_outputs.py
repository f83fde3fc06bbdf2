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

from omora_gym import Result
from omora_train.leaderboard import cells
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
    rows = rank(entries, reference, SHORT)
    return Board("short", SHORT, [0, 1, 2], rows, bound=Bound(0.4, (0.3, 0.5)))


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
    first, second, last, bound = cells.ranking(board_of(["a", "b"])).rows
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
    assert cells.ranking(board_of(["a"], [delay] * 3)).rows[0][-1] == shown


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
        r"\textless{}b\textgreater{}x\textless{}/b\textgreater{}",
        "=1+1",
        r"a\textbar{}b",
        "{[}red{]}",
        r"a\_b\%",
        r"\$\textbackslash{}x\$",
        r"a\&b-{}-\{c\}\textasciicircum{}\textasciitilde{}\#",
    ]


def test_names_stay_text_on_the_terminal(capsys):
    print_tables(cells.tables([board_of([*NAMES, ":smile:", "a\x1b[2J\nb"])]))
    out = capsys.readouterr().out
    assert all(f"  {name}  " in out for name in [*NAMES, ":smile:", r"a\x1b[2J\nb"])
    assert "\x1b" not in out


def test_a_narrow_terminal_folds_a_long_name_and_cuts_no_figure(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "90")
    print_tables([cells.ranking(board_of(["Z" * 60]))])
    lines = re.sub(r"\x1b\[\d*m", "", capsys.readouterr().out).splitlines()
    assert max(map(len, lines)) <= 90
    assert "".join(lines).count("Z") == 120  # in its row and in its note
    assert "[0.500, 1.500]" in lines[3]


def test_the_overview_puts_an_agent_of_a_later_scenario_where_it_ranks_there():
    table = cells.overview([board_of(["a", "b"]), board_of(["best", "a", "new"])])
    assert [row[0] for row in table.rows] == ["best", "a", "new", "b", "omora", "lower bound"]
    assert table.rows[2] == ["new", "", "1.200"]


def test_json_holds_one_board_at_the_top_and_several_in_a_list():
    one, two = (json.loads(to_json([board_of(["a"])] * count)) for count in (1, 2))
    assert [(a["agent"], a["score"]) for a in one["agents"]] == [("a", 1), ("omora", 2)]
    assert [board["agents"] for board in two["scenarios"]] == [one["agents"]] * 2
