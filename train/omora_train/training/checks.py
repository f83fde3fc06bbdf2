"""What a run must meet before any of its files is written."""

from gymnasium.spaces import Box, Discrete

from omora_agents.learned.kinds import network_ends
from omora_agents.learned.shared.features import AMONG_RIVALS
from omora_agents.rules.guided.features import NUM_FEATURES
from omora_gym.envs.view import View
from omora_gym.scenario import Scenario
from omora_gym.slot.simulator import check_batch
from omora_gym.spaces import observation_width
from omora_gym.support.errors import InputError
from omora_train.training.settings import TrainSettings
from omora_train.training.shared.slot import check_modelled

MAX_ROLLOUT_NUMBERS = 500_000_000


def check_run(settings: TrainSettings, scenario: Scenario) -> None:
    """Refuse what the algorithm cannot learn on."""
    _check_kinds(settings, scenario)
    _check_size(settings, scenario)
    if settings.algorithm == "shared":
        check_modelled(scenario)


def _check_kinds(settings: TrainSettings, scenario: Scenario) -> None:
    """Refuse kinds that the algorithm cannot take."""
    view, algorithm = View(scenario, **settings.kinds), settings.algorithm
    if algorithm not in ("ppo", "sac", "td3", "dqn") and not (view.is_continuous and view.is_flat):
        raise InputError(
            f"{algorithm} has an action and an observation of its own. For other kinds, train ppo."
        )
    needed = {"sac": Box, "td3": Box, "dqn": Discrete}.get(algorithm, object)
    if not isinstance(view.device_action_space, needed):
        wanted = "continuous actions" if needed is Box else "one choice a device, as in offload"
        raise InputError(f"{algorithm} takes only {wanted}. For {view.action.kind}, train ppo.")
    network_ends(view, settings.per_device)


def _check_size(settings: TrainSettings, scenario: Scenario) -> None:
    """Refuse a run that would not fit in memory."""
    check_batch(scenario, settings.num_envs)
    width = NUM_FEATURES if settings.guided else observation_width(scenario)
    if settings.algorithm == "shared":  # it keeps its features too, and shuffled copies
        width += 4 * AMONG_RIVALS
    if settings.rollout_steps * scenario.num_devices * width > MAX_ROLLOUT_NUMBERS:
        raise InputError(
            f"One rollout would hold more than the limit of {MAX_ROLLOUT_NUMBERS:,} numbers. "
            "Lower num_envs or rollout_slots with --set."
        )
