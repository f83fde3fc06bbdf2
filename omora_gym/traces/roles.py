"""A column gets a role only if its values fit as well as its name. Else the import stops."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Literal

import numpy as np
import polars as pl

from omora_gym.traces import headers
from omora_gym.traces.cleaning import GAP_RANGE_S, MAX_SPEED_MPS, is_jump
from omora_gym.traces.geometry import runs_onward, steps
from omora_gym.traces.ledger import File, MovingPointsError, UnrecognisedError, quoted
from omora_gym.traces.options import TIME_PARTS
from omora_gym.traces.recognition import Table
from omora_gym.traces.tables import Block
from omora_gym.traces.time_columns import ADDED_S, DAY_S, stamp_columns, time_columns
from omora_gym.traces.values import numbers

Blocks = Callable[[], Iterable[Block]]  # reads the whole file again

_NUMBER_AND_UNIT = r"^\W{0,3}\d[\d\s.,'\u2019]*([eE][-+]?\d+)?[^\d]{0,12}$"
_NUMBER_OR_CLOCK = r"^\s*\d+(:\d\d|h|\s*$|[.,]\d)"
_OF_A_TIME_PART = {"day": "day|date", "hour": "hour|hr", "minute": "minute|min"}
_OF_AN_ID = ".*id|index|no|status"
_OF_A_LABEL = f"|{_OF_AN_ID}|{headers.MOVER}|{headers.NO_DEVICE}"
# Points in order are a path if they lie closer than this, by the number of signs of being sites.
_STRIDE_M = (200.0, 40.0, 10.0)
_OF_A_PATH = "(speed|velocity|heading|v[xy]|seq|sample).*"
_OF_A_SITE = f"name|height|{headers.NO_DEVICE}"
_OF_A_DRIVE_TEST = f".*(rsr[pq]|rssi|si?nr).*|{headers.NO_DEVICE}"
_BLOCKS_FOR_A_REPEAT = 64
_MAX_GROUPINGS = 30


def named_columns(file: File, table: Table, block: Block) -> dict[str, int]:
    """The columns of the time, and of the position or the size."""
    position = headers.position_roles(table.found, file.options.columns)
    roles = [r for r in (("size",) if file.holds == "load" else position) if r in table.found]
    values = {role: table.only(file, role, table.found[role][0]) for role in roles}
    if file.holds in ("sites", "points"):
        return values
    return time_columns(file, table, block) | values


@dataclass(frozen=True)
class Sample:
    """The first good rows of a table, in order of time."""

    file: File
    table: Table
    used: dict[str, int]  # the columns of `named_columns`
    block: Block
    time_s: np.ndarray  # (N,)
    place_m: np.ndarray  # (N,), complex, roughly

    def cells(self, column: int) -> pl.Series:
        return self.block.to_series(column).fill_null("").str.normalize("NFKC")

    def groups(self, column: int | None) -> np.ndarray:
        """A number from 1 for each different value of a column. With none, all are one group."""
        if column is None:
            return np.ones(len(self.block), int)
        return self.cells(column).rank("dense").to_numpy()

    def spare(self, pattern: str = ".*") -> list[int]:
        """The columns without a role whose names fit."""
        keys = enumerate(map(headers.key, self.table.names))
        return [c for c, key in keys if c not in self.used.values() and re.fullmatch(pattern, key)]

    @cached_property
    def ids(self) -> list[int]:
        """The columns whose names could be a device's, from the best to the worst."""
        return [column for group in self.table.found.get("id", []) for column in group]

    def name(self, column: int) -> str:
        return quoted(self.table.names[column])

    @cached_property
    def stamps_s(self) -> dict[int, np.ndarray]:
        """The seconds of the spare columns that hold times."""
        return stamp_columns(self.table, self.block, self.spare())

    def check_series(self, dated: bool, alone: bool, again: Blocks) -> dict[str, int]:
        """Check a trace's or a load's roles against its values. Gives the column of ids, if any."""
        file, table, chosen = self.file, self.table, self.file.options.columns
        roles = [role for role in (*headers.TIME_ROLES, *TIME_PARTS) if role in self.used]
        if not roles and not (file.holds == "load" and file.options.frame_rate):
            hint, other = (
                table.choices("time", self.stamps_s),
                "If it lists sites, use --format sites or --sites",
            )
            if file.holds == "load":
                other = (
                    "If the rows are evenly spaced, give the rows a second with --frame-rate RATE"
                )
            raise UnrecognisedError(
                f"{file.path} has no known column of times. Use {hint}. {other}."
            )
        if not self.used:
            sizes = table.choices("size", self._spare_numbers(_NUMBER_AND_UNIT, labels_too=True))
            raise file.doubt(f"it has no times, and no column is known to hold sizes. Use {sizes}")
        guessed, device = len(self.block) > 0, None
        time_guessed = guessed and roles and not chosen.keys() & roles[:1]
        if time_guessed:
            self._check_time_is_whole(self.used[roles[0]], dated)
        if file.holds == "load":
            if guessed:
                self._check_size_column()
        elif (
            guessed
            and "id" not in chosen
            and (table.dialect.header_line or "id" not in table.found)
        ):
            device = self._device_column(alone, again)
        elif "id" in table.found:
            device = table.only(file, "id", table.found["id"][0])
        only_a_date = roles == ["date"] and not (self.time_s % DAY_S).any()
        if time_guessed and (only_a_date or not dated):
            self._check_times_agree(self.used[roles[0]], only_a_date, device)
        return {} if device is None else {"id": device}

    def _check_times_agree(self, column: int, only_a_date: bool, device: int | None) -> None:
        """A time that is only a count, a date or a time of day must span what the others do."""
        for other, other_s in self.stamps_s.items():
            grain_s = next((grain for grain in (DAY_S, 60) if not (other_s % grain).any()), 1)
            times = pl.DataFrame({"id": self.groups(device), "own": self.time_s, "other": other_s})
            falls = pl.col("other").diff().min().alias("falls") < 0
            spans = times.group_by("id").agg(pl.all().max() - pl.all().min(), falls)
            own_s, span_s, fallen = spans.filter(pl.col("other") > 0).drop("id").to_numpy().T
            apart = (2 * own_s + grain_s < span_s) | (2 * (span_s + grain_s) < own_s)
            wrong = apart | only_a_date if grain_s < DAY_S else apart | (fallen > 0)
            if 2 * wrong.sum() >= len(wrong) > 0:
                better = [other] if grain_s < DAY_S and other_s.min() > DAY_S else []
                options = self.table.choices("time", better)
                raise self.file.doubt(
                    f"the times in {self.name(column)} do not agree with those in "
                    f"{self.name(other)}. Say which to read with {options}"
                )

    def _check_time_is_whole(self, column: int, dated: bool) -> None:
        """Ask if a spare column could be another part of the time, as minutes beside seconds."""
        chosen, spelling = self.file.options.columns, self.table.spelling
        parts = {role: c for role, c in self._named_parts().items() if role not in chosen}
        others = list(parts.values())
        options = [",".join(f"{role}={spelling(other)}" for role, other in parts.items())]
        if not parts and self.file.holds == "load" and not chosen.keys() & TIME_PARTS:
            others = self._numbering_rows_of_one_time()[:1]
            roles = ("hour", "minute") if dated else ADDED_S
            options = [f"{role}={spelling(other)}" for role in roles for other in others]
        if others:
            raise self.file.doubt(
                f"{self.name(column)} and {self.name(others[0])} may each hold a part of the time. "
                f"To join them, use --columns {' or --columns '.join(options)}; to read one "
                f"column alone, {self.table.choices('time', [column])}"
            )

    def _named_parts(self) -> dict[str, int]:
        """The spare columns named for a unit longer than the times, which start again in each."""
        parts, lines = {}, self.block["line"]
        for role, pattern in _OF_A_TIME_PART.items():
            for column in self.spare(pattern) if self.time_s.max() < ADDED_S[role] else ():
                group = self.groups(column)
                in_step = np.count_nonzero(np.diff(group)) < group.max() and lines[0] < lines[-1]
                if group.max() > 1 and not in_step and column not in self.stamps_s:
                    parts[role] = column
        return parts

    def _numbering_rows_of_one_time(self) -> list[int]:
        """The spare columns whose values recur at each time, as the hours of several dates do."""
        rows = len(self.block)
        if len(np.unique(self.time_s)) > rows / 2:
            return []
        return [
            column
            for column in self._spare_numbers(_NUMBER_OR_CLOCK)
            if self.groups(column).max() <= 0.75 * rows
            and pl.DataFrame([self.time_s, self.groups(column)]).n_unique() == rows
        ]

    def _spare_numbers(self, pattern: str, labels_too: bool = False) -> list[int]:
        """The spare columns with cells that fit, apart from those named as labels."""
        labels = [] if labels_too else self.spare(_OF_A_LABEL)
        spare = (column for column in self.spare() if column not in labels)
        return [column for column in spare if self.cells(column).str.contains(pattern).any()]

    def _check_size_column(self) -> None:
        """Rows count as equal requests only if no other column could be their size."""
        if "size" in self.file.options.columns:
            return
        # Evenly spaced rows are hardly requests, so then a label's numbers may be the size too.
        steps_s = np.diff(np.unique(self.time_s))
        even = len(steps_s) != 1 and not np.ptp(steps_s.round(6) if len(steps_s) else 0)
        sizes = self._spare_numbers(_NUMBER_AND_UNIT, labels_too=even and "size" not in self.used)
        sizes = [c for c in sizes if c not in self.stamps_s and c not in self.spare(_OF_AN_ID)]
        if sizes and "size" in self.used:
            unused = ", ".join(map(self.name, sizes[:4]))
            self.file.note(f"the numbers in {unused} are not used; --columns size=NAME overrides")
        elif sizes:
            raise self.file.doubt(
                f"no column is known to hold sizes. Use {self.table.choices('size', sizes)}; or, "
                "if each row is one request, --columns size=none"
            )

    def clashes(self, column: int | None) -> float:
        """The share of points at whose time the same value of a column is elsewhere too."""
        place = {"x": self.place_m.real, "y": self.place_m.imag}
        points = pl.DataFrame({"id": self.groups(column), "time": self.time_s, **place})
        return 1 - points.n_unique(["id", "time"]) / points.n_unique()

    @cached_property
    def jumps(self) -> float:
        """The share of the steps from row to row that are too fast for a device."""
        too_fast = is_jump(abs(np.diff(self.place_m)), np.diff(self.time_s), MAX_SPEED_MPS)
        return too_fast.sum() / max(len(too_fast), 1)

    @cached_property
    def is_one_path(self) -> bool:
        """Whether all rows together could be one device's."""
        pauses = np.sum(np.diff(self.time_s) > GAP_RANGE_S[1]) / max(len(self.block) - 1, 1)
        return max(self.clashes(None), self.jumps, pauses) < 0.1

    def shortens_steps(self, column: int, factor: float = 3) -> bool:
        """Whether the steps among all rows are this much longer than among those of one value."""
        own_m, all_m = (abs(steps(self.place_m, self.groups(c))) for c in (column, None))
        return bool(2 * len(own_m) >= len(self.block) and 0 < factor * own_m.mean() < all_m.mean())

    def changes(self, column: int) -> Literal["at breaks", "on the way", None]:
        """Where a value changes, if the rows are one path. A serving cell does so on the way."""
        change = np.diff(self.groups(column)) != 0
        if not change.any() or not self.is_one_path:
            return None
        if change.all():  # as it does for devices that report in turn
            return None if self.shortens_steps(column, 2 / 3) else "on the way"
        strides = np.diff(self.time_s), abs(np.diff(self.place_m))
        breaks = any(np.median(step[change]) > 2 * step[~change].max() for step in strides)
        return "at breaks" if breaks else "on the way"

    def _device_column(self, alone: bool, again: Blocks) -> int | None:
        """The column of the devices' ids, or None if the table is one device's."""
        file, ranked, rows = self.file, self.table.found.get("id", []), len(self.block)
        weak = [c for c in self.ids if headers.is_weak_id(self.table.names[c])]
        vague = weak + (self.spare("id|node.*") if self.spare(_OF_A_DRIVE_TEST) else [])
        unique = [c for c in self.ids if self._differs_on_every_row(c, alone, again)]
        labels = [
            c for c in vague if self.groups(c).max() < rows and self.changes(c) == "on the way"
        ]
        fit = {*self.ids} - {*unique, *labels}
        # A column of types has each value in many places at once, and is the last resort.
        types = {c for c in fit if (len(fit) > 1 or c in weak) and self.clashes(c) >= 0.4}
        for pool in (fit - types, {c for c in types if c not in weak or self.shortens_steps(c)}):
            if best := next(filter(None, (sorted(pool & {*group}) for group in ranked)), None):
                return self.table.only(file, "id", best)
        if others := [
            column
            for column in self.spare(f"(?!{headers.NO_DEVICE}$).*")
            if self.shortens_steps(column) or (self.ids and self.changes(column) == "at breaks")
        ]:
            options = f"Use {self.table.choices('id', others)}, or id=none for one device"
            raise file.doubt(f"its rows seem to be of several devices, with no known id. {options}")
        ask = "column with --columns id=NAME; the name none stands for one device"
        if labels:
            raise file.doubt(
                f"the rows form one path, along which {self.name(labels[0])} changes. For one "
                "device, use --columns id=none; for several, name their column in its place"
            )
        if unique and not self.is_one_path:
            sparse = np.median(np.diff(np.unique(self.time_s))) > GAP_RANGE_S[1]
            raise file.doubt(
                f"{self.name(unique[0])} differs on every row, so it names no device, and the rows "
                f"are not one path. {'If they are sites, use --format sites. ' * int(sparse)}"
                f"Name the devices' {ask}"
            )
        # Times may repeat merely because they are coarse, if no column could tell devices apart.
        constant, clash = [c for c in types if self.groups(c).max() == 1], self.clashes(None) > 0.1
        suspect = self.spare() and not constant
        if (clash and (suspect or self.jumps > 0.25)) or (suspect and self.jumps > 0.5):
            raise file.doubt(
                f"times repeat or points jump, as for several devices. Name their {ask}"
            )
        if not constant:
            file.note("no column holds ids, so a file is a device; --columns id=NAME overrides")
        return min(constant, default=None)

    def _differs_on_every_row(self, column: int, alone: bool, again: Blocks) -> bool:
        """Not so for a snapshot of one moment, a large fleet's first rows, or one round of it."""
        cells = self.cells(column)
        if len(cells) < 3 or cells.n_unique() < len(cells) or not np.ptp(self.time_s):
            return False
        if not alone and np.any(np.diff(np.sort(numbers(cells))) != 1):
            return False
        later = islice(again(), 1, _BLOCKS_FOR_A_REPEAT)
        return not any(block.to_series(column).is_in(cells.implode()).any() for block in later)

    def check_sites(self) -> None:
        """Points that move in order are a trace, though no name says which column is its time."""
        if any(map(self._moves_in_order, [None, *self.spare()[:_MAX_GROUPINGS]])):
            options = f"{self.table.choices('time', self.stamps_s)}, and any --frame-rate"
            advice = "give it as one" if self.file.holds == "sites" else f"name its time: {options}"
            raise MovingPointsError(
                f"{self.file.path} is ambiguous: its points move in order. If it is a trace, "
                f"{advice}; if they are sites after all, use --format sites."
            )

    def _moves_in_order(self, column: int | None) -> bool:
        """Whether the rows that share a column's value follow each other like a device's points."""
        group = self.groups(column)
        step_m = steps(self.place_m, group)
        strides_m = abs(step_m[step_m != 0])
        if len(strides_m) < max(2, len(group) / 2):
            return False
        usual_m, onward = np.median(strides_m), runs_onward(step_m[step_m != 0])
        timed = any(
            0 < np.median(steps(s, group)) <= GAP_RANGE_S[1] for s in self.stamps_s.values()
        )
        even = np.median(abs(strides_m - usual_m)) <= usual_m / 50  # as planned sites are
        steady = np.quantile(strides_m, 1 if even else 0.98) < 3 * usual_m  # unlike a grid's rows
        if column is not None and column in self.ids:
            moves = onward or (steady and usual_m < _STRIDE_M[1])
            if headers.is_weak_id(self.table.names[column]):
                counts = (steps(numbers(self.cells(other)), group) for other in self.spare())
                return timed or (moves and any(all(count > 0) for count in counts))
            clocked = self.table.timed or any((s % DAY_S).any() for s in self.stamps_s.values())
            return clocked or moves or self.shortens_steps(column)
        if onward and (timed or self.spare(_OF_A_PATH)):
            return True
        away_m, short = abs(self.place_m - self.place_m[0]), len(strides_m) < 10
        wanders = not short and away_m.max() > 8 * usual_m
        if not steady or not (wanders or (onward and len(strides_m) >= 4)):
            return False
        if column is None:
            self.file.note("the points lie in order, as along a road; they are read as sites")
        signs = [
            self.file.holds == "sites" or bool(self.spare(_OF_A_SITE)),
            even or short or not onward or column is not None,
            even and (column is not None or away_m[-1] < 1.1 * usual_m),  # a grid's rows, or a ring
        ]
        return usual_m < _STRIDE_M[min(sum(signs), 2 if even or short else 1)]
