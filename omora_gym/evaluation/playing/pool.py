"""Running independent tasks here, in local processes or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterable, Sized
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from itertools import islice
from typing import Any, Protocol

from omora_gym.evaluation.playing.cluster import Cluster
from omora_gym.evaluation.playing.processes import Processes
from omora_gym.support.errors import InputError
from omora_gym.support.threads import available_cores

MAX_WORKERS = 1024


class _Pool(Protocol):
    def capacity(self) -> int: ...
    def submit(self, function: Callable[[Any], Any], task: Any) -> Future: ...
    def result(self, future: Future) -> Any: ...
    def close(self) -> None: ...


def check_workers(workers: int | None) -> int:
    """The number of processes. None means one per core."""
    if workers is None:
        return available_cores()
    if type(workers) is not int or not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"The number of workers must be from 1 to {MAX_WORKERS}, not {workers!r}.")
    return workers


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Iterable[Any],
    workers: int | None = 1,
    scheduler: str | None = None,
    yield_errors: bool = False,
) -> Generator[tuple[int, Any], None, None]:
    """Yield `(index, function(task))` as tasks finish.

    One worker means this process. Tasks are drawn from `tasks` only as workers become free. A
    task's exception is raised, or with `yield_errors` is yielded in place of its result. It is a
    `WorkerError` if the task's process died. Workers stop when the generator ends or is closed.
    """
    workers = check_workers(workers)
    if scheduler is None and (workers == 1 or (isinstance(tasks, Sized) and len(tasks) <= 1)):
        for index, task in enumerate(tasks):
            yield index, _outcome(function, task, yield_errors)
        return
    pool: _Pool = Processes(workers) if scheduler is None else Cluster(scheduler)
    with closing(pool):
        waiting = enumerate(tasks)
        running: dict[Future, int] = {}
        while True:
            for index, task in islice(waiting, max(pool.capacity() - len(running), 0)):
                running[pool.submit(function, task)] = index
            if not running:
                return
            # The timeout lets Ctrl-C through on Windows, and finds a cluster's new workers.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), _outcome(pool.result, future, yield_errors)


def _outcome(function: Callable[[Any], Any], argument: Any, yield_errors: bool) -> Any:
    try:
        return function(argument)
    except Exception as error:
        if yield_errors:
            return error
        raise
