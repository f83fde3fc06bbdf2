"""The agents that a command is asked to play, each with its own name and options."""

import inspect
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from omora_agents import AGENTS
from omora_agents.entry import Entry, enter_all, own_parameters, prepare
from omora_gym.evaluation.adapting.setups import read_setup
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.runner import Job, run_jobs
from omora_gym.evaluation.results.result import Result
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError
from omora_gym.support.plugins import is_reference, load_object
from omora_train.values import parse_value, split_field, split_list

SETUP_OPTIONS = ("action", "observation", "wrapper", "interface")


@dataclass(frozen=True)
class Competitor:
    """An agent as the user asked for it: `AGENT`, or `AGENT[KEY=VALUE,...]`."""

    text: str  # as it was typed
    agent: str
    name: str | None = None  # None keeps the agent's own name
    settings: dict[str, Any] = field(default_factory=dict)
    setup: dict[str, Any] = field(default_factory=dict)  # the keys are among SETUP_OPTIONS

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read one agent. The path of an existing file is never split, whatever it holds."""
        match = re.fullmatch(r"([^\[]+)\[(.*)\]", text, re.DOTALL)
        if not match or os.path.lexists(text):
            return cls(text, text)
        competitor = cls(text, match[1].strip(), text)
        for pair in split_list(match[2]):
            key, value = split_field(pair, "omora[V=1e13,name=quick]")
            if key == "name":
                competitor = replace(competitor, name=value)
            elif competitor.has_option(key):
                raise InputError(f"{text} gives {key} twice.")
            else:
                competitor = competitor.with_options({key: parse_value(value)})
        return competitor

    def has_option(self, key: str) -> bool:
        """Whether this setting, or this option of the env, has been given."""
        return key in self.settings or key in self.setup

    def with_options(self, options: Mapping[str, Any]) -> Self:
        """Add settings and options of the env. Those that it has already are kept."""
        setup = {key: value for key, value in options.items() if key in SETUP_OPTIONS}
        settings = {key: value for key, value in options.items() if key not in setup}
        return replace(self, settings=settings | self.settings, setup=setup | self.setup)

    def parameters(self) -> set[str]:
        """The names of the settings that its class or function lists."""
        return own_parameters(AGENTS.get(self.agent, self.agent))

    def takes(self, key: str) -> bool:
        """Whether its class or function accepts this setting, by name or as `**settings`."""
        if key in self.parameters():
            return True
        builder = load_object(self.agent) if is_reference(self.agent) and self.parameters() else 0
        listed = inspect.signature(builder).parameters.values() if callable(builder) else ()
        return any(each.kind is each.VAR_KEYWORD for each in listed)

    def takes_v(self, scenario: Scenario, trust_pickle: bool = False) -> bool:
        """Whether it has a V: its own, or that of its `offload` action."""
        try:
            return self.prepare(scenario, trust_pickle).takes_v
        except InputError:  # it may need a V. Any other cause is reported when it is built again.
            return True

    def prepare(self, scenario: Scenario, trust_pickle: bool = False, tune: bool = False) -> Entry:
        """Build the agent for a scenario, or refuse it. Nothing is tuned yet."""
        setup = read_setup(**self.setup, trust_pickle=trust_pickle)
        settings = self.settings | {"trust_pickle": trust_pickle}
        return prepare(self.agent, scenario, settings, self.name, setup, tune=tune)


@dataclass(frozen=True)
class Request:
    """A prepared agent, and the episodes that it is to play."""

    entry: Entry
    scenario: Scenario
    seeds: list[int]
    log: Path | None = None


def play_all(
    requests: Sequence[Request],
    checkpoints: Checkpoints,
    workers: int = 1,
    scheduler: str | None = None,
) -> list[Result | Exception]:
    """Tune and then play every request on the workers. A failure affects only its own request."""
    players = enter_all([request.entry for request in requests], workers, scheduler)
    jobs = [
        Job(player, request.scenario, request.seeds, request.log)
        for request, player in zip(requests, players, strict=True)
        if not isinstance(player, Exception)
    ]
    played = iter(run_jobs(jobs, checkpoints, workers, scheduler))
    return [player if isinstance(player, Exception) else next(played) for player in players]


def read_competitors(entries: Iterable[str]) -> list[Competitor]:
    """The agents in the values of `--agents`. A value may hold several, with commas."""
    texts = dict.fromkeys(text for entry in entries for text in split_list(entry) if text)
    if not texts:
        raise InputError("--agents names no agent. Give some, such as omora,omora-plus.")
    return [Competitor.parse(text) for text in texts]


def with_setup(competitors: list[Competitor], given: Mapping[str, Any]) -> list[Competitor]:
    """Give options such as `--action` to the agents that are not built in."""
    if given and all(each.agent in AGENTS for each in competitors):
        key = next(iter(given))
        raise InputError(
            f"--{key} is for your own agents, and these are all built in. To give it to one of "
            f"them, write '{competitors[0].agent}[{key}=...]'."
        )
    return [each if each.agent in AGENTS else each.with_options(given) for each in competitors]


def with_names(competitors: list[Competitor], names: list[str]) -> list[Competitor]:
    """Give the agents these names, in order."""
    if not names:
        return competitors
    if len(names) != len(competitors) or len(set(names)) < len(names):
        raise InputError(
            f"Give one --name for each of the {len(competitors)} agents, all different. "
            f"To name only one, write '{competitors[0].agent}[name=...]'."
        )
    return [replace(each, name=name) for each, name in zip(competitors, names, strict=True)]
