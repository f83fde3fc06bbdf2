"""Making Ctrl-C stop the program wherever it lands.

Python drops a `KeyboardInterrupt` that is raised in a finaliser or in a callback from C, and
libraries turn it into other errors while they load. So a press is remembered and repeated.
"""

import _thread
import signal
import sys
import threading
import traceback
from types import FrameType
from typing import Any, Self

_REPEAT_S = 0.05


class Interrupts:
    """While open, a press is raised until it gets out. Nothing that follows a press gets past."""

    def __init__(self) -> None:
        self.pressed = False
        self._closed = threading.Event()
        self._repeater = threading.Thread(target=self._repeat, daemon=True)
        self._report_unraisable = sys.unraisablehook
        # A shell's background job ignores the signal, and only the main thread can take it.
        self._listens = (
            signal.getsignal(signal.SIGINT) is signal.default_int_handler
            and threading.current_thread() is threading.main_thread()
        )

    def __enter__(self) -> Self:
        if self._listens:
            sys.unraisablehook = self._on_unraisable
            signal.signal(signal.SIGINT, self._on_signal)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> bool:
        self._closed.set()
        if self._repeater.is_alive():
            self._repeater.join()
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a further press ends Python silently
        elif self._listens:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.unraisablehook = self._report_unraisable
        self.pressed |= kind is KeyboardInterrupt
        return self.pressed

    def _on_signal(self, _: int, frame: FrameType | None) -> None:
        repeated, self.pressed = self.pressed, True
        if not (repeated or self._closed.is_set()):
            self._repeater.start()
        cleaning_up = repeated and sys.exception() is not None
        if not (cleaning_up or _must_finish(frame)):
            raise KeyboardInterrupt

    def _repeat(self) -> None:
        while not self._closed.wait(_REPEAT_S):
            _thread.interrupt_main()

    def _on_unraisable(self, unraisable: Any) -> None:
        if not self.pressed:
            self._report_unraisable(unraisable)


def _must_finish(frame: FrameType | None) -> bool:
    """Whether this module is at work, or LLVM, which would go on with a half-loaded kernel."""
    modules = (str(each.f_globals.get("__name__")) for each, _ in traceback.walk_stack(frame))
    return frame is not None and any(name.startswith(("llvmlite.", __name__)) for name in modules)
