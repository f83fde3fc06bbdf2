"""The one place where any agent gets its policy, its constants and its V, and is told from where.

`enter` does it all. `prepare` and `enter_all` are its two halves, for a caller who wants to refuse
bad input at once and then tune many agents on workers.
"""

import inspect
import json
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from omora_agents.base import Agent
from omora_agents.building import Recipe, parameters_of
from omora_agents.built import Built, Place, needs_v_to_be_built
from omora_agents.registry import AGENTS
from omora_agents.tuning.search import Knob
from omora_agents.tuning.values import GIVEN, FoundV, Origin, find_each_v, find_v
from omora_gym.evaluation.adapting.player import Player
from omora_gym.evaluation.adapting.setups import PLAIN, Setup
from omora_gym.evaluation.results.result import MAX_NAME_LENGTH
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import SCENARIOS, scenario_name
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.scenario.prices import natural_v
from omora_gym.spaces.offload import OffloadAction
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike

HOLD = "base"  # as a value of V: the V that the agent has on the scenario's base


@dataclass(frozen=True)
class Entry:
    """An agent that is built. Its V is settled, or is still to be tuned."""

    built: Built
    name: str | None
    v_source: str | None  # where V came from, once it is settled
    needs_tuning: bool = False
    asked_to_tune: bool = False

    @property
    def takes_v(self) -> bool:
        """Whether the agent has a V: its own, or that of its `offload` action."""
        return self.built.place is not None

    def with_v(self, found: FoundV) -> "Entry":
        """The entry with its V settled."""
        return Entry(self.built.with_v(*found), self.name, found.source)

    def knob(self) -> Knob:
        """What is tuned. A solver is tuned behind the user's wrapper only if that is asked for."""
        built = self.built
        is_solver = built.place is Place.SOLVER
        is_bare = is_solver and built.setup.has_plain_kinds(built.recipe.scenario)
        return built.agent.knob() if is_bare and not self.asked_to_tune else built.knob()

    def tuned(self) -> "Entry":
        """The entry with its V tuned, if that is still to be done."""
        return self.with_v(find_v(self.knob())) if self.needs_tuning else self


def enter(
    agent: Any,
    scenario: Scenario,
    settings: Mapping[str, Any],
    name: str | None = None,
    setup: Setup = PLAIN,
    *,
    tune: bool = False,
) -> Player:
    """Make an agent ready to be scored. `omora_gym.evaluate` lists the forms that it may take.

    A V that is given is kept. A built-in agent or a stored policy gets the V that is tuned for
    this scenario. Any other agent keeps its default V, unless `tune` is set.
    """
    return _player(prepare(agent, scenario, settings, name, setup, tune=tune).tuned())


def prepare(
    agent: Any,
    scenario: Scenario,
    settings: Mapping[str, Any],
    name: str | None = None,
    setup: Setup = PLAIN,
    *,
    tune: bool = False,
) -> Entry:
    """Build the agent with its policy and constants, and decide where its V comes from."""
    if name is not None and not (isinstance(name, str) and 1 <= len(name) <= MAX_NAME_LENGTH):
        raise InputError(f"An agent's name is text of 1 to {MAX_NAME_LENGTH} characters.")
    asked_to_tune = tune
    tune = tune and not (isinstance(agent, str) and agent in AGENTS)  # those are tuned anyway
    recipe, V = Recipe(agent, scenario, settings, setup), settings.get("V")
    if isinstance(V, str) and V == HOLD:
        found = FoundV(_v_on_base(recipe, tune), f"held at its value on {scenario.base}")
        return Entry(_built_with_v(recipe, found), name, found.source)
    if V is not None:
        return Entry(_built_with_v(recipe, FoundV(V, GIVEN)), name, GIVEN)
    if tune and needs_v_to_be_built(agent):
        recipe = recipe.with_v(natural_v(scenario))
    built = Built.from_recipe(recipe)
    if built.place is None:
        if tune:
            other_way = "" if scenario.has_tasks else ', or let it play action="offload"'
            warnings.warn(
                f"{recipe.label} has no V to tune. Give its class a parameter V{other_way}.",
                stacklevel=2,
            )
        return Entry(built, name, "there is none to tune" if tune else None)
    source = _source_without_tuning(built, tune)
    return Entry(built, name, source, source is None, asked_to_tune)


