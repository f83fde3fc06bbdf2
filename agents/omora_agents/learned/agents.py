"""Agents that play a stored policy, and the policies that come with the package."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from omora_agents.base import Agent, LyapunovAgent
from omora_agents.learned import destinations
from omora_agents.learned.kinds import KindsPolicyAgent
from omora_agents.learned.network import Network
from omora_agents.learned.planner import rivals
from omora_agents.learned.planner.agent import Planner
from omora_agents.learned.planner.contention import KNOTS, ContentionPlanner
from omora_agents.learned.policy import Card, Policy, load_policy
from omora_agents.learned.shared.agent import NUM_OUTPUTS, SharedAgent
from omora_agents.learned.shared.features import ALONE, AMONG_RIVALS
from omora_agents.rules.guided.agent import GuidedAgent
from omora_agents.rules.guided.features import NUM_FEATURES
from omora_agents.rules.guided.steering import NUM_KNOBS
from omora_agents.tuning.search import Knob
from omora_agents.tuning.values import choose_stored
from omora_gym import spaces
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import SCENARIOS
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.files import PathLike

POLICY_FOLDER = Path(__file__).with_name("policies")
UNTRAINED = "untrained"


class FlatPolicyAgent(Agent):
    """A network from the env's observation straight to its action."""

    work = ("fluid", "tasks")

    def __init__(self, scenario: ScenarioLike, policy: Policy) -> None:
        super().__init__(scenario)
        card, scenario = policy.card, self.scenario
        _check_size(card, scenario)
        widths = spaces.observation_width(scenario), spaces.action_width(scenario)
        _check_ends(policy, *(scenario.num_devices * width for width in widths))
        self.name, self.policy = card.name, policy

    @property
    def settings(self) -> dict[str, Any]:
        return self.policy.provenance

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        inputs = rows.reshape(len(rows), self._size_in)
        action[:] = self.policy.network(inputs).reshape(action.shape)


class _TunablePolicyAgent(LyapunovAgent):
    """A stored policy with a V, which is tuned anew on any scenario but its own."""

    policy: Policy

    @property
    def tuning_key(self) -> str:
        return f"{self.policy.card.kind} {self.policy.weights_sha256[:16]}"

    def knob(self) -> Knob:
        card = self.policy.card
        trained_v = card.V if card.scenario_digest == self.scenario.digest else None
        # The weights are in the key, so a stored network counts as built in, whoever trained it.
        return replace(LyapunovAgent.knob(self), trained_v=trained_v)

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | self.policy.provenance


class GuidedPolicyAgent(_TunablePolicyAgent, GuidedAgent):
    """The solver of `omora-plus`, with its four knobs set by a network."""

    def __init__(self, scenario: ScenarioLike, policy: Policy, V: float | None = None) -> None:
        _check_ends(policy, NUM_FEATURES, NUM_KNOBS)
        self.name, self.policy = policy.card.name, policy
        super().__init__(scenario, V, policy.network)


class PlannerPolicyAgent(_TunablePolicyAgent, Planner):
    """The solver, with a network for the value of the slots to come."""

    def __init__(self, scenario: ScenarioLike, policy: Policy, V: float | None = None) -> None:
        self.name, self.policy = policy.card.name, policy
        super().__init__(scenario, policy.network, V)


class PricesPolicyAgent(_TunablePolicyAgent, ContentionPlanner):
    """The solver for contention, with a network for the price of leftover work."""

    def __init__(self, scenario: ScenarioLike, policy: Policy, V: float | None = None) -> None:
        _check_ends(policy, rivals.NUM_FEATURES, len(KNOTS))
        if policy.card.holding_share is None:
            raise InputError(
                f"The policy {policy.card.name!r} is damaged: it has no holding_share."
            )
        self.name, self.policy = policy.card.name, policy
        super().__init__(scenario, policy.network, policy.card.holding_share, V)


class SharedPolicyAgent(_TunablePolicyAgent, SharedAgent):
    """One network for every device. It is blind to the parts that it was not trained with."""

    def __init__(self, scenario: ScenarioLike, policy: Policy, V: float | None = None) -> None:
        _check_ends(policy, AMONG_RIVALS if policy.network.sizes[0] > ALONE else ALONE, NUM_OUTPUTS)
        self.name, self.policy = policy.card.name, policy
        super().__init__(scenario, policy.network, V)

    def unmodelled_parts(self) -> list[Any]:
        known = self.policy.card.parts
        return [p for p in self.scenario.changed_parts if not (p.built_in and p.kind in known)]


def policy_agent(policy: Policy, scenario: ScenarioLike, V: float | None = None) -> Any:
    """The agent that plays a policy."""
    if policy.card.kind == "guided":
        return GuidedPolicyAgent(scenario, policy, V)
    if policy.card.kind == "planner":
        return PlannerPolicyAgent(scenario, policy, V)
    if policy.card.kind == "prices":
        return PricesPolicyAgent(scenario, policy, V)
    if policy.card.kind == "shared":
        return SharedPolicyAgent(scenario, policy, V)
    if V is not None:
        raise InputError(
            f"The policy {policy.card.name!r} is a {policy.card.kind} one, so it takes no V."
        )
    if policy.card.kind == "destination":
        _check_ends(policy, destinations.NUM_FEATURES, 1)
        return destinations.DestinationPolicyAgent(scenario, policy)
    if not policy.card.kinds:
        return FlatPolicyAgent(scenario, policy)
    agent = KindsPolicyAgent(load_scenario(scenario), policy, policy.provenance)
    _check_size(policy.card, agent.scenario)
    _check_ends(policy, *agent.ends)
    return agent


