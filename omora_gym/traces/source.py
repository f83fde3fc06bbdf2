"""One file as a stream of checked rows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from omora_gym.support.errors import InputError
from omora_gym.traces import conventions, headers, roles
from omora_gym.traces.clock import Clock
from omora_gym.traces.conventions import Quantity
from omora_gym.traces.ledger import EmptyFileError, File, Ledger, quoted
from omora_gym.traces.recognition import recognise
from omora_gym.traces.tables import Block
from omora_gym.traces.values import numbers, split_unit

_SAMPLE_ROWS = 2048
_METRES_PER_DEGREE = 111e3
_PART = r"([^\s/;()\[\]]+?)"
_POINT = rf"(?i)^\s*(?:POINT)?\s*[(\[]?\s*{_PART}(?:\s*[/;]\s*|,?\s+|,){_PART}\s*[)\]]?\s*$"


class Source:
    """A file whose columns and conventions have been settled from its first rows."""

    def __init__(self, file: File, alone: bool = True) -> None:
        """It is `alone` if no other file is a part of the same trace."""
        self.file, self.table = file, recognise(file)
        table, self.layout = self.table, self.table.layout
        timed = file.holds in ("trace", "load")
        if table.timed and not timed and not (self.layout.guessed and table.dialect.header_line):
            raise InputError(
                f"{file.path} is a trace ({self.layout.name}), not sites. Use --trace."
            )
        blocks = table.blocks(file)
        if (first := next(blocks, None)) is None:
            raise EmptyFileError(f"{file.path} has no rows of data.{file.ledger.first_bad_row()}")
        self._blocks = chain([first], blocks)
        self.columns = roles.named_columns(file, table, first)
        first = self._first_filled(first)
        self._clock = Clock(file, table, self.columns, first.head(_SAMPLE_ROWS), self._again)
        self._settle_conventions(self._cells(first.head(_SAMPLE_ROWS)))
        self.geographic = "lat" in self.quantities
        self.dated = any(quantity.dated for quantity in self.quantities.values())
        if timed:
            ids = self._sample(first).check_series(self.dated, alone, self._again)
            self.columns = ids | self.columns
            self._clock.settle_days(self.columns)
        elif self.layout.guessed and file.options.format != "sites":
            self._sample(first).check_sites()

    def _first_filled(self, first: Block) -> Block:
        """The first rows with something in each column used. Empty cells show no convention."""
        used = (pl.nth(column).str.strip_chars() != "" for column in self.columns.values())
        is_filled = pl.all_horizontal(True, *used)
        found = (block.filter(is_filled) for block in chain([first], self._again()))
        return next(filter(len, found), first)

    def _settle_conventions(self, cells: pl.DataFrame) -> None:
        file, layout = self.file, self.layout
        stated = {role: self.table.units.get(column) for role, column in self.columns.items()}
        units = {**layout.units, **{role: unit for role, unit in stated.items() if unit}}
        self.mark = mark = conventions.decimal_mark(file, cells, self.table.dialect.delimiter)
        self.quantities: dict[str, Quantity] = {}
        if "size" in cells:
            self.quantities["size"] = conventions.size(cells["size"], mark)
        elif file.holds != "load":
            order = layout.axis_order if file.options.format else None
            if "point" in cells:
                name = self.table.names[self.columns["point"]]
                order = headers.axis_order(name) or layout.axis_order
            self.quantities = conventions.axes(file, cells, mark, units, order)
        self._clock.settle(cells, units, mark)
        self.quantities |= self._clock.quantities

    def _sample(self, block: Block) -> roles.Sample:
        """Empty for a layout whose roles are known."""
        block = block if self.layout.guessed else block.clear()
        rows = block.select("line")
        if len(block) and self.quantities:
            rows = self._clock.with_time(self._parse(self._cells(block)), block)
        rows = rows.with_row_index().drop_nulls()
        rows = rows.sort("time", maintain_order=True) if "time" in rows else rows
        east, north, time_s = (
            rows[name].to_numpy() if name in rows else np.zeros(len(rows))
            for name in (("lon", "lat", "time") if self.geographic else ("x", "y", "time"))
        )
        place_m = east + 1j * north
        if self.geographic:
            place_m = (east * np.cos(np.radians(north[:1])) + 1j * north) * _METRES_PER_DEGREE
        return roles.Sample(
            self.file, self.table, self.columns, block[rows["index"]], time_s, place_m
        )

    def account(self) -> dict[str, Any]:
        """For a report: which column was read as what, and what was dropped or assumed."""
        names = {role: self.table.names[column] for role, column in self.columns.items()}
        if point := names.pop("point", None):
            names |= {part: f"{part} number of {point}" for part in ("first", "second")}
        read_as = {quantity.role: name for name, quantity in self.quantities.items()}
        ledger = self.file.ledger
        return {
            "columns": {read_as.get(role, role): name for role, name in names.items()},
            "units": {name: quantity.unit for name, quantity in self.quantities.items()},
            "dropped": [
                {"reason": reason, "count": count, "first": ledger.places[reason]}
                for reason, count in ledger.counts.items()
            ],
            "notes": list(ledger.notes.values()),
        }

    def batches(self) -> Iterator[pl.DataFrame]:
        """The good rows: east and north, or a size; then `id`, and `time` if there is one."""
        path = self.file.path.absolute()
        of_a_user = self.layout.name == "geolife" and path.parent.name.lower() == "trajectory"
        device = pl.lit(ascii(str(path.parent if of_a_user else path)))
        rate = self.file.options.frame_rate
        for block in self._blocks:
            cells = self._cells(block)
            self._clock.check_unit(cells)
            ids = cells["id"].str.strip_chars().replace("", None) if "id" in cells else device
            rows = self._parse(cells).with_columns(id=ids)
            for row in rows.select(pl.arg_where(pl.any_horizontal(pl.all().is_null()))).to_series():
                name = rows.columns[rows.row(row).index(None)]
                self.file.bad_row(block["line"][row], self._fault(block.row(row), cells[row], name))
            rows = self._clock.with_time(rows, block)
            if self.file.holds == "load" and "time" not in rows and rate:
                rows = self._clock.number_rows(rows, rate)
            rows = rows.drop_nulls()
            if block.to_series(len(self.table.names) - 1).has_nulls() and len(rows) == len(block):
                self.file.note("some rows end early, after the columns used")
            yield rows

    def _again(self) -> Iterator[Block]:
        """The file's blocks from the start, with nothing entered in the ledger."""
        options = replace(self.file.options, skip_bad_rows=True)
        yield from self.table.blocks(replace(self.file, options=options, ledger=Ledger()))

    def _cells(self, block: Block) -> pl.DataFrame:
        """A column for each role, and two for a point."""
        timed = self._clock.columns
        cells = {role: block.to_series(c) for role, c in self.columns.items() if role not in timed}
        if "point" in cells:
            parts = cells["point"].str.extract_groups(_POINT)
            cells["first"], cells["second"] = parts.struct.unnest()
        return pl.DataFrame(cells | self._clock.cells(block))

    def _parse(self, cells: pl.DataFrame) -> pl.DataFrame:
        values = {name: quantity.read(cells) for name, quantity in self.quantities.items()}
        return pl.DataFrame(values, nan_to_null=True)

    def _fault(self, row: tuple[str | None, ...], cells: pl.DataFrame, name: str) -> str:
        if any(row[column] is None for column in self.columns.values()):
            return f"it has {row.index(None)} cells where {len(self.table.names)} are expected"
        if name == "id":
            return "the id is empty"
        cell = cells[self.quantities[name].role]
        if cell.has_nulls():
            return f"{quoted(cells['point'][0])} is not like POINT(41.9 12.5) or 41.9/12.5"
        what = f"the { {'lon': 'longitude', 'lat': 'latitude'}.get(name, name) } {quoted(cell[0])}"
        if name in ("time", "date"):
            return f"{what} is not valid, or not written like the file's others"
        if name == "size" and np.isnan(self.quantities[name].parse(cell)[0]):
            digits = split_unit(cell)[0]
            if np.isfinite(numbers(digits, self.mark)[0]):
                return f"{what} is not in the unit of the file's others"
        if not np.isfinite(numbers(split_unit(cell)[0] if name == "size" else cell, self.mark)[0]):
            return f"{what} is not a number like 12{self.mark}5"
        hint = " (if the columns are swapped, use --columns)" if name == "lat" else ""
        return f"{what} is out of range{hint}"
