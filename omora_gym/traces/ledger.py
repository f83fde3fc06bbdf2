"""The record of what was dropped or assumed, so that nothing is silent."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, SupportsInt

from omora_gym.support.errors import InputError

_EXAMPLES = 5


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

    def note(self, remark: str, place: str | None = None) -> None:
        """Record a remark once, with the first place where it applied."""
        self.notes.setdefault(remark, f"{remark} ({place})" if place else remark)

    def first_bad_row(self) -> str:
        places = self.places.get("bad rows")
        return f"The first bad row is {places[0]}." if places else ""

    def to_dict(self) -> dict[str, Any]:
        dropped = [
            {"reason": reason, "count": count, "first": self.places[reason]}
            for reason, count in self.counts.items()
        ]
        return {"dropped": dropped, "notes": list(self.notes.values())}


@dataclass
class FileLedger:
    """One file's way into a ledger: it names the place, and stops at a bad row unless told."""

    whole: Ledger
    path: Path
    skip_bad_rows: bool = True
    container: str = "text"

    def place(self, line: int) -> str:
        counted = {"parquet": f"row {line - 1}", "geojson": f"feature {line - 1}"}
        return f"{self.path}, {counted.get(self.container, f'line {line}')}"

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.place(line)}: {problem}.")

    def bad_row(self, line: int, problem: str) -> None:
        if not self.skip_bad_rows:
            raise self.error(line, f"{problem}. Correct it, or use --skip-bad-rows")
        self.whole.drop("bad rows", place=f"{self.place(line)}: {problem}")

    def drop(self, reason: str, line: int | None = None, count: SupportsInt = 1) -> None:
        self.whole.drop(reason, count, self.place(line) if line else str(self.path))

    def note(self, remark: str) -> None:
        self.whole.note(remark, str(self.path))
