"""Tables on the terminal, or as plain text in a pipe."""

import sys
from collections.abc import Sequence

from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from omora_train.leaderboard.cells import MARKS, Table

_GAP = "  "
_LEAST_NAME_WIDTH = 16


def print_tables(tables: Sequence[Table]) -> None:
    """Print the tables. No figure is ever cut short: on a narrow terminal long names fold."""
    console = Console(highlight=False)
    for index, table in enumerate(tables):
        header, *rows = _lines(table, console.width if console.is_terminal else sys.maxsize)
        lines = [("\n" * bool(index) + table.title, "bold"), (header, "bold")]
        lines += [("-" * max(map(cell_len, [header, *rows])), "dim"), *((row, "") for row in rows)]
        for line, style in lines:
            console.print(Text(_encodable(line), style), soft_wrap=True)
        for note in (*table.notes, *table.remarks):
            console.print(Text(_encodable(note), "dim"), soft_wrap=not console.is_terminal)


def _lines(table: Table, room: int) -> list[str]:
    """The header and the rows, in aligned columns."""
    columns = []
    for index, texts in enumerate(zip(table.header, *table.rows, strict=True)):
        # Marks stand to the right of the column, so that the digits stay aligned.
        marks = [(len(text) - len(text.rstrip(MARKS))) * (index != table.names) for text in texts]
        padded = (text + " " * (max(marks) - own) for text, own in zip(texts, marks, strict=True))
        columns.append(list(map(_encodable, padded)))
    widths = [max(map(cell_len, column)) for column in columns]
    spare = room - sum(widths) - len(_GAP) * (len(widths) - 1)
    name_width = widths[table.names]
    widths[table.names] = min(name_width, max(name_width + spare, _LEAST_NAME_WIDTH))

    lines = []
    for row in zip(*columns, strict=True):
        for part in chop_cells(row[table.names], widths[table.names]):
            cells = [" " * (w - cell_len(cell)) + cell for cell, w in zip(row, widths, strict=True)]
            cells[table.names] = part + " " * (widths[table.names] - cell_len(part))
            lines.append(_GAP.join(cells).rstrip())
            row = ("",) * len(row)
    return lines


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
