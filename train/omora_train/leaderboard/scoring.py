"""Scoring one agent on each scenario of `omora evaluate`, beside the agent it is compared with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from omora_agents.registry import reference_agent
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.results.result import Result
from omora_gym.support.errors import InputError
from omora_train.leaderboard.contests import Contest, add_results, is_result_file
from omora_train.lineup import Competitor, Request, play_all


@dataclass(frozen=True)
class Scored:
    """What came of one scenario."""

    contest: Contest
    outcome: Result | Exception
    rival: Result | None = None  # the result that it is compared with
    rival_error: Exception | None = None


def score_agent(
    competitor: Competitor,
    contests: Sequence[Contest],
    against: str | None,
    logs: Mapping[str, Path],
    checkpoints: Checkpoints,
    tune: bool = False,
    trust_pickle: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
) -> list[Scored]:
    """Play the agent wherever it fits. It is refused only if it fits no scenario.

    `against` is an agent, the word "reference" or a result file. `logs` is by scenario name.
    """
    outcomes: dict[tuple[str, str], Result | Exception] = {}  # by role and scenario
    requests: dict[tuple[str, str], Request] = {}

    def ask(role: str, player: Competitor, contest: Contest, log: Path | None = None) -> None:
        try:
            entry = player.prepare(contest.scenario, trust_pickle, tune)
            requests[role, contest.name] = Request(entry, contest.scenario, contest.seeds, log)
        except InputError as error:
            outcomes[role, contest.name] = error

    def refuse_if_it_fits_none(role: str) -> None:
        errors = [e for key, e in outcomes.items() if key[0] == role and isinstance(e, Exception)]
        if errors and not any(key[0] == role for key in requests):
            raise errors[0]

    for contest in contests:
        ask("agent", competitor, contest, logs.get(contest.name))
    refuse_if_it_fits_none("agent")
    if against is not None and is_result_file(against, contests):
        add_results(contests, [Path(against)])
        [stored] = contests[0].added
        if stored.pairing:
            raise InputError(f"{against} is a verified entry. Compare with the result itself.")
        outcomes["rival", contests[0].name] = stored.result
    elif against is not None:
        for contest in (each for each in contests if ("agent", each.name) in requests):
            text = reference_agent(contest.scenario) if against == "reference" else against
            ask("rival", Competitor.parse(text), contest)
        refuse_if_it_fits_none("rival")

    played = play_all(list(requests.values()), checkpoints, workers, scheduler)
    outcomes |= zip(requests, played, strict=True)
    scores = []
    for contest in contests:
        rival = outcomes.get(("rival", contest.name))
        found = (None, rival) if isinstance(rival, Exception) else (rival, None)
        scores.append(Scored(contest, outcomes["agent", contest.name], *found))
    return scores
