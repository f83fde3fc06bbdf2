"""Whether an agent gives a claimed result again, on its seeds and on seeds that nobody knew."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import t as student

from omora_agents import AGENTS
from omora_agents.base import LyapunovAgent
from omora_agents.entry import own_parameters
from omora_gym.evaluation.adapting.setups import INTERFACES, Setup, read_setup
from omora_gym.evaluation.results.result import Result
from omora_gym.evaluation.results.summary import resampled
from omora_gym.scenario import Scenario
from omora_gym.scenario.kinds import ALL_KINDS
from omora_gym.support.errors import InputError
from omora_gym.support.plugins import is_reference, load_object

# CPUs round differently, and that can tip a few of an agent's choices.
ROUNDING = 1e-3
FALSE_ALARMS = 1e-3  # the share of honest results that fresh seeds may seem to contradict


@dataclass(frozen=True)
class Check:
    """A figure as claimed and as found, which may differ by `margin`, as a share of the claim."""

    figure: str
    claimed: float
    found: float
    margin: float

    @property
    def agrees(self) -> bool:
        """Whether the two are within the margin."""
        return abs(self.found - self.claimed) <= self.margin * abs(self.claimed)


def replay_checks(claimed: Result, replayed: Result) -> list[Check]:
    """The same seeds must give the same figures."""
    figures = "score", "service_cost", "delay_slots"
    return [Check(f, getattr(claimed, f), getattr(replayed, f), ROUNDING) for f in figures]


def control_agent(scenario: Scenario) -> str:
    """A rule that meets the same luck as a good agent, and cannot know the seeds."""
    return "omora-aware" if scenario.has_contention else "omora-plus"


def fresh_check(
    replayed: tuple[Result, Result], fresh: tuple[Result, Result], scenario: Scenario
) -> Check:
    """Other seeds must give the same ratio to the control's score, up to their sampling error.

    Each pair is the agent's result and the control's. The error is that of the replayed seeds
    alone, or an agent that fails on a few fresh ones would widen its own margin.
    """
    (agent, control), count = replayed, len(replayed[0].seeds)
    ours, its = (resampled(each.episodes, scenario) for each in replayed)
    if not (its.min() > 0 and fresh[1].score > 0):
        raise InputError(f"{control.agent} scores 0 here, so there is no ratio to compare.")
    ratio = agent.score / control.score
    variance = np.var(ours / its) * count**2 / (count - 1) * (1 / count + 1 / len(fresh[0].seeds))
    error = float(student.ppf(1 - FALSE_ALARMS / 2, count - 1)) * math.sqrt(variance)
    margin = ROUNDING + (error / ratio if ratio else 0)
    return Check(f"score / {control.agent}'s", ratio, fresh[0].score / fresh[1].score, margin)


def claimed_settings(claimed: Result, agent: str) -> dict[str, Any]:
    """Those of the result's settings that the agent takes. Trust is never the file's to give."""
    if agent not in AGENTS and not is_reference(agent):  # a stored policy
        taken = {"V"}
    else:
        taken = own_parameters(AGENTS.get(agent, agent)) - {"trust_pickle"}
        builder = load_object(AGENTS.get(agent, agent))
        if inspect.isclass(builder) and issubclass(builder, LyapunovAgent):
            parameters = inspect.signature(builder).parameters.values()
            taken |= {"V" for each in parameters if each.kind is each.VAR_KEYWORD}
    return {name: value for name, value in claimed.settings.items() if name in taken}


def claimed_setup(claimed: Result, given: Mapping[str, Any], trust_pickle: bool) -> Setup:
    """How the result was played, but for what is `given`. Code is never the file's to name."""
    asked = {key: value for key, value in given.items() if value is not None}
    if claimed.wrapper and "wrapper" not in asked:
        raise InputError(f"The result was played behind {claimed.wrapper}. Pass it as --wrapper.")
    for key in {"action", "observation"} & claimed.kinds.keys() - asked.keys():
        kind = str(claimed.kinds[key].get("kind"))
        if kind not in ALL_KINDS[key]:
            raise InputError(f"The result was played with the {key} {kind}. Pass it as --{key}.")
        asked[key] = claimed.kinds[key]
    if claimed.interface in INTERFACES:
        asked.setdefault("interface", claimed.interface)
    return read_setup(**asked, trust_pickle=trust_pickle)
