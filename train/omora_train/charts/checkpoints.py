"""Gathering the scores of a learner's checkpoints, from runs, CSV files or the checkpoints."""

import csv
import glob
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from omora_agents.tuning.search import tuning_plan
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.results.result import Result, load_result
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError
from omora_gym.support.files import check_input, read_text
from omora_train.leaderboard.verified import kind_of_file
from omora_train.lineup import Competitor, Request, play_all
from omora_train.training.run_folder import RUN_FILE, RunFolder, read_history

MAX_CSV_BYTES = 2**26
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e\+?\d+)?)([kKM](?![a-zA-Z]))?")
_FACTORS = {None: 1, "k": 1e3, "K": 1e3, "M": 1e6}


@dataclass
class Learner:
    """One curve: the score against the training steps, for each of several training runs."""

    name: str
    runs: dict[str, dict[float, float]] = field(default_factory=dict)
    unscored: dict[tuple[str, float], Competitor] = field(default_factory=dict)  # by run and steps
    # What its scores were measured on, where that is known: a scenario's hash and the seeds.
    settings: set[tuple[str, tuple[int, ...]]] = field(default_factory=set)
    run_folder: Path | None = None  # one of its runs, if they are from `omora train`

    def add(self, run: str, steps: float, score: float) -> None:
        """Note one checkpoint's score."""
        if steps in self.runs.setdefault(run, {}):
            raise InputError(f"{self.name} has two checkpoints of one run at {steps:g} steps.")
        self.runs[run][steps] = score


def read_learner(text: str) -> Learner:
    """What one `--curve` names. Checkpoints that have no score yet are left in `unscored`."""
    asked = Competitor.parse(text)
    learner = Learner(asked.name if asked.name and asked.name != text else asked.agent)
    patterns = {k: v for k, v in asked.settings.items() if isinstance(v, str) and "*" in v}
    if len(patterns) + ("*" in asked.agent) > 1:
        raise InputError(f"{text} has more than one pattern. Use * in one place only.")
    for key, pattern in patterns.items():  # the user's agent loads each checkpoint itself
        for path in _matches(pattern):
            _add_unscored(learner, path, replace(asked, settings=asked.settings | {key: str(path)}))
    for path in [] if patterns else _paths(asked.agent):
        if (path / RUN_FILE).is_file():
            _add_run(learner, path)
        elif path.suffix.lower() == ".csv":
            _add_table(learner, path)
        elif kind_of_file(path) == "result":
            result = load_result(path)
            learner.add(*_run_and_steps(path), result.score)
            learner.settings.add((result.scenario_hash, tuple(sorted(result.seeds))))
        else:
            _add_unscored(learner, path, replace(asked, agent=str(path)))
    return learner


def score_checkpoints(
    learners: Sequence[Learner],
    scenario: Scenario,
    seeds: list[int],
    checkpoints: Checkpoints,
    trust_pickle: bool = False,
    workers: int = 1,
) -> None:
    """Play every checkpoint that has no score. Warn if the curves cannot be compared."""
    places = [(learner, *key) for learner in learners for key in learner.unscored]
    agents = [agent for learner in learners for agent in learner.unscored.values()]
    requests = [Request(agent.prepare(scenario, trust_pickle), scenario, seeds) for agent in agents]
    outcomes = play_all(requests, checkpoints, workers)
    for (learner, run, steps), outcome in zip(places, outcomes, strict=True):
        if not isinstance(outcome, Result):
            raise InputError(f"{learner.name} at {steps:g} steps cannot be scored. {outcome}")
        learner.add(run, steps, outcome.score)
        learner.settings.add((scenario.digest, tuple(sorted(seeds))))
    settings = {setting for learner in learners for setting in learner.settings}
    if len(settings) > 1:
        what = "scenarios" if len({digest for digest, _ in settings}) > 1 else "seeds"
        warnings.warn(
            f"These curves were scored on different {what}, so a gap between them may not be due "
            "to the learners.",
            stacklevel=2,
        )


