"""One agent's result on one scenario, and its JSON file."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    computed_field,
    create_model,
    model_validator,
)

from omora_gym.evaluation.results import summary
from omora_gym.evaluation.results.figures import FIGURES, PART_PREFIX, TOLERANCE, Episode
from omora_gym.evaluation.results.intervals import Interval
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import SCENARIOS, scenario_name
from omora_gym.scenario.kinds import MODEL_FIELDS, portable_table
from omora_gym.support.documents import read_document, write_document
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.files import PathLike, check_output
from omora_gym.version import __version__

FORMAT_VERSION = 3  # what the earlier versions lack has a default
MAX_NAME_LENGTH = 200
MAX_SAVED_EPISODES = 25_000
MAX_RESULT_BYTES = 2**28  # room for that many with dozens of the parts' figures each
# Sums and squares of figures up to this size stay finite.
_LARGEST_FIGURE = 1e150

# The fields that say how a result came about. They do not follow from its episodes.
ORIGIN = {
    *("action", "observation", "kinds", "wrapper", "interface"),
    *("sources", "trained_on", "package_version", "numpy_version", "env_check"),
}
MEANS = tuple(FIGURES)

# The scenarios of the results that this process has made, by their hashes, for `scenario_of`.
_PLAYED: dict[str, Scenario] = {}


class _Heading(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    agent: str = Field(min_length=1, max_length=MAX_NAME_LENGTH)
    score: float


if TYPE_CHECKING:

    class _Figures(_Heading):
        def __getattr__(self, name: str) -> Any: ...

else:  # a field for each entry in the table of figures
    _Figures = create_model(
        "_Figures",
        __base__=_Heading,
        **{
            entry.name: (entry.type, None if entry.default is None else ...)
            for entry in fields(Episode)
            if entry.name in FIGURES
        },
    )


class Result(_Figures):
    """An agent's score, its figures over all episodes, and what they were measured on.

    Each figure of `Episode` is an attribute here too. `intervals` holds the 95% interval of `score`
    and of each figure, those of the parts as `figures.NAME`. It is empty for a single episode.
    """

    fallbacks: int  # in all
    figures: dict[str, float] = Field({})  # the parts' own
    over_budget: bool
    limits: dict[str, float] = Field({}, repr=False)  # the objective's
    broken_limits: list[str] = Field([])
    intervals: dict[str, Interval] = Field(repr=False)
    settings: dict[str, Any] = Field(repr=False)
    sources: dict[str, str] = Field({}, repr=False)  # where its policy, constants and V are from
    trained_on: str | None = Field(None, repr=False)  # if that is not the scenario played
    action: str = Field("continuous", repr=False)
    observation: str = Field("flat", repr=False)
    kinds: dict[str, dict[str, Any]] = Field({}, repr=False)  # the two with their parameters
    wrapper: str | None = Field(None, repr=False)
    interface: str | None = Field(None, repr=False)  # of the env played on, if there was one
    package_version: str = Field(repr=False)
    numpy_version: str | None = Field(None, repr=False)
    env_check: dict[str, float] | None = Field(None, repr=False)  # see `replay_figures`
    scenario_name: str | None
    scenario_base: str | None = Field(None, repr=False)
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
        means = summary.figures_of(episodes)
        own: dict[str, Any] = {name: means[name] for name in FIGURES if name in means}
        has_budget, digest = scenario.objective.uses_delay_budget(scenario), scenario.digest
        _PLAYED[digest] = scenario
        origin.setdefault("package_version", __version__)
        return cls(
            agent=agent,
            score=summary.score_of(episodes, scenario),
            **own,
            fallbacks=sum(episode.fallbacks for episode in episodes),
            figures={name: means[PART_PREFIX + name] for name in episodes[0].figures},
            over_budget=has_budget and means["delay_slots"] > scenario.delay_budget_slots,
            limits=summary.limits_of(scenario),
            broken_limits=summary.broken_limits(episodes, scenario),
            intervals=summary.figure_intervals(episodes, scenario),
            settings=settings,
            **origin,
            scenario_name=scenario_name(scenario),
            scenario_base=scenario.base,
            scenario_hash=digest,
            scenario=scenario_table(scenario),
            seeds=[episode.seed for episode in episodes],
            episodes=list(episodes),
        )

    @computed_field(repr=False)  # type: ignore[prop-decorator]
    @property
    def cost_parts(self) -> dict[str, float]:
        """What the service cost is made of. The values add up to `service_cost`."""
        has_tasks = self.num_ended_tasks is not None
        reported = ["holding_cost"] * has_tasks + ["drop_cost", "extra_cost"]
        own = {name: getattr(self, name) for name in ("cpu_cost", "radio_cost", "migration_cost")}
        return own | {name: self.figures[name] for name in reported if name in self.figures}

    def value(self, figure: str) -> Any:
        """The score, a figure, or one of the parts' figures as `NAME` or `figures.NAME`."""
        if figure in ("score", *FIGURES):
            return getattr(self, figure)
        if (name := figure.removeprefix(PART_PREFIX)) not in self.figures:
            raise unknown_name("figure", figure, ["score", *FIGURES, *self.figures])
        return self.figures[name]

    @model_validator(mode="before")
    @classmethod
    def _find_dropped_share(cls, table: Any) -> Any:
        """A file of version 2 has the dropped share among the parts' figures alone."""
        if isinstance(table, dict) and isinstance(table.get("figures"), dict):
            return {"dropped_share": table["figures"].get("dropped_share")} | table
        return table

    @model_validator(mode="after")
    def _check_against_episodes(self) -> Self:
        if self.seeds != [episode.seed for episode in self.episodes]:
            raise ValueError("its seeds are not those of its episodes")
        if len(set(self.seeds)) < len(self.seeds):
            raise ValueError("a seed is repeated")
        for episode in self.episodes:
            if episode.figures.keys() != self.figures.keys():
                raise ValueError(f"seed {episode.seed} has other figures than the whole")
            if (episode.num_ended_tasks is None) != (self.num_ended_tasks is None):
                raise ValueError(f"seed {episode.seed} has another kind of work than the whole")
            sizes = {name: episode.value(name) or 0 for name in ("seed", "fallbacks", *FIGURES)}
            sizes |= {PART_PREFIX + name: abs(value) for name, value in episode.figures.items()}
            for figure, value in sizes.items():
                if not 0 <= value <= _LARGEST_FIGURE:
                    raise ValueError(f"{figure} is {value} on seed {episode.seed}")
        means = summary.figures_of(self.episodes)
        for figure in [*means, *(name for name in FIGURES if self.value(name) is not None)]:
            stated, mean = self.value(figure), means.get(figure, math.nan)
            if stated is None or not math.isclose(stated, mean, rel_tol=TOLERANCE):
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


def scenario_of(result: Result) -> Scenario:
    """The scenario that a result was scored on. No code or file that the result names is opened."""
    known = [_PLAYED.get(result.scenario_hash), SCENARIOS.get(result.scenario_name or "")]
    tables = [result.scenario.get(name) for name in MODEL_FIELDS if name != "parts"]
    kinds = [str(table.get("kind")) for table in tables if isinstance(table, dict)]
    is_plain = all(isinstance(table, dict | None) for table in tables)
    needs_more = any(":" in kind or kind in ("trace", "measured") for kind in kinds)
    if is_plain and not (needs_more or result.scenario.get("parts")):
        with suppress(InputError):
            known.append(Scenario(**result.scenario))
    for scenario in known:
        if scenario is not None and scenario.digest == result.scenario_hash:
            return scenario
    raise InputError(
        f"The result of {result.agent} is from a scenario with code or data of its own. "
        "Give that scenario too."
    )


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
