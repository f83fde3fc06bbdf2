"""One figure of a sweep as a table for the terminal."""

from omora_gym.support.progress import printable
from omora_train.figures.measure import Row
from omora_train.leaderboard.cells import Table
from omora_train.sweep.rows import column, is_clearly_late
from omora_train.sweep.values import shown


def table(rows: list[Row], field: str, figure: str) -> Table:
    """A line for each point, and a column for each agent."""
    lines: dict[str, list[str]] = {}
    for row in rows:
        text = "" if row.get(figure) is None else f"{row[figure]:#.4g}"
        mark = "*" if text and is_clearly_late(row) else ""
        lines.setdefault(printable(shown(row[column(field)])), []).append(text + mark)
    episodes = max(row["episodes"] for row in rows)
    notes = [f"Means of {episodes:,} episodes; the files have their 95% intervals."]
    if episodes == 1:
        notes = ["One episode, so no intervals."]
    if any(map(is_clearly_late, rows)):
        notes.append("* The delay is clearly over the budget.")
    if blind := dict.fromkeys(row["agent"] for row in rows if row["blind_to"]):
        kinds = dict.fromkeys(kind for row in rows for kind in row["blind_to"].split())
        notes.append(printable(f"Playing blind: {', '.join(blind)} (to {', '.join(kinds)})."))
    return Table(
        title=printable(f"{figure.removeprefix('figures.')} against {field}"),
        header=[field, *map(printable, dict.fromkeys(row["agent"] for row in rows))],
        rows=[[tick, *cells] for tick, cells in lines.items()],
        notes=notes,
        names=0,
    )
