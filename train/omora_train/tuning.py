"""What `omora tune` finds: each agent's V, or the constants of a rule."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from omora_agents.base import LyapunovAgent
from omora_agents.entry import prepare
from omora_agents.registry import AGENTS, best_rule, default_agents
from omora_agents.tuning.values import TUNED, find_each_v
from omora_gym.evaluation.adapting.setups import Setup
from omora_gym.evaluation.playing.pool import run_tasks
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError


class Row(NamedTuple):
    """What was found for one agent on one scenario."""

    scenario: str
    agent: str
    shown: dict[str, float]  # by the names under which `--set` takes them
    stored: dict[str, float]  # by the names that the package's tables use
    remark: str = ""


def tune_v(
    scenarios: Mapping[str, Scenario],
    names: Sequence[str],
    settings: Mapping[str, Any],
    setup: Setup,
    workers: int,
) -> Iterator[Row]:
    """Search afresh for the V of the named agents, or of the leaderboard's."""
    knobs, keys = {}, {}
    for place, scenario in scenarios.items():
        if scenario.has_tasks and len(scenarios) > 1:
            continue
        for name in names or default_agents(scenario):
            built = prepare(name, scenario, settings, None, setup, tune=True).built
            is_ours = name in AGENTS and isinstance(built.agent, LyapunovAgent)
            if names and built.place is None:
                raise InputError(f"{name} has no V to tune on {place}.")
            if names or is_ours:
                knobs[place, name] = built.knob()
                keys[place, name] = built.agent.tuning_key if is_ours else name
    if not knobs:
        raise InputError("No built-in agent has a V on whole tasks. Use --rule for first-finish.")
    outcomes = find_each_v(list(knobs.values()), workers, afresh=True)
    for (place, name), found in zip(knobs, outcomes, strict=True):
        if isinstance(found, Exception):
            raise InputError(f"Tuning {name} on {place} failed. {found}") from found
        remark = found.source.removeprefix(TUNED)
        yield Row(place, name, {"V": found.V}, {keys[place, name]: found.V}, remark)


def tune_constants(
    scenarios: Mapping[str, Scenario], names: Sequence[str], workers: int
) -> Iterator[Row]:
    """Search for the constants of one rule, on each scenario where it is the best rule."""
    name = names[0] if names else best_rule(next(iter(scenarios.values())))
    places = [place for place, scenario in scenarios.items() if best_rule(scenario) == name]
    if len(names) > 1 or not places:
        raise InputError("--rule tunes one rule: omora-tuned on fluid work, first-finish on tasks.")
    tasks = [(name, scenarios[place]) for place in places]
    with closing(run_tasks(_search_constants, tasks, workers)) as outcomes:
        found = dict(outcomes)
    for index, place in enumerate(places):
        yield Row(place, name, found[index], found[index])


def _search_constants(task: tuple[str, Scenario]) -> dict[str, float]:
    name, scenario = task
    return prepare(name, scenario, {}).built.agent.search_constants(scenario).model_dump()
