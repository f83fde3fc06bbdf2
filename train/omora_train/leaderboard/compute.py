"""Playing the agents of a leaderboard, and gathering what else it reports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from omora_agents.registry import AGENTS, best_rule, default_agents, knows_model, reference_agent
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.results.result import Result
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_gym.traces.diagnosis import episode_warnings
from omora_train.leaderboard.board import Board, Bound, Entry, Pairing, estimate_score, rank
from omora_train.leaderboard.contests import Contest, made_for_other_work
from omora_train.leaderboard.distance import nearest_distances
from omora_train.leaderboard.suite import by_work
from omora_train.lineup import Competitor, Request, play_all

# Past this many device-server pairs the SDP would take minutes.
MAX_SDP_CHECK_PAIRS = 300
_PAPERS, _SDP = "omora", "omora-sdp"

Outcomes = dict[str, Result | Exception]  # by the text of each agent


@dataclass(frozen=True)
class Plan:
    """What to compute, and where."""

    agents: Sequence[Competitor] | None = None  # None means each scenario's default rows
    against: str | None = None  # an agent, or the name or file of an added result
    figures: tuple[str, ...] = ()
    suite: bool = False  # whether to compare each agent with the best rule too
    loads: tuple[float, ...] = ()  # further multiples of the load for that comparison
    tune: bool = False
    trust_pickle: bool = False
    bound: bool = False
    sdp_check: bool | None = None  # None means on small networks
    sdp_episodes: int = 0
    workers: int = 1
    scheduler: str | None = None


def compute_boards(
    contests: Sequence[Contest], plan: Plan, checkpoints: Checkpoints
) -> list[Board]:
    """One board for each contest. An agent that fails is listed, and the others are ranked."""
    boards = _boards(contests, plan, checkpoints)
    changed: dict[str, Board] = {}
    for group in by_work(boards).values() if plan.loads else ():
        changed |= {board.name: board for board in _with_loads(group, plan, checkpoints)}
    return [changed.get(board.name, board) for board in boards]


def _boards(contests: Sequence[Contest], plan: Plan, checkpoints: Checkpoints) -> list[Board]:
    outcomes = _play(contests, plan, checkpoints)
    boards = []
    for contest, own in zip(contests, outcomes, strict=True):
        entries = {
            each.text: Entry(
                result, each.text, knows_model=knows_model(each.agent, contest.scenario)
            )
            for each in _players(contest, plan)
            if isinstance(result := own[each.text], Result)
        }
        ranked = [entries[each.text] for each in _rows(contest, plan) if each.text in entries]
        ranked += [*contest.added, *_sdp_entries(contest, plan, own)]
        reference = _reference(contest, plan)
        against = entries.get(reference.text) if isinstance(reference, Competitor) else reference
        rows, reference_row = rank(ranked, against, contest.scenario)

        errors = {text: str(each) for text, each in own.items() if isinstance(each, Exception)}
        excused = [text for text in errors if _is_excused(text, contest, contests, outcomes)]
        rule = entries.get(best_rule(contest.scenario)) if plan.suite else None
        board = Board(
            contest.name,
            contest.scenario,
            contest.seeds,
            rows,
            reference_row,
            failures={text: cause for text, cause in errors.items() if text not in excused},
            remarks=tuple(f"{text} is left out. {errors[text]}" for text in excused),
            warnings=tuple(episode_warnings(contest.scenario)),
            figures=plan.figures,
            best_rule=estimate_score(rule, contest.scenario) if rule else None,
        )
        boards.append(_with_bound(_with_sdp_check(board, plan, _PAPERS in entries), plan))
    return boards


def _with_loads(boards: Sequence[Board], plan: Plan, checkpoints: Checkpoints) -> list[Board]:
    """Play the other loads, with the agents that were played on every one of these boards."""
    played = [
        {row.entry.source for row in b.rows if not (row.file or row.entry.pairing)} for b in boards
    ]
    asked = _rows(Contest(boards[0].name, boards[0].scenario, boards[0].seeds), plan)
    agents = [each for each in asked if each.text in set.intersection(*played)]
    if not agents:
        return list(boards)
    contests = [
        Contest(board.name, _at_load(board.scenario, load), board.seeds)
        for board in boards
        for load in plan.loads
    ]
    rule = best_rule(boards[0].scenario)
    plain = replace(plan, agents=agents, against=rule, bound=False, sdp_check=False, sdp_episodes=0)
    others, found = iter(_boards(contests, plain, checkpoints)), []
    for board in boards:
        at_loads = {load: next(others) for load in plan.loads}
        failures = {
            f"{agent} at {load:g}x the load": cause
            for load, other in at_loads.items()
            for agent, cause in other.failures.items()
        }
        found.append(replace(board, at_loads=at_loads, failures=board.failures | failures))
    return found


def _at_load(scenario: Scenario, load: float) -> Scenario:
    """The scenario with more or less work. It keeps its base, and so its policies."""
    load_factor = (load * np.array(scenario.load_factor)).tolist()
    return scenario.with_base(scenario.base).replace(load_factor=load_factor)


def _rows(contest: Contest, plan: Plan) -> list[Competitor]:
    """The agents that are played and ranked."""
    if plan.agents is not None:
        return list(plan.agents)
    return [Competitor(name, name) for name in default_agents(contest.scenario)]


def _reference(contest: Contest, plan: Plan) -> Competitor | Entry:
    """What the differences are taken from."""
    wanted = plan.against or reference_agent(contest.scenario)
    for competitor in _rows(contest, plan):
        if wanted in (competitor.text, competitor.name):
            return competitor
    for entry in () if wanted in AGENTS else contest.added:
        if wanted in (entry.source, entry.result.agent):
            return entry
    return Competitor.parse(wanted)


def _players(contest: Contest, plan: Plan) -> list[Competitor]:
    """The rows, and the agents that they are compared with."""
    players, reference = _rows(contest, plan), _reference(contest, plan)
    players += [reference] if isinstance(reference, Competitor) else []
    names = [_PAPERS, _SDP] if _has_sdp_row(contest, plan) else []
    names += [best_rule(contest.scenario)] if plan.suite else []
    players += [Competitor(name, name) for name in names]
    return list({each.text: each for each in reversed(players)}.values())[::-1]


def _play(contests: Sequence[Contest], plan: Plan, checkpoints: Checkpoints) -> list[Outcomes]:
    """Each contest's outcomes. An agent that can be built for no contest is refused."""
    outcomes: list[Outcomes] = [{} for _ in contests]
    wanted = [(i, each) for i, contest in enumerate(contests) for each in _players(contest, plan)]
    requests: dict[tuple[int, str], Request] = {}
    with progress("Preparing agents", len(wanted)) as advance:
        for index, each in wanted:
            scenario, seeds = contests[index].scenario, contests[index].seeds
            if each.text == _SDP and _has_sdp_row(contests[index], plan):
                seeds = seeds[: plan.sdp_episodes]
            try:
                entry = each.prepare(scenario, plan.trust_pickle, plan.tune)
                requests[index, each.text] = Request(entry, scenario, seeds)
            except InputError as error:
                outcomes[index][each.text] = error
            advance()
    built = {text for _, text in requests}
    for own in outcomes:
        for text, outcome in own.items():
            if isinstance(outcome, InputError) and text not in built:
                raise outcome
    played = play_all(list(requests.values()), checkpoints, plan.workers, plan.scheduler)
    for (index, text), outcome in zip(requests, played, strict=True):
        outcomes[index][text] = outcome
    return outcomes


