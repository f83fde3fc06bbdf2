"""The tables of a leaderboard."""

from collections.abc import Iterable, Sequence

from omora_agents.registry import best_rule
from omora_gym.evaluation.results.figures import PART_PREFIX
from omora_gym.evaluation.results.intervals import Interval
from omora_gym.support.progress import printable
from omora_train.leaderboard import cells
from omora_train.leaderboard.board import Board, Row
from omora_train.leaderboard.cells import AWAY, FLAGGED, Table, describe_seeds
from omora_train.leaderboard.notes import AWAY_NOTE, ranking_notes, ranking_remarks
from omora_train.leaderboard.suite import SuiteScore, by_work, suite_scores

BOUND_NAME = "lower bound"
DISTANCE_NAME = "left to win"

_TASK_FIGURES = ("delay_slots", "delay_p99_slots", "dropped_share", "energy_per_task_j")
_DETAILS = (
    *("leftover_cost", "worst_delay_slots", "delay_p95_slots", "delay_p99_slots", "fairness"),
    *("migrations", "repaired_share", "outage_share", "decision_s"),
)


def tables(boards: Sequence[Board]) -> list[Table]:
    """The tables of each board, after those that cover them all."""
    makers = ranking, distance_table, parts_table
    own = [table for board in boards for make in makers if (table := make(board))]
    return [*summaries(boards), *own]


def summaries(boards: Sequence[Board]) -> list[Table]:
    """The tables that cover all boards: the overview, and the suite's numbers."""
    scores = suite_scores(boards)
    suites = [
        _suite_table(work, group, own)
        for work, group in by_work(boards).items()
        if (own := [score for score in scores if score.work == work])
    ]
    return [*([overview(boards)] if len(boards) > 1 else []), *suites]


def _suite_table(work: str, boards: Sequence[Board], scores: Sequence[SuiteScore]) -> Table:
    loads = [1.0, *boards[0].at_loads]
    texts = {
        (score.agent, score.load): [
            cells.number(score.ratio) + FLAGGED * score.breaks_a_limit,
            cells.interval(score.interval),
        ]
        for score in scores
    }
    agents = list(dict.fromkeys(score.agent for score in scores))
    rows = [
        [printable(agent), *(text for load in loads for text in texts.get((agent, load), ["", ""]))]
        for agent in agents
    ]
    header = ["agent", *(text for load in loads for text in (f"load {load:g}x", "95% paired"))]
    rule, names = best_rule(boards[0].scenario), ", ".join(board.name for board in boards)
    notes = [
        f"The geometric mean of an agent's score over that of {rule}, the best rule, on: {names}. "
        "Under 1 is better than the rule."
    ]
    if len(loads) > 1:
        notes.append("At another load, policies and constants are kept.")
    if len(loads) > 1 and work == "fluid":
        notes.append(
            "A V that was not given is tuned anew: always for a built-in agent, and with --tune "
            "for your own."
        )
    if any(score.breaks_a_limit for score in scores):
        notes.append(f"{FLAGGED} It breaks a limit of the objective.")
    if {row.name for board in boards for row in board.rows} - set(agents):
        notes.append("An agent is listed only if it has a score above 0 on each of these.")
    if len(texts) < len(agents) * len(loads):
        notes.append("A result file, or an agent that failed, has no number at another load.")
    columns = [[score for score in scores if score.load == load] for load in loads]
    winners = [next((s for s in column if not s.breaks_a_limit), None) for column in columns]
    best = frozenset((agents.index(s.agent), 1 + 2 * i) for i, s in enumerate(winners) if s)
    title = f"Against the best rule, {'on tasks' if work == 'tasks' else 'on fluid work'}"
    notes = list(map(printable, notes))
    return Table(title, header, rows, notes, names=0, label=f"suite-{work}", best=best)


def ranking(board: Board) -> Table:
    """The main table of one board."""
    shown, bound, reference = board.shown_rows, board.bound, board.reference
    show = cells.column_format([*(row.score for row in shown), bound.value if bound else None])
    gaps = [row.difference for row in shown if row.difference]
    as_share = all(gap.relative is not None for gap in gaps)
    show_gap = cells.column_format(gap.absolute for gap in gaps)
    columns = [_column(board, shown, figure) for figure in _main_figures(board)]

    header = ["#", "agent", "score", "95% interval"]
    header += [printable(f"vs {reference.name}"), "95% paired"] if reference else []
    header += [heading for heading, *_ in columns]
    rows = [
        [
            str(row.rank or ""),
            printable(row.name) + AWAY * bool(row.result.trained_on),
            show(row.score),
            cells.interval(row.interval, show),
            *(cells.difference(row.difference, as_share, show_gap) if reference else ()),
            *(column[place] for column in columns),
        ]
        for place, row in enumerate(shown, 1)
    ]
    if bound:
        line = ["", BOUND_NAME, show(bound.value), cells.interval(bound.interval, show)]
        rows.append(line + [""] * (len(header) - len(line)))
    winners = [index for index, row in enumerate(shown) if row.rank == 1]
    return Table(
        cells.describe_run(board.name, board.seeds),
        header,
        rows,
        ranking_notes(board),
        names=1,
        remarks=ranking_remarks(board),
        label=board.name,
        best=frozenset((index, column) for index in winners for column in range(len(header))),
    )


