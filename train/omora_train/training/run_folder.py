"""A training run on disk.

    run.json          the settings, the scenario's hash and the versions
    scenario.json     the scenario
    checkpoints/N/    after N steps: a policy, the optimiser's state, and the history so far
    policy.json       the best checkpoint's policy, with policy.safetensors
    curve.csv         each checkpoint's figures on the tuning seeds, which curve.png draws
    tensorboard/
    .replaced/        the run that this one replaces, until this one has a trained checkpoint

A checkpoint is written under another name and then renamed, so one that exists is whole.
"""

import hashlib
import importlib.metadata
import platform
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import filelock
from pydantic import Field

from omora_agents.learned.policy import POLICY_FILE, Policy, load_policy, save_policy
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import load_scenario, save_scenario
from omora_gym.support.documents import read_document, write_document
from omora_gym.support.errors import InputError
from omora_gym.support.files import check_input, check_output, write_atomically
from omora_gym.support.settings import Settings, Whole
from omora_gym.version import __version__
from omora_train.training.algorithms import ALGORITHMS, find_algorithm
from omora_train.training.settings import TrainSettings

# 2 added the settings `action` and `observation`. 3 added the trainer, tasks, and limits.
FORMAT, FORMAT_VERSION = "omora-run", 3
RUN_FILE, SCENARIO_FILE, LOG_FOLDER = "run.json", "scenario.json", "tensorboard"
CURVE_FILE, CURVE_TABLE = "curve.png", "curve.csv"
_CHECKPOINTS, _STATE_FILE, _PROGRESS_FILE = "checkpoints", "state.safetensors", "progress.json"
_REPLACED = ".replaced"
_CONTENTS = (
    *(_CHECKPOINTS, LOG_FOLDER, POLICY_FILE, "policy.safetensors"),
    *(CURVE_FILE, CURVE_TABLE, SCENARIO_FILE, RUN_FILE),
)


class Point(Settings):
    """A checkpoint's figures on the tuning seeds."""

    steps: Whole
    score: float
    service_cost: float
    delay_slots: float
    elapsed_s: float
    limit_excess: float = 0.0  # summed over the limits, as shares of them; 0 if all are kept

    @property
    def rank(self) -> tuple[float, float]:
        """The least is the best. A checkpoint within the limits beats any that is not."""
        return self.limit_excess, self.score


class Progress(Settings):
    """What a checkpoint keeps beside the model: the scores so far, and the reward's prices."""

    history: Annotated[tuple[Point, ...], Field(min_length=1)]  # the untrained policy comes first
    # The price of backlog and the delay that it is steered to, for a learner that has them.
    log_price: float = 0.0
    target_slots: float = 0.0
    limit_prices: dict[str, float] = Field(default_factory=dict)  # by the name of the figure


