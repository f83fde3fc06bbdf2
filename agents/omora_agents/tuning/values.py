"""Which stored policy, which constants and which V an agent gets on a scenario.

A variant keeps the policy and the constants of its base, the named scenario that it was derived
from. V is always tuned for the scenario that is played.
"""

import json
import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from omora_agents.tuning.cache import (
    Record,
    holds_here,
    load_record,
    make_record,
    needs_check,
    save_record,
)
from omora_agents.tuning.search import Knob
from omora_gym.evaluation.playing.pool import run_tasks
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import SCENARIOS, scenario_name
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_gym.support.settings import Settings

TABLE_PATH = Path(__file__).with_name("tuned_v.json")
TABLE_VERSION = 1
CONSTANTS_VERSION = 1
GIVEN, TUNED = "given", "tuned for this scenario"

Constants = TypeVar("Constants", bound=Settings)


class Origin(NamedTuple):
    """Where a policy or a set of constants came from."""

    source: str  # in a few words, for a result
    elsewhere: str | None = None  # the scenario that it was made for, if that is not the one played


class FoundV(NamedTuple):
    """A V, and in a few words where it came from."""

    V: float
    source: str


def choose_stored(scenario: Scenario, available: Collection[str]) -> str:
    """Which of the named scenarios that have a stored policy or constants lends them to this one.

    It is the base. If the base has none, or if a built-in part has been added to it, it is the
    one whose parts are most alike.
    """

    def parts(each: Scenario) -> set[str]:
        return {part.kind for part in each.changed_parts if part.built_in}

    def unlikeness(name: str) -> tuple[bool, int, bool]:
        ours, its = parts(scenario), parts(SCENARIOS[name])
        other_work = SCENARIOS[name].has_tasks != scenario.has_tasks
        return other_work, 2 * len(ours - its) + len(its - ours), name != scenario.base

    if scenario.base in available and parts(scenario) <= parts(SCENARIOS[scenario.base]):
        return scenario.base
    return min((name for name in SCENARIOS if name in available), key=unlikeness)


def choose_constants(
    scenario: Scenario, kind: type[Constants], path: Path, given: Mapping[str, Any]
) -> tuple[Constants, Origin]:
    """A rule's constants from its file, but for those that are given and not None."""
    given = {name: value for name, value in given.items() if value is not None}
    if given.keys() == kind.model_fields.keys():
        return kind(**given), Origin(GIVEN)
    rows = {name: row for name, row in _rows(path).items() if row.keys() <= set(kind.model_fields)}
    name = choose_stored(scenario, rows)
    source = f"stored for {name}" + (f", with {', '.join(given)} given" if given else "")
    return kind(**rows[name] | given), Origin(source, None if SCENARIOS[name] == scenario else name)


def find_v(knob: Knob) -> FoundV:
    """The V that is stored for this very scenario, or else the cached or a newly tuned one."""
    return _known_v(knob) or _keep(knob, make_record(knob))


def find_each_v(
    knobs: Sequence[Knob],
    workers: int | None = 1,
    scheduler: str | None = None,
    afresh: bool = False,
) -> list[FoundV | Exception]:
    """`find_v` for several agents, searching on workers. An agent that fails gets its error.

    A worker's V is used only if it holds in this process too. `afresh` ignores what is stored.
    """
    found: dict[int, FoundV | Exception] = {}

    def finish(index: int, record: Record | None) -> None:
        knob = knobs[index]
        try:
            usable = record if record and holds_here(knob, record) else make_record(knob)
            found[index] = _keep(knob, usable)
        except InputError:
            raise
        except Exception as error:
            found[index] = error

    for index, knob in enumerate(() if afresh else knobs):
        with suppress(Exception):  # an agent that fails here fails again in its search
            if known := _known_v(knob):
                found[index] = known
    left = [index for index in range(len(knobs)) if index not in found]
    uses_workers = scheduler or (workers != 1 and len(left) > 1)
    sent = [index for index in left if uses_workers and _can_be_sent(knobs[index])]
    with progress("Tuning V for each agent", len(left), bool(left)) as advance:
        tasks = [knobs[index] for index in sent]
        if tasks:
            with closing(run_tasks(make_record, tasks, workers, scheduler, True)) as outcomes:
                for number, outcome in outcomes:
                    if isinstance(outcome, InputError):
                        raise outcome
                    if isinstance(outcome, Exception):
                        found[sent[number]] = outcome
                    else:
                        finish(sent[number], outcome)
                    advance()
        for index in sorted({*left} - {*sent}):
            finish(index, None)
            advance()
    return [found[index] for index in range(len(knobs))]


@cache
def stored_table() -> dict[str, dict[str, float]]:
    """V by named scenario and agent, as `omora tune` wrote it."""
    return json.loads(TABLE_PATH.read_text("utf-8"))["V"]


@cache
def _rows(path: Path) -> dict[str, dict[str, Any]]:
    return json.loads(path.read_text("utf-8"))["rules"]


def _known_v(knob: Knob) -> FoundV | None:
    if not needs_check(knob):  # these two come with no episode to check them by
        if knob.trained_v:
            return FoundV(knob.trained_v, "stored with the policy")
        name = scenario_name(knob.scenario)
        if V := stored_table().get(name or "", {}).get(knob.key):
            return FoundV(V, f"stored for {name}")
    record = load_record(knob)
    return _found(knob, record) if record else None


def _keep(knob: Knob, record: Record) -> FoundV:
    save_record(knob, record)
    return _found(knob, record)


def _found(knob: Knob, record: Record) -> FoundV:
    if not record.caveat:
        return FoundV(record.V, TUNED)
    if not knob.built_in:
        warnings.warn(
            f"The search for V ended at {record.V:.4g}, but {record.caveat}.", stacklevel=2
        )
    return FoundV(record.V, f"{TUNED}, but {record.caveat}")


def _can_be_sent(knob: Knob) -> bool:
    with suppress(Exception):
        return bool(cloudpickle.dumps(knob))
    return False
