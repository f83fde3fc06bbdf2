"""Parquet, xlsx and GeoJSON as pieces of CSV, so that one set of rules reads every table."""

import csv
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs

from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.files import check_input
from omora_gym.traces import text
from omora_gym.traces.ledger import File, UnrecognisedError, quoted

MAX_PARQUET_ROWS = 100_000_000
MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 1000
MAX_WORKBOOK_BYTES, MAX_EXPANSION = 1_000_000_000, 100
MAX_JSON_CHARS = 200_000_000

_PARQUET_SLICE_ROWS = 250_000
_SMALL_WORKBOOK_BYTES = 10_000_000  # of any expansion


def open_pieces(file: File) -> Iterator[str]:
    """The file's data as text."""
    if not check_input(path := file.path).is_file():
        raise UnrecognisedError(f"{path} is not a regular file. Save the data to a file first.")
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"PAR1":
        file.counts_in = "row"
        return _guarded(path, "Parquet file", _parquet(path))
    if magic == b"PK\x03\x04" and zipfile.is_zipfile(path):
        return _guarded(path, "workbook", _as_csv(path, _sheet_rows(file)))
    pieces = text.read_pieces(path)
    pieces = chain([first := next(pieces, "")], pieces)
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[', first):
        file.counts_in = "feature"
        return _guarded(path, "JSON file", _as_csv(path, _features(path, pieces)))
    return pieces


def _guarded(path: Path, what: str, pieces: Iterator[str]) -> Iterator[str]:
    try:
        yield from pieces
    except (InputError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # the libraries raise many kinds
        cause = " ".join(str(error.__cause__ or error).split())[:120]
        raise InputError(f"{path} is a damaged {what} ({cause}).") from None


def _check_limit(path: Path, count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{path} is past the limit of {limit:,} {what}. Save a part of it as CSV.")


def _as_csv(path: Path, rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    piece, chars = io.StringIO(), 0
    writer = csv.writer(piece, lineterminator="\n")
    for row in rows:
        chars += writer.writerow(" ".join(c.split()) if isinstance(c, str) else c for c in row)
        _check_limit(path, chars, MAX_WORKBOOK_BYTES, "characters")
        if piece.tell() > text.PIECE_CHARS:
            yield piece.getvalue()
            piece.truncate(piece.seek(0))
    yield piece.getvalue()


def _parquet(path: Path) -> Iterator[str]:
    table = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
    rows = table.select(pl.len()).collect().item()
    _check_limit(path, rows, MAX_PARQUET_ROWS, "rows")
    table = table.select(~(cs.nested() | cs.binary())).with_columns(
        cs.duration().dt.total_microseconds() / 1e6, (cs.categorical() | cs.enum()).cast(pl.String)
    )
    yield table.head(0).collect().write_csv()
    for start in range(0, rows, _PARQUET_SLICE_ROWS):
        part = table.slice(start, _PARQUET_SLICE_ROWS).collect()
        longest = sum(c.str.len_bytes().max() or 0 for c in part.select(cs.string()))  # type: ignore[misc]
        _check_limit(path, longest, text.MAX_LINE_CHARS, "characters in a row")
        for piece in part.iter_slices(1 + text.PIECE_CHARS // (longest + 10 * part.width)):
            yield piece.write_csv(include_header=False, datetime_format=None)


def _sheet_rows(file: File) -> Iterator[Sequence[Any]]:
    import openpyxl

    path, name = file.path, file.options.sheet
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            next(text.read_pieces(path))  # names the format
        size = sum(part.file_size for part in archive.infolist())  # no part is read beyond this
    limit = max(_SMALL_WORKBOOK_BYTES, MAX_EXPANSION * path.stat().st_size)
    _check_limit(path, size, min(limit, MAX_WORKBOOK_BYTES), "bytes unpacked")
    with path.open("rb") as stream:
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if name and name not in sheets:
                raise unknown_name(f"sheet of {path}", name, sheets)
            filled = [name] if name else [n for n in sheets if _has_numbers(path, sheets[n])]
            if len(filled) > 1:
                names = " and ".join(map(quoted, filled[:5]))
                raise file.doubt(f"the sheets {names} hold data. Choose with --sheet NAME")
            yield from _rows(path, sheets[(filled or list(sheets))[0]])


def _has_numbers(path: Path, sheet: Any) -> bool:
    cells = chain.from_iterable(islice(_rows(path, sheet), 200))
    return any(re.match(r"[-+]?\d", str(cell)) for cell in cells)


def _rows(path: Path, sheet: Any) -> Iterator[Sequence[Any]]:
    _check_limit(path, sheet.max_row or 0, MAX_SHEET_ROWS, "rows")
    sheet.reset_dimensions()  # programs often state them wrongly
    for number, row in enumerate(sheet.values, 1):
        _check_limit(path, number, MAX_SHEET_ROWS, "rows")
        _check_limit(path, len(row), MAX_SHEET_COLUMNS, "columns")
        yield row


def _features(path: Path, pieces: Iterator[str]) -> Iterator[Sequence[Any]]:
    """A header, then each feature's position and properties."""
    whole = io.StringIO()
    for piece in pieces:
        whole.write(piece)
        _check_limit(path, whole.tell(), MAX_JSON_CHARS, "characters")
    if not re.search(r'"type"\s*:\s*"FeatureCollection"', whole.getvalue()):
        raise UnrecognisedError(f"{path} is JSON, but no GeoJSON features. Save it as CSV.")
    document = json.loads(whole.getvalue())
    crs = json.dumps(document.get("crs") or "CRS84")
    if not re.search(r"CRS84|\b(4326|4258|4269|4283|7844|4490)\b", crs):  # WGS 84, or within 2 m
        raise InputError(f"{path} is not in degrees, but in {crs[:100]}. Export it in WGS 84.")
    properties = [feature.get("properties") or {} for feature in document["features"]]
    names = list(dict.fromkeys(chain.from_iterable(properties[:1000])))[:MAX_SHEET_COLUMNS]
    yield ["geometry longitude", "geometry latitude", *names]
    for feature, values in zip(document["features"], properties, strict=True):
        geometry = feature.get("geometry") or {"type": "no geometry"}
        kind, points = geometry["type"], geometry.get("coordinates") or []
        if kind != "Point":
            points = points[0] if kind == "MultiPoint" and len(points) == 1 else []
        yield [*[*points, kind, kind][:2], *map(values.get, names)]
