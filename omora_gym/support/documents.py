"""Small versioned TOML and JSON files."""

import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

import tomli_w

from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, read_text, write_atomically

MAX_DOCUMENT_BYTES = 16 * 2**20


def read_document(
    path: PathLike,
    what: str,
    newest_version: int,
    may_be_empty: bool = True,
    max_bytes: int = MAX_DOCUMENT_BYTES,
) -> dict[str, Any]:
    """The file's table, without its `version`. A file with none is read as version 1."""
    text = read_text(path, max_bytes, errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    if not may_be_empty and not re.sub(r"#.*|[\s{}]", "", text):
        invalid = ", which is not valid JSON" if is_json and "{" not in text else ""
        raise InputError(
            f"{path} is empty{invalid}. A {what} holds at least: version = {newest_version}"
        )
    try:
        table = json.loads(text, object_pairs_hook=_once_each) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        problem = f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}"
        raise InputError(problem + name_invisible_character(path, ". ")) from None
    # A legacy code page does no harm in a comment, but would be misread in a value.
    if "\ufffd" in text and "\ufffd" in repr(table):
        read_text(path, max_bytes, errors="strict")
    if not isinstance(table, dict):
        raise InputError(f"{path} is not a {what}: it must hold names with values.")
    given = table.pop("version", 1)
    whole = re.fullmatch(r"([1-9]\d{0,99})(\.0)?", str(given))
    if not whole:
        raise InputError(
            f"{path}: version must be a whole number from 1, not {given!r:.60}."
            + name_invisible_character(path)
        )
    version = int(whole[1])
    if version > newest_version:
        raise InputError(
            f"{path} is a {what} of version {version}, and this release reads up to version "
            f"{newest_version}. Upgrade OMORA Gym."
        )
    return table


def name_invisible_character(path: PathLike, opening: str = " ") -> str:
    """A sentence on the first character outside a comment that shows as a blank or not at all."""
    text = read_text(path, MAX_DOCUMENT_BYTES, errors="replace") if Path(path).is_file() else ""
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        for found in re.finditer(r"[^\t -~]", line.partition("#")[0]):
            name = unicodedata.name(found[0], "a control character").lower()
            if not found[0].isprintable() or re.search("filler|variation sel|joiner|blank", name):
                return (
                    f"{opening}Line {number}, column {found.end()} has an invisible character, "
                    f"U+{ord(found[0]):04X} ({name}). Delete it, or type the line again."
                )
    return ""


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
