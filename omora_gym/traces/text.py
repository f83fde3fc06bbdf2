"""Finding files and streaming their text, whatever the compression and encoding."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, check_input

MAX_LINE_CHARS = 1_000_000
MAX_FILES = 100_000
PIECE_CHARS = 1 << 16

_PACKED = {
    b"PK\x03\x04": "a ZIP archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"BZh9": "packed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or use gzip",
    b"PAR1": "a Parquet file. Save it as CSV",
}


class UnrecognisedError(InputError):
    """The file holds no positions in any known layout."""


class EmptyFileError(UnrecognisedError):
    """The file holds nothing at all."""


def find_files(paths: Iterable[PathLike]) -> dict[Path, bool]:
    """Each file once, and whether it was named itself rather than found in a folder."""
    found: dict[Path, tuple[Path, bool]] = {}
    for path in map(Path, paths):
        named = not path.is_dir()
        for file in [check_input(path)] if named else _walk(path):
            found.setdefault(file.resolve(), (file, named))
            if len(found) > MAX_FILES:
                raise InputError(f"{path} has more than the limit of {MAX_FILES:,} files.")
    return dict(found.values())


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """The file as text with plain line ends.

    Bytes that are not UTF-8 become surrogates. Numbers and separators are ASCII in every legacy
    code page and names need only stay distinct, so the code page never has to be guessed.
    """
    if not check_input(path).is_file():
        raise UnrecognisedError(f"{path} is not a regular file. Save the data to a file first.")
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            if stream.peek(2).startswith(b"\x1f\x8b"):
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            start = stream.read(1024)
            stream.seek(0)
            encoding = _encoding(path, start)
            yield stack.enter_context(io.TextIOWrapper(stream, encoding, "surrogateescape"))
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a damaged or cut-off gzip file. Fetch it again.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is damaged: it is not {error.encoding} throughout.") from None


def _encoding(path: Path, start: bytes) -> str:
    for magic, what in _PACKED.items():
        if start.startswith(magic):
            raise UnrecognisedError(f"{path} is {what}.")
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd > len(start) / 10:
        raise UnrecognisedError(f"{path} is not a text file. Unpack it, or save it as CSV.")
    return "utf-8-sig"


def pieces_of_lines(path: Path) -> Iterator[io.StringIO]:
    """The file in pieces of whole lines, none of which is longer than the limit."""
    line = 1
    with open_text(path) as text:
        while piece := text.read(PIECE_CHARS):
            line += piece.count("\n")
            rest = text.readline(MAX_LINE_CHARS + 1)
            if len(rest) + len(piece) - piece.rfind("\n") - 2 > MAX_LINE_CHARS:
                raise InputError(
                    f"{path}, line {line}: longer than the limit of {MAX_LINE_CHARS:,} characters."
                )
            line += 1
            yield io.StringIO(piece + rest)


def quoted(cell: str) -> str:
    """A file's text, short and harmless enough for a message."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")
