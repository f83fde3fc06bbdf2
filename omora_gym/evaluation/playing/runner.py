"""From agents to results, with the same numbers on any pool of workers."""

import io
import socket
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, redirect_stdout, suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

import numpy as np

from omora_gym.evaluation.adapting.player import Player
from omora_gym.evaluation.playing.checkpoints import Checkpoints, KeptEpisodes
from omora_gym.evaluation.playing.chunk import Chunk, compile_agent, play_chunk
from omora_gym.evaluation.playing.env_check import replay_figures
from omora_gym.evaluation.playing.episodes import AgentError
from omora_gym.evaluation.playing.pool import check_workers, run_tasks
from omora_gym.evaluation.playing.processes import WorkerError
from omora_gym.evaluation.playing.slot_log import join_log
from omora_gym.evaluation.playing.user_code import involves_user_code
from omora_gym.evaluation.results.figures import Episode, difference_between
from omora_gym.evaluation.results.result import Result
from omora_gym.evaluation.results.summary import ambiguity, ambiguous_names, figure_names
from omora_gym.evaluation.results.totals import DRAWN
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike
from omora_gym.support.progress import progress

# A batched agent's chunk: enough episodes to share the overhead of a slot, and few enough to
# keep many cores busy. It must not depend on the pool, as a batch's size can affect rounding.
CHUNK_EPISODES = 25
CHUNK_PAIRS = 15_000
# The share by which the drawn arrivals may miss their declared mean without a warning.
MEAN_TOLERANCE = 0.1


@dataclass(frozen=True)
class Job:
    """One agent on one scenario."""

    player: Player
    scenario: Scenario
    seeds: list[int]
    log: PathLike | None = None  # it is replaced if it exists: ask `check_log_path` first


def run_jobs(
    jobs: Sequence[Job],
    checkpoints: Checkpoints,
    workers: int | None = 1,
    scheduler: str | None = None,
    show_progress: bool = True,
) -> list[Result | Exception]:
    """Each job's result, or the error on its earliest failing seed. One failure stops one job."""
    most_workers = check_workers(workers)
    for job in jobs:
        _check_job(job, most_workers, scheduler)
    with ExitStack() as cleanup:
        runs = [_Run(job, checkpoints, cleanup) for job in jobs]
        _play(runs, most_workers, scheduler, show_progress)
        _play([run for run in runs if run.workers_differ], 1, None, show_progress)
        return [run.outcome() for run in runs]


def _check_job(job: Job, workers: int, scheduler: str | None) -> None:
    if job.player.fresh is None and (workers > 1 or scheduler is not None):
        raise InputError(
            f"{job.player.name} cannot be pickled, so it cannot be sent to workers. "
            "Give its class or a function that builds it, or use one worker."
        )
    if job.log is not None and scheduler is not None:
        raise InputError("A log cannot be written from a Dask cluster. Use local workers for it.")


