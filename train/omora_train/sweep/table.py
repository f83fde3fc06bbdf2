"""A sweep as tables for the terminal."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from omora_gym.support.progress import printable
from omora_train.leaderboard.cells import AWAY, FLAGGED, Table
from omora_train.leaderboard.notes import AWAY_NOTE, source_notes
from omora_train.sweep.rows import SOURCE, Row, column, flaw
from omora_train.values import shown

# Spaces separate the entries of the column `blind_to`, and two kinds of entry hold spaces too.
_UNMODELLED = re.compile(r"(?:the objective |the path loss )?\S+")


def tables(report: Mapping[str, Any], field: str) -> list[Table]:
    """A table for each figure that was drawn. The last one carries the notes."""
    *first, last = (_table(report["rows"], field, figure) for figure in report["figures"])
    return [*first, replace(last, notes=list(map(printable, _notes(report))))]


def _table(rows: list[Row], field: str, figure: str) -> Table:
    """A line for each point, and a column for each agent."""
    lines: dict[str, list[str]] = {}
    for row in rows:
        text = "" if row.get(figure) is None else f"{row[figure]:#.4g}"
        marks = FLAGGED * bool(flaw(row)) + AWAY * bool(row["trained_on"])
        lines.setdefault(printable(shown(row[column(field)])), []).append(text and text + marks)
    return Table(
        title=printable(f"{figure.removeprefix('figures.')} against {field}"),
        header=[field, *map(printable, dict.fromkeys(row["agent"] for row in rows))],
        rows=[[tick, *cells] for tick, cells in lines.items()],
        notes=[],
        names=0,
    )


def _notes(report: Mapping[str, Any]) -> list[str]:
    rows = report["rows"]
    episodes = max(row["episodes"] for row in rows)
    notes = [f"Means of {episodes:,} episodes; the files have their 95% intervals."]
    if episodes == 1:
        notes = ["One episode, so no intervals."]
    if report["against"]:
        notes.append(f"Differences are of the score, from that of {report['against']}.")
    if broken := dict.fromkeys(name for row in rows for name in row["broken_limits"].split()):
        notes.append(f"{FLAGGED} Breaks the limit on {', '.join(broken)}.")
    if any(flaw(row) and not row["broken_limits"] for row in rows):
        notes.append(f"{FLAGGED} The delay is clearly over the budget.")
    if any(row["trained_on"] for row in rows):
        notes.append(AWAY_NOTE)
    keys = [key for key in rows[0] if key.endswith(SOURCE) and "." not in key]
    notes += source_notes(
        (row["agent"], {key.removesuffix(SOURCE): row[key] for key in keys}) for row in rows
    )
    if blind := dict.fromkeys(row["agent"] for row in rows if row["blind_to"]):
        kinds = dict.fromkeys(kind for row in rows for kind in _UNMODELLED.findall(row["blind_to"]))
        notes.append(f"The solvers of {', '.join(blind)} do not model {', '.join(kinds)}.")
    for agent, keys in report["ignored"].items():
        notes.append(f"The sweep does not set {', '.join(keys)} for {agent}.")
    return notes
