"""Tables and their cells as plain text, which each output then escapes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from omora_gym.evaluation.results.comparison import Difference
from omora_gym.evaluation.results.figures import FIGURES, PART_PREFIX
from omora_gym.evaluation.results.intervals import Interval
from omora_gym.evaluation.results.result import Result
from omora_gym.support.progress import printable

FLAGGED = "*"  # after a figure that is over the delay budget or over a limit
AWAY = "\N{DAGGER}"  # after an agent whose policy or constants are from another scenario
MARKS = FLAGGED + AWAY

Format = Callable[[float], str]

_HEADINGS = {
    "service_cost": "cost",
    "cpu_cost": "CPU",
    "radio_cost": "radio",
    "migration_cost": "migration",
    "holding_cost": "holding",
    "drop_cost": "drop cost",
    "extra_cost": "parts' cost",
    "leftover_cost": "leftover",
    "delay_slots": "delay",
    "worst_delay_slots": "worst delay",
    "delay_p95_slots": "95% delay",
    "delay_p99_slots": "99% delay",
    "migrations": "migrations",
    "repaired_share": "repaired",
    "outage_share": "outage",
    "decision_s": "decision",
    "dropped_share": "dropped",
    "energy_per_task_j": "J a task",
    "server_load": "server load",
    "server_queue_bits": "server queue, bits",
    "held_tasks": "held tasks",
}


@dataclass(frozen=True)
class Table:
    """A titled table. The column `names` is aligned left, and the others right."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]  # what a reader needs to understand the table
    names: int
    remarks: list[str] = field(default_factory=list)  # how it was made; not for a paper's caption
    label: str = ""  # what a LaTeX document refers to it by
    best: frozenset[tuple[int, int]] = frozenset()  # the cells to print in bold, by row and column


def number(value: float) -> str:
    """A figure with at least three significant digits."""
    size = abs(value)
    if _needs_exponent(value):
        return f"{value:.2e}"
    if 0 < size < 0.1:
        return f"{value:#.3g}"
    return f"{value:.{3 if size < 10 else 2 if size < 100 else 1 if size < 1000 else 0}f}"


def column_format(values: Iterable[float | None]) -> Format:
    """One way to write a whole column: every number has an exponent, or none has."""
    if any(_needs_exponent(value) for value in values if value is not None):
        return "{:.2e}".format
    return number


def _needs_exponent(value: float) -> bool:
    return abs(value) >= 1e9 or 0 < abs(value) < 1e-4


def share(value: float) -> str:
    """A share as a percentage, in which a rare event does not round to none."""
    return f"{value:.2%}" if value == 0 or value >= 1e-4 else "<0.01%"


def duration(seconds: float) -> str:
    """A short time, in the unit that suits it."""
    scale, unit = (
        (1e6, "us") if seconds < 999.5e-6 else (1e3, "ms") if seconds < 0.9995 else (1, "s")
    )
    return f"{seconds * scale:.3g} {unit}"


def interval(bounds: Interval | None, show: Format = number) -> str:
    """An interval, or nothing."""
    return f"[{show(bounds[0])}, {show(bounds[1])}]" if bounds else ""


def against_limit(value: float, limit: float, show: Format = number) -> str:
    """A figure with enough digits to see which side of its limit it is on, and a mark if over."""
    over = value > limit
    if show is share or show is duration:
        return show(value) + FLAGGED * over
    texts = [show(value), *(f"{value:.{digits}g}" for digits in range(5, 18))]
    return next(text for text in texts if (float(text) > limit) == over) + FLAGGED * over


def difference(gap: Difference | None, as_share: bool = True, show: Format = number) -> list[str]:
    """A difference and its interval. They are percentages where a ratio has a meaning."""
    if gap is None:
        return ["", ""]
    if gap.relative is None or not as_share:
        return [show(gap.absolute), interval(gap.interval, show)]
    return [f"{_percent(gap.relative)}%", interval(gap.relative_interval, _percent)]


def _percent(share: float) -> str:
    return f"{100 * share:+.{0 if abs(share) >= 1 else 1 if abs(share) >= 0.001 else 2}f}"


def heading(figure: str) -> str:
    """A short name for a figure's column."""
    name = figure.removeprefix(PART_PREFIX)
    return _HEADINGS.get(name) or (FIGURES[name].label if figure in FIGURES else printable(name))


def figure_format(figure: str, values: Iterable[float | None]) -> Format:
    """How to write these values of one figure."""
    if figure.endswith(("_share", "server_load")):
        return share
    return duration if figure == "decision_s" else column_format(values)


def figure_value(result: Result, figure: str) -> float | None:
    """One of a result's figures, or None if it lacks it."""
    is_known = figure in ("score", *FIGURES) or figure.removeprefix(PART_PREFIX) in result.figures
    return result.value(figure) if is_known else None


def part_figures(results: Sequence[Result]) -> list[str]:
    """The figures of the parts that tables show. Result files and CSV tables hold them all."""
    names = dict.fromkeys(name for result in results for name in result.figures)
    counts = ("dropped_bits", "finished_tasks", "dropped_tasks")  # the dropped share covers these
    shown = [
        name
        for name in names
        if name not in counts and not (name.startswith("worst_") and name[6:] in names)
    ]
    return [PART_PREFIX + name for name in sorted(shown, key=lambda name: name not in _HEADINGS)]


def describe_seeds(seeds: Sequence[int]) -> str:
    """The seeds as `FIRST:END` if they are a range."""
    first, end = min(seeds), max(seeds) + 1
    if end - first == len(seeds):
        return f"seeds {first}:{end}"
    return f"{len(seeds)} scattered seeds from {first} to {end - 1}"


def describe_run(scenario_name: str, seeds: Sequence[int]) -> str:
    """The scenario and the seeds that were played."""
    episodes = f"{len(seeds)} episode{'s' * (len(seeds) > 1)}"
    return f"{printable(scenario_name)}: {episodes}, {describe_seeds(seeds)}"
