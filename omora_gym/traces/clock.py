"""From the columns that hold a file's time to seconds."""

from collections.abc import Callable, Iterable, Mapping
from itertools import chain

import numpy as np
import polars as pl

from omora_gym.traces import conventions, headers
from omora_gym.traces.conventions import Quantity
from omora_gym.traces.ledger import File, quoted
from omora_gym.traces.options import TIME_PARTS
from omora_gym.traces.recognition import Table
from omora_gym.traces.tables import Block
from omora_gym.traces.time_columns import ADDED_S, DAY_S, HOUR_S, is_time_of_day
from omora_gym.traces.values import UNIX_FROM_S, UNIX_TO_S, numbers, time_kind

_YEAR_S = 365.25 * DAY_S
_LONGEST_WITHOUT_UNIT_S = 10 * _YEAR_S
_MAX_LABELS = 30


class Clock:
    """A row's time is the sum of its `quantities`: any of date, day, hour, minute and time.

    A load with none has evenly spaced rows.
    """

    def __init__(
        self,
        file: File,
        table: Table,
        columns: Mapping[str, int],
        first: Block,
        again: Callable[[], Iterable[Block]],
    ) -> None:
        """`first` is a sample of the rows, and `again` reads them all."""
        self.file, self.table, self._again = file, table, again
        self.columns = {r: c for r, c in columns.items() if r in (*headers.TIME_ROLES, *TIME_PARTS)}
        self._has_time_of_day = "time" in columns and is_time_of_day(
            first.to_series(columns["time"])
        )
        self.quantities: dict[str, Quantity] = {}
        self._midnights, self._direction = np.empty(0, int), 1  # see `_find_midnights`
        self._rows_before, self._low, self._high = 0, np.inf, -np.inf

    def cells(self, block: Block) -> dict[str, pl.Series]:
        """The cells of each quantity. A date and its time of day are one text."""
        cells = {role: block.to_series(column) for role, column in self.columns.items()}
        if "month" in cells:
            cells["date"] = cells.pop("year") + "-" + cells.pop("month") + "-" + cells.pop("day")
        if "date" in cells and self._has_time_of_day:
            day = cells.pop("date").str.replace(r"[ T]00:00:00[.0]*$", "")
            cells["time"] = day + " " + cells["time"]
        elif "date" in cells:
            date = cells.pop("date").str.replace(r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3")
            cells["date" if "time" in cells else "time"] = date
        elif "frame" in cells:
            cells["time"] = cells["frame"]
        return cells

    def settle(self, cells: pl.DataFrame, units: Mapping[str, str], mark: str) -> None:
        """Find how each quantity is written, from the first `cells` and the `units` stated."""
        file, whole_s, self._mark = self.file, UNIX_TO_S, mark
        for role in (role for role in ("date", "time") if role in cells):
            if kind := time_kind(cells[role]):
                later = (self.cells(block)[role] for block in self._again())
                quantity = conventions.calendar(file, kind, chain([cells[role]], later))
                whole_s = DAY_S if kind[0] else whole_s
            elif role == "date":
                raise file.doubt(
                    f"{quoted(cells[role][0] or '')} is no date. "
                    "If the days are numbered, use --columns day=NAME"
                )
            else:
                quantity = conventions.counted_time(file, cells[role], mark, self._unit(units))
            self.quantities[role] = quantity._replace(role=role)
        for role in (role for role in ADDED_S if role in cells):
            self.quantities[role] = conventions.time_part(role, ADDED_S[role], whole_s, mark)
            whole_s = ADDED_S[role]

    def _unit(self, units: Mapping[str, str]) -> str:
        """A counted time's unit if the file states it, else its role."""
        options, role = self.file.options, headers.time_role(self.columns) or "date"
        if self.table.layout.name != "wide" or options.time_unit or options.frame_rate:
            return units.get(role, role)
        if len(self.columns) > 1:
            raise self.file.doubt(
                "it has a row for each day, and numbered columns. Say what they count with "
                "--time-unit h or --time-unit min, or how many make a second with --frame-rate RATE"
            )
        self.file.note("the numbered columns are read as minutes; --time-unit overrides")
        return "min"

    def settle_days(self, used: Mapping[str, int]) -> None:
        """If the times are times of day, find where they pass midnight. `used` has every role."""
        time = self.quantities.get("time")
        of_day = time.unit == "time of day" if time else "hour" in self.quantities
        if not of_day or "day" in {*self.columns, *self.file.options.columns}:
            return
        self.file.note("the times have no date, so they count from the start of the first day")
        if self.table.layout.name == "wide":
            return
        spare = [c for c in range(len(self.table.names)) if c not in used.values()][:_MAX_LABELS]
        labels = [pl.nth(column).hash() for column in spare]
        labels += [pl.nth(used["id"]).hash().alias("id")] if "id" in used else []
        blocks = []
        for block in self._again():
            cells = pl.DataFrame(self.cells(block))
            time_s = np.sum([quantity.read(cells) for quantity in self.quantities.values()], axis=0)
            blocks.append(block.select("line", *labels, time=pl.Series(time_s, nan_to_null=True)))
        self._find_midnights(pl.concat(blocks).drop_nulls())

    def _find_midnights(self, rows: pl.DataFrame) -> None:
        """Keep the lines that begin the next day, or the day before if the newest row is first.

        `rows` has the line, the time, any ids, and the spare columns under their numbers.
        """
        file, time_s = self.file, rows["time"].to_numpy()
        steps_s = np.diff(time_s)
        self._direction = 1 if np.sum(steps_s > 0) >= np.sum(steps_s < 0) else -1
        steps_s *= self._direction
        runs = {}  # for the columns that have each value in one run of rows: where they change
        for column in rows.drop("line", "time"):
            change = np.diff(column.to_numpy()) != 0
            if 0 < change.sum() == column.n_unique() - 1 < len(rows) / 2:
                runs[column.name] = change
        by_device = runs.pop("id", np.False_)
        restarts = (steps_s < -HOUR_S) & ~by_device
        if not 0 < restarts.sum() <= max(1, len(steps_s) / 4) or time_s.max() > DAY_S:
            return  # they are in order, in no order at all, or durations
        longest_s = max(HOUR_S, 2 * steps_s[steps_s < DAY_S / 2].max())
        passes = restarts & (steps_s + DAY_S <= longest_s)  # with no more than a usual step
        repeated = file.holds == "load" and rows["time"].n_unique() <= 0.75 * len(rows)
        if not passes.any() and not repeated:
            return
        series = [int(name) for name, change in runs.items() if np.array_equal(change, restarts)]
        lines = rows["line"].to_numpy()[1:]
        if series or by_device.any() or np.any(passes != restarts) or steps_s.max() >= DAY_S / 2:
            raise file.doubt(
                f"its times have no date, and start again at {file.row(lines[restarts][0])}. If a "
                f"column has the day's date or number, use {self.table.choices('day', series)}; "
                "if all rows are of one day, --columns day=none"
            )
        file.note("the times pass midnight, and the rows after it are read as the next day's")
        self._midnights = lines[passes]

    def check_unit(self, cells: pl.DataFrame) -> None:
        """Stop if the counted times so far do not fit the unit that their size suggested.

        Microseconds from the start of a recording soon become as large as Unix seconds.
        """
        time = self.quantities.get("time")
        if not (time and time.assumed_unit_s):
            return
        counts = numbers(cells["time"], self._mark)
        if not len(counts := counts[np.isfinite(counts)] * time.assumed_unit_s):
            return
        # The outer tenths are left out, as they may be bad rows.
        self._low = min(self._low, np.quantile(counts, 0.1, method="higher"))
        self._high = max(self._high, np.quantile(counts, 0.9, method="lower"))
        span_s = self._high - self._low
        if self._low < UNIX_FROM_S <= self._high or span_s > _LONGEST_WITHOUT_UNIT_S:
            raise self.file.doubt(
                f"its times have no unit, and read as {time.unit} they would span "
                f"{span_s / _YEAR_S:.2g} years or more. Give the unit with --time-unit us or "
                "--time-unit ms, or else ns or s"
            )

    def with_time(self, rows: pl.DataFrame, block: Block) -> pl.DataFrame:
        """A block's parsed rows, with one column `time` in place of the quantities."""
        if not self.quantities:
            return rows
        days = self._direction * np.searchsorted(self._midnights, block["line"], side="right")
        time_s = pl.sum_horizontal(*self.quantities, ignore_nulls=False) + days * DAY_S
        time_s += block.get_column("later_s", default=0)
        return rows.select(pl.exclude(*self.quantities), time=time_s)

    def number_rows(self, rows: pl.DataFrame, rows_per_s: float) -> pl.DataFrame:
        """The next rows of a load with no times, each one frame after the last."""
        frames = self._rows_before + np.arange(len(rows))
        self._rows_before += len(rows)
        return rows.with_columns(time=frames / rows_per_s)
