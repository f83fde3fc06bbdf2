"""The sentences under a table."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from omora_gym.evaluation.results.result import Result
from omora_gym.support.progress import printable
from omora_gym.version import __version__
from omora_train.leaderboard.board import Board, Row
from omora_train.leaderboard.cells import AWAY, FLAGGED, describe_seeds

if TYPE_CHECKING:
    from omora_agents.rules.sdp.check import Replay

AWAY_NOTE = f"{AWAY} Its policy or constants were made for another scenario."
_SAME_CHOICE_GAP = 1e-9  # a smaller relative gap between two objectives is rounding


def ranking_notes(board: Board) -> list[str]:
    """What a reader needs to understand the ranking."""
    rows, scenario = board.shown_rows, board.scenario
    notes = ["Lower is better. Cost is per slot, and delay in slots."]
    if scenario.has_tasks:
        notes = ["Lower is better. Delays are those of finished tasks, in slots."]
    if not scenario.objective.built_in:
        notes.append(f"The score is that of {scenario.objective.kind}.")
    if any(row.result.over_budget for row in rows):
        notes.append(over_budget_note(scenario.delay_budget_slots))
    if any(row.result.broken_limits for row in rows):
        notes.append(f"{FLAGGED} Over a limit, so ranked below every agent that keeps the limits.")
    notes += limit_notes({row.name: row.result for row in rows})
    if away := _grouped((row.name, row.result.trained_on) for row in rows):
        notes.append(f"{AWAY_NOTE.removesuffix('.')}: {away}.")
    for row in rows:
        if row.held_back and not row.result.broken_limits:
            notes.append(
                f"{row.name} ranks below worse scores: it is far over the delay budget, and this "
                "scenario's penalty is too small to show it."
            )
        if row.rank is None:
            notes.append(f"{row.name} is the reference, and is not ranked.")
        notes += _pairing_note(row)
    notes += blind_notes({row.name: row.result for row in rows})
    return [printable(note) for note in (*notes, *(f"Warning: {w}" for w in board.warnings))]


def ranking_remarks(board: Board) -> list[str]:
    """How the ranking was made."""
    rows = board.shown_rows
    remarks = source_notes((row.name, row.result.sources) for row in rows)
    uses = {True: "used", False: "not used", None: None}
    if equations := _grouped((row.name, uses[row.entry.knows_model]) for row in rows):
        remarks.append(f"The model's equations: {equations}.")
    for row in rows:
        if row.file:
            version = row.result.package_version
            made = "" if version == __version__ else f", made with OMORA Gym {version}"
            unverified = "" if row.verified else ", and is not verified"
            unchecked = "" if row.result.env_check else " It holds no check of its env."
            remarks.append(f"{row.name} was read from {row.file}{made}{unverified}.{unchecked}")
        if row.result.fallbacks:
            remarks.append(fallback_note(row.result))
    remarks += [f"{agent} is not ranked. {cause}" for agent, cause in board.failures.items()]
    remarks += board.remarks
    remarks += _sdp_notes(board.sdp_check) if board.sdp_check else []
    return list(map(printable, remarks))


def over_budget_note(budget_slots: float) -> str:
    """What the mark after a delay means."""
    budget = f"the delay budget of {budget_slots:g} slots"
    return f"{FLAGGED} Over {budget}; the score includes the penalty."


def limit_notes(results: Mapping[str, Result]) -> list[str]:
    """Which agents break which of the objective's limits."""
    agents: dict[str, list[str]] = {}
    for name, result in results.items():
        for figure in result.broken_limits:
            agents.setdefault(f"{result.limits[figure]:g} on {figure}", []).append(name)
    return [f"The limit of {limit} is broken by {', '.join(who)}." for limit, who in agents.items()]


def source_notes(sources: Iterable[tuple[str, Mapping[str, str | None]]]) -> list[str]:
    """Where the policies, constants and V came from. Each pair is an agent and its sources."""
    pairs, notes = list(sources), []
    for kind in dict.fromkeys(["policy", "constants", *(k for _, own in pairs for k in own)]):
        if text := _grouped((agent, own.get(kind)) for agent, own in pairs):
            notes.append(f"{source_heading(kind)}: {text}.")
    return notes


def source_heading(kind: str) -> str:
    """A key of a result's `sources`, as the start of a sentence."""
    return "V, the weight of cost against backlog" if kind == "V" else kind[:1].upper() + kind[1:]


def blind_notes(results: Mapping[str, Result]) -> list[str]:
    """Which agents' solvers ignore which of the scenario's parts."""
    agents: dict[str, list[str]] = {}
    for name, result in results.items():
        if isinstance(kinds := result.settings.get("blind_to"), list):
            agents.setdefault(", ".join(map(str, kinds)), []).append(name)
    return [f"These do not model {kinds}: {', '.join(names)}." for kinds, names in agents.items()]


def fallback_note(result: Result) -> str:
    """How often an agent's solver failed."""
    return f"Solver failures that {result.agent} fell back from: {result.fallbacks}."


def _grouped(pairs: Iterable[tuple[str, str | None]]) -> str:
    """Each text once, followed by the agents that it is true of."""
    agents: dict[str, dict[str, None]] = {}
    for agent, text in pairs:
        if text:
            agents.setdefault(text, {})[agent] = None
    return "; ".join(f"{text} ({', '.join(names)})" for text, names in agents.items())


def _pairing_note(row: Row) -> list[str]:
    if row.entry.pairing is None:
        return []
    control, count = row.entry.pairing.control.agent, len(row.result.seeds)
    played = f"is verified on {count} fresh seeds, and its figures are from those"
    if not row.verified:
        played = f"is slow, so it played only {describe_seeds(row.result.seeds)}"
    return [f"{row.name} {played}. Its score is estimated by comparing it with {control} there."]


def _sdp_notes(check: "Replay") -> list[str]:
    found = "the SDP chose the same servers, or equally good ones, every time"
    if check.max_relative_gap > _SAME_CHOICE_GAP:
        found = (
            f"the SDP's choice was worse by a share of {check.mean_relative_gap:.2g} on average, "
            f"and of {check.max_relative_gap:.2g} at most"
        )
    failed = f" The SDP failed on {check.fallbacks} of them." if check.fallbacks else ""
    return [
        "omora is the paper's algorithm. The paper chooses servers with a semidefinite program "
        "(SDP), and omora with a faster, exact solver.",
        f"Both were given the {check.solves} choices of {check.slots} slots: {found}.{failed}",
    ]
