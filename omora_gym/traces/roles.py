"""A column gets a role only if its values fit as well as its name. Else the import stops."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import polars as pl

from omora_gym.traces import headers
from omora_gym.traces.cleaning import GAP_RANGE_S, JITTER_M, MAX_SPEED_MPS
from omora_gym.traces.conventions import usual_kind
from omora_gym.traces.geometry import steps_m
from omora_gym.traces.tables import Block
from omora_gym.traces.text import AmbiguousError, quoted
from omora_gym.traces.values import UNIX_FROM_S, moments, numbers

_DAY_S = 86400
_CLOCK_PARTS_S = {"minute": 60, "min": 60, "hour": 3600, "day|date": _DAY_S}
_STRIDE_M = 40.0  # sites lie farther apart than the points of a path
_OF_A_PATH = "(speed|velocity|heading|v[xy]|seq|sample).*"
_BLOCKS_FOR_A_REPEAT = 64
_MAX_GROUPINGS = 30


@dataclass(frozen=True)
class Sample:
    """The first good rows of a table, in order of time."""

    names: Sequence[str]
    block: Block
    spare: list[int]  # the columns that give neither the time nor the position
    time_s: np.ndarray  # (N,)
    position_m: np.ndarray  # (N, 2), roughly
    alone: bool  # whether the file is the whole trace

    def cells(self, column: int) -> pl.Series:
        return self.block.to_series(column).fill_null("").str.normalize("NFKC")

    def groups(self, column: int | None) -> np.ndarray:
        """A number from 1 for each different value of a column."""
        if column is None:
            return np.ones(len(self.block), int)
        return self.cells(column).rank("dense").to_numpy()

    def named(self, pattern: str) -> list[int]:
        return [c for c in self.spare if re.fullmatch(pattern, headers.key(self.names[c]))]

    @cached_property
    def stamps_s(self) -> dict[int, np.ndarray]:
        """The spare columns that hold dates, times of day or, by name and size, Unix time."""
        found = {}
        for column in self.named(".*(time|epoch|unix|stamp).*|.*edat"):
            counts = numbers(self.cells(column))
            if np.all(counts >= UNIX_FROM_S):
                found[column] = counts / 1000 ** (np.log10(counts[0] / UNIX_FROM_S) // 3)
        for column in self.spare:
            if re.search(r"\d[-/.年]\d\d?[-/.月]\d|\d:\d\d", self.block[0, column] or ""):
                readings = [moments(self.cells(column), order)[0] for order in (True, False)]
                if whole := [seconds for seconds in readings if np.isfinite(seconds).all()]:
                    found[column] = min(whole, key=np.ptp)
        return found

    def clashes(self, column: int | None) -> float:
        """The share of points at whose time the same value of a column is elsewhere too."""
        points = pl.DataFrame([self.groups(column), self.time_s, *self.position_m.T], orient="col")
        return 1 - points.n_unique(points.columns[:2]) / points.n_unique()

    def jumps(self) -> float:
        """The share of the steps from row to row that are too fast for a device."""
        step_m = steps_m(self.position_m, self.groups(None))
        return np.sum(step_m > MAX_SPEED_MPS * np.diff(self.time_s) + JITTER_M) / max(
            len(step_m), 1
        )

    def is_one_path(self) -> bool:
        """Whether all rows together could be one device's."""
        pauses = float(np.mean(np.diff(self.time_s) > GAP_RANGE_S[1]))
        return max(self.clashes(None), self.jumps(), pauses) < 0.1

    def changes_on_the_way(self, column: int) -> bool:
        """Whether a column's value changes in mid-stride, as a serving cell's does."""
        change = np.diff(self.groups(column)) != 0
        if change.all() or not change.any() or not self.is_one_path():
            return False
        steps = np.diff(self.time_s), steps_m(self.position_m, self.groups(None))
        return all(np.median(step[change]) <= 2 * step[~change].max() for step in steps)

    def separates_paths(self, column: int) -> bool:
        """Whether the steps are much shorter among the rows of one value than among all."""
        own_m, all_m = (steps_m(self.position_m, self.groups(c)) for c in (column, None))
        return 2 * len(own_m) >= len(self.block) and 0 < 3 * own_m.mean() < all_m.mean()


