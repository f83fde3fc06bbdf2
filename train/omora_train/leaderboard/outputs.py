"""Leaderboard files, each in the format that its suffix names."""

from collections.abc import Callable, Sequence
from pathlib import Path

from omora_gym.support.errors import InputError
from omora_gym.support.files import check_output
from omora_train.leaderboard.board import Board
from omora_train.leaderboard.page import to_html
from omora_train.leaderboard.text_formats import to_csv, to_json, to_latex, to_markdown
from omora_train.outputs import write_files

FORMATS: dict[str, Callable[[Sequence[Board]], str]] = {
    ".md": to_markdown,
    ".csv": to_csv,
    ".tex": to_latex,
    ".html": to_html,
    ".json": to_json,
}


def check_outputs(paths: Sequence[Path], inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse, before any long work, a file that could not or must not be written."""
    taken = {path.resolve() for path in inputs}
    for path in paths:
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice. Give each output a file of its own.")
        taken.add(path.resolve())
        check_output(path, overwrite)
        if path.suffix.lower() not in FORMATS:
            raise InputError(f"{path} must end in one of {', '.join(FORMATS)}.")


def write_outputs(boards: Sequence[Board], paths: Sequence[Path], overwrite: bool) -> None:
    """Write all the files, or leave no new one."""
    write_files({path: FORMATS[path.suffix.lower()](boards) for path in paths}, overwrite)
