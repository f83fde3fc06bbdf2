"""A board in words and rounded numbers, as plain text that each output then escapes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from omora_gym.evaluation.results.intervals import Interval
from omora_gym.evaluation.results.result import Result
from omora_gym.support.progress import printable
from omora_gym.version import __version__
from omora_train.leaderboard.board import REFERENCE, Board, Row

OVER_BUDGET = "*"
BOUND_NAME = "lower bound"
DISTANCE_NAME = "left to win"


@dataclass(frozen=True)
class Table:
    """A titled table with notes. The column `names` is aligned left, and the others right."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]
    names: int


def number(value: float) -> str:
    """A figure with at least three significant digits."""
    if abs(value) >= 1e6 or 0 < abs(value) < 0.1:
        return f"{value:#.3g}"
    return f"{value:.3f}" if abs(value) < 10 else f"{value:.{2 if abs(value) < 100 else 1}f}"


def share(value: float) -> str:
    """A share as a percentage, in which a rare event does not round to none."""
    return f"{value:.2%}" if value == 0 or value >= 1e-4 else "<0.01%"


def duration(seconds: float) -> str:
    """A short time, in the unit that suits it."""
    scale, unit = (
        (1e6, "us") if seconds < 999.5e-6 else (1e3, "ms") if seconds < 0.9995 else (1, "s")
    )
    return f"{seconds * scale:.3g} {unit}"


def interval(bounds: Interval | None) -> str:
    """An interval, or nothing."""
    return f"[{number(bounds[0])}, {number(bounds[1])}]" if bounds else ""


def delay(delay_slots: float, budget_slots: float) -> str:
    """A delay, with as many digits as it takes to show which side of the budget it is on."""
    over = delay_slots > budget_slots
    texts = [number(delay_slots), *(f"{delay_slots:.{digits}g}" for digits in range(5, 18))]
    return next(text for text in texts if (float(text) > budget_slots) == over)


def part_figures(results: Sequence[Result]) -> dict[str, tuple[str, Callable[[float], str]]]:
    """The label and the format of each figure that the parts gave, the built-in ones first."""
    known: dict[str, tuple[str, Callable[[float], str]]] = {
        "server_load": ("server load", share),
        "server_queue_bits": ("server queue, bits", number),
        "dropped_share": ("dropped", share),
        "drop_cost": ("drop cost", number),
        "extra_cost": ("parts' cost", number),
    }
    names = dict.fromkeys(name for r in results for name in r.figures if name != "dropped_bits")
    ordered = [*(name for name in known if name in names), *names]
    return {name: known.get(name, (printable(name), number)) for name in ordered}


def blind_notes(results: dict[str, Result]) -> list[str]:
    """Which agents' solvers ignore which of the scenario's parts."""
    agents: dict[str, list[str]] = {}
    for name, result in results.items():
        if isinstance(kinds := result.settings.get("blind_to"), list):
            agents.setdefault(", ".join(map(str, kinds)), []).append(name)
    return [printable(f"Blind to {kinds}: {', '.join(names)}.") for kinds, names in agents.items()]


def describe_seeds(seeds: Sequence[int]) -> str:
    """The seeds as `FIRST:END` if they are a range."""
    first, end = min(seeds), max(seeds) + 1
    if end - first == len(seeds):
        return f"seeds {first}:{end}"
    return f"{len(seeds)} scattered seeds from {first} to {end - 1}"


def describe_run(scenario_name: str, seeds: Sequence[int]) -> str:
    """What was played."""
    episodes = f"{len(seeds)} episode{'s' * (len(seeds) > 1)}"
    return f"{printable(scenario_name)}: {episodes}, {describe_seeds(seeds)}"


def over_budget_note(budget_slots: float) -> str:
    """What the mark means."""
    budget = f"the delay budget of {budget_slots:g} slots"
    return f"{OVER_BUDGET} Over {budget}; the score includes the penalty."


def fallback_note(result: Result) -> str:
    """How often an agent's solver failed."""
    return printable(f"Solver failures that {result.agent} fell back from: {result.fallbacks}.")


def tables(boards: Sequence[Board]) -> list[Table]:
    """The ranking of each board, after an overview if there are several."""
    makers = ranking, distance_table, parts_table
    own = [table for board in boards for make in makers if (table := make(board))]
    return [*([overview(boards)] if len(boards) > 1 else []), *own]


def ranking(board: Board) -> Table:
    """The main table of one board."""
    header = [
        "#",
        "agent",
        "score",
        "95% interval",
        f"vs {REFERENCE}",
        "95% paired",
        "cost",
        "delay",
    ]
    rows = [
        [
            str(row.rank),
            printable(row.name),
            number(row.result.score),
            interval(row.result.intervals.get("score")),
            *_difference(row),
            number(row.result.service_cost),
            delay(row.result.delay_slots, board.scenario.delay_budget_slots) + _mark(row),
        ]
        for row in board.rows
    ]
    if board.bound:
        bound = [BOUND_NAME, number(board.bound.value), interval(board.bound.interval)]
        rows.append(["", *bound, "", "", "", ""])
    return Table(describe_run(board.name, board.seeds), header, rows, _notes(board), names=1)


def details(board: Board) -> Table:
    """The figures that the main table leaves out."""
    header = ["agent", "CPU", "radio", "migration", "leftover", "worst delay", "migrations"]
    header += ["repaired", "outage", "decision"]
    rows = []
    for row in board.rows:
        r = row.result
        costs = (r.cpu_cost, r.radio_cost, r.migration_cost, r.leftover_cost)
        figures = map(number, (*costs, r.worst_delay_slots, r.migrations))
        shares = map(share, (r.repaired_share, r.outage_share))
        rows.append([printable(row.name), *figures, *shares, duration(r.decision_s)])
    note = (
        "Costs, migrations and time are per slot. Repaired and outage are shares of device-slots."
    )
    return Table("Details", header, rows, [note], names=0)


