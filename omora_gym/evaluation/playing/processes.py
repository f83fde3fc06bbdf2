"""Local worker processes, run by loky, which needs no `__main__` guard in the user's script."""

import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from multiprocessing import resource_tracker
from typing import Any

import cloudpickle
from loky import BrokenProcessPool, ProcessPoolExecutor

from omora_gym.support.progress import hide_bars, plain_warnings

_THREAD_LIMITS = ("OMORA_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# loky would take an agent that loads torch for a leak, and restart its worker with a warning.
_ENVIRONMENT = dict.fromkeys(_THREAD_LIMITS, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": str(2**60)}
_while_worker_lives = ExitStack()


class WorkerError(RuntimeError):
    """A worker died, or could not carry out its task."""


class Processes:
    """Up to `count` processes. Each has its own executor, so a crash fails only one task."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future, ProcessPoolExecutor] = {}
        self._parent_pipe, self._our_end = multiprocessing.Pipe(duplex=False)
        self._earlier_threads = set(threading.enumerate())

    def capacity(self) -> int:
        """How many tasks to have under way."""
        return self._count

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future:
        """Start `function(task)`."""
        request = cloudpickle.dumps((function, task))
        while True:
            executor = self._idle.pop() if self._idle else self._new_executor()
            with suppress(BrokenProcessPool), _able_to_start_workers():  # an idle one may be dead
                future = executor.submit(answer, request)
                self._busy[future] = executor
                return future

    def result(self, future: Future) -> Any:
        """What a task returned. Raises what it raised."""
        if isinstance(death := future.exception(), BrokenProcessPool):
            self._busy.pop(future).shutdown()
            code = int(found[1]) if (found := re.search(r"\((-?\d+)\)", str(death))) else 1
            how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            raise WorkerError(f"A worker process {how if found else 'died'}.")
        self._idle.append(self._busy.pop(future))
        return unpack(future.result())

    def close(self) -> None:
        """End every process now, busy or not."""
        with self._parent_pipe, self._our_end:
            for executor in [*self._busy.values(), *self._idle]:
                executor.shutdown(kill_workers=True)
        # These threads free loky's semaphores. If Python exits first, loky warns of a leak.
        for thread in set(threading.enumerate()) - self._earlier_threads:
            if thread.name == "QueueFeederThread":
                thread.join(timeout=1)

    def _new_executor(self) -> ProcessPoolExecutor:
        start = (self._parent_pipe, sys.path)
        return ProcessPoolExecutor(1, initializer=_set_up, initargs=start, env=_ENVIRONMENT)


def answer(request: bytes) -> bytes:
    """Make the pickled call, and pack its result or its exception for `unpack`."""
    try:
        function, task = pickle.loads(request)
        return cloudpickle.dumps((function(task), None))
    except BaseException as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        with suppress(Exception):  # not every exception survives a pickle
            if isinstance(pickle.loads(reply := cloudpickle.dumps((None, error)))[1], Exception):
                return reply
        return pickle.dumps((None, WorkerError(f"{type(error).__name__}: {error}")))


def unpack(reply: bytes) -> Any:
    """Return the call's result, or raise its exception."""
    result, error = pickle.loads(reply)
    if error is not None:
        raise error
    return result


def _able_to_start_workers() -> ExitStack:
    """Let this process start children even if it is a daemon, and block SIGINT in them."""
    restore, process = ExitStack(), multiprocessing.current_process()
    if process.daemon:
        process.daemon = False  # Dask's workers are daemons. Our children end with this process.
        restore.callback(setattr, process, "daemon", True)
    if os.name == "posix":
        resource_tracker.ensure_running()  # starting it later would unblock SIGINT
        usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, usual)
    return restore


def _set_up(parent_pipe: Any, path: list[str]) -> None:
    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            parent_pipe.recv()
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent takes Ctrl-C, and ends its workers
    sys.path[:] = path
    os.dup2(2, 1)  # standard output is for the parent's results
    sys.stdout = sys.stderr
    hide_bars()
    _while_worker_lives.enter_context(plain_warnings())