class _Run:
    """A job under way: the episodes that it has so far, and its errors."""

    def __init__(self, job: Job, checkpoints: Checkpoints, cleanup: ExitStack) -> None:
        self.job = job
        self.episodes: dict[int, Episode] = {}  # by seed
        self.errors: dict[int, Exception] = {}  # by the order in which chunks were handed out
        self.workers_differ = False  # a worker's episode was not this process's
        self.has_user_code = involves_user_code(job.scenario, job.player.agent, job.player.setup)
        self._checked_hosts: set[str] = set()
        self._log_folder, self._kept = None, KeptEpisodes()
        if job.log is None:  # kept episodes have no rows for a log
            self._kept = checkpoints.open(job.player, job.scenario, self._still_true)
        else:
            beside = next(folder for folder in Path(job.log).absolute().parents if folder.exists())
            temporary = tempfile.TemporaryDirectory(prefix=".partial-", dir=beside)
            self._log_folder = Path(cleanup.enter_context(temporary))

    def unplayed(self) -> list[Chunk]:
        """Take in the kept episodes, and give the chunks that remain."""
        seeds, size = self.job.seeds, 1
        if self.job.player.batched:
            size = min(max(CHUNK_PAIRS // self.job.scenario.num_pairs, 1), CHUNK_EPISODES)
        batches = [seeds[first : first + size] for first in range(0, len(seeds), size)]
        kept = (episode for batch in batches for episode in self._kept.load(batch) or ())
        self.episodes = {episode.seed: episode for episode in kept}
        return [self._chunk(batch) for batch in batches if batch[0] not in self.episodes]

    def receive(self, episodes: list[Episode], host: str | None) -> None:
        """Take in a chunk. This process checks the first one from each machine's workers."""
        if host is not None and self.workers_differ:
            return
        if host is not None and host not in self._checked_hosts:
            if difference := self._difference(episodes):
                self.workers_differ, self.errors = True, {}
                warnings.warn(
                    f"A worker played {self.job.player.name} differently from this process: "
                    f"{difference}. So this process plays all its episodes. Workers import your "
                    "modules anew, and do not see a global that was set later.",
                    stacklevel=2,
                )
                return
            self._checked_hosts.add(host)
        self._kept.keep(episodes)
        self.episodes |= {episode.seed: episode for episode in episodes}

    def outcome(self) -> Result | Exception:
        """The result, or the earliest error."""
        if self.errors:
            return self.errors[min(self.errors)]
        player, scenario, seeds = self.job.player, self.job.scenario, self.job.seeds
        result = Result.from_episodes(
            player.name,
            player.settings,
            scenario,
            [self.episodes[seed] for seed in seeds],
            **player.setup.describe(scenario),
            sources=player.sources,
            trained_on=player.trained_on,
            numpy_version=np.__version__,
            env_check=replay_figures(scenario, min(seeds)),
        )
        _warn_of_wrong_mean(result, scenario)
        for name in ambiguous_names(figure_names(result.episodes)):
            warnings.warn(ambiguity(name), stacklevel=2)
        if self.job.log is not None and self._log_folder:
            join_log(self._log_folder, seeds, self.job.log)
        return result

    def _chunk(self, seeds: list[int]) -> Chunk:
        player, scenario = self.job.player, self.job.scenario
        fresh = player.fresh or (lambda: player.agent)
        sources = scenario.loaded_sources()
        return Chunk(fresh, scenario, seeds, player.setup, sources, self._log_folder)

    def _still_true(self, episodes: list[Episode]) -> bool:
        return self._difference(episodes) is None

    def _difference(self, episodes: list[Episode]) -> str | None:
        """How these episodes differ when this process plays them. Only a user's code can differ."""
        if not self.has_user_code:
            return None
        chunk = replace(self._chunk([episode.seed for episode in episodes]), log_folder=None)
        with suppress(AgentError), redirect_stdout(io.StringIO()):  # it has printed these before
            differences = map(difference_between, episodes, play_chunk(chunk))
            return next(filter(None, differences), None)
        return f"the agent fails here on seed {episodes[0].seed}"


def _play(runs: Sequence[_Run], workers: int, scheduler: str | None, show_progress: bool) -> None:
    """Play what the runs lack, on one pool of workers."""
    if not runs:
        return
    left = [(run, run.unplayed()) for run in runs]
    # Every run's first chunk comes first, so that workers compile different kernels at the start.
    to_play = [(run, chunk) for run, chunks in left for chunk in chunks[:1]]
    to_play += [(run, chunk) for run, chunks in left for chunk in chunks[1:]]
    count, kept = max(min(workers, len(to_play)), 1), sum(len(run.episodes) for run in runs)
    is_remote = count > 1 or scheduler is not None
    label = f"Resuming after {kept} episodes" if kept else "Playing episodes"
    to_compile = _built_in_agents(to_play) if count > 1 and scheduler is None else []
    handed_out: list[tuple[_Run, Chunk] | None] = []  # None for a task that only compiles
    with progress(label, sum(len(chunk.seeds) for _, chunk in to_play), show_progress) as advance:

        def tasks() -> Iterator[Callable[[], Any]]:
            for run, chunk in to_play:
                if run.errors or (is_remote and run.workers_differ):
                    advance(len(chunk.seeds))
                else:
                    handed_out.append((run, chunk))
                    yield partial(_play_on_host, chunk)
                # While the first worker compiles the simulator, the others compile the agents.
                while to_compile:
                    handed_out.append(None)
                    yield partial(compile_agent, to_compile.pop())

        with closing(run_tasks(call, tasks(), count, scheduler, True)) as done:
            for index, outcome in done:
                if (played := handed_out[index]) is None:
                    continue  # an agent that failed there fails again in its episodes
                run, chunk = played
                if not isinstance(outcome, Exception):
                    episodes, host = outcome
                    run.receive(episodes, host if is_remote else None)
                elif not (is_remote and run.workers_differ):
                    run.errors[index] = _own_error(outcome, chunk)
                advance(len(chunk.seeds))


def _built_in_agents(to_play: Sequence[tuple[_Run, Chunk]]) -> list[Chunk]:
    """A chunk for each built-in agent."""
    by_name = {run.job.player.name: chunk for run, chunk in to_play if not run.has_user_code}
    return list(by_name.values())


def _play_on_host(chunk: Chunk) -> tuple[list[Episode], str]:
    """The chunk's episodes, and where they were played: workers in one place start alike."""
    return play_chunk(chunk), f"{socket.gethostname()} {Path.cwd()}"


def _warn_of_wrong_mean(result: Result, scenario: Scenario) -> None:
    declared = scenario.mean_arrival_bits
    drawn = result.figures.get(DRAWN, declared)
    low, high = result.intervals.get(f"figures.{DRAWN}", (drawn, drawn))
    if abs(drawn / declared - 1) > MEAN_TOLERANCE and not low <= declared <= high:
        warnings.warn(
            f"{scenario.arrivals.kind} drew {drawn:.4g} bits per device and slot, but its "
            f"mean_bits makes that {declared:.4g}. The delay and the score rest on mean_bits: "
            "set it to the true mean.",
            stacklevel=2,
        )


def _own_error(error: Exception, chunk: Chunk) -> Exception:
    """Return an agent's own error. Raise an InputError, which stops the whole run."""
    if isinstance(error, InputError):
        raise error
    if isinstance(error, AgentError):
        return error
    first, last = chunk.seeds[0], chunk.seeds[-1]
    seeds = f"seed {first}" if first == last else f"seeds {first} to {last}"
    cause = error if isinstance(error, WorkerError) else f"{type(error).__name__}: {error}"
    failure = WorkerError(f"Playing {seeds} failed. {cause}")
    failure.__cause__ = error
    return failure