def choices(role: str, columns: Iterable[int], names: Sequence[str]) -> str:
    """The options that give a role to one of these columns."""
    keys = list(map(headers.key, names))
    shown = [
        names[c]
        if re.fullmatch(r"[A-Za-z][\w.-]*", names[c]) and keys.count(keys[c]) == 1
        else c + 1
        for c in islice(columns, 4)
    ]
    return " or ".join(f"--columns {role}={name}" for name in shown or ["NAME"])


def only_column(role: str, columns: Sequence[int], names: Sequence[str]) -> int:
    if len(columns) > 1:
        listed = " and ".join(quoted(names[column]) for column in columns[:4])
        options = choices(role, columns, names)
        raise AmbiguousError(f"the columns {listed} could each be the {role}. Choose: {options}.")
    return columns[0]


def time_columns(
    named: Callable[[str], dict[str, int]], block: Block, framed: bool
) -> dict[str, int]:
    """Of the columns with names like time, date and frame, those that give the time."""
    if framed and named("frame"):
        return named("frame")
    time, date = named("time"), named("date")
    if date:  # and not, say, the day of the month
        cells = block.to_series(date["date"])
        is_count = cells.str.contains(r"^\s*(\d{5}|\d{8,})([.,]\d*)?\s*$").any()  # days or seconds
        date = date if is_count or usual_kind(cells) else {}
    if time and date:
        cells = block.to_series(time["time"])
        kind, compact = usual_kind(cells), cells.str.contains(r"^[0-2]\d([0-5]\d){2}$").all()
        return date | time if compact or (kind and not kind[0]) else time
    return time or date or named("frame")


def check_time(sample: Sample, column: int, only_a_date: bool, device: int | None) -> None:
    """A time that is only a count, a date or a time of day must agree with the other times."""
    name, group = quoted(sample.names[column]), sample.groups(device)
    for other, other_s in sample.stamps_s.items():
        grain_s = next((grain for grain in (_DAY_S, 60) if not (other_s % grain).any()), 1)
        times = pl.DataFrame({"group": group, "own": sample.time_s, "other": other_s})
        falls = pl.col("other").diff().min().alias("falls") < 0
        spans = times.group_by("group").agg(pl.all().max() - pl.all().min(), falls)
        own_s, span_s, fallen = spans.filter(pl.col("other") > 0).drop("group").to_numpy().T
        apart = (2 * own_s + grain_s < span_s) | (2 * (span_s + grain_s) < own_s)
        wrong = apart | only_a_date if grain_s < _DAY_S else apart | (fallen > 0)
        if 2 * wrong.sum() >= len(wrong) > 0:
            better = [other] if grain_s < _DAY_S and other_s.min() > _DAY_S else []
            raise AmbiguousError(
                f"the times in {name} do not agree with those in {quoted(sample.names[other])}. "
                f"Say which to read with {choices('time', better, sample.names)}."
            )


def check_time_is_whole(sample: Sample, column: int) -> None:
    """Seconds beside a column of minutes are only a part of the time."""
    name = quoted(sample.names[column])
    for part, part_s in _CLOCK_PARTS_S.items():
        for other in sample.named(part):
            group, lines = sample.groups(other), sample.block["line"]
            in_step = np.count_nonzero(np.diff(group)) < group.max() and lines[0] < lines[-1]
            follows = in_step or group.max() == 1
            if sample.time_s.max() < part_s and not follows and other not in sample.stamps_s:
                raise AmbiguousError(
                    f"{name} and {quoted(sample.names[other])} each hold a part of the time. Join "
                    "them in one column, or name one that holds all of it: --columns time=NAME."
                )


