"""The algorithms of `omora train`. A new one is a record here, and a file with its trainer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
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
    only_with: Mapping[str, Any] = field(default_factory=dict)  # unless these settings are changed
    scored_slots: int | None = None  # the episodes that checkpoints are scored on are cut to this


def has_default_score(scenario: "Scenario") -> bool:
    """Whether the aim is the least cost within the delay budget, with no other limit."""
    objective = scenario.objective
    return objective.uses_delay_budget(scenario) and not objective.limits(scenario)


def _has_other_objective(scenario: "Scenario") -> bool:
    return not has_default_score(scenario)


def _has_tasks(scenario: "Scenario") -> bool:
    return scenario.has_tasks


def _has_plain_tasks(scenario: "Scenario") -> bool:
    """Whether destinations are the only decisions, and the tasks' costs are the whole score."""
    own = (part for part in scenario.slot_parts if not part.built_in)
    adds = any(part.overrides_method("controls") or part.overrides_method("cost") for part in own)
    return scenario.has_tasks and scenario.objective.built_in and not adds


_OBJECTIVE = "gamma", "reward_scale", "twins"
_REWARD = *_OBJECTIVE, "drift_share"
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
_TD3 = _OFF_POLICY | {"log_std_init": -0.6}
_DQN = {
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
}
# An objective's reward has no term for the backlog, so the learner must look further ahead.
_PPO_ON_OBJECTIVE = {
    "steps": 3_000_000,
    "rollout_slots": 64,
    "batch_size": 512,
    "epochs": 4,
    "hidden": (128, 128),
    "learning_rate": 1e-3,
    "gamma": 0.9,
    "gae_lambda": 0.7,
    "reward_scale": 0.3,
    "twins": False,
    "log_std_final": -2.3,
    "checkpoints": 20,
}
_ON_TASKS = {
    "action": "offload",
    "steps": 200_000,
    "num_envs": 32,
    "rollout_slots": 128,
    "batch_size": 512,
    "epochs": 1,
    "hidden": (32, 32),
    "learning_rate": 3e-3,
    "twins": False,
    "checkpoints": 4,
    "tuning_episodes": 20,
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
    Algorithm("td3", "sb3.learners:Td3Trainer", _TD3, reads=(*_REWARD, "log_std_init")),
    Algorithm("dqn", "sb3.learners:DqnTrainer", _DQN, reads=_REWARD),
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
        "planner",
        "price_trainer:PriceTrainer",
        {
            "steps": 196_608,
            "num_envs": 32,
            "rollout_slots": 96,
            "batch_size": 1024,
            "hidden": (48, 48),
            "learning_rate": 4e-3,
            "twins": False,
            "checkpoints": 1,
            "tuning_episodes": 10,
        },
        suits=lambda scenario: scenario.has_contention,
        scored_slots=200,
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
    # With another objective, or with tasks, these are paid by the objective's score and limits.
    Algorithm(
        "ppo",
        "sb3.learners:PpoTrainer",
        _PPO_ON_OBJECTIVE,
        reads=(*_OBJECTIVE, *_PPO),
        suits=_has_other_objective,
    ),
    Algorithm(
        "ppo",
        "sb3.learners:PpoTrainer",
        _PPO_ON_OBJECTIVE | {"action": "offload"},
        reads=(*_OBJECTIVE, *_PPO),
        suits=_has_tasks,
    ),
    Algorithm(
        "sac",
        "sb3.learners:SacTrainer",
        _OFF_POLICY | {"gamma": 0.9},
        reads=(*_OBJECTIVE, "log_std_init"),
        suits=_has_other_objective,
    ),
    Algorithm(
        "td3",
        "sb3.learners:Td3Trainer",
        _TD3 | {"gamma": 0.9},
        reads=(*_OBJECTIVE, "log_std_init"),
        suits=_has_other_objective,
    ),
    Algorithm("dqn", "sb3.learners:DqnTrainer", _DQN, reads=_OBJECTIVE, suits=_has_other_objective),
    # These learn from each task's own outcome.
    Algorithm(
        "dqn",
        "tasks.trainers:TaskDqnTrainer",
        _ON_TASKS,
        reads=("epochs", "imposed_weight"),
        suits=_has_tasks,
    ),
    # Where devices do not compete for the radio, the imposed delay only makes learning unsteady.
    Algorithm(
        "dqn",
        "tasks.trainers:TaskDqnTrainer",
        _ON_TASKS | {"imposed_weight": 0.0},
        reads=("epochs", "imposed_weight"),
        suits=lambda scenario: scenario.has_tasks and scenario.radio.kind == "fixed",
    ),
    Algorithm(
        "ppo",
        "tasks.trainers:TaskPpoTrainer",
        _ON_TASKS | {"batch_size": 1024},
        reads=("epochs", "imposed_weight"),
        suits=_has_plain_tasks,
        only_with={"action": "offload", "observation": "flat"},
    ),
)
NAMES = tuple(dict.fromkeys(each.name for each in ALGORITHMS))
DEFAULT = "ppo-guided"
OPTIONAL_SETTINGS = frozenset(name for each in ALGORITHMS for name in each.reads)


def find_algorithm(given: Mapping[str, Any], scenario: "Scenario | None" = None) -> Algorithm:
    """The record for these settings on the scenario. With no scenario, the first of its name."""
    name = given.get("algorithm", DEFAULT)
    if name not in NAMES:
        raise unknown_name("algorithm", name, NAMES)
    first, *others = (each for each in ALGORITHMS if each.name == name)
    for each in reversed(others):
        unchanged = all(given.get(key, value) == value for key, value in each.only_with.items())
        if scenario and unchanged and (each.suits is None or each.suits(scenario)):
            return each
    return first
