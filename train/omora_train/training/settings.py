"""Everything that decides a training run."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import SCENARIOS
from omora_gym.support.documents import read_document
from omora_gym.support.errors import InputError
from omora_gym.support.settings import Count, NonNegative, Positive, Settings, Share, Whole
from omora_train.training.algorithms import DEFAULT, find_algorithm

FORMAT_VERSION = 1
MAX_CHECKPOINTS, MAX_SEEDS = 1_000, 100


class TrainSettings(Settings):
    """A step is one slot of one network. The defaults written here are those of `ppo-guided`."""

    algorithm: str = DEFAULT
    scenario: str = "paper"  # a name or a file
    action: str | dict[str, Any] = "continuous"  # a kind's name or table
    observation: str | dict[str, Any] = "flat"
    seed: Annotated[Whole, Field(lt=MAX_SEEDS)] = 0
    steps: Annotated[Count, Field(le=10**12)] = 1_500_000
    num_envs: Count = 64  # networks simulated at once
    rollout_slots: Annotated[Count, Field(ge=2, le=4096)] = 64  # between updates
    batch_size: Annotated[Count, Field(ge=2, le=2**20)] = 2048
    epochs: Count = 2  # passes over a rollout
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
    imposed_weight: NonNegative = 2.0  # of the delay that a task causes to others, in its outcome
    checkpoints: Annotated[Count, Field(le=MAX_CHECKPOINTS)] = 8
    tuning_episodes: Count = 50  # that each checkpoint is scored on
    threads: Annotated[Count, Field(le=256)] = 1  # torch's; its results depend on the number

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**{**find_algorithm(values).defaults, **values})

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
    def rollout_steps(self) -> int:
        """The steps in one rollout."""
        return self.num_envs * self.rollout_slots

    @property
    def checkpoint_steps(self) -> list[int]:
        """The steps after which a checkpoint is taken: whole rollouts, evenly spread."""
        rollouts = -(-self.steps // self.rollout_steps)
        count = min(self.checkpoints, rollouts)
        return [rollouts * (k + 1) // count * self.rollout_steps for k in range(count)]


def settings_for(scenario: Scenario, /, **given: Any) -> TrainSettings:
    """The given settings, and for the rest the algorithm's defaults on this scenario."""
    fields = {name: field.default for name, field in TrainSettings.model_fields.items()}
    return TrainSettings(**{**fields, **find_algorithm(given, scenario).defaults, **given})


def read_settings(path: Path) -> dict[str, Any]:
    """The settings in a TOML or JSON file. A scenario file is relative to it."""
    values = read_document(path, "training settings file", FORMAT_VERSION)
    scenario = values.get("scenario")
    if isinstance(scenario, str) and scenario not in SCENARIOS:
        beside = path.parent / scenario
        values["scenario"] = str(beside) if beside.suffix or beside.exists() else scenario
    return values
