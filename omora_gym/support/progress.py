"""Output on standard error: progress bars, and one-line messages with no control characters."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from rich.progress import Progress

# A bar opened inside another joins its display, as two displays would overwrite each other.
_displays: list["Progress"] = []
_hidden = False


class Advance(Protocol):
    """Moves a bar on by `n` steps."""

    def __call__(self, n: int = 1) -> None: ...


@contextmanager
def progress(description: str, total: int, enabled: bool = True) -> Iterator[Advance]:
    """Show a bar while the block runs, if standard error is a terminal. Yields `advance(n=1)`."""
    # An open display replaces standard error, by an object that is not a terminal in Rich 13.
    if _hidden or not (enabled and (_displays or (sys.stderr and sys.stderr.isatty()))):
        yield lambda n=1: None
        return
    with ExitStack() as stack:
        if not _displays:
            _displays.append(stack.enter_context(_display()))
            stack.callback(_displays.clear)
        display = _displays[0]
        task = display.add_task(printable(description), total=total)
        stack.callback(display.remove_task, task)
        yield lambda n=1: display.advance(task, n)


def hide_bars() -> None:
    """Show no more bars in this process: a worker's bars would overwrite its parent's."""
    global _hidden
    _hidden = True


def printable(text: str) -> str:
    """The text on one line, with control characters spelt out so that they do nothing."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def one_line(message: object) -> str:
    """A message as printable text, with a space for each line break."""
    return printable(re.sub(r"\s*\n\s*", " ", str(message).strip()))


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, as one line, without the code that issued it."""
    shown: set[str] = set()

    def first_time(message: Warning | str, *_: Any, **__: Any) -> str:
        line = f"Warning: {one_line(message)}\n"
        repeated = line in shown
        shown.add(line)
        return "" if repeated else line

    usual, warnings.formatwarning = warnings.formatwarning, first_time
    try:
        yield
    finally:
        warnings.formatwarning = usual


def _display() -> "Progress":
    from rich import progress as bars
    from rich.console import Console

    return bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        # Lines for the same terminal go above the bar, and not through it.
        redirect_stdout=bool(sys.stdout and sys.stdout.isatty()),
    )
