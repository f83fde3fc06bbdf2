"""A leaderboard as Markdown, LaTeX, CSV or JSON. In each, a name stays text."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from omora_gym.evaluation.results.figures import FIGURES, PART_PREFIX
from omora_gym.version import __version__
from omora_train.leaderboard.board import Board, Row
from omora_train.leaderboard.cells import AWAY, Table
from omora_train.leaderboard.suite import suite_scores
from omora_train.leaderboard.tables import tables
from omora_train.outputs import csv_text

JSON_VERSION = 2  # it has all the keys of version 1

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
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", AWAY: r"\dag{}"}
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
    return csv_text([_csv_line(b, row) for b in boards for row in b.rows], _CSV_COLUMNS)


def to_json(boards: Sequence[Board]) -> str:
    """One board's dictionary, or for several, a list of them under `scenarios`."""
    each = [board.to_dict() for board in boards]
    body = each[0] if len(each) == 1 else {"scenarios": each}
    suite = {"suite": list(map(asdict, suite_scores(boards)))}
    header = {"version": JSON_VERSION, "package_version": __version__}
    return json.dumps(header | body | suite, indent=2) + "\n"


def _markdown(text: str) -> str:
    if _INTERVAL.fullmatch(text):  # safe as it is, and some renderers take `\[` for mathematics
        return text
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text).translate(_HTML_ENTITIES)


def _markdown_section(table: Table) -> str:
    rule = [":--" if index == table.names else "--:" for index in range(len(table.header))]
    header, *rows = ([*map(_markdown, row)] for row in (table.header, *table.rows))
    grid = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    # The notes form one paragraph, because a name at the start of a line could begin a list.
    notes = " ".join(map(_markdown, [*table.notes, *table.remarks]))
    return f"## {_markdown(table.title)}\n\n{grid}\n\n{notes}\n"


def _latex(text: str) -> str:
    return re.sub(r"-(?=-)|'(?=')", r"\g<0>{}", text.translate(_LATEX_SPECIAL))


def _latex_float(table: Table) -> str:
    def cell(text: str, row: int, column: int) -> str:
        text = _latex(text)
        if row >= 0 and column != table.names:
            text = re.sub(r"(?<!e)-", "$-$", text)
        return rf"\textbf{{{text}}}" if text and (row, column) in table.best else text

    header, *rows = (
        "    " + " & ".join(cell(text, row, column) for column, text in enumerate(texts)) + r" \\"
        for row, texts in enumerate([table.header, *table.rows], -1)
    )
    label = re.sub(r"[^A-Za-z0-9]+", "-", table.label).strip("-")
    alignment = "".join("l" if i == table.names else "r" for i in range(len(table.header)))
    return "\n".join(
        [
            *(f"% {remark.replace('^^', '^ ^')}" for remark in table.remarks),  # ^^M ends a comment
            r"\begin{table*}",
            r"  \centering\footnotesize",
            rf"  \caption{{{_latex(' '.join([f'{table.title}.', *table.notes]))}}}",
            rf"  \label{{tab:omora-{label}}}",
            rf"  \begin{{tabular}}{{{alignment}}}",
            r"    \toprule",
            header,
            r"    \midrule",
            *rows,
            r"    \bottomrule",
            r"  \end{tabular}",
            "\\end{table*}\n",
        ]
    )


# The columns of version 0.2 come first and keep their places. Later ones follow them.
_CSV_COLUMNS = [
    *("scenario", "rank", "agent", "score", "score_low", "score_high"),
    *("difference", "difference_low", "difference_high"),
    *("relative_difference", "relative_difference_low", "relative_difference_high"),
    *list(FIGURES)[: list(FIGURES).index("decision_s") + 1],
    *("fallbacks", "over_budget", "episodes", "bound", "file"),
]


def _csv_line(board: Board, row: Row) -> dict[str, Any]:
    result, difference = row.result, row.difference
    estimates: dict[str, Any] = {"score": (row.score, row.interval)}
    if difference:
        estimates["difference"] = (difference.absolute, difference.interval)
        estimates["relative_difference"] = (difference.relative, difference.relative_interval)
    if board.distances and (own := board.distances.agents.get(row.name)):
        estimates["distance"] = (own.share, own.interval)
    for name in (*(PART_PREFIX + name for name in result.figures), *FIGURES):
        if result.value(name) is not None:
            estimates[name] = (result.value(name), result.intervals.get(name))
    line: dict[str, Any] = {}
    for name, (value, bounds) in estimates.items():
        line[name] = value
        line[f"{name}_low"], line[f"{name}_high"] = bounds or (None, None)
    return line | {
        "scenario": board.name,
        "rank": row.rank,
        "agent": row.name,
        "fallbacks": result.fallbacks,
        "over_budget": result.over_budget,
        "episodes": len(result.seeds),
        "bound": board.bound and board.bound.value,
        "file": row.file,
        "against": board.reference and board.reference.name,
        "broken_limits": " ".join(result.broken_limits),
        "verified": row.verified,
        "knows_model": row.entry.knows_model,
        "trained_on": result.trained_on,
        **{f"{name}_source": source for name, source in result.sources.items()},
    }
