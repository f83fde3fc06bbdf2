"""Local worker processes, fed through their standard streams.

Unlike a `multiprocessing` pool, these need no `__main__` guard in the user's script, and the
death of one is laid to its own task while the others carry on.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import cloudpickle

from omora_gym.evaluation.worker import WorkerError, unpack

_THREAD_LIMITS = ("OMORA_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "from omora_gym.evaluation.worker import serve; serve()"
)


class Processes:
    """Up to `count` processes, started as needed. A thread of this process tends each one."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._threads = ThreadPoolExecutor(count, "omora-worker")
        self._by_thread: dict[int, subprocess.Popen] = {}
        self._lock = threading.Lock()
        self._closed = False

    def capacity(self) -> int:
        """How many tasks to have under way."""
        return self._count

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future:
        """Start `function(task)`."""
        return self._threads.submit(self._exchange, cloudpickle.dumps((function, task)))

    def result(self, future: Future) -> Any:
        """What a finished task returned. Raises what it raised."""
        return unpack(future.result())

    def close(self) -> None:
        """End every process now, busy or not."""
        with self._lock:
            self._closed = True
            for process in self._by_thread.values():
                process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._by_thread.values():
            _reap(process)

    def _exchange(self, request: bytes) -> bytes:
        process = self._own_process()
        assert process.stdin and process.stdout
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with self._lock:
                del self._by_thread[threading.get_ident()]
            code = _reap(process)
            how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            raise WorkerError(f"A worker process {how}.") from None

    def _own_process(self) -> subprocess.Popen:
        with self._lock:
            if self._closed:
                raise WorkerError("The workers were stopped.")
            if threading.get_ident() not in self._by_thread:
                self._by_thread[threading.get_ident()] = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1"),
                    start_new_session=True,  # Ctrl-C reaches the parent alone, which ends them
                )
            return self._by_thread[threading.get_ident()]


def _reap(process: subprocess.Popen) -> int:
    with suppress(OSError), process:  # closes the pipes
        pass
    return process.wait()
