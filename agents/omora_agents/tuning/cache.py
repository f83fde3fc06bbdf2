"""Tuned values of V on disk, and the check that they still hold where a user's code is involved."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from omora_agents.tuning.search import Knob, grid_of_v, play_at, search, tuning_plan
from omora_gym.compiler import source_digest
from omora_gym.evaluation.playing.episodes import Episode, score_of
from omora_gym.evaluation.playing.user_code import involves_user_code
from omora_gym.evaluation.results.figures import difference_between
from omora_gym.evaluation.results.summary import limits_of
from omora_gym.support.errors import InputError
from omora_gym.support.files import cache_folder, write_atomically
from omora_gym.support.settings import LARGEST, SMALLEST
from omora_gym.version import __version__


@dataclass(frozen=True)
class Record:
    """A tuned V, with one whole episode at that V if a user's code took part.

    A hash of source text misses helper modules, globals, closures and data files. Playing the
    episode again shows a change in any of them.
    """

    V: float
    caveat: str
    episode: Episode | None = None
    judgement: str = ""  # the objective's limits, and its scores of that episode and the others
    others: tuple[Episode, ...] = ()  # at other values of V, if the score is a user's


def needs_check(knob: Knob) -> bool:
    """Whether code of the user's takes part in the agent or in the scenario."""
    return not knob.built_in or involves_user_code(knob.scenario)


def make_record(knob: Knob) -> Record:
    """Search for V."""
    V, _, caveat = search(knob)
    if not needs_check(knob):
        return Record(V, caveat)
    episode, objective = _first_episode(knob, V), knob.scenario.objective
    # A penalty is often 0 at the tuned V. A change to it shows only at values of V that incur it.
    is_ours = objective.built_in or objective.uses_delay_budget(knob.scenario)
    others = () if is_ours else tuple(_first_episode(knob, each) for each in grid_of_v(knob))
    return Record(V, caveat, episode, _judgement(knob, [episode, *others]), others)


def holds_here(knob: Knob, record: Record) -> bool:
    """Whether this process gives the record's episode, and judges it in the same way."""
    if not needs_check(knob):
        return True
    if record.episode is None or difference_between(record.episode, _first_episode(knob, record.V)):
        return False
    return record.judgement == _judgement(knob, [record.episode, *record.others])


def load_record(knob: Knob) -> Record | None:
    """The cached record, unless it is missing or damaged, or no longer holds."""
    if (path := _path(knob)) is None:
        return None
    try:
        table = json.loads(path.read_text("utf-8"))
        table["episode"] = table["episode"] and Episode(**table["episode"])
        table["others"] = tuple(Episode(**each) for each in table["others"])
        record = Record(**table)
        is_valid = SMALLEST <= record.V <= LARGEST
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return record if is_valid and holds_here(knob, record) else None


def save_record(knob: Knob, record: Record) -> None:
    """Cache the record. If that fails, the only loss is that V is searched for again."""
    with suppress(OSError, InputError):
        if path := _path(knob):
            write_atomically(path, json.dumps(asdict(record)), overwrite=True)


def _first_episode(knob: Knob, V: float) -> Episode:
    scenario, seeds = tuning_plan(knob.scenario)
    return play_at(knob, V, scenario, seeds[:1])[0]


def _judgement(knob: Knob, episodes: list[Episode]) -> str:
    scenario, _ = tuning_plan(knob.scenario)
    limits = sorted(limits_of(scenario).items())
    return " ".join([*(f"{score_of([each], scenario):.9g}" for each in episodes), str(limits)])


def _path(knob: Knob) -> Path | None:
    code = __version__, source_digest("omora_agents")
    search_settings = knob.budget_share, knob.delay_errors, knob.start
    key = repr((*code, knob.key, *search_settings, knob.scenario.digest, knob.scenario.base))
    folder = cache_folder("tuning")
    return folder and folder / f"{hashlib.sha256(key.encode()).hexdigest()}.json"
