"""One file as a stream of checked rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from omora_gym.support.errors import InputError
from omora_gym.traces import conventions, headers, roles
from omora_gym.traces.ledger import FileLedger, Ledger
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.recognition import TIME_ROLES, recognise
from omora_gym.traces.tables import Block
from omora_gym.traces.text import EmptyFileError, UnrecognisedError, quoted
from omora_gym.traces.values import numbers

MAX_COORDINATE_M = 1e8
MAX_SIZE = 1e20

_SAMPLE_ROWS = 2048
_METRES_PER_DEGREE = 111e3
_PART = r"([^\s/;()\[\]]+?)"
_POINT = rf"(?i)^\s*(?:POINT)?\s*[(\[]?\s*{_PART}(?:\s*[/;]\s*|,?\s+|,){_PART}\s*[)\]]?\s*$"


@dataclass(frozen=True)
class Batch:
    """Good rows."""

    names: pl.Series  # of the devices
    time_s: np.ndarray  # (N,)
    values: np.ndarray  # (N, 2): longitude and latitude, or metres east and north; (N, 1): sizes


class Source:
    """A file of `sites`, a `trace` or a `load`, with its columns settled from its first rows."""

    def __init__(
        self, path: Path, holds: str, options: ReadOptions, ledger: Ledger, alone: bool = True
    ) -> None:
        self.path, self.holds, self.options = path, holds, options
        self.table = table = recognise(path, options, load=holds == "load")
        self.layout = table.layout
        self.ledger = FileLedger(ledger, path, options.skip_bad_rows, table.container)
        # Whether the roles rest on names alone, and not on a layout that the file is known to have.
        self._guessed = self.layout.name in ("csv", "geojson", "sites")
        if holds == "sites" and table.timed and not (self._guessed and table.dialect.header_line):
            raise InputError(f"{path} is a trace ({self.layout.name}), not sites. Use --trace.")
        blocks = table.blocks(options, self.ledger)
        if (first := next(blocks, None)) is None:
            raise EmptyFileError(f"{path} has no rows of data. {ledger.first_bad_row()}".strip())
        self._blocks = chain([first], blocks)

        position = headers.position_roles(table.found, options.columns)
        self.columns = self._named("size") if holds == "load" else self._named(*position)
        if holds != "sites":
            framed = bool(options.frame_rate or "frame" in options.columns)
            self.columns = roles.time_columns(self._named, first, framed) | self.columns
        self._settle_conventions(self._cells(first.head(_SAMPLE_ROWS)))
        sample = self._sample(first, alone) if self._guessed else None
        if holds != "sites":
            self._settle_roles(sample)
        elif sample and options.format != "sites":
            given_as_sites = options.columns_flag != "--columns"
            roles.check_sites(sample, table.found.get("id", []), given_as_sites)
        self.ledger.drop("lines of titles or units above the data", count=table.title_lines)

    def _named(self, *wanted: str) -> dict[str, int]:
        found, names = self.table.found, self.table.names
        return {r: roles.only_column(r, found[r][0], names) for r in wanted if r in found}

    def _unit(self, role: str) -> str | None:
        stated = dict(enumerate(self.table.units)).get(self.columns.get(role, -1))
        return stated or self.layout.units.get("x" if role == "y" else role)

    def _settle_conventions(self, cells: pl.DataFrame) -> None:
        options, note = self.options, self.ledger.note
        self.mark = conventions.decimal_mark(cells, self.table.dialect.delimiter, options, note)
        self.axes = self.clock = None
        if self.holds != "load":
            order = self.layout.axis_order if options.format else None
            if "point" in self.columns:
                name = self.table.names[self.columns["point"]]
                order = headers.axis_order(name) or self.layout.axis_order
            units = [self._unit("x"), self._unit("y")]
            self.axes = conventions.axes(cells, units, order, options, self.mark)
        if role := next((role for role in TIME_ROLES if role in self.columns), None):
            column = (self._cells(block)["time"] for block in self._again())
            unit = self._unit(role) or role
            self.clock = conventions.clock(cells["time"], column, unit, options, self.mark, note)

    def _sample(self, block: Block, alone: bool) -> roles.Sample | None:
        time_s, values, faults = self._parse(self._cells(block))
        good = np.flatnonzero(~np.any(list(faults.values()), axis=0))
        if not len(good):
            return None
        good = good[np.argsort(time_s[good], kind="stable")]
        if self.axes and self.axes.geographic:
            values *= _METRES_PER_DEGREE * np.array([np.cos(np.radians(values[good[0], 1])), 1])
        spare = [i for i in range(len(self.table.names)) if i not in self.columns.values()]
        return roles.Sample(self.table.names, block[good], spare, time_s[good], values[good], alone)

    def _settle_roles(self, sample: roles.Sample | None) -> None:
        """Find the devices' ids, and hold the time against the other columns."""
        table, chosen = self.table, self.options.columns
        if not self.clock:
            hint = roles.choices("time", sample.stamps_s if sample else (), table.names)
            sites = " If its rows are sites, use --format sites or --sites." if self.axes else ""
            raise UnrecognisedError(f"{self.path} has no known column of times. Use {hint}.{sites}")
        role = next(role for role in TIME_ROLES if role in self.columns)
        if sample and role not in chosen:
            roles.check_time_is_whole(sample, self.columns[role])
        if self.holds == "load":
            if sample and "size" not in {*self.columns, *chosen}:
                roles.check_requests(sample)
        elif (
            not sample or "id" in chosen or ("id" in table.found and not table.dialect.header_line)
        ):
            self.columns = self._named("id") | self.columns
        elif (ids := roles.device_column(sample, table.found.get("id", []), self._again)) is None:
            self.ledger.note(
                "no column holds ids, so a file is a device; --columns id=NAME overrides"
            )
        else:
            self.columns = {"id": ids} | self.columns
        only_a_date = role == "date" and sample is not None and not (sample.time_s % 86400).any()
        if sample and (only_a_date or not self.clock.dated) and role not in chosen:
            roles.check_time(sample, self.columns[role], only_a_date, self.columns.get("id"))

    def describe(self) -> dict[str, dict[str, str]]:
        """The column that was read for each role, by its name or else its number, and its unit."""
        names = {role: self.table.names[column] for role, column in self.columns.items()}
        if point := names.pop("point", None):
            names |= {part: f"{part} number of {point}" for part in ("first", "second")}
        units = {"time": self.clock.unit} if self.clock else {}
        if self.axes:
            east, north = ("lon", "lat") if self.axes.geographic else ("x", "y")
            shown = {self.axes.east: east, self.axes.north: north}
            names = {shown.get(role, role): name for role, name in names.items()}
            units |= dict(zip((east, north), self.axes.units, strict=True))
        return {"columns": names, "units": units}

    def batches(self) -> Iterator[Batch]:
        path = self.path.absolute()
        of_a_user = self.layout.name == "geolife" and path.parent.name.lower() == "trajectory"
        device = ascii(str(path.parent if of_a_user else path))
        for block in self._blocks:
            cells = self._cells(block)
            time_s, values, faults = self._parse(cells)
            if "later_s" in block.columns:
                time_s += block["later_s"].to_numpy()
            names = (
                cells["id"].str.strip_chars()
                if "id" in self.columns
                else pl.repeat(device, len(cells), eager=True)
            )
            faults["id"] = names.fill_null("").eq("").to_numpy()
            good = ~np.any(list(faults.values()), axis=0)
            for row in np.flatnonzero(~good).tolist():
                role = next(role for role, faulty in faults.items() if faulty[row])
                self.ledger.bad_row(
                    block["line"][row],
                    self._fault(block.row(row), cells.row(row, named=True), role),
                )
            if block.to_series(len(self.table.names) - 1).has_nulls() and good.all():
                self.ledger.note("some rows end early, after the columns used")
            yield Batch(names.filter(good), time_s[good], values[good])

    def _again(self) -> Iterator[Block]:
        return self.table.blocks(
            self.options, replace(self.ledger, whole=Ledger(), skip_bad_rows=True)
        )

    def _cells(self, block: Block) -> pl.DataFrame:
        """A column for each role; one `time` for a date and a time, and two for a point."""
        cells = {role: block.to_series(column) for role, column in self.columns.items()}
        if "point" in cells:
            cells["first"], cells["second"] = (
                cells["point"].str.extract_groups(_POINT).struct.unnest()
            )
        if "date" in cells and "time" in cells:
            cells["time"] = (
                cells["date"].str.replace(r"[ T]00:00:00[.0]*$", "") + " " + cells["time"]
            )
        elif "date" in cells:
            cells["time"] = cells["date"].str.replace(r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3")
        elif "frame" in cells:
            cells["time"] = cells["frame"]
        return pl.DataFrame(cells)

    def _parse(self, cells: pl.DataFrame) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """The times and the values, and for each role the rows in which it is at fault."""
        time_s = (
            self.clock.seconds(cells["time"], self.mark) if self.clock else np.zeros(len(cells))
        )
        if not self.axes:
            size = (
                numbers(cells["size"], self.mark) if "size" in self.columns else np.ones(len(cells))
            )
            return (
                time_s,
                size[:, None],
                {"time": np.isnan(time_s), "size": ~((size >= 0) & (size <= MAX_SIZE))},
            )
        pair = (self.axes.east, self.axes.north)
        position = np.column_stack([numbers(cells[role], self.mark) for role in pair])
        limit = (180, 90) if self.axes.geographic else (MAX_COORDINATE_M,) * 2
        if self.axes.geographic:  # some sources count longitude from 0 to 360
            position[(position[:, 0] > 180) & (position[:, 0] <= 360), 0] -= 360
        position *= self.axes.factors
        faults = {role: ~(abs(position[:, i]) <= limit[i]) for i, role in enumerate(pair)}
        return time_s, position, {**faults, "time": np.isnan(time_s)}

    def _fault(self, row: tuple[str | None, ...], cells: dict[str, str], role: str) -> str:
        if any(row[column] is None for column in self.columns.values()):
            return f"it has {row.index(None)} cells where {len(self.table.names)} are expected"
        cell, name = cells[role], role
        if role == "id":
            return "the id is empty"
        if role == "time":
            return f"the time {quoted(cell)} is not valid, or not written like the file's others"
        if cell is None:
            return f"{quoted(cells['point'])} is not like POINT(41.9 12.5) or 41.9/12.5"
        if self.axes:
            names = ("longitude", "latitude") if self.axes.geographic else ("x", "y")
            name = names[role == self.axes.north]
        if not np.isfinite(numbers(pl.Series([cell]), self.mark)[0]):
            return f"the {name} {quoted(cell)} is not a number like 12{self.mark}5"
        hint = " (if the columns are swapped, use --columns)" if name == "latitude" else ""
        return f"the {name} {quoted(cell)} is out of range{hint}"
