"""Agents by name, by `module:Class`, and from files."""

import inspect
import os
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from omora_gym.evaluation.adapting import policies
from omora_gym.evaluation.adapting.setups import PLAIN, Setup
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import SCENARIOS
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.files import PathLike
from omora_gym.support.plugins import is_reference, load_object

# References, so that an agent's module is imported only when it plays.
AGENTS = {
    "omora-sdp": "omora_agents.rules.sdp.agent:OmoraSdp",
    "omora": "omora_agents.rules.omora:Omora",
    "omora-exact": "omora_agents.rules.exact:OmoraExact",
    "omora-plus": "omora_agents.rules.exact:OmoraPlus",
    "omora-aware": "omora_agents.rules.aware:OmoraAware",
    "omora-tuned": "omora_agents.rules.tuned:OmoraTuned",
    "first-finish": "omora_agents.rules.tasks.first_finish:FirstFinish",
    "no-local": "omora_agents.rules.baselines:NoLocal",
    "no-migration": "omora_agents.rules.baselines:NoMigration",
    "local-only": "omora_agents.rules.baselines:local_only",
    "random": "omora_agents.rules.baselines:random",
    "ppo": "omora_agents.learned.agents:ppo",
    "dqn": "omora_agents.learned.agents:dqn",
    "ppo-guided": "omora_agents.learned.agents:ppo_guided",
    "planner": "omora_agents.learned.agents:planner",
    "shared": "omora_agents.learned.agents:shared",
}
_LEARNED = ("ppo", "dqn", "ppo-guided", "planner", "shared")


def make_for(agent: PathLike, scenario: Scenario, setup: Setup, settings: Mapping[str, Any]) -> Any:
    """Build the agent of a name, a `module:Class` or a file. Its V may be still to be found."""
    settings = dict(settings)
    trust_pickle = settings.pop("trust_pickle", False)
    if not isinstance(agent, str | os.PathLike):
        raise InputError(f"An agent is a name, module:Class or a path, not {agent!r}.")
    if agent in AGENTS and Path(agent, "policy.json").is_file():
        warnings.warn(f"This is the built-in {agent}. For the run, write ./{agent}.", stacklevel=2)
    if isinstance(agent, str) and (agent in AGENTS or is_reference(agent)):
        return _build(agent, load_object(AGENTS.get(agent, agent)), scenario, settings, setup)
    path = Path(agent)
    if not (agent and (os.path.lexists(path) or path.suffix or len(path.parts) > 1)):
        if agent in ("sac", "td3"):
            raise InputError(f"No {agent} policy is shipped. Make one with: omora train {agent}")
        raise unknown_name("agent", str(agent), AGENTS)
    if path.suffix.lower() == ".zip":
        from omora_agents.learned.sb3 import load_zip

        return _build(str(path), partial(load_zip, path, trust_pickle, setup), scenario, settings)
    from omora_agents.learned.agents import load_agent

    return _build(str(path), partial(load_agent, path), scenario, settings)


def _build(
    name: str, factory: Any, scenario: Scenario, settings: dict[str, Any], setup: Setup = PLAIN
) -> Any:
    if policies.plays(factory) and not inspect.isclass(factory) and not settings:
        return as_agent(factory, scenario, None, setup)
    if not callable(factory):
        raise InputError(f"{name} is not a class or a function.")
    signature = inspect.signature(factory)
    try:
        signature.bind(scenario, **settings)
    except TypeError as error:
        known = list(signature.parameters)[1:]
        for setting in settings.keys() - known:
            if not known:
                raise InputError(f"{name} has no settings, so it takes no {setting}.") from None
            raise unknown_name(f"setting of {name}:", setting, known) from None
        raise InputError(f"{name} cannot be built as Class(scenario): {error}.") from None
    return as_agent(policies.build(factory, scenario, settings), scenario, None, setup)


def as_agent(
    agent: Any, scenario: ScenarioLike, V: float | None = None, setup: Setup = PLAIN
) -> Any:
    """An agent as it is, or a Stable-Baselines3 model made into one. V is for a guided model."""
    if callable(getattr(agent, "act", None)):
        return agent
    if callable(getattr(agent, "predict", None)):
        from omora_agents.learned.sb3 import from_model

        return from_model(agent, load_scenario(scenario), V, setup)
    raise InputError(f"{type(agent).__name__} is not an agent: it has no act(observation).")


def default_agents(scenario: Scenario) -> list[str]:
    """The rows of the scenario's leaderboard. `omora-sdp` is slow, so it must be asked for."""
    from omora_agents.learned.agents import fitting_policies

    if scenario.has_tasks:
        rows = {"first-finish", "local-only", "random"}
    else:
        rows = AGENTS.keys() - {"omora-sdp", "first-finish", *_LEARNED}
        if not scenario.has_contention:
            rows.remove("omora-aware")  # it would repeat omora-plus
    if not scenario.has_tasks and scenario.path_loss.kind == "power_law":
        rows |= {"ppo-guided", "shared"}  # these fit any network with the paper's path loss
    # The others are listed where the base has a policy of its own, and no part has been changed.
    base = SCENARIOS[scenario.base]
    if _modelled(scenario) == _modelled(base):
        rows |= {name for name in _LEARNED if scenario.base in fitting_policies(name, scenario)}
    return [name for name in AGENTS if name in rows]


def _modelled(scenario: Scenario) -> list[str]:
    return [model.kind for model in (scenario.path_loss, *scenario.changed_parts)]


def best_rule(scenario: Scenario) -> str:
    """The best built-in agent that does not learn."""
    return "first-finish" if scenario.has_tasks else "omora-tuned"


def reference_agent(scenario: Scenario) -> str:
    """The agent that others are compared with: `omora` in the paper's model, else the best rule."""
    is_papers_model = _modelled(scenario) == _modelled(SCENARIOS["paper"])
    return "omora" if is_papers_model else best_rule(scenario)


def knows_model(name: str, scenario: Scenario | None = None) -> bool | None:
    """Whether a built-in agent uses the model's equations to decide or to learn. Else None."""
    if name not in AGENTS:
        return None
    if scenario and scenario.has_tasks:  # there, the inputs of `dqn` are estimates from the model
        return name in ("first-finish", "dqn")
    return name not in ("random", "ppo", "dqn")


def has_knob(name: str, scenario: Scenario | None = None) -> bool:
    """Whether the built-in agent has a V of its own. On whole tasks, none has."""
    if name not in AGENTS or (scenario and scenario.has_tasks):
        return False
    return "V" in inspect.signature(load_object(AGENTS[name])).parameters
