"""Finding files and streaming their text, whatever the compression and encoding."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, check_input
from omora_gym.traces.ledger import UnrecognisedError

MAX_LINE_CHARS = 1_000_000
MAX_FILES = 100_000
PIECE_CHARS = 1_000_000

# Formats that are known by their first bytes, and not read.
_NOT_READ = {
    rb"PK\x03\x04": "a ZIP archive or an ODS workbook. Unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save the sheet as CSV or xlsx",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "packed with bzip2, xz or zstd. Unpack it, or use gzip",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": "a 7z, RAR or tar archive. Unpack it",
    rb"\0\0\x27\x0a": "an ESRI shapefile. Export it as GeoJSON or CSV",
    rb"SQLite format": "an SQLite database or a GeoPackage. Export the table as CSV",
    rb"\x89HDF|MATLAB \d|CDF[\1\2]": "an HDF5, MATLAB or NetCDF file. Export the table as CSV",
    rb"\x93NUMPY|ARROW1|\x80[\2-\5]": "a NumPy, Feather or pickle file. Save it as CSV or Parquet",
    rb"PAR1": "a gzipped Parquet file. Unpack it",
    rb"%PDF": "a PDF document. Get the table as CSV",
    rb"\s*\$G[A-Z]{4},": "an NMEA log. Convert it to GPX",
}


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


def read_pieces(path: Path) -> Iterator[str]:
    """The file as text with plain line ends, in pieces that end with a line unless it is too long.

    Bytes that are not UTF-8 become surrogates. Numbers and separators are ASCII in every legacy
    code page and names need only stay distinct, so the code page never has to be guessed.
    """
    try:
        with path.open("rb") as file:
            stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            encoding = _encoding(path, stream.read(1024))
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding, "surrogateescape") as text:
                while piece := text.read(PIECE_CHARS):
                    yield piece + text.readline(MAX_LINE_CHARS + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a damaged or cut-off gzip file. Fetch it again.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is damaged: it is not {error.encoding} throughout.") from None


def _encoding(path: Path, start: bytes) -> str:
    for magic, what in _NOT_READ.items():
        if re.match(magic, start, re.DOTALL):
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
