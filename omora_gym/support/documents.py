"""Small versioned TOML and JSON files."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, read_text, write_atomically

MAX_DOCUMENT_BYTES = 16 * 2**20


def read_document(path: PathLike, what: str, newest_version: int) -> dict[str, Any]:
    """The file's table, without its `version`. A file with none is read as version 1."""
    text = read_text(path, MAX_DOCUMENT_BYTES, errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        table = json.loads(text, object_pairs_hook=_once_each) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    # A legacy code page does no harm in a comment, but would be misread in a value.
    if "\ufffd" in text and "\ufffd" in repr(table):
        read_text(path, MAX_DOCUMENT_BYTES, errors="strict")
    if not isinstance(table, dict):
        raise InputError(f"{path} is not a {what}: it must hold names with values.")
    given = table.pop("version", 1)
    whole = re.fullmatch(r"([1-9]\d{0,99})(\.0)?", str(given))
    if not whole:
        raise InputError(f"{path}: version must be a whole number from 1, not {given!r:.60}.")
    version = int(whole[1])
    if version > newest_version:
        raise InputError(
            f"{path} is a {what} of version {version}, and this release reads up to version "
            f"{newest_version}. Upgrade OMORA Gym."
        )
    return table


def write_document(
    path: PathLike, table: dict[str, Any], version: int, overwrite: bool = False
) -> None:
    """Write a table as TOML or JSON, by the file's suffix."""
    table = {"version": version, **table}
    suffix = Path(path).suffix.lower()
    if suffix not in (".toml", ".json"):
        raise InputError(f"{path} must end in .toml or .json.")
    try:
        text = json.dumps(table, indent=2) + "\n" if suffix == ".json" else tomli_w.dumps(table)
    except TypeError as error:
        if suffix == ".json":
            raise
        raise InputError(f"{path} cannot be written: {error}. Use .json instead.") from None
    write_atomically(path, text, overwrite)


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in pairs:
        if name in table:
            raise ValueError(f"{name!r} is given twice")
        table[name] = value
    return table
