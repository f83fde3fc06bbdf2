"""The worker's side of a pool: a pickled call comes in, and its pickled outcome goes out."""

import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from contextlib import suppress
from typing import IO, Any

import cloudpickle

from omora_gym.support.progress import plain_warnings


class WorkerError(RuntimeError):
    """A worker died, or could not carry out its task."""


def answer(request: bytes) -> bytes:
    """Make the call, and pack its result or its exception for `unpack`."""
    try:
        function, task = pickle.loads(request)
        return cloudpickle.dumps((function(task), None))
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        try:
            reply = cloudpickle.dumps((None, error))
            pickle.loads(reply)
        except Exception:
            reply = pickle.dumps((None, WorkerError(f"{type(error).__name__}: {error}")))
        return reply


def unpack(reply: bytes) -> Any:
    """Return the call's result, or raise its exception."""
    result, error = pickle.loads(reply)
    if error is not None:
        raise error
    return result


def serve() -> None:
    """Answer requests on the standard streams until the parent goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # The tasks get other streams, so that an agent's `print` cannot corrupt a reply.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, requests), daemon=True).start()
    with suppress(BrokenPipeError), plain_warnings():
        while True:
            pickle.dump(answer(requests.get()), sink)
            sink.flush()


def _listen(source: IO[bytes], requests: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            requests.put(pickle.load(source))
    finally:
        os._exit(0)  # even in mid-task, so that a killed parent leaves no worker behind
