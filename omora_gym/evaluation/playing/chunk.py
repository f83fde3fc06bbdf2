"""Playing a chunk: a few episodes by a fresh copy of the agent, the same in any process."""

import random
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from omora_gym.envs.view import View
from omora_gym.evaluation.adapting.policies import home_module, played_object
from omora_gym.evaluation.adapting.setups import PLAIN, Setup
from omora_gym.evaluation.playing.episodes import AgentError, Episode, play
from omora_gym.evaluation.playing.slot_log import SlotLog
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError


@dataclass(frozen=True)
class Chunk:
    """Seeds for one fresh agent to play."""

    fresh: Callable[[], Any]
    scenario: Scenario
    seeds: list[int]
    setup: Setup = PLAIN
    sources: dict[str, list[bytes | None]] = field(default_factory=dict)  # as the parent has them
    log_folder: Path | None = None


def play_chunk(chunk: Chunk) -> list[Episode]:
    """Play the chunk. An `AgentError` also says which line of the agent raised."""
    for kind, here in chunk.scenario.loaded_sources().items():
        if chunk.sources.get(kind, here) != here:
            raise InputError(
                f"The file of {kind} has changed since it was imported, so workers would play "
                "another model. Restart Python."
            )
    agent = chunk.fresh()
    log = SlotLog(chunk.log_folder, chunk.scenario, chunk.seeds).add if chunk.log_folder else None
    try:
        with repeatable(chunk.seeds[0]):
            return play(agent, chunk.scenario, chunk.seeds, log, chunk.setup)
    except AgentError as error:
        cause = error.cause + _line_at_fault(agent, error.__cause__)
        raise AgentError(error.seed, error.slot, cause) from error.__cause__


def compile_agent(chunk: Chunk) -> None:
    """Compile a built-in agent's kernels without the simulator's, by letting a copy act once."""
    space = View(chunk.scenario, **chunk.setup.kinds).observation_space
    space.seed(0)
    with warnings.catch_warnings(action="ignore"):  # no episode has this observation
        chunk.fresh().act(space.sample()[None])


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Within the block, make an agent act the same in any process.

    `random`, `np.random` and torch are seeded. BLAS and torch get one thread, as in a worker,
    since the rounding of their sums depends on the number.
    """
    # A string is hashed, so the agent's draws share nothing with the episode's.
    own_seed = random.Random(f"agent {seed}").getrandbits(32)
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(own_seed)
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        np.random.seed(own_seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(own_seed)
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        restore.enter_context(threadpool_limits(1, user_api="blas"))
        yield


def _line_at_fault(agent: Any, cause: BaseException | None) -> str:
    frames = traceback.walk_tb(cause.__traceback__ if cause else None)
    places = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in frames
        if frame.f_globals.get("__name__") == home_module(played_object(agent))
    ]
    return places[-1] if places else ""
