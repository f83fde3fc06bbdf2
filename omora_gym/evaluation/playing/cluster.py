"""A Dask cluster as a pool of workers."""

import logging
import multiprocessing.util
import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import cloudpickle

from omora_gym.evaluation.playing.fingerprint import benchmark_digest, user_modules
from omora_gym.evaluation.playing.processes import Processes, WorkerError, answer, unpack
from omora_gym.support.errors import InputError, import_extra

CONNECT_TIMEOUT_S = 10
NO_WORKERS_TIMEOUT_S = 60

_dask_thread = threading.local()


class Cluster:
    """A connection to a running scheduler. Dask gives a lost worker's tasks to the others."""

    def __init__(self, address: str) -> None:
        self._distributed = import_extra("distributed", "cluster")
        self._address = address
        if not (isinstance(address, str) and address.strip()):
            raise InputError("Give the scheduler's address, such as tcp://127.0.0.1:8786.")
        try:
            self._client = self._distributed.Client(
                address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        self._had_workers_s = time.monotonic()

    def capacity(self) -> int:
        """How many tasks to have under way: enough that no worker waits for its next."""
        try:
            threads = sum(self._client.nthreads().values())
        except Exception:
            raise self._lost() from None
        if threads:
            self._had_workers_s = time.monotonic()
        elif time.monotonic() - self._had_workers_s > NO_WORKERS_TIMEOUT_S:
            raise InputError(
                f"The Dask scheduler at {self._address} has had no workers for "
                f"{NO_WORKERS_TIMEOUT_S} s. Start some, and run this again."
            )
        return 2 * max(threads, 1)

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future:
        """Start `function(task)`."""
        request = _pickle_with_user_code((function, task))
        if self._client.status != "running":
            raise self._lost()
        # The scheduler unpickles a task, but not bytes inside it, and so needs only Dask itself.
        return self._executor.submit(pickle.loads, pickle.dumps(_Call(request, benchmark_digest())))

    def result(self, future: Future) -> Any:
        """What a finished task returned. Raises what it raised."""
        try:
            reply = future.result()
        except self._distributed.KilledWorker:
            raise WorkerError("Each Dask worker that was given the task died.") from None
        except ModuleNotFoundError as error:
            raise InputError(
                f"A Dask worker lacks the module {error.name}. "
                "Install OMORA Gym on the workers, at this machine's version, and restart them."
            ) from None
        except CancelledError:
            raise self._lost() from None
        return unpack(reply)

    def close(self) -> None:
        """Withdraw our tasks and leave the cluster running."""
        # Closing while it tries to reconnect, Dask logs tracebacks of its own cancelled calls.
        logger = logging.getLogger("distributed.client")
        with ExitStack() as restore:
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
            self._client.close()

    def _lost(self) -> InputError:
        return InputError(f"The connection to the Dask scheduler at {self._address} was lost.")


def _pickle_with_user_code(value: Any) -> bytes:
    """Put the user's own modules in the pickle: a worker may lack them, or hold old ones."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with suppress(Exception), ExitStack() as stack:
        for module in user_modules():
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(value)
    return cloudpickle.dumps(value)


class _Call:
    """Unpickling this gives `_relay(*arguments)`."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return _relay, self._arguments


def _relay(request: bytes, digest: str) -> bytes:
    """Pass the task from a Dask worker's thread to a process that the thread keeps.

    In the worker itself, Dask's other threads would draw from the agent's `random`, and an agent
    that crashes would take down one worker after another.
    """
    if not hasattr(_dask_thread, "pool"):
        _dask_thread.pool = Processes(1)
        # Else a Dask worker that is told to stop would wait for this child.
        multiprocessing.util.Finalize(None, _dask_thread.pool.close, exitpriority=100)
    pool = _dask_thread.pool
    return pool.result(pool.submit(partial(_answer_if_same_code, digest), request))


def _answer_if_same_code(digest: str, request: bytes) -> bytes:
    if benchmark_digest() != digest:
        raise InputError(
            "A Dask worker runs other OMORA Gym code than this machine. "
            "Install the same version on the workers, and restart them."
        )
    return answer(request)