def _main_figures(board: Board) -> list[str]:
    """The figures beside the score: the usual ones, those with a limit, and those asked for."""
    scenario = board.scenario
    usual = ["service_cost", "delay_slots"]
    if scenario.has_tasks:  # with a built-in objective, the score is the cost
        usual = ["service_cost"] * (not scenario.objective.built_in) + list(_TASK_FIGURES)
    limited = [name for row in board.shown_rows for name in row.result.limits]
    names = (name.removeprefix(PART_PREFIX) for name in (*usual, *limited, *board.figures))
    return [name for name in dict.fromkeys(names) if name != "score"]


def _column(board: Board, rows: Sequence[Row], figure: str) -> list[str]:
    """A figure's heading, and then its cell for each row."""
    scenario, limits = board.scenario, []
    if figure == "delay_slots" and scenario.objective.uses_delay_budget(scenario):
        limits.append(scenario.delay_budget_slots)
    limits += [row.result.limits[figure] for row in rows if figure in row.result.limits]
    values = [cells.figure_value(r.result, figure) if r.has_own_figures else None for r in rows]
    show = cells.figure_format(figure, values)

    def cell(value: float | None) -> str:
        if value is None:
            return ""
        return cells.against_limit(value, min(limits), show) if limits else show(value)

    return [cells.heading(figure), *map(cell, values)]


def _figure_table(board: Board, figures: Sequence[str], title: str, note: str, label: str) -> Table:
    columns = [_column(board, board.rows, figure) for figure in figures]
    names = ["agent", *(printable(row.name) for row in board.rows)]
    header, *rows = map(list, zip(names, *(c for c in columns if any(c[1:])), strict=True))
    return Table(title, header, rows, [note], names=0, label=f"{board.name}-{label}")


def details(board: Board) -> Table:
    """The figures that the main table leaves out."""
    costs = dict.fromkeys(name for row in board.rows for name in row.result.cost_parts)
    others = [name for name in _DETAILS if name != "leftover_cost" or not board.scenario.has_tasks]
    note = (
        "Costs, migrations and time are per slot. Repaired and outage are shares of device-slots. "
        "Fairness is Jain's index of the devices' delays: 1 if all are equal."
    )
    return _figure_table(board, [*costs, *others], "Details", note, "details")


def parts_table(board: Board) -> Table | None:
    """The figures of the scenario's parts, if they give any."""
    main = _main_figures(board)
    found = cells.part_figures([row.result for row in board.rows])
    figures = [name for name in found if name.removeprefix(PART_PREFIX) not in main]
    if not figures:
        return None
    title = f"{printable(board.name)}: figures of its parts"
    note = "Means per slot. Costs are the network's, and amounts one device's."
    return _figure_table(board, figures, title, note, "parts")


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
    value = f"{cells.number(found.bound)} {cells.interval(found.interval)}".strip()
    holds = (
        "on average, for every agent that cannot see the future"
        if found.causal
        else "even for an agent that knows the future"
    )
    notes = [
        "A distance is the score minus the bound, as a share of the score. It estimates how much "
        "a better agent could gain.",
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
    header = ["agent", "distance", "95% paired"]
    return Table(title, header, rows, notes, names=0, label=f"{board.name}-distance")


def _percent_interval(bounds: Interval | None) -> str:
    return cells.interval(bounds, lambda share: f"{100 * share:.1f}")


def overview(boards: Sequence[Board]) -> Table:
    """Every agent's score on every scenario."""
    columns = []
    for board in boards:
        show = cells.column_format(row.score for row in board.rows)
        columns.append({printable(row.name): show(row.score) + _marks(row) for row in board.rows})
    names = _in_order(columns)
    rows = [[name, *(column.get(name, "") for column in columns)] for name in names]
    notes = ["Lower is better."]
    if not all(map(all, rows)):
        notes.append("An agent has no score where it did not play.")
    if any(board.bound for board in boards):
        rows.append([BOUND_NAME, *(cells.number(b.bound.value) if b.bound else "" for b in boards)])
    if any(board.distances for board in boards):
        each = [
            [own.share for own in b.distances.agents.values()] if b.distances else []
            for b in boards
        ]
        rows.append([DISTANCE_NAME, *(f"{min(shares):.1%}" if shares else "" for shares in each)])
        notes.append(
            f"The {BOUND_NAME} holds even for an agent that knows the future. What is "
            f"{DISTANCE_NAME} is an estimate: the best agent's distance from the better bound. "
            "Its interval is in each scenario's own table."
        )
    marks = "".join(_marks(row) for board in boards for row in board.rows)
    if FLAGGED in marks:
        notes.append(f"{FLAGGED} Over the delay budget; the score includes the penalty.")
    if AWAY in marks:
        notes.append(AWAY_NOTE)
    best = frozenset(
        (names.index(printable(row.name)), column)
        for column, board in enumerate(boards, 1)
        for row in board.rows
        if row.rank == 1
    )
    header = ["agent", *(board.name for board in boards)]
    return Table("Scores", header, rows, notes, names=0, label="scores", best=best)


def _in_order(rankings: Iterable[Iterable[str]]) -> list[str]:
    """The first ranking. A name that only a later one has is put after the name above it there."""
    names: list[str] = []
    for ranking in rankings:
        place = 0
        for name in ranking:
            if name not in names:
                names.insert(place, name)
            place = names.index(name) + 1
    return names


def _marks(row: Row) -> str:
    is_over = row.result.over_budget and row.has_own_figures
    return FLAGGED * is_over + AWAY * bool(row.result.trained_on)
