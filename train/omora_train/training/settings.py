"""Everything that decides a training run."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from omora_gym.scenario.catalogue import SCENARIOS
from omora_gym.support.documents import read_document
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.settings import Count, NonNegative, Positive, Settings, Share, Whole

FORMAT_VERSION = 1
MAX_CHECKPOINTS, MAX_SEEDS = 1_000, 100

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
# Where an algorithm's defaults differ from the fields' own, which are `ppo-guided`'s.
ALGORITHMS: dict[str, dict[str, Any]] = {
    "ppo-guided": {},
    "ppo": {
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
    "sac": _OFF_POLICY,
    "td3": _OFF_POLICY | {"log_std_init": -0.6},
    "dqn": {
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
    "planner": {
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
    "shared": {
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
}
# The settings that only some algorithms read.
READ_BY = {
    "rent_share": {"ppo-guided"},
    **{name: {"ppo-guided", "ppo"} for name in ("epochs", "gae_lambda", "log_std_final")},
    "log_std_init": {"ppo-guided", "ppo", "sac", "td3"},
    **{
        name: {"ppo-guided", "ppo", "sac", "td3", "dqn"}
        for name in ("gamma", "drift_share", "reward_scale", "twins")
    },
}


class TrainSettings(Settings):
    """A step is one slot of one network, whatever the algorithm."""

    algorithm: str = "ppo-guided"
    scenario: str = "paper"  # a name or a file
    action: str | dict[str, Any] = "continuous"  # a kind's name or table
    observation: str | dict[str, Any] = "flat"
    seed: Annotated[Whole, Field(lt=MAX_SEEDS)] = 0
    steps: Annotated[Count, Field(le=10**12)] = 1_500_000
    num_envs: Count = 64  # networks simulated at once
    rollout_slots: Annotated[Count, Field(ge=2, le=4096)] = 64  # between updates
    batch_size: Annotated[Count, Field(ge=2, le=2**20)] = 2048
    epochs: Count = 2  # PPO's passes over a rollout
    hidden: tuple[Annotated[Count, Field(le=4096)], ...] = Field((64, 64), max_length=8)
    learning_rate: Positive = 1.5e-3  # at the start; it falls linearly
    gamma: Annotated[Share, Field(lt=1)] = 0.998
    gae_lambda: Share = 0.97
    # PPO's exploration follows this schedule. Learned, it shrinks early and learning stalls.
    # SAC begins at the first value, and TD3 keeps it.
    log_std_init: Annotated[float, Field(ge=-10, le=2)] = -1.2
    log_std_final: Annotated[float, Field(ge=-10, le=2)] = -2.0
    drift_share: Share = 0.5  # of the shaped reward that drift plus penalty replaces
    reward_scale: Positive = 0.1  # in reference costs
    twins: bool = True  # networks play in pairs, and are rewarded against each other
    rent_share: NonNegative = 1.0  # that a guided device pays, of its server's dual price
    checkpoints: Annotated[Count, Field(le=MAX_CHECKPOINTS)] = 8
    tuning_episodes: Count = 50  # that each checkpoint is scored on
    threads: Annotated[Count, Field(le=256)] = 1  # torch's; its results depend on the number

    def __init__(self, /, **values: Any) -> None:
        algorithm = values.get("algorithm", "ppo-guided")
        if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
            raise unknown_name("algorithm", algorithm, ALGORITHMS)
        super().__init__(**ALGORITHMS[algorithm] | values)

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.num_envs * self.rollout_slots > 2**22:
            raise InputError(f"num_envs x rollout_slots is past the limit of {2**22:,}.")
        if self.twins and self.num_envs % 2:
            raise InputError("With twins, num_envs must be even.")
        return self

    @property
    def kinds(self) -> dict[str, Any]:
        """The env's `action` and `observation` arguments."""
        return {"action": self.action, "observation": self.observation}

    @property
    def guided(self) -> bool:
        """Whether the policy steers the solver."""
        return self.algorithm == "ppo-guided"

    @property
    def per_device(self) -> bool:
        """Whether each device is an env of its own, with the spaces that `kinds` give it."""
        return self.algorithm == "dqn"

    @property
    def rollout_steps(self) -> int:
        """The steps in one rollout."""
        return self.num_envs * self.rollout_slots

    @property
    def checkpoint_steps(self) -> list[int]:
        """The steps after which a checkpoint is taken: whole rollouts, evenly spread."""
        rollouts = -(-self.steps // self.rollout_steps)
        count = min(self.checkpoints, rollouts)
        return [rollouts * (k + 1) // count * self.rollout_steps for k in range(count)]


def read_settings(path: Path) -> dict[str, Any]:
    """The settings in a TOML or JSON file. A scenario file is relative to it."""
    values = read_document(path, "training settings file", FORMAT_VERSION)
    scenario = values.get("scenario")
    if isinstance(scenario, str) and scenario not in SCENARIOS:
        beside = path.parent / scenario
        values["scenario"] = str(beside) if beside.suffix or beside.exists() else scenario
    return values
