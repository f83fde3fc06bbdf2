"""The algorithms of `omora train`. A new one is a record here, and a file with its trainer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from omora_gym.support.errors import unknown_name

if TYPE_CHECKING:
    from omora_gym.scenario import Scenario


@dataclass(frozen=True)
class Algorithm:
    """One way to train. Records may share a name: the last that suits the scenario is used."""

    name: str
    trainer: str  # `module:Class` in this package. It is imported on use, as torch is slow to load.
    defaults: Mapping[str, Any]  # where they differ from those of `TrainSettings`
    reads: tuple[str, ...] = ()  # the settings that it reads and that not every algorithm does
    suits: Callable[["Scenario"], bool] | None = None  # None suits every scenario


_REWARD = "gamma", "drift_share", "reward_scale", "twins"
_PPO = "epochs", "gae_lambda", "log_std_init", "log_std_final"
_OFF_POLICY = {
    "steps": 2_000_000,
    "rollout_slots": 16,
    "batch_size": 256,
    "hidden": (128, 128),
    "learning_rate": 1e-3,
    "gamma": 0.0,
    "drift_share": 0.75,
    "reward_scale": 1.0,
    "twins": False,
    "log_std_init": -1.5,
    "tuning_episodes": 100,
}

ALGORITHMS = (
    Algorithm(
        "ppo-guided", "sb3.learners:GuidedTrainer", {}, reads=(*_REWARD, *_PPO, "rent_share")
    ),
    Algorithm(
        "ppo",
        "sb3.learners:PpoTrainer",
        {
            "steps": 20_000_000,
            "num_envs": 256,
            "rollout_slots": 32,
            "batch_size": 1024,
            "hidden": (128, 128),
            "learning_rate": 1e-3,
            "gamma": 0.5,
            "gae_lambda": 0.0,
            "drift_share": 0.75,
            "twins": False,
            "log_std_final": -2.3,
            "checkpoints": 20,
            "tuning_episodes": 200,
        },
        reads=(*_REWARD, *_PPO),
    ),
    Algorithm("sac", "sb3.learners:SacTrainer", _OFF_POLICY, reads=(*_REWARD, "log_std_init")),
    Algorithm(
        "td3",
        "sb3.learners:Td3Trainer",
        _OFF_POLICY | {"log_std_init": -0.6},
        reads=(*_REWARD, "log_std_init"),
    ),
    Algorithm(
        "dqn",
        "sb3.learners:DqnTrainer",
        {
            "action": "offload",
            "steps": 1_200_000,
            "num_envs": 16,
            "rollout_slots": 64,
            "batch_size": 512,
            "hidden": (128, 128),
            "learning_rate": 1e-3,
            "gamma": 0.95,
            "drift_share": 0.75,
            "reward_scale": 1.0,
            "twins": False,
        },
        reads=_REWARD,
    ),
    Algorithm(
        "planner",
        "planner_trainer:PlannerTrainer",
        {
            "steps": 393_216,
            "num_envs": 128,
            "rollout_slots": 256,
            "batch_size": 512,
            "hidden": (48, 48),
            "learning_rate": 3e-3,
            "twins": False,
            "checkpoints": 2,
            "tuning_episodes": 20,
        },
    ),
    Algorithm(
        "shared",
        "shared.trainer:SharedTrainer",
        {
            "steps": 500_000,
            "num_envs": 128,
            "rollout_slots": 16,
            "batch_size": 1024,
            "hidden": (48, 48),
            "learning_rate": 6e-3,
            "twins": False,
            "checkpoints": 4,
            "tuning_episodes": 20,
        },
    ),
)
NAMES = tuple(dict.fromkeys(each.name for each in ALGORITHMS))
DEFAULT = "ppo-guided"
OPTIONAL_SETTINGS = frozenset(name for each in ALGORITHMS for name in each.reads)


def find_algorithm(name: Any, scenario: "Scenario | None" = None) -> Algorithm:
    """The record of that name for the scenario. With no scenario, the first of that name."""
    if name not in NAMES:
        raise unknown_name("algorithm", name, NAMES)
    first, *others = (each for each in ALGORITHMS if each.name == name)
    suited = [each for each in others if scenario and each.suits and each.suits(scenario)]
    return suited[-1] if suited else first
