"""Playing several agents' episodes on one pool of workers, with the same numbers on any pool."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from omora_gym.evaluation.adapting.player import Player
from omora_gym.evaluation.playing.checkpoints import Checkpoints, keep_episodes, load_episodes
from omora_gym.evaluation.playing.chunk import Chunk, play_chunk
from omora_gym.evaluation.playing.env_check import replay_figures
from omora_gym.evaluation.playing.episodes import AgentError, Episode
from omora_gym.evaluation.playing.pool import check_workers, run_tasks
from omora_gym.evaluation.playing.processes import WorkerError
from omora_gym.evaluation.playing.tally import DRAWN
from omora_gym.evaluation.results.result import Result
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError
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


@dataclass
class _Tally:
    job: Job
    folder: Path | None
    episodes: dict[int, Episode] = field(default_factory=dict)  # by seed
    errors: dict[int, Exception] = field(default_factory=dict)  # by the order of handing out

    def outcome(self) -> Result | Exception:
        if self.errors:
            return self.errors[min(self.errors)]
        player, episodes = self.job.player, [self.episodes[seed] for seed in self.job.seeds]
        scenario = self.job.scenario
        result = Result.from_episodes(
            player.name,
            player.settings,
            scenario,
            episodes,
            **player.setup.describe(scenario),
            numpy_version=np.__version__,
            env_check=replay_figures(scenario, min(self.job.seeds)),
        )
        _warn_of_wrong_mean(result, scenario)
        return result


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
        if job.player.fresh is None and (most_workers > 1 or scheduler is not None):
            raise InputError(
                f"{job.player.name} cannot be pickled, so it cannot be sent to workers. "
                "Give its class or a function that builds it, or use one worker."
            )
    tallies = [_Tally(job, checkpoints.folder(job.player, job.scenario)) for job in jobs]
    to_play = [(tally, chunk) for tally in tallies for chunk in _unplayed(tally)]
    handed_out: list[tuple[_Tally, Chunk]] = []

    total = sum(len(job.seeds) for job in jobs)
    left = sum(len(chunk.seeds) for _, chunk in to_play)
    label = "Playing episodes" if left == total else f"Resuming after {total - left} episodes"
    with progress(label, left, show_progress) as advance:

        def chunks() -> Iterator[Chunk]:
            for tally, chunk in to_play:
                if tally.errors:
                    advance(len(chunk.seeds))
                else:
                    handed_out.append((tally, chunk))
                    yield chunk

        count = max(min(most_workers, len(to_play)), 1)
        with closing(run_tasks(play_chunk, chunks(), count, scheduler, yield_errors=True)) as done:
            for index, outcome in done:
                tally, chunk = handed_out[index]
                if isinstance(outcome, Exception):
                    tally.errors[index] = _blame(outcome, chunk)
                else:
                    keep_episodes(tally.folder, outcome)
                    tally.episodes |= {episode.seed: episode for episode in outcome}
                advance(len(chunk.seeds))
    return [tally.outcome() for tally in tallies]


def _unplayed(tally: _Tally) -> Iterator[Chunk]:
    """Enter the kept episodes in the tally, and yield the chunks that remain."""
    player, scenario, seeds = tally.job.player, tally.job.scenario, tally.job.seeds
    size = min(max(CHUNK_PAIRS // scenario.num_pairs, 1), CHUNK_EPISODES) if player.batched else 1
    for first in range(0, len(seeds), size):
        batch = seeds[first : first + size]
        if kept := load_episodes(tally.folder, batch):
            tally.episodes |= {episode.seed: episode for episode in kept}
        else:
            fresh = player.fresh or (lambda: player.agent)
            yield Chunk(fresh, scenario, batch, player.setup, scenario.loaded_sources())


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


def _blame(error: Exception, chunk: Chunk) -> Exception:
    """The error, if it is one agent's affair. Bad input is everyone's, and is raised."""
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