def enter_all(
    entries: Sequence[Entry], workers: int | None = 1, scheduler: str | None = None
) -> list[Player | Exception]:
    """Finish the entries, tuning on workers. An agent that fails in its tuning gets its error."""
    knobs = [entry.knob() for entry in entries if entry.needs_tuning]
    found = iter(find_each_v(knobs, workers, scheduler))

    def finish(entry: Entry) -> Player | Exception:
        if not entry.needs_tuning:
            return _player(entry)
        V = next(found)
        return V if isinstance(V, Exception) else _player(entry.with_v(V))

    return list(map(finish, entries))


def make(agent: PathLike, scenario: ScenarioLike = "paper", **settings: Any) -> Any:
    """Build an agent for a scenario.

    Args:
        agent: A built-in name, `module:Class`, a run folder, a policy file, or a
            Stable-Baselines3 zip. A zip needs `trust_pickle=True`, as loading it can run code.
        scenario: A `Scenario`, a scenario's name or a scenario file.
        **settings: The agent's own, such as `V`.
    """
    if not isinstance(agent, str | os.PathLike):
        raise InputError(f"An agent is a name, module:Class or a path, not {agent!r}.")
    return prepare(agent, load_scenario(scenario), settings).tuned().built.agent


def own_parameters(agent: Any) -> set[str]:
    """The names of the settings that a class or a function takes."""
    return set(parameters_of(agent))


def player_v(player: Player, scenario: Scenario) -> float | None:
    """The V that a player uses: its own, or else that of its `offload` action."""
    action = player.setup.kinds.get("action")
    offload_v = action.for_scenario(scenario).V if isinstance(action, OffloadAction) else None
    return player.settings.get("V", offload_v)


def _built_with_v(recipe: Recipe, found: FoundV) -> Built:
    """A V goes to the agent if it takes one, and otherwise to its `offload` action."""
    source, parameters = recipe.source, parameters_of(recipe.source)
    is_open_ended = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    is_code = inspect.isclass(source) or inspect.isfunction(source) or isinstance(source, str)
    if not ("V" in parameters or (is_open_ended and is_code)):
        built = Built.from_recipe(recipe.with_v(None))
        if built.place is Place.ACTION:
            if _given_offload_v(recipe) not in (None, found.V):
                raise InputError("V is given twice: as V, and in the action. Leave one out.")
            return built.with_v(*found)
    return Built.from_recipe(recipe.with_v(found.V))  # an agent with no V refuses it


def _v_on_base(recipe: Recipe, tune: bool) -> float:
    name, recipe = recipe.scenario.base, recipe.with_v(None)
    if not (tune or needs_v_to_be_built(recipe.source)):
        built = Built.from_recipe(recipe)
        if built.place is Place.ACTION and not built.is_stored_policy:
            # The agent is not built for the base, whose size it may not fit.
            return float(built.setup.kinds["action"].for_scenario(SCENARIOS[name]).V)
    on_base = prepare(
        recipe.source, SCENARIOS[name], recipe.settings, None, recipe.setup, tune=tune
    )
    if (V := on_base.tuned().built.V) is None:
        raise InputError(f"{recipe.label} has no V on {name}, so there is none to hold.")
    return V


def _source_without_tuning(built: Built, tune: bool) -> str | None:
    """Where the V that the agent has now came from. None means that it is to be tuned."""
    agent, recipe = built.agent, built.recipe
    if built.place is Place.SOLVER:
        if agent.v_source == GIVEN and recipe.is_builder:  # by its class, and not by the caller
            return None if tune else "the agent's own default"
        return agent.v_source
    if built.place is not Place.ACTION:
        return None if tune else "the agent's own default"
    if _given_offload_v(recipe):
        return GIVEN
    if built.is_stored_policy:
        if agent.v_source == GIVEN or (agent.v_source and agent.scenario == recipe.scenario):
            return agent.v_source
        at_home = agent.policy.card.scenario_digest == recipe.scenario.digest
        return "stored with the policy" if at_home and not tune else None
    return None if tune else _offload_v_source(built)


