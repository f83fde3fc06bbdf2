"""Parquet, xlsx and JSON as pieces of CSV, so that one set of rules reads every table."""

import csv
import io
import json
import re
import struct
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from datetime import datetime
from itertools import chain, islice
from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs

from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.files import check_input
from omora_gym.traces import headers, text
from omora_gym.traces.ledger import File, UnrecognisedError, quoted

MAX_PARQUET_ROWS = 100_000_000
MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 1000
MAX_WORKBOOK_BYTES, MAX_EXPANSION = 1_000_000_000, 100
MAX_JSON_CHARS = 200_000_000

_PARQUET_SLICE_ROWS = 250_000
_SMALL_WORKBOOK_BYTES = 10_000_000  # of any expansion
_GEOMETRY = ["geometry longitude", "geometry latitude"]
_DAY_0, _DAY_60 = datetime(1899, 12, 31), datetime(1900, 3, 1)
_NAMING_RECORDS = 1000  # the first records or features, whose keys are the columns


def open_pieces(file: File) -> Iterator[str]:
    """The file's data as text."""
    if not check_input(path := file.path).is_file():
        raise UnrecognisedError(f"{path} is not a regular file. Save the data to a file first.")
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"PAR1":
        file.counts_in = "row"
        return _guarded(path, "Parquet file", _parquet(file))
    if magic == b"PK\x03\x04" and zipfile.is_zipfile(path):
        return _guarded(path, "workbook", _as_csv(path, _sheet_rows(file)))
    pieces = text.read_pieces(path)
    pieces = chain([first := next(pieces, "")], pieces)
    if is_json_lines(first):
        file.counts_in = "record"
        return _guarded(path, "JSON Lines file", _as_csv(path, _records(file, pieces)))
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[', first):
        file.counts_in = "feature"
        return _guarded(path, "JSON file", _as_csv(path, _features(path, pieces)))
    return pieces


def is_json_lines(start: str) -> bool:
    """Whether a text begins with two lines that each hold a JSON object."""
    return re.match(r"\s*\{.*\}[ \t\r]*\n\s*\{", start) is not None


def _guarded(path: Path, what: str, pieces: Iterator[str]) -> Iterator[str]:
    try:
        yield from pieces
    except (InputError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # the libraries raise many kinds
        cause = " ".join(str(error.__cause__ or error).split())[:120]
        if cause.startswith("Arrow datatype Extension"):
            raise InputError(
                f"{path} has a column of an Arrow extension type, which polars {pl.__version__} "
                "cannot read. Upgrade polars, or save the table as CSV."
            ) from None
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


def _parquet(file: File) -> Iterator[str]:
    path = file.path
    table = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
    rows = table.select(pl.len()).collect().item()
    _check_limit(path, rows, MAX_PARQUET_ROWS, "rows")
    schema = table.collect_schema()
    # Newer versions of polars wrap a geometry or a UUID in an extension type.
    wrapped = [name for name, kind in schema.items() if hasattr(kind, "ext_storage")]
    table = table.with_columns(pl.col(name).ext.storage() for name in wrapped)
    if geometry := _geometry_column(file, table, schema):
        points = pl.col(geometry).map_batches(
            _points, pl.Struct(dict.fromkeys(_GEOMETRY, pl.String)), is_elementwise=True
        )
        table = table.with_columns(points).unnest(geometry)
    if nested := table.select(cs.nested()).collect_schema().names():
        file.note(f"columns of lists or records are not read: {', '.join(map(quoted, nested[:5]))}")
    table = table.select(~cs.nested()).with_columns(
        cs.duration().dt.total_microseconds() / 1e6,
        (cs.categorical() | cs.enum()).cast(pl.String),
        cs.binary().bin.encode("hex").str.replace("^", "0x"),
    )
    yield table.head(0).collect().write_csv()
    for start in range(0, rows, _PARQUET_SLICE_ROWS):
        part = table.slice(start, _PARQUET_SLICE_ROWS).collect()
        longest = sum(c.str.len_bytes().max() or 0 for c in part.select(cs.string()))  # type: ignore[misc]
        _check_limit(path, longest, text.MAX_LINE_CHARS, "characters in a row")
        for piece in part.iter_slices(1 + text.PIECE_CHARS // (longest + 10 * part.width)):
            yield piece.write_csv(include_header=False, datetime_format=None)


def _geometry_column(file: File, table: pl.LazyFrame, schema: pl.Schema) -> str | None:
    """A GeoParquet file's column of points, unless other columns give the position."""
    names, binary = schema.names(), table.select(cs.binary()).collect_schema().names()
    described = json.loads(pl.read_parquet_metadata(file.path.absolute()).get("geo", "{}"))
    named = headers.candidates(binary, {}).get("point", [[]])[0]
    geometry = described.get("primary_column") or next((binary[c] for c in named), None)
    others = headers.candidates([name for name in names if name not in binary], {})
    chosen = file.options.columns.keys() & {"lat", "lon", "x", "y"}
    if (
        geometry not in binary
        or file.holds == "load"
        or chosen
        or headers.position_roles(others, {})
    ):
        return None
    about = described.get("columns", {}).get(geometry)
    if about is None and hasattr(schema[geometry], "ext_metadata"):
        about = json.loads(schema[geometry].ext_metadata() or "{}")  # type: ignore[attr-defined]
    crs = (about or {}).get("crs")
    if not crs:
        file.note("the geometry names no coordinate system, and is read as degrees in WGS 84")
    # A projection's description also names the degrees that it is based on.
    _check_degrees(file.path, crs.get("id") or crs.get("name") if isinstance(crs, dict) else crs)
    return geometry


def _points(geometries: pl.Series) -> pl.Series:
    """Longitude and latitude from the well-known binary format, or else words for the error."""

    def point(data: bytes | None) -> tuple[str, ...]:
        with suppress(struct.error):
            if data:
                order = "<" if data[0] else ">"
                (kind,) = struct.unpack_from(f"{order}I", data, 1)
                start = 9 if kind & 0x20000000 else 5  # PostGIS adds the system's number
                if (kind & 0xFFFF) % 1000 == 1:
                    return tuple(map(repr, struct.unpack_from(f"{order}dd", data, start)))
        return "no point", "no point"

    schema = dict.fromkeys(_GEOMETRY, pl.String)
    return pl.DataFrame(list(map(point, geometries)), schema, orient="row").to_struct()


def _check_degrees(path: Path, crs: Any) -> None:
    crs = json.dumps(crs or "CRS84")
    in_degrees = re.search(
        r"CRS84|\b(4326|4258|4269|4283|7844|4490)\b", crs
    )  # within 2 m of WGS 84
    if not in_degrees or "PROJC" in crs:
        raise InputError(f"{path} is not in degrees, but in {crs[:100]}. Export it in WGS 84.")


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
        # A time of day of 24 hours or more comes as a date in the workbook's first days.
        yield [c - _DAY_0 if isinstance(c, datetime) and c < _DAY_60 else c for c in row]


def _records(file: File, pieces: Iterator[str]) -> Iterator[Sequence[Any]]:
    """A header, then the values in each line's object. An inner object's keys get its name too."""

    def record(line: str) -> dict[str, Any] | None:
        _check_limit(file.path, len(line), text.MAX_LINE_CHARS, "characters in a line")
        try:
            items = json.loads(line).items()
        except (ValueError, AttributeError):
            return None
        flat: dict[str, Any] = {}
        for name, value in items:
            inner = value.items() if isinstance(value, dict) else [("", value)]
            flat |= {f"{name} {key}".strip(): cell for key, cell in inner}
        return {name: "a list" if isinstance(v, list | dict) else v for name, v in flat.items()}

    lines = (line for piece in pieces for line in piece.split("\n") if line.strip())
    records = map(record, lines)
    first = list(islice(records, _NAMING_RECORDS))
    yield (names := _keys(filter(None, first)))
    for values in chain(first, records):
        yield ["no JSON object"] * len(names) if values is None else list(map(values.get, names))


def _keys(records: Iterable[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(records)))[:MAX_SHEET_COLUMNS]


def _features(path: Path, pieces: Iterator[str]) -> Iterator[Sequence[Any]]:
    """A header, then each feature's position and properties."""
    whole = io.StringIO()
    for piece in pieces:
        whole.write(piece)
        _check_limit(path, whole.tell(), MAX_JSON_CHARS, "characters")
    if not re.search(r'"type"\s*:\s*"FeatureCollection"', whole.getvalue()):
        raise UnrecognisedError(
            f"{path} is JSON, but no GeoJSON features or JSON Lines. Save it as CSV."
        )
    document = json.loads(whole.getvalue())
    _check_degrees(path, document.get("crs"))
    properties = [feature.get("properties") or {} for feature in document["features"]]
    id_name = (
        "feature id" if "id" in map(headers.key, _keys(properties[:_NAMING_RECORDS])) else "id"
    )
    for feature, values in zip(document["features"], properties, strict=True):
        if "id" in feature:
            values[id_name] = feature["id"]
    names = _keys(properties[:_NAMING_RECORDS])
    yield [*_GEOMETRY, *names]
    for feature, values in zip(document["features"], properties, strict=True):
        geometry = feature.get("geometry") or {"type": "no geometry"}
        kind, points = geometry["type"], geometry.get("coordinates") or []
        if kind != "Point":
            points = points[0] if kind == "MultiPoint" and len(points) == 1 else []
        yield [*[*points, kind, kind][:2], *map(values.get, names)]
