"""A lower bound on the expected score of every controller that cannot see the future."""

from collections.abc import Iterable
from functools import partial

from omora_agents.bound.dual import max_delay_price
from omora_agents.bound.foresight import ChargedEpisode
from omora_agents.bound.scores import Bound, checked_seeds, mean_bound
from omora_agents.bound.validity import relaxed_devices
from omora_agents.learned.agents import shipped, shipped_policy
from omora_agents.learned.network import Network
from omora_agents.learned.planner.agent import TracedPlanner
from omora_agents.learned.planner.next_step import obstacle
from omora_agents.learned.policy import Policy, load_policy
from omora_agents.tuning.values import choose_stored
from omora_gym.evaluation.playing.pool import check_workers
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import SCENARIOS, default_seeds
from omora_gym.scenario.devices import device_constants
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.scenario.prices import bit_price
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike

DRAWS = 16  # of the next slot, in each expectation
MAX_SLOTS = 100_000
_USUAL_EPISODES, _USUAL_DEVICE_SLOTS = 30, 400_000


def causal_bound(
    scenario: ScenarioLike,
    seeds: Iterable[int] | None = None,
    workers: int | None = 1,
    show_progress: bool = False,
    policy: PathLike | None = None,
) -> Bound:
    """An estimate, with its interval, of a score that no causal controller beats on average.

    Args:
        scenario: A `Scenario`, a scenario's name or a scenario file.
        seeds: One episode each; by default `usual_seeds` of the scenario's test seeds.
        workers: The number of processes, or None for one per core. The result is the same.
        show_progress: Show a bar on standard error, if that is a terminal.
        policy: The planner whose value function charges for foresight: a run folder, a policy
            file or a shipped one's name. By default it is that of the scenario's base. Any
            gives a bound, and one that was trained on the scenario gives a close one.
    """
    scenario = load_scenario(scenario)
    if seeds is None:
        seeds = usual_seeds(scenario, default_seeds(scenario))
    seeds, workers = checked_seeds(scenario, seeds), check_workers(workers)
    relaxed_devices(scenario)
    if reason := _hidden_state(scenario) or obstacle(scenario):
        raise InputError(
            f"The causal bound must sample the world's next step, and cannot: {reason}."
        )
    if scenario.episode_slots > MAX_SLOTS:
        raise InputError(
            f"{scenario.episode_slots:,} slots is past the causal bound's limit of {MAX_SLOTS:,}. "
            "Lower episode_slots."
        )
    planner = _planner_policy(scenario, policy)
    TracedPlanner(scenario, planner.network)  # refuses a misshapen network before any work
    worth = (bit_price(scenario) * device_constants(scenario)["mean_arrival_bits"]).sum()
    planners_price = (planner.card.holding_share or 0.0) * float(worth)
    delay_price = min(planners_price, max_delay_price(scenario))
    episode_bound = partial(_episode_bound, scenario, planner.network, delay_price)
    return mean_bound("Causal bound", episode_bound, seeds, delay_price, workers, show_progress)


def usual_seeds(scenario: Scenario, seeds: Iterable[int]) -> list[int]:
    """The first of some seeds: 30, or fewer for a large network, as the bound is slow."""
    affordable = _USUAL_DEVICE_SLOTS // (scenario.num_devices * scenario.episode_slots)
    return sorted(seeds)[: min(max(affordable, 2), _USUAL_EPISODES)]


def _hidden_state(scenario: Scenario) -> str | None:
    """Why the bound's model of the observed gains is wrong here, or None if it is right."""
    if scenario.path_loss != Scenario().path_loss:
        return "it knows only the paper's path loss, a power law with servers on the ground"
    if scenario.csi_delay_slots:
        return "it takes the observed gains as the present ones, and csi_delay_slots makes them old"
    return None


def _planner_policy(scenario: Scenario, source: PathLike | None) -> Policy:
    if source is None:  # the bound is on a model with no contention, so its planner is too
        source = choose_stored(
            scenario, [name for name in shipped("planner") if not SCENARIOS[name].changed_parts]
        )
    is_shipped = source in shipped("planner")
    policy = shipped_policy("planner", scenario, str(source)) if is_shipped else load_policy(source)
    if policy.card.kind != "planner":
        raise InputError(
            f"{source} holds a {policy.card.kind} policy, and the causal bound needs a planner's "
            "value function. Make one with omora train planner, on a scenario without contention."
        )
    return policy


def _episode_bound(scenario: Scenario, network: Network, delay_price: float, seed: int) -> float:
    return ChargedEpisode(scenario, network, DRAWS, seed).bound(delay_price)