def _given_offload_v(recipe: Recipe) -> float | None:
    return getattr(recipe.setup.kinds.get("action"), "V", None)


def _offload_v_source(built: Built) -> str:
    """Where the V of an `offload` action came from, if it was not tuned."""
    scenario, action = built.recipe.scenario, built.setup.kinds["action"]
    if action.V:
        return GIVEN if _given_offload_v(built.recipe) else "as in the agent's training"
    here, on_base = (action.for_scenario(each).V for each in (scenario, SCENARIOS[scenario.base]))
    if here == on_base:
        return f"the offload action's default on {scenario.base}"
    difference = f"{here:.3g} on this scenario, and {on_base:.3g} on {scenario.base}"
    if not math.isclose(here, on_base, rel_tol=0.05):
        warnings.warn(
            f"The offload action's default V is {difference}, so the same choices use other CPU "
            'speeds and powers. Hold it with V="base" (--V base), or tune it with tune=True '
            "(--tune).",
            stacklevel=2,
        )
    return f"the offload action's default: {difference}"


def _player(entry: Entry) -> Player:
    built, origins = entry.built, _origins(entry.built)
    sources = {key: origin.source for key, origin in origins.items()}
    if entry.v_source:
        sources["V"] = entry.v_source
    if built.offload_action and built.place is not Place.ACTION:
        sources["offload V"] = _offload_v_source(built)
    settings = built.recipe.given
    if built.place is Place.ATTRIBUTE and built.set_v:
        settings["V"] = built.set_v
    if isinstance(own_settings := getattr(built.agent, "settings", None), Mapping):
        settings |= own_settings
    own_name = getattr(built.agent, "name", None)
    name = entry.name or (
        own_name if own_name and isinstance(own_name, str) else built.recipe.label
    )
    return Player(
        name[:MAX_NAME_LENGTH],
        _json_ready(settings),
        built.agent,
        built.copy_maker(),
        built.setup,
        sources,
        next((origin.elsewhere for origin in origins.values() if origin.elsewhere), None),
    )


def _origins(built: Built) -> dict[str, Origin]:
    """Where the agent's policy and constants came from, and the agent itself if from elsewhere."""
    agent, scenario, origins = built.agent, built.recipe.scenario, {}
    if built.is_stored_policy:
        card = agent.policy.card
        elsewhere = card.scenario if card.scenario_digest not in ("", scenario.digest) else None
        source = f"trained on {card.scenario}" if card.scenario_digest else "untrained"
        origins["policy"] = Origin(source, elsewhere)
    if isinstance(agent, Agent) and agent.constants_origin:
        origins["constants"] = agent.constants_origin
    own: Any = getattr(agent, "scenario", None)
    # A class gets the scenario itself. An object, or a function that gives one, may have another.
    may_differ = isinstance(own, Scenario) and not built.recipe.is_class
    if may_differ and (differences := _differences(own, scenario)):
        warnings.warn(
            f"The agent was built for {_describe(own)}, but plays on {_describe(scenario)}, "
            f"which differs in {', '.join(differences)}. It keeps the values of the first, so "
            "its score may be far off. Pass its name or its class, so that it is built anew.",
            stacklevel=2,
        )
        origins["agent"] = Origin(f"built for {_describe(own)}", _describe(own))
    return origins


def _differences(first: Scenario, second: Scenario) -> list[str]:
    """The fields in which they differ, but for the length of an episode, which no agent reads."""
    changed = (name for name, value in first if value != getattr(second, name, value))
    return [name for name in changed if name != "episode_slots"]


def _describe(scenario: Scenario) -> str:
    return scenario_name(scenario) or f"a variant of {scenario.base}"


def _json_ready(settings: Mapping[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return json.loads(json.dumps(settings, default=plain, skipkeys=True), parse_constant=str)