def load_agent(path: PathLike, scenario: ScenarioLike, V: float | None = None) -> Agent:
    """The agent of a run folder or a policy file."""
    return policy_agent(load_policy(path), scenario, V)


def shipped(algorithm: str) -> list[str]:
    """The scenarios for which the package has a policy of this algorithm."""
    return sorted(path.stem for path in (POLICY_FOLDER / algorithm).glob("*.json"))


def ppo(scenario: ScenarioLike, policy: str | None = None) -> Agent:
    """The package's flat policy: the one named, or else that of the scenario's base."""
    scenario = load_scenario(scenario)
    if scenario.has_tasks:
        raise InputError("No ppo policy is shipped for tasks. Use dqn, or run: omora train ppo")
    return policy_agent(shipped_policy("ppo", scenario, policy), scenario)


def dqn(scenario: ScenarioLike, policy: str | None = None) -> Agent:
    """The package's DQN, chosen as for `ppo`. It plays on the `offload` action."""
    scenario = load_scenario(scenario)
    return policy_agent(shipped_policy("dqn", scenario, policy), scenario)


def ppo_guided(scenario: ScenarioLike, V: float | None = None, policy: str | None = None) -> Agent:
    """The package's guided policy, chosen as for `ppo`, or with `policy="untrained"` none."""
    scenario = load_scenario(scenario)
    if policy == UNTRAINED:
        return policy_agent(_untrained(scenario), scenario, V)
    return policy_agent(shipped_policy("ppo-guided", scenario, policy), scenario, V)


def planner(scenario: ScenarioLike, V: float | None = None, policy: str | None = None) -> Agent:
    """The package's planner, chosen as for `ppo`."""
    scenario = load_scenario(scenario)
    return policy_agent(shipped_policy("planner", scenario, policy), scenario, V)


def shared(scenario: ScenarioLike, V: float | None = None, policy: str | None = None) -> Agent:
    """The package's shared policy, chosen as for `ppo`."""
    scenario = load_scenario(scenario)
    return policy_agent(shipped_policy("shared", scenario, policy), scenario, V)


def default_policy(algorithm: str, scenario: Scenario) -> str:
    """The shipped policy that plays on a scenario if none is named."""
    return choose_stored(scenario, fitting_policies(algorithm, scenario) or shipped(algorithm))


def fitting_policies(algorithm: str, scenario: Scenario) -> list[str]:
    """Those of `shipped` that can play on the scenario."""
    return [name for name in shipped(algorithm) if _fits(algorithm, name, scenario)]


def _fits(algorithm: str, name: str, scenario: Scenario) -> bool:
    """Whether the policy's inputs suit the scenario. Those of `ppo` and `dqn` fit one size."""
    own = SCENARIOS[name]
    if own.has_tasks or scenario.has_tasks:
        return own.has_tasks == scenario.has_tasks
    if algorithm == "planner":  # with contention it is another method
        return own.has_contention == scenario.has_contention
    if algorithm not in ("ppo", "dqn"):
        return True
    return spaces.observation_space(own) == spaces.observation_space(scenario)


def shipped_policy(algorithm: str, scenario: Scenario, name: str | None) -> Policy:
    """The package's policy of that name, or else the scenario's default."""
    name = default_policy(algorithm, scenario) if name is None else name
    if name not in shipped(algorithm):
        raise unknown_name(f"{algorithm} policy", name, shipped(algorithm))
    return load_policy(POLICY_FOLDER / algorithm / f"{name}.json")


def _untrained(scenario: Scenario) -> Policy:
    zeros = np.zeros((NUM_FEATURES, NUM_KNOBS), np.float32)
    card = Card(
        name="guided-untrained",
        kind="guided",
        scenario=UNTRAINED,
        scenario_digest="",
        num_devices=scenario.num_devices,
        num_servers=scenario.num_servers,
    )
    return Policy(card, Network((zeros,), (zeros[0],)))


def _check_size(card: Card, scenario: Scenario) -> None:
    if (card.num_devices, card.num_servers) != (scenario.num_devices, scenario.num_servers):
        raise InputError(
            f"The policy {card.name!r} is for {card.num_devices} devices and "
            f"{card.num_servers} servers, and this scenario has {scenario.num_devices} and "
            f"{scenario.num_servers}. Train one on it, or use ppo-guided, which fits any size."
        )


def _check_ends(policy: Policy, inputs: int, outputs: int) -> None:
    first, *_, last = policy.network.sizes
    if (first, last) != (inputs, outputs):
        raise InputError(
            f"The policy {policy.card.name!r} maps {first} numbers to {last}, "
            f"but a {policy.card.kind} policy here must map {inputs} to {outputs}."
        )
