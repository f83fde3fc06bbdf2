"""The record of what was dropped or assumed, so that nothing is silent."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, SupportsInt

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

    def to_dict(self) -> dict[str, Any]:
        dropped = [
            {"reason": reason, "count": count, "first": self.places[reason]}
            for reason, count in self.counts.items()
        ]
        return {"dropped": dropped, "notes": list(self.notes.values())}
