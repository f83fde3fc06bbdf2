"""Checking the names of figures that a user asks for, before anything is played."""

from collections.abc import Iterable, Sequence
from dataclasses import fields

from omora_agents.evaluation import evaluate
from omora_gym.evaluation.results.figures import FIGURES, PART_PREFIX, Episode
from omora_gym.evaluation.results.summary import ambiguous_names
from omora_gym.scenario import Scenario
from omora_gym.support.errors import unknown_name

_OPTIONAL = {entry.name for entry in fields(Episode) if entry.default is None}


def find_figures(
    names: Sequence[str], scenarios: Iterable[Scenario], also: Iterable[str] = ()
) -> list[str]:
    """Each figure's full name. One slot is played to learn which figures the parts add.

    A name that a part reports means the part's figure, unless every result has such a figure.
    """
    keys = {name: name for name in ("score", *FIGURES, *also)}
    for scenario in scenarios:
        has_users_part = not all(part.built_in for part in scenario.slot_parts)
        if all(name in keys and not (has_users_part and keys[name] in _OPTIONAL) for name in names):
            continue
        one_slot = scenario.replace(episode_slots=1, objective="cost")
        reported = evaluate("random", one_slot, [0], show_progress=False).figures
        for name in reported:
            keys = dict.fromkeys([name, PART_PREFIX + name], PART_PREFIX + name) | keys
        for name in _OPTIONAL.intersection(ambiguous_names([PART_PREFIX + n for n in reported])):
            keys[name] = PART_PREFIX + name
    for name in names:
        if name not in keys:
            raise unknown_name("figure", name, [key for key in keys if "." not in key])
    return [keys[name] for name in names]
