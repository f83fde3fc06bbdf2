"""A leaderboard as Markdown, LaTeX, CSV or JSON. In each, a name stays text."""

import csv
import io
import json
import re
from collections.abc import Callable, Sequence
from typing import Any

from omora_gym.evaluation.results.result import MEANS
from omora_gym.support.progress import printable
from omora_gym.version import __version__
from omora_train.leaderboard.board import Board, Row
from omora_train.leaderboard.cells import Table, tables

JSON_VERSION = 1

_MARKDOWN_TITLE = (
    f"# Leaderboard\n\nMade by `omora leaderboard` of OMORA Gym {__version__}. "
    "Intervals are 95% bootstraps over episodes.\n"
)
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]|~$@]|:(?=//|[\w+-]+:)|(?<=www)\.")
_INTERVAL = re.compile(r"\[[\d.e+-]+, [\d.e+-]+\]")
_HTML_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_LATEX_SPECIAL = str.maketrans(
    {c: f"\\{c}" for c in "&%$#_{}"}
    | {c: f"{{{c}}}" for c in "[]*`"}  # or `\\` would take them for its arguments
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def to_markdown(boards: Sequence[Board]) -> str:
    """A section with a table for each board. Several boards make a page, with a title."""
    sections = [_markdown_section(table) for table in tables(boards)]
    return "\n".join([_MARKDOWN_TITLE, *sections] if len(boards) > 1 else sections)


def to_latex(boards: Sequence[Board]) -> str:
    r"""A float for each board, to `\input` in a document that loads booktabs."""
    return "% Needs \\usepackage{booktabs}.\n" + "\n".join(map(_latex_float, tables(boards)))


def to_csv(boards: Sequence[Board]) -> str:
    """A line for each agent and scenario, with figures in full."""
    text = io.StringIO()
    lines = [_csv_line(board, row) for board in boards for row in board.rows]
    columns = dict.fromkeys([*_CSV_COLUMNS, *(name for line in lines for name in line)])
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue()


def to_json(boards: Sequence[Board]) -> str:
    """One board's dictionary, or for several, a list of them under `scenarios`."""
    each = [board.to_dict() for board in boards]
    body = each[0] if len(each) == 1 else {"scenarios": each}
    header = {"version": JSON_VERSION, "package_version": __version__}
    return json.dumps(header | body, indent=2) + "\n"


def _markdown(text: str) -> str:
    if _INTERVAL.fullmatch(text):  # safe as it is, and some renderers take `\[` for mathematics
        return text
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text).translate(_HTML_ENTITIES)


def _markdown_section(table: Table) -> str:
    rule = [":--" if index == table.names else "--:" for index in range(len(table.header))]
    header, *rows = ([*map(_markdown, row)] for row in (table.header, *table.rows))
    grid = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    # One paragraph, which starts with our words: a name that led a line could open a list.
    notes = " ".join(map(_markdown, table.notes))
    return f"## {_markdown(table.title)}\n\n{grid}\n\n{notes}\n"


def _latex(text: str) -> str:
    return re.sub(r"-(?=-)|'(?=')", r"\g<0>{}", text.translate(_LATEX_SPECIAL))


def _latex_float(table: Table) -> str:
    def figure(text: str) -> str:
        return re.sub(r"(?<!e)-", "$-$", _latex(text))

    def line(row: list[str], others: Callable[[str], str]) -> str:
        cells = [(_latex if i == table.names else others)(cell) for i, cell in enumerate(row)]
        return "    " + " & ".join(cells) + r" \\"

    alignment = "".join("l" if i == table.names else "r" for i in range(len(table.header)))
    return "\n".join(
        [
            r"\begin{table*}",
            r"  \centering\footnotesize",
            rf"  \caption{{{_latex(' '.join([f'{table.title}.', *table.notes]))}}}",
            rf"  \begin{{tabular}}{{{alignment}}}",
            r"    \toprule",
            line(table.header, _latex),
            r"    \midrule",
            *(line(row, figure) for row in table.rows),
            r"    \bottomrule",
            r"  \end{tabular}",
            "\\end{table*}\n",
        ]
    )


_CSV_COLUMNS = [
    *("scenario", "rank", "agent", "score", "score_low", "score_high"),
    *("difference", "difference_low", "difference_high"),
    *("relative_difference", "relative_difference_low", "relative_difference_high"),
    *MEANS,
    *("fallbacks", "over_budget", "episodes", "bound", "file"),
]


def _csv_line(board: Board, row: Row) -> dict[str, Any]:
    result, difference = row.result, row.difference
    estimates: dict[str, Any] = {"score": (result.score, result.intervals.get("score"))}
    if difference:
        estimates["difference"] = (difference.absolute, difference.interval)
        estimates["relative_difference"] = (difference.relative, difference.relative_interval)
    if board.distances and (own := board.distances.agents.get(row.name)):
        estimates["distance"] = (own.share, own.interval)
    line = {figure: getattr(result, figure) for figure in (*MEANS, "fallbacks", "over_budget")}
    for name, (value, bounds) in estimates.items():
        line[name] = value
        line[f"{name}_low"], line[f"{name}_high"] = bounds or (None, None)
    line |= {spreadsheet_text(f"figures.{name}"): each for name, each in result.figures.items()}
    return line | {
        "scenario": spreadsheet_text(board.name),
        "rank": row.rank,
        "agent": spreadsheet_text(row.name),
        "episodes": len(board.seeds),
        "bound": board.bound and board.bound.value,
        "file": spreadsheet_text(row.file or ""),
    }


def spreadsheet_text(text: str) -> str:
    """A quote keeps a spreadsheet from running the cell, even one that splits at semicolons."""
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", printable(text))