def _is_excused(
    text: str, contest: Contest, contests: Sequence[Contest], outcomes: Sequence[Outcomes]
) -> bool:
    pairs = zip(contests, outcomes, strict=True)
    return made_for_other_work(
        contest, [c for c, own in pairs if isinstance(own.get(text), Result)]
    )


def _has_sdp_row(contest: Contest, plan: Plan) -> bool:
    """Whether `omora-sdp` plays only the first few seeds. Named as a row, it plays them all."""
    scenario, texts = contest.scenario, [each.text for each in _rows(contest, plan)]
    is_possible = not scenario.has_tasks and scenario.num_pairs <= MAX_SDP_CHECK_PAIRS
    return plan.sdp_episodes > 0 and is_possible and _SDP not in (*texts, plan.against)


def _sdp_entries(contest: Contest, plan: Plan, outcomes: Outcomes) -> list[Entry]:
    """The row of `omora-sdp`, which is paired with `omora` on the seeds that it played."""
    slow, quick = outcomes.get(_SDP), outcomes.get(_PAPERS)
    if not (_has_sdp_row(contest, plan) and isinstance(slow, Result) and isinstance(quick, Result)):
        return []
    episodes = quick.episodes[: len(slow.episodes)]
    control = Result.from_episodes(quick.agent, quick.settings, contest.scenario, episodes)
    return [Entry(slow, _SDP, knows_model=True, pairing=Pairing(control, quick))]


def _with_sdp_check(board: Board, plan: Plan, omora_played: bool) -> Board:
    if plan.sdp_check is False or not (plan.sdp_check or omora_played):
        return board
    if board.scenario.has_tasks:
        return _with_remark(board, "There is no SDP replay: the SDP is for fluid work.")
    if plan.sdp_check is None and board.scenario.num_pairs > MAX_SDP_CHECK_PAIRS:
        remark = "The SDP replay is slow on a network this large, so it needs --sdp-check."
        return _with_remark(board, remark)
    from omora_agents.rules.sdp.check import replay

    return replace(board, sdp_check=replay(board.scenario, show_progress=True))


def _with_bound(board: Board, plan: Plan) -> Board:
    if not plan.bound:
        return board
    from omora_agents.bound import causal_bound, lower_bound
    from omora_agents.bound.causal import usual_seeds

    scenario = board.scenario
    try:
        found = lower_bound(scenario, board.seeds, plan.workers, show_progress=True)
    except InputError as error:  # the ranking is still worth having
        return _with_remark(board, f"There is no lower bound: {error}")
    board, bounds = replace(board, bound=Bound(found.bound, found.interval)), {False: found}
    try:
        seeds = usual_seeds(scenario, board.seeds)
        bounds[True] = causal_bound(scenario, seeds, plan.workers, show_progress=True)
    except InputError as error:
        board = _with_remark(board, str(error))
    results = {row.name: row.result for row in board.rows if not row.entry.pairing}
    return replace(board, distances=nearest_distances(bounds, results, scenario))


def _with_remark(board: Board, remark: str) -> Board:
    return replace(board, remarks=(*board.remarks, remark))