class RunFolder:
    """The files of one run."""

    def __init__(self, path: Path, scenario: Scenario | None = None) -> None:
        """Open an existing run. `scenario` stands in for the stored one, and must equal it."""
        self.path = path
        table = read_run(path)
        self.settings = TrainSettings(**table["settings"])
        # Before version 3 each algorithm had one trainer, which is now that of its first record.
        self.trainer = table.get("trainer", find_algorithm(table["settings"]).trainer)
        if self.trainer not in [each.trainer for each in ALGORITHMS]:
            raise InputError(f"{path / RUN_FILE} names a trainer that this release does not have.")
        self.scenario = scenario or self._stored_scenario()
        if self.scenario.digest != table.get("scenario_digest"):
            raise InputError(
                f"{path} was begun on {self.settings.scenario} as it was then, and cannot change "
                "its scenario or that scenario's data."
            )

    @property
    def scored_scenario(self) -> Scenario:
        """What the checkpoints are scored on. An algorithm may cut the episodes short for this."""
        slots = self.scenario.episode_slots
        most_slots = next(each.scored_slots for each in ALGORITHMS if each.trainer == self.trainer)
        return self.scenario.replace(episode_slots=min(slots, most_slots or slots))

    def _stored_scenario(self) -> Scenario:
        """The run's copy of the scenario. If its data has moved, the file that the run began on."""
        try:
            return load_scenario(self.path / SCENARIO_FILE)
        except InputError as error:
            with suppress(InputError):
                return load_scenario(self.settings.scenario)
            raise InputError(f"{error} Name the run's scenario file with --scenario.") from None

    @classmethod
    def create(
        cls, path: Path, settings: TrainSettings, scenario: Scenario, overwrite: bool = False
    ) -> "RunFolder":
        """Begin a run. `overwrite` sets an earlier run's files aside: see `restoring`."""
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; a run needs a folder.")
        if _holds_run(path) or (path / _REPLACED).is_dir():
            if not overwrite:
                raise InputError(
                    f"{path} already holds a run. Go on with --resume, replace it with "
                    "--overwrite, or choose another --output."
                )
        elif path.exists() and any(not each.name.startswith(".") for each in path.iterdir()):
            raise InputError(f"{path} holds other files. Choose a new or empty folder.")
        check_output(path / RUN_FILE, overwrite=True)
        path.mkdir(parents=True, exist_ok=True)
        libraries = ("numpy", "numba", "gymnasium", "stable-baselines3", "torch")
        table = {
            "format": FORMAT,
            "settings": settings.model_dump(),
            "trainer": find_algorithm(settings.model_dump(), scenario).trainer,
            "scenario_digest": scenario.digest,
            "versions": {"omora-gym": __version__, "python": platform.python_version()}
            | {name: importlib.metadata.version(name) for name in libraries},
        }
        with locked(path):
            _set_aside(path)
            save_scenario(scenario, path / SCENARIO_FILE, overwrite=True)
            write_document(path / RUN_FILE, table, FORMAT_VERSION, overwrite=True)
        return cls(path, scenario)

    def save_checkpoint(self, policy: Policy, state: bytes, progress: Progress) -> None:
        """Keep the checkpoint that `progress` ends with."""
        folder = self._checkpoint(progress.history[-1].steps)
        partial = folder.with_name(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        try:
            save_policy(policy, partial / POLICY_FILE)
            write_atomically(partial / _STATE_FILE, state)
            table = progress.model_dump() | {"state_sha256": hashlib.sha256(state).hexdigest()}
            write_document(partial / _PROGRESS_FILE, table, FORMAT_VERSION)
            shutil.rmtree(folder, ignore_errors=True)  # only a damaged one is written again
            partial.rename(folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    def last_checkpoint(self) -> tuple[bytes, Progress] | None:
        """The model's state and the progress at the last whole checkpoint, if there is one."""
        for steps in reversed([0, *self.settings.checkpoint_steps]):
            folder = self._checkpoint(steps)
            if not folder.exists():
                continue
            try:
                table = read_document(folder / _PROGRESS_FILE, "checkpoint", FORMAT_VERSION)
                state = check_input(folder / _STATE_FILE).read_bytes()
                if hashlib.sha256(state).hexdigest() != table.pop("state_sha256", None):
                    raise InputError(f"{folder / _STATE_FILE} does not match its hash.")
                load_policy(folder)
                return state, Progress(**table)
            except InputError as error:
                warnings.warn(f"Passing over a damaged checkpoint. {error}", stacklevel=2)
        trained = None
        with suppress(InputError):
            trained = load_policy(self.path).card.training.get("checkpoint_steps")
        if trained:
            raise InputError(
                f"{self.path} has a trained policy, but no whole checkpoint to go on from. "
                "Begin anew in another folder, or with --overwrite."
            )
        return None

    def policy_at(self, steps: int) -> Policy:
        """A checkpoint's policy."""
        return load_policy(self._checkpoint(steps))

    def best_policy(self, history: Iterable[Point]) -> tuple[Point, Policy]:
        """The best checkpoint whose policy still exists, in its own folder or as the run's."""
        for point in sorted(history, key=lambda point: point.rank):
            with suppress(InputError):
                return point, self.policy_at(point.steps)
            with suppress(InputError):
                published = load_policy(self.path)
                if published.card.training.get("checkpoint_steps") == point.steps:
                    return point, published
        raise InputError(f"{self.path} has no checkpoint left.")

    def publish(self, policy: Policy) -> None:
        """Make this the run's policy."""
        save_policy(policy, self.path / POLICY_FILE, overwrite=True)

    def discard_replaced(self) -> None:
        """Delete the run that this one replaces, if there is one."""
        shutil.rmtree(self.path / _REPLACED, ignore_errors=True)

    def _checkpoint(self, steps: int) -> Path:
        return self.path / _CHECKPOINTS / str(steps)


def read_run(path: Path) -> dict[str, Any]:
    """What a run folder's `run.json` holds."""
    if not (path / RUN_FILE).is_file():
        raise InputError(f"{path} is not a run folder: it has no {RUN_FILE}.")
    table = read_document(path / RUN_FILE, "training run", FORMAT_VERSION)
    if table.get("format") != FORMAT or not isinstance(table.get("settings"), dict):
        raise InputError(f"{path / RUN_FILE} is not a training run's file.")
    return table


def read_history(path: Path) -> list[Point]:
    """The figures of a run's checkpoints on the tuning seeds, from the untrained policy on."""
    saved = (path / _CHECKPOINTS).glob(f"[0-9]*/{_PROGRESS_FILE}")
    last = max(saved, key=lambda file: int(file.parent.name), default=None)
    if last is None:
        raise InputError(f"{path} is not a run folder with a checkpoint.")
    table = read_document(last, "checkpoint", FORMAT_VERSION)
    table.pop("state_sha256", None)
    return list(Progress(**table).history)


@contextmanager
def restoring(paths: Iterable[Path]) -> Iterator[None]:
    """If the block fails, put back each replaced run whose successor has no trained checkpoint."""
    try:
        yield
    except BaseException:
        for path in paths:
            if (path / _REPLACED).is_dir():
                with suppress(InputError), locked(path):
                    _put_back(path)
        raise


def _set_aside(path: Path) -> None:
    """Move a run's files into `.replaced`. Renaming needs no free space."""
    if (path / _REPLACED).is_dir():  # an earlier attempt to replace it was killed
        _put_back(path)
    for name in _CONTENTS:
        if (path / name).exists():
            (path / _REPLACED).mkdir(exist_ok=True)
            (path / name).rename(path / _REPLACED / name)


def _put_back(path: Path) -> None:
    """The inverse of `_set_aside`. If that did not reach `run.json`, the last, no file is new."""
    began_anew = (path / _REPLACED / RUN_FILE).exists()
    for name in _CONTENTS:
        if began_anew:
            shutil.rmtree(path / name, ignore_errors=True)
            (path / name).unlink(missing_ok=True)
        if (path / _REPLACED / name).exists():
            (path / _REPLACED / name).rename(path / name)
    (path / _REPLACED).rmdir()


def _holds_run(path: Path) -> bool:
    """Other tools write a `run.json` and `checkpoints` too, and theirs must not be replaced."""
    with suppress(InputError):
        return bool(read_run(path))
    return False


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other processes from training in the folder. A kill releases the lock."""
    lock = filelock.FileLock(path / ".lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"Another process is training in {path}.") from None
    try:
        yield
    finally:
        lock.release()
