"""Checking the names of figures that a user asks for, before anything is played."""

from collections.abc import Iterable, Sequence

from omora_agents.evaluation import evaluate
from omora_gym.evaluation.results.figures import FIGURES, PART_PREFIX
from omora_gym.scenario import Scenario
from omora_gym.support.errors import unknown_name


def find_figures(
    names: Sequence[str], scenarios: Iterable[Scenario], also: Iterable[str] = ()
) -> list[str]:
    """Each figure's full name. One slot is played to learn which figures the parts add."""
    keys = {name: name for name in ("score", *FIGURES, *also)}
    for scenario in scenarios:
        if keys.keys() >= set(names):
            break
        one_slot = scenario.replace(episode_slots=1, objective="cost")
        for name in evaluate("random", one_slot, [0], show_progress=False).figures:
            keys = dict.fromkeys([name, PART_PREFIX + name], PART_PREFIX + name) | keys
    for name in names:
        if name not in keys:
            raise unknown_name("figure", name, [key for key in keys if "." not in key])
    return [keys[name] for name in names]
