"""Playing the agents of a leaderboard, and gathering what else it reports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import omora_agents
from omora_agents.entry import enter
from omora_agents.rules.sdp.check import replay
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.runner import Job, run_jobs
from omora_gym.evaluation.results.result import Result
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_train.leaderboard.board import REFERENCE, Board, Bound, Entry, rank
from omora_train.leaderboard.contests import Contest
from omora_train.leaderboard.distance import nearest_distances

# Past this many device-server pairs the replay would take minutes.
MAX_SDP_CHECK_PAIRS = 300


@dataclass(frozen=True)
class Plan:
    """What to compute, and where."""

    agents: Sequence[str] = ()  # none means each scenario's default rows
    trust_pickle: bool = False
    bound: bool = False
    sdp_check: bool | None = None  # None means on small networks
    workers: int = 1
    scheduler: str | None = None


def compute_boards(
    contests: Sequence[Contest], plan: Plan, checkpoints: Checkpoints
) -> list[Board]:
    """One board for each contest. An agent that fails is listed, and the others are ranked."""
    line_ups = [list(plan.agents or omora_agents.default_agents(c.scenario)) for c in contests]
    played = [list(dict.fromkeys([*line_up, REFERENCE])) for line_up in line_ups]
    jobs = []
    with progress("Preparing agents", sum(map(len, played))) as advance:
        for contest, agents in zip(contests, played, strict=True):
            for agent in agents:
                entrant = enter(agent, contest.scenario, {"trust_pickle": plan.trust_pickle})
                jobs.append(Job(entrant, contest.scenario, contest.seeds))
                advance()
    outcomes = iter(run_jobs(jobs, checkpoints, plan.workers, plan.scheduler))

    boards = []
    for contest, line_up, agents in zip(contests, line_ups, played, strict=True):
        by_agent = dict(zip(agents, islice(outcomes, len(agents)), strict=True))
        results = {name: each for name, each in by_agent.items() if isinstance(each, Result)}
        entries = [Entry(result, name) for name, result in results.items() if name in line_up]
        rows = rank([*entries, *contest.added], results.get(REFERENCE), contest.scenario)
        failures = {name: str(each) for name, each in by_agent.items() if name not in results}
        board = Board(contest.name, contest.scenario, contest.seeds, rows, failures)
        boards.append(_with_bound(_with_sdp_check(board, plan), plan))
    return boards


def _with_sdp_check(board: Board, plan: Plan) -> Board:
    if plan.sdp_check is None and board.scenario.num_pairs > MAX_SDP_CHECK_PAIRS:
        remark = "The SDP replay is slow on a network this large, so it needs --sdp-check."
        return replace(board, remarks=(*board.remarks, remark))
    if plan.sdp_check is False:
        return board
    return replace(board, sdp_check=replay(board.scenario, show_progress=True))


def _with_bound(board: Board, plan: Plan) -> Board:
    if not plan.bound:
        return board
    from omora_agents.bound import causal_bound, lower_bound
    from omora_agents.bound.causal import usual_seeds

    scenario = board.scenario
    try:
        found = lower_bound(scenario, board.seeds, plan.workers, show_progress=True)
    except InputError as error:  # past the bound's limits, which is no reason to lose the ranking
        return replace(board, remarks=(*board.remarks, f"There is no lower bound: {error}"))
    board, bounds = replace(board, bound=Bound(found.bound, found.interval)), {False: found}
    try:
        seeds = usual_seeds(scenario, board.seeds)
        bounds[True] = causal_bound(scenario, seeds, plan.workers, show_progress=True)
    except InputError as error:
        board = replace(board, remarks=(*board.remarks, str(error)))
    results = {row.name: row.result for row in board.rows}
    return replace(board, distances=nearest_distances(bounds, results, scenario))