def _matches(pattern: str) -> list[Path]:
    if paths := sorted(glob.glob(pattern, recursive=True)):  # noqa: PTH207 (it may be absolute)
        return list(map(Path, paths))
    raise InputError(f"No file matches {pattern}.")


def _paths(text: str) -> list[Path]:
    """The runs or files that a path or a pattern stands for. A folder is searched."""
    if "*" in text and not Path(text).exists():
        return _matches(text)
    path = check_input(text, folder_too=True)
    if not path.is_dir():
        return [path]
    runs = [file.parent for pattern in (RUN_FILE, f"*/{RUN_FILE}") for file in path.glob(pattern)]
    runs = [run for run in runs if run == path or not run.name.startswith(".")]
    found = runs or [*path.rglob("*.zip")] or [*path.rglob("*.json")]
    if not found:
        raise InputError(f"{path} holds no training run, and no .zip or .json checkpoint.")
    return sorted(found)


def _add_run(learner: Learner, path: Path) -> None:
    """A run of `omora train`, which has scored its checkpoints itself."""
    for point in read_history(path):
        learner.add(str(path), point.steps, point.score)
    try:
        scenario, seeds = scored_on(path)
        learner.settings.add((scenario.digest, tuple(seeds)))
    except InputError as error:  # such as a trace that has moved; the curve needs only the scores
        warnings.warn(f"It is not known what {path} was scored on. {error}", stacklevel=2)
    learner.run_folder = path


def scored_on(path: Path) -> tuple[Scenario, range]:
    """The scenario and the seeds of a run's scores. The episodes may be shorter than its own."""
    run = RunFolder(path)
    return tuning_plan(run.scored_scenario, run.settings.tuning_episodes)


def _add_table(learner: Learner, path: Path) -> None:
    """A CSV file with the columns `steps` and `score`, and `seed` if it holds several runs."""
    lines = list(csv.DictReader(read_text(path, MAX_CSV_BYTES).splitlines()))
    if not (lines and {"steps", "score"} <= lines[0].keys()):
        raise InputError(f"{path} needs the columns steps and score, and at least one row.")
    for number, line in enumerate(lines, 2):
        try:
            steps, score = float(line["steps"]), float(line["score"])
        except (TypeError, ValueError):
            steps = score = math.nan
        if not math.isfinite(steps + score):
            raise InputError(f"{path}, line {number}: steps and score must be finite numbers.")
        learner.add(f"{path} {line.get('seed')}", steps, score)


def _add_unscored(learner: Learner, path: Path, agent: Competitor) -> None:
    key = _run_and_steps(path)
    if key in learner.unscored:
        raise InputError(f"{learner.name} has two checkpoints of one run at {key[1]:g} steps.")
    learner.unscored[key] = replace(agent, name=None)


def _run_and_steps(path: Path) -> tuple[str, float]:
    """The training steps in a checkpoint's path, and the rest of the path, which names its run.

    They are the number beside the word "step", or else the last that is not of a seed or a run.
    """
    text = path.with_suffix("").as_posix()
    numbers = [
        found
        for found in _NUMBER.finditer(text)
        if not re.search(r"(seed|run)[-_=]?$", text[: found.start()], re.IGNORECASE)
    ]
    if not numbers:
        raise InputError(
            f"The name of {path} does not say after how many steps it was saved. Rename it as in "
            "model_5000_steps.zip, or leave it out with a pattern such as 'runs/*/*_steps.zip'."
        )
    named = [
        found
        for found in numbers
        if re.match(r"[-_]?step", text[found.end() :], re.IGNORECASE)
        or re.search(r"steps?[-_=]?$", text[: found.start()], re.IGNORECASE)
    ]
    last = (named or numbers)[-1]
    return text[: last.start()] + text[last.end() :], float(last[1]) * _FACTORS[last[2]]