def distance_table(board: Board) -> Table | None:
    """How far each agent lies above the better bound, if there is one."""
    found = board.distances
    if found is None:
        return None
    rows = [
        [printable(name), f"{own.share:.1%}", _percent_interval(own.interval)]
        for name, own in found.agents.items()
    ]
    kind = "causal" if found.causal else "lower"
    value = f"{number(found.bound)} {interval(found.interval)}".strip()
    holds = (
        "on average, for every agent that cannot see the future"
        if found.causal
        else "even for an agent that knows the future"
    )
    notes = [
        "A distance is the most that a better agent could gain, as a share of the score.",
        f"On {describe_seeds(found.seeds)} the {kind} bound is {value}. It holds {holds}.",
    ]
    if len(found.seeds) < len(board.seeds):
        notes.append(
            "Costs and delays are paired with it on those seeds alone. "
            f"Whether an agent keeps the delay budget is judged on all {len(board.seeds)}."
        )
    title = (
        f"{printable(board.name)}: distance from the {kind} bound, {describe_seeds(found.seeds)}"
    )
    return Table(title, ["agent", "distance", "95% paired"], rows, notes, names=0)


def _percent_interval(bounds: Interval | None) -> str:
    return f"[{100 * bounds[0]:.1f}, {100 * bounds[1]:.1f}]" if bounds else ""


def parts_table(board: Board) -> Table | None:
    """The figures of the scenario's parts, if they give any."""
    figures = part_figures([row.result for row in board.rows])
    if not figures:
        return None
    rows = [
        [printable(row.name)]
        + [show(own[name]) if name in own else "" for name, (_, show) in figures.items()]
        for row in board.rows
        for own in [row.result.figures]
    ]
    header = ["agent", *(label for label, _ in figures.values())]
    note = "Means per slot. Costs are the network's, and amounts one device's."
    return Table(f"{printable(board.name)}: figures of its parts", header, rows, [note], names=0)


def overview(boards: Sequence[Board]) -> Table:
    """Every agent's score on every scenario."""
    columns = [
        {printable(row.name): number(row.result.score) + _mark(row) for row in board.rows}
        for board in boards
    ]
    names = _in_order(columns)
    rows = [[name, *(column.get(name, "") for column in columns)] for name in names]
    if any(board.bound for board in boards):
        rows.append([BOUND_NAME, *(number(b.bound.value) if b.bound else "" for b in boards)])
    notes = ["Lower is better."]
    if any(board.distances for board in boards):
        each = [
            [own.share for own in b.distances.agents.values()] if b.distances else []
            for b in boards
        ]
        rows.append([DISTANCE_NAME, *(f"{min(shares):.1%}" if shares else "" for shares in each)])
        notes.append(
            f"The {BOUND_NAME} holds even for an agent that knows the future. What is "
            f"{DISTANCE_NAME} is at most the best agent's distance from the better bound, below."
        )
    if any(row.result.over_budget for board in boards for row in board.rows):
        notes.append(f"{OVER_BUDGET} Over the delay budget; the score includes the penalty.")
    return Table("Scores", ["agent", *(board.name for board in boards)], rows, notes, names=0)


def _in_order(rankings: Iterable[Iterable[str]]) -> list[str]:
    """The first ranking, with each later newcomer just after the name that it follows there."""
    names: list[str] = []
    for ranking in rankings:
        place = 0
        for name in ranking:
            if name not in names:
                names.insert(place, name)
            place = names.index(name) + 1
    return names


def _mark(row: Row) -> str:
    return OVER_BUDGET if row.result.over_budget else ""


def _difference(row: Row) -> list[str]:
    difference = row.difference
    if difference is None:
        return ["", ""]
    if difference.relative is None:
        return [number(difference.absolute), interval(difference.interval)]
    bounds = ", ".join(map(_percent, difference.relative_interval or ()))
    return [f"{_percent(difference.relative)}%", f"[{bounds}]" if bounds else ""]


def _percent(share: float) -> str:
    return f"{100 * share:+.{0 if abs(share) >= 1 else 1 if abs(share) >= 0.001 else 2}f}"


def _notes(board: Board) -> list[str]:
    notes = ["Lower is better. Cost is per slot, and delay in slots."]
    if any(row.result.over_budget for row in board.rows):
        notes.append(over_budget_note(board.scenario.delay_budget_slots))
    for row in board.rows:
        if row.file:
            version = row.result.package_version
            made = "" if version == __version__ else f", made with OMORA Gym {version}"
            unchecked = "" if row.result.env_check else " It holds no check of its env."
            notes.append(f"{row.name} was read from {row.file}{made}.{unchecked}")
        if row.held_back:
            notes.append(
                f"{row.name} ranks below worse scores: it is far over the delay budget, and this "
                "scenario's penalty is too small to show it."
            )
        if row.result.fallbacks:
            notes.append(fallback_note(row.result))
    notes += blind_notes({row.name: row.result for row in board.rows})
    notes += [f"{agent} is not ranked. {cause}" for agent, cause in board.failures.items()]
    if check := board.sdp_check:
        notes.append(
            f"SDP replay of {check.slots} slots ({check.solves} solves, {check.fallbacks} failed): "
            f"the relative gap between its objective and the assignment's is "
            f"{check.mean_relative_gap:.2g} on average and {check.max_relative_gap:.2g} at most."
        )
    return [printable(note) for note in (*notes, *board.remarks)]
