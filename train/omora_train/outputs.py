"""Writing the several files of one command."""

import csv
import io
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from omora_gym.support.files import write_atomically
from omora_gym.support.progress import printable


def output_stem(output: str | None, default_name: str) -> Path:
    """The path of a command's pictures, without a suffix. In a folder they get the default name."""
    path = Path(output or ".")
    if not output or output.endswith(("/", os.sep)) or os.path.isdir(path):  # noqa: PTH112
        return path / default_name
    return path.with_suffix("") if path.suffix.lower() in (".png", ".pdf", ".csv") else path


def write_files(contents: Mapping[Path, str | bytes], overwrite: bool) -> None:
    """Write each file whole. If one fails, remove the new ones, so the command can be run again."""
    created = []
    try:
        for path, content in contents.items():
            is_new = not path.exists()
            write_atomically(path, content, overwrite)
            created += [path] if is_new else []
    except BaseException:
        for path in created:
            with suppress(OSError):
                path.unlink()
        raise


def csv_text(lines: Sequence[Mapping[str, Any]], first_columns: Sequence[str] = ()) -> str:
    """The lines under a header. Text is escaped for spreadsheets, and numbers stay numbers."""
    columns = dict.fromkeys([*first_columns, *(name for line in lines for name in line)])
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    rows: list[list[Any]] = [[line.get(name) for name in columns] for line in lines]
    for cells in (list(columns), *rows):
        writer.writerow(_spreadsheet_text(c) if isinstance(c, str) else c for c in cells)
    return text.getvalue()


def _spreadsheet_text(text: str) -> str:
    """Put a quote before whatever a spreadsheet would run as a formula, also after a semicolon."""
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", printable(text))
