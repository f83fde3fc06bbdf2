"""One file as a stream of checked positions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.traces import conventions
from omora_gym.traces.layouts import Layout
from omora_gym.traces.ledger import Ledger
from omora_gym.traces.numbers import parse_numbers
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.rows import BadRow, Block, table_blocks
from omora_gym.traces.sumo import xml_blocks
from omora_gym.traces.text import EmptyFileError, quoted

MAX_COORDINATE_M = 1e8


@dataclass(frozen=True)
class Batch:
    """Good rows. For sites, `names` is empty and `time_s` is zero."""

    names: Sequence[str]
    time_s: np.ndarray  # (N,)
    position: np.ndarray  # (N, 2): longitude and latitude, or metres east and north


class Source:
    """A file whose conventions have been settled from its first rows."""

    def __init__(self, path: Path, layout: Layout, options: ReadOptions, ledger: Ledger) -> None:
        self.path, self.layout, self.options, self.ledger = path, layout, options, ledger
        first = next(self._preview(), None)
        if first is None:
            for _ in self._blocks(ledger, self._bad_row):
                pass
            raise EmptyFileError(f"{path} has no rows of data.")
        try:
            self.mark = conventions.settle_decimal_mark(first, layout, options, self._note)
            self.axes = conventions.settle_axes(first, layout, options, self.mark)
            self.clock = None
            if layout.timed:
                self.clock = conventions.settle_clock(
                    first, self._preview, layout, options, self.mark, self._note
                )
                self._check_one_device(first, self.clock)
        except conventions.AmbiguousError as error:
            raise InputError(f"{path} is ambiguous: {error}") from None
        ledger.drop("lines of titles or units above the data", layout.title_lines, str(path))

    def describe_columns(self) -> dict[str, str]:
        """The column that was read for each role, by its name or else its number."""
        if self.layout.format.startswith("sumo"):
            return {}
        header, columns = self.layout.header, self.layout.columns
        names = {role: header[i] if header else f"column {i + 1}" for role, i in columns.items()}
        if point := names.pop("point", None):
            names |= {part: f"{part} number of {point}" for part in ("first", "second")}
        east, north = ("lon", "lat") if self.axes.geographic else ("x", "y")
        roles = {self.axes.east: east, self.axes.north: north}
        return {roles.get(role, role): name for role, name in names.items()}

    def batches(self) -> Iterator[Batch]:
        for block in self._blocks(self.ledger, self._bad_row):
            roles = (self.axes.east, self.axes.north)
            position = np.column_stack([parse_numbers(block.cells[r], self.mark) for r in roles])
            limit = (180, 90) if self.axes.geographic else (MAX_COORDINATE_M,) * 2
            if self.axes.geographic:  # some sources count longitude from 0 to 360
                position[(position[:, 0] > 180) & (position[:, 0] <= 360), 0] -= 360
            faults = {role: ~(abs(position[:, i]) <= limit[i]) for i, role in enumerate(roles)}
            names: list[str] = []
            time_s = np.zeros(len(position))
            if self.clock:
                time_s = self.clock.seconds(block, self.mark)
                faults["time"] = np.isnan(time_s)
                if "id" in block.cells:
                    names = list(map(str.strip, block.cells["id"]))
                else:
                    names = [self._device_of_file()] * len(position)
                if "" in names:
                    faults["id"] = np.array([not name for name in names])
            good = ~np.any(list(faults.values()), axis=0)
            for row in np.flatnonzero(~good).tolist():
                role = next(role for role, faulty in faults.items() if faulty[row])
                self._bad_row(block.lines[row], self._fault(block, role, row))
            names = list(compress(names, good.tolist()))
            yield Batch(names, time_s[good], position[good] * self.axes.factors)

    def _blocks(self, ledger: Ledger, bad_row: BadRow) -> Iterator[Block]:
        if self.layout.format == "sumo-xml":
            return xml_blocks(self.path, ledger)
        return table_blocks(self.path, self.layout, ledger, bad_row)

    def _preview(self) -> Iterator[Block]:
        return self._blocks(Ledger(), lambda line, problem: None)

    def _note(self, remark: str) -> None:
        self.ledger.note(remark, str(self.path))

    def _bad_row(self, line: int, problem: str) -> None:
        message = f"{self.path}, line {line}: {problem}"
        if not self.options.skip_bad_rows:
            raise InputError(f"{message}. Correct it, or use --skip-bad-rows.")
        self.ledger.drop("bad rows", place=message)

    def _fault(self, block: Block, role: str, row: int) -> str:
        if role == "id":
            return "the id is empty"
        if role == "time" and self.clock:
            cell = self.clock.cells(Block(block.lines, _one_row(block, row)))[0]
            return f"the time {quoted(cell)} is not valid, or not written like the file's others"
        cell = block.cells[role][row]
        if not cell and "point" in block.cells:
            return f"{quoted(block.cells['point'][row])} is not like POINT(41.9 12.5)"
        names = ("longitude", "latitude") if self.axes.geographic else ("x", "y")
        name = names[role == self.axes.north]
        if not np.isfinite(parse_numbers([cell], self.mark)[0]):
            return f"the {name} {quoted(cell)} is not a number like 12{self.mark}5"
        hint = f" (if the columns are swapped, use {self.options.columns_flag})"
        return f"the {name} {quoted(cell)} is out of range{hint if name == 'latitude' else ''}"

    def _device_of_file(self) -> str:
        path = self.path.absolute()
        in_user_folder = path.parent.name.lower() == "trajectory"
        return str(path.parent if self.layout.format == "geolife" and in_user_folder else path)

    def _check_one_device(self, block: Block, clock: conventions.Clock) -> None:
        """A table without ids is one device, unless an unknown column might hold the ids."""
        if "id" in block.cells or self.layout.format != "csv":
            return
        times = clock.cells(block)
        if self.layout.width > len(self.layout.columns) and len(set(times)) < 0.9 * len(times):
            raise conventions.AmbiguousError(
                "times repeat, as for several devices, but no column is known to hold their ids. "
                "Name it with --columns id=NAME."
            )
        self._note(
            "there is no column of ids, so each file is one device; --columns id=NAME overrides"
        )


def _one_row(block: Block, row: int) -> dict[str, Sequence[str]]:
    return {role: cells[row : row + 1] for role, cells in block.cells.items()}
