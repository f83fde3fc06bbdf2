"""Ending in one line after Ctrl-C. Whatever saves work sees an ordinary `KeyboardInterrupt`."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

INTERRUPTED = 130
_SHOW_CURSOR = "\x1b[?25h"  # a progress bar hides it


@contextmanager
def noticing_ctrl_c() -> Iterator[None]:
    """After a press the block ends in `KeyboardInterrupt`, whatever error a library made of it."""
    # A shell's background job ignores the signal, and only the main thread can take it.
    in_main_thread = threading.current_thread() is threading.main_thread()
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler or not in_main_thread:
        yield
        return
    pressed, usual_hook = False, sys.unraisablehook

    def on_press(*_: Any) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def on_unraisable(unraisable: Any) -> None:
        # Python drops what a finaliser or a callback from C raises, and LLVM would go on with a
        # half-loaded kernel. Files are written atomically, so it is safe to stop here.
        if unraisable.exc_type is KeyboardInterrupt:
            os.write(2, f"{_SHOW_CURSOR * os.isatty(2)}Interrupted.\n".encode())
            os._exit(INTERRUPTED)
        if not pressed:
            usual_hook(unraisable)

    signal.signal(signal.SIGINT, on_press)
    sys.unraisablehook = on_unraisable
    try:
        yield
    finally:
        if pressed:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a further press ends Python silently
            raise KeyboardInterrupt
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook
