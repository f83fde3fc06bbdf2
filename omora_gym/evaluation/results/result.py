"""One agent's result on one scenario, and its JSON file."""

import math
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from omora_gym.evaluation.playing.episodes import Episode, mean_of, score_of
from omora_gym.evaluation.results.intervals import Interval, figure_intervals
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import scenario_name
from omora_gym.scenario.kinds import MODEL_FIELDS, portable_table
from omora_gym.support.documents import read_document, write_document
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, check_output
from omora_gym.version import __version__

FORMAT_VERSION = 2  # what version 1 lacks has a default
MAX_NAME_LENGTH = 200
MAX_SAVED_EPISODES = 25_000
MAX_RESULT_BYTES = 2**27  # room for that many with dozens of the parts' figures each
# Sums and squares of figures up to this size stay finite.
_LARGEST_FIGURE = 1e150
# A file's means may have been rounded by whatever saved it last.
TOLERANCE = 1e-6

# How a result came about, which does not follow from its episodes.
ORIGIN = {
    "action",
    "observation",
    "kinds",
    "wrapper",
    "interface",
    "package_version",
    "numpy_version",
    "env_check",
}
_NO_MEANS = ("seed", "fallbacks", "figures")
MEANS = tuple(field.name for field in fields(Episode) if field.name not in _NO_MEANS)


class Result(BaseModel):
    """An agent's score, the means of its episodes' figures, and what they were measured on.

    `Episode` describes the figures. `intervals` holds the 95% interval of `score` and of each
    mean, those of the parts as `figures.NAME`, and is empty for a single episode.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    agent: str = Field(min_length=1, max_length=MAX_NAME_LENGTH)
    score: float
    service_cost: float
    cpu_cost: float
    radio_cost: float
    migration_cost: float
    migrations: float
    leftover_cost: float
    delay_slots: float
    worst_delay_slots: float
    repaired_share: float
    outage_share: float
    decision_s: float
    fallbacks: int  # in all
    figures: dict[str, float] = {}  # the parts' own
    over_budget: bool
    intervals: dict[str, Interval] = Field(repr=False)
    settings: dict[str, Any] = Field(repr=False)
    action: str = Field("continuous", repr=False)
    observation: str = Field("flat", repr=False)
    kinds: dict[str, dict[str, Any]] = Field({}, repr=False)  # the two with their parameters
    wrapper: str | None = Field(None, repr=False)
    interface: str | None = Field(None, repr=False)  # of the env played on, if there was one
    package_version: str = Field(repr=False)
    numpy_version: str | None = Field(None, repr=False)
    env_check: dict[str, float] | None = Field(None, repr=False)  # see `replay_figures`
    scenario_name: str | None
    scenario_hash: str = Field(repr=False)
    scenario: dict[str, Any] = Field(repr=False)
    seeds: list[int] = Field(repr=False)
    episodes: list[Episode] = Field(repr=False, min_length=1)

    @classmethod
    def from_episodes(
        cls,
        agent: str,
        settings: dict[str, Any],
        scenario: Scenario,
        episodes: Sequence[Episode],
        **origin: Any,
    ) -> Self:
        """Sum up the episodes that an agent played. `origin` has fields that `ORIGIN` names."""
        means: dict[str, Any] = {figure: mean_of(episodes, figure) for figure in MEANS}
        own = {name: f"figures.{name}" for name in episodes[0].figures}
        origin.setdefault("package_version", __version__)
        return cls(
            agent=agent,
            score=score_of(episodes, scenario),
            **means,
            fallbacks=sum(episode.fallbacks for episode in episodes),
            figures={name: mean_of(episodes, figure) for name, figure in own.items()},
            over_budget=means["delay_slots"] > scenario.delay_budget_slots,
            intervals=figure_intervals(episodes, [*MEANS, *own.values()], scenario),
            settings=settings,
            **origin,
            scenario_name=scenario_name(scenario),
            scenario_hash=scenario.digest,
            scenario=scenario_table(scenario),
            seeds=[episode.seed for episode in episodes],
            episodes=list(episodes),
        )

    @model_validator(mode="after")
    def _check_against_episodes(self) -> Self:
        if self.seeds != [episode.seed for episode in self.episodes]:
            raise ValueError("its seeds are not those of its episodes")
        if len(set(self.seeds)) < len(self.seeds):
            raise ValueError("a seed is repeated")
        for episode in self.episodes:
            if episode.figures.keys() != self.figures.keys():
                raise ValueError(f"seed {episode.seed} has other figures than the whole")
            sizes = {f"figures.{name}": abs(value) for name, value in episode.figures.items()}
            for figure, value in (asdict(episode) | {"figures": 0} | sizes).items():
                if not 0 <= value <= _LARGEST_FIGURE:
                    raise ValueError(f"{figure} is {value} on seed {episode.seed}")
        stated = {f"figures.{name}": value for name, value in self.figures.items()}
        for figure, value in ({name: getattr(self, name) for name in MEANS} | stated).items():
            if not math.isclose(value, mean_of(self.episodes, figure), rel_tol=TOLERANCE):
                raise ValueError(f"{figure} is not the mean over its episodes")
        return self

    def to_dict(self) -> dict[str, Any]:
        """The contents of the result file."""
        return {"version": FORMAT_VERSION, **self.model_dump(mode="json")}

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the result as JSON, for `load_result` and `omora leaderboard --add`."""
        check_result_path(path, len(self.episodes), overwrite)
        write_document(path, self.to_dict(), FORMAT_VERSION, overwrite)


def scenario_table(scenario: Scenario) -> dict[str, Any]:
    """The scenario's fields, with each file by its name alone."""
    table = scenario.to_dict()
    for name in MODEL_FIELDS:
        models = getattr(scenario, name)
        table[name] = [*map(portable_table, models)] if name == "parts" else portable_table(models)
    return table


def check_result_path(path: PathLike, episodes: int, overwrite: bool = False) -> None:
    """Refuse, before the episodes are played, to save a result that could not be opened again."""
    check_output(path, overwrite)
    if Path(path).suffix.lower() != ".json":
        raise InputError(f"A result file is JSON, so {path} must end in .json.")
    if episodes > MAX_SAVED_EPISODES:
        raise InputError(f"A result file holds at most {MAX_SAVED_EPISODES:,} episodes.")


def load_result(path: PathLike) -> Result:
    """Read a result file. No code that it names is imported or run."""
    table = read_document(path, "result file", FORMAT_VERSION, max_bytes=MAX_RESULT_BYTES)
    if not table.keys() & {"episodes", "scenario_hash"}:
        raise InputError(f"{path} is not a result file. Make one with omora evaluate --output.")
    try:
        return Result.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        cause = problem.get("ctx", {}).get("error") or f"{place}: {problem['msg'].lower()}"
        raise InputError(f"{path} is damaged: {cause}. Evaluate the agent again.") from None
