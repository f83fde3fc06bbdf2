"""Which scenarios and seeds a command is about, and which result files belong to each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from omora_gym.evaluation.playing.env_check import disagreement, replay_figures
from omora_gym.evaluation.results.figures import TOLERANCE
from omora_gym.evaluation.results.result import (
    ORIGIN,
    Result,
    load_result,
    scenario_table,
)
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import SCENARIOS, default_seeds, scenario_name
from omora_gym.scenario.files import load_scenario
from omora_gym.support.errors import InputError
from omora_gym.support.seeds import choose_seeds
from omora_train.leaderboard.board import Entry, Pairing
from omora_train.leaderboard.cells import describe_seeds
from omora_train.leaderboard.verified import kind_of_file, load_verified

SUITE = "all"


@dataclass(frozen=True)
class Contest:
    """A scenario and the seeds that every agent plays."""

    name: str
    scenario: Scenario
    seeds: list[int]
    added: list[Entry] = field(default_factory=list)


def read_contests(scenario: str, seeds: str | None) -> list[Contest]:
    """What `--scenario` and `--seeds` ask for."""
    contests = []
    for source in SCENARIOS if scenario == SUITE else [scenario]:
        loaded = load_scenario(source)
        name = scenario_name(loaded) or Path(source).name
        contests.append(Contest(name, loaded, choose_seeds(seeds, default_seeds(loaded))))
    return contests


def made_for_other_work(contest: Contest, scored_on: Sequence[Contest]) -> bool:
    """Whether an agent was scored only on fluid work and this contest has tasks, or the reverse.

    Few agents play both, so in the suite it is no error if such an agent cannot play.
    """
    return {each.scenario.has_tasks for each in scored_on} == {not contest.scenario.has_tasks}


def is_result_file(against: str, contests: Sequence[Contest]) -> bool:
    """Whether the value of `--against` is a stored result, and not an agent."""
    is_stored = kind_of_file(against) is not None
    if is_stored and len(contests) > 1:
        raise InputError(f"{against} holds one scenario. Name it with --scenario, not {SUITE}.")
    return is_stored


def add_results(contests: Sequence[Contest], paths: Sequence[Path]) -> None:
    """Enter each file in the contest that it was scored on, or say why it fits none."""
    by_hash = {contest.scenario.digest: contest for contest in contests}
    for path in {path.resolve(): path for path in paths}.values():
        verified = load_verified(path) if kind_of_file(path) == "verified" else None
        stored = verified.replayed if verified else load_result(path)
        contest = by_hash.get(stored.scenario_hash)
        if contest is None:
            raise InputError(f"{path} is from another scenario: {_mismatch(stored, contests)}")
        if set(stored.seeds) != set(contest.seeds):
            raise InputError(
                f"{path} is from other seeds: it has {describe_seeds(stored.seeds)}, and the "
                f"leaderboard has {describe_seeds(contest.seeds)}. Give both the same --seeds."
            )
        _check_env(stored, contest, path)
        pairing = None
        if verified:
            controls = verified.fresh_reference, verified.reference
            beside, on_board = (_recomputed(each, contest, path) for each in controls)
            stored, pairing = verified.fresh, Pairing(beside, on_board, verified=True)
        result = _recomputed(stored, contest, path)
        contest.added.append(Entry(result, str(path), from_file=True, pairing=pairing))


def _recomputed(stored: Result, contest: Contest, path: Path) -> Result:
    """The result, with its score, means and intervals worked out again from its episodes."""
    origin = stored.model_dump(include=ORIGIN)
    result = Result.from_episodes(
        stored.agent, stored.settings, contest.scenario, stored.episodes, **origin
    )
    if not math.isclose(stored.score, result.score, rel_tol=TOLERANCE):
        raise InputError(
            f"{path} is damaged: it gives a score of {stored.score:.7g}, and its episodes "
            f"give {result.score:.7g}. Evaluate the agent again."
        )
    return result


def _check_env(stored: Result, contest: Contest, path: Path) -> None:
    if stored.env_check is None:  # version 1 has none
        return
    ours = replay_figures(contest.scenario, min(contest.seeds))
    if difference := disagreement(stored.env_check, ours):
        raise InputError(
            f"{path} is from an env that behaves differently: in a short replay {difference}. "
            f"It was made with OMORA Gym {stored.package_version} and NumPy "
            f"{stored.numpy_version}, or with edited code. Evaluate the agent again here."
        )


def _mismatch(stored: Result, contests: Sequence[Contest]) -> str:
    theirs = stored.scenario_name or "a custom scenario"
    way_out = "Give both the same --scenario."
    if len(contests) > 1:
        return f"it was scored on {theirs}, unlike any in the suite. {way_out}"
    [contest] = contests
    fields = [
        k
        for k, value in scenario_table(contest.scenario).items()
        if stored.scenario.get(k, value) != value
    ]
    what = ", ".join(fields) or "the data or code behind their models"
    return f"it was scored on {theirs}, not {contest.name}; they differ in {what}. {way_out}"