def device_column(
    sample: Sample, ranked: list[list[int]], blocks: Callable[[], Iterable[Block]]
) -> int | None:
    """The column of the devices' ids, or None if the table is one device's."""
    names, cells = sample.names, sample.named(headers.NO_DEVICE)
    unique = [c for group in ranked for c in group if _differs_on_every_row(sample, c, blocks)]
    ranked = [[column for column in group if column not in cells + unique] for group in ranked]
    if sum(map(len, ranked)) > 1:  # a column of types has each value in many places at once
        ranked = [[c for c in group if sample.clashes(c) < 0.4] for group in ranked] + ranked
    if columns := next(filter(None, ranked), None):
        column = only_column("id", columns, names)
        weak = headers.is_weak_id(names[column]) or (cells and column in sample.named("node.*"))
        if weak and sample.changes_on_the_way(column):
            raise AmbiguousError(
                f"the rows form one path, along which {quoted(names[column])} changes. For one "
                f"device, use --columns id=none; for several, {choices('id', [column], names)}."
            )
        if not weak or sample.clashes(column) < 0.4 or sample.separates_paths(column):
            return column
    if others := [c for c in sample.spare if c not in cells and sample.separates_paths(c)]:
        options = choices("id", others, names)
        raise AmbiguousError(f"its rows are of several devices, with no known id. Use {options}.")
    if unique and not sample.is_one_path():
        sparse = np.median(np.diff(np.unique(sample.time_s))) > GAP_RANGE_S[1]
        raise AmbiguousError(
            f"{quoted(names[unique[0]])} differs on every row, so it names no device, and the rows "
            f"are not one path. {'If they are sites, use --format sites. ' * int(sparse)}"
            "Name the column of the devices with --columns id=NAME."
        )
    if sample.spare and (sample.clashes(None) > 0.1 or sample.jumps() > 0.5):
        raise AmbiguousError(
            "times repeat or points jump, as for several devices, but no id is known. "
            "Name its column with --columns id=NAME; the name none stands for one device."
        )
    return None


def _differs_on_every_row(
    sample: Sample, column: int, blocks: Callable[[], Iterable[Block]]
) -> bool:
    """Not so for a snapshot of one moment, the first rows of a large fleet, or a round of it."""
    cells = sample.cells(column)
    if len(cells) < 3 or cells.n_unique() < len(cells) or not np.ptp(sample.time_s):
        return False
    if not sample.alone and np.any(np.diff(np.sort(numbers(cells))) != 1):
        return False
    later = islice(blocks(), 1, _BLOCKS_FOR_A_REPEAT)
    return not any(block.to_series(column).is_in(cells.implode()).any() for block in later)


def check_sites(sample: Sample, ranked: list[list[int]], as_sites: bool) -> None:
    """Points that move in order are a trace, though no name says which column is its time."""
    ids = {column for group in ranked for column in group} - {*sample.named(headers.NO_DEVICE)}
    if any(_moves_in_order(sample, c, c in ids) for c in [None, *sample.spare[:_MAX_GROUPINGS]]):
        time = f"name its time with {choices('time', sample.stamps_s, sample.names)}"
        raise AmbiguousError(
            f"its points move in order. "
            f"If it is a trace, {'give it as one' if as_sites else time}; "
            "if they are sites after all, use --format sites."
        )


def _moves_in_order(sample: Sample, column: int | None, is_id: bool) -> bool:
    """Whether the rows that share a column's value follow each other like a device's points."""
    group = sample.groups(column)
    order = np.argsort(group, kind="stable")
    own = np.diff(group[order]) == 0
    step_m = np.diff(sample.position_m[order], axis=0) * own[:, None]
    strides_m = np.hypot(*step_m[step_m.any(axis=1)].T)
    if len(strides_m) < max(2, len(group) / 2):
        return False
    turns = np.sum(step_m[1:] * step_m[:-1], axis=1)[own[1:] & own[:-1]]
    onward = np.sum(turns > 0) > 4 * np.sum(turns <= 0)
    usual_m = np.median(strides_m)
    short = usual_m < _STRIDE_M and np.quantile(strides_m, 0.98) < 3 * usual_m
    paces_s = [np.median(np.diff(times[order])[own]) for times in sample.stamps_s.values()]
    timed = any(0 < pace_s <= GAP_RANGE_S[1] for pace_s in paces_s)
    if is_id:
        counters = (
            numbers(sample.cells(other))[order] for other in sample.spare if other != column
        )
        return timed or ((onward or short) and any(all(np.diff(n)[own] > 0) for n in counters))
    if onward and (timed or sample.named(_OF_A_PATH)):
        return True
    # Planned sites are in order too, but evenly spaced.
    wanders = len(strides_m) >= 10 and np.ptp(sample.position_m, axis=0).max() > 8 * usual_m
    return short and wanders and np.median(abs(strides_m - usual_m)) > usual_m / 50


def check_requests(sample: Sample) -> None:
    """Rows count as equal requests only if no other column could be their size."""
    labels = sample.named(f"|.*id|index|no|status|{headers.NO_DEVICE}")
    counts = (c for c in sample.spare if sample.cells(c).str.contains(r"^[\d\s.,eE+]+$").any())
    if sizes := [column for column in counts if column not in labels]:
        raise AmbiguousError(
            f"no column is known to hold sizes. Use {choices('size', sizes, sample.names)}; or, if "
            "each row is one request, --columns size=none."
        )
