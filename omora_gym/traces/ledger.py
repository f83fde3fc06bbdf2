"""What was dropped, assumed or left in doubt while reading, so that nothing is silent."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, SupportsInt

from omora_gym.support.errors import InputError
from omora_gym.traces.options import ReadOptions

_EXAMPLES = 5


class UnrecognisedError(InputError):
    """The file holds no positions in any known layout."""


class EmptyFileError(UnrecognisedError):
    """The file holds nothing at all."""


class AmbiguousError(InputError):
    """The content allows two readings. The message names the option that settles it."""


class MovingPointsError(AmbiguousError):
    """What was read as sites looks like a trace."""


def quoted(cell: str) -> str:
    """A file's text, short and harmless enough for a message."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


@dataclass
class Ledger:
    """Counts by reason, the first few places for each, and remarks."""

    counts: Counter[str] = field(default_factory=Counter)
    places: dict[str, list[str]] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)

    def drop(self, reason: str, count: SupportsInt = 1, place: str | None = None) -> None:
        if count:
            self.counts[reason] += int(count)
            places = self.places.setdefault(reason, [])
            if place and len(places) < _EXAMPLES:
                places.append(place)

    def note(self, remark: str, place: Path | None = None) -> None:
        """Record a remark once, with the first place where it applied."""
        self.notes.setdefault(remark, f"{remark} ({place})" if place else remark)

    def first_bad_row(self) -> str:
        places = self.places.get("bad rows")
        return f" The first bad row is {places[0]}." if places else ""


@dataclass
class File:
    """A file that is being read: what the user said of it, and where its remarks go."""

    path: Path
    holds: Literal["trace", "sites", "load", "points"]  # points have no time, and may be sites
    options: ReadOptions
    ledger: Ledger = field(default_factory=Ledger)
    counts_in: str = "line"  # or rows or features, which have no header above them

    def row(self, line: int) -> str:
        return f"{self.counts_in} {line - (self.counts_in != 'line')}"

    def place(self, line: int) -> str:
        return f"{self.path}, {self.row(line)}"

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.place(line)}: {problem}.")

    def doubt(self, question: str) -> AmbiguousError:
        return AmbiguousError(f"{self.path} is ambiguous: {question}.")

    def bad_row(self, line: int, problem: str) -> None:
        if not self.options.skip_bad_rows:
            raise self.error(line, f"{problem}. Correct it, or use --skip-bad-rows")
        self.ledger.drop("bad rows", place=f"{self.place(line)}: {problem}")

    def drop(self, reason: str, line: int | None = None, count: SupportsInt = 1) -> None:
        self.ledger.drop(reason, count, self.place(line) if line else str(self.path))

    def note(self, remark: str) -> None:
        self.ledger.note(self.options.respell(remark), self.path)
