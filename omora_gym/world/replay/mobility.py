"""Devices that follow an imported trace."""

from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.support.seeds import kind_of_seed
from omora_gym.support.settings import Positive
from omora_gym.world.interface import Mobility, Stream
from omora_gym.world.replay.timeline import Presence, Stretch, timeline
from omora_gym.world.replay.tracks import Tracks, load_tracks

if TYPE_CHECKING:
    from omora_gym.scenario import Scenario


class TraceMobility(Mobility):
    """Each seed picks a start time, and one of the tracks present then for each device."""

    kind: ClassVar[str] = "trace"

    path: Path
    # The length of episode that start times leave room for. It is not taken from `episode_slots`,
    # because a short episode must be a prefix of a long one.
    episode_s: Positive = 1000.0
    on_leave: Literal["replace", "wait"] = "replace"

    def fingerprint(self) -> str:
        return load_tracks(self.path).digest

    def check(self, scenario: "Scenario") -> None:
        low_m, high_m = load_tracks(self.path).bounds_m
        if np.any(low_m < 0) or np.any(high_m > scenario.area_m):
            raise InputError(
                f"The trace reaches from ({low_m[0]:g}, {low_m[1]:g}) to ({high_m[0]:g}, "
                f"{high_m[1]:g}) m, outside area_m. Enlarge area_m, or import with --window."
            )
        self._timeline(scenario)

    def parts(self, scenario: "Scenario") -> dict[str, Stretch]:
        """The stretch of the trace that training, tuning and test seeds each use."""
        return self._timeline(scenario).parts(self.episode_s / scenario.slot_s)

    def start(self, stream: Stream) -> np.ndarray:
        scenario, line = stream.scenario, self._timeline(stream.scenario)
        part = self.parts(scenario)[kind_of_seed(stream.seed)]
        start = line.slot(int(stream.rng.integers(part.starts.start, part.starts.stop)))
        present = np.flatnonzero((line.first <= start) & (start <= line.last))
        followed = stream.rng.choice(present, scenario.num_devices, replace=False)
        stream.state.update(part=part, start=start, followed=followed)
        return load_tracks(self.path).positions_at(followed, np.array(start * scenario.slot_s))

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        tracks, line, state = load_tracks(self.path), self._timeline(stream.scenario), stream.state
        clock = state["part"].clock(state["start"], stream.first_slot + np.arange(slots))
        near = np.flatnonzero((line.first <= clock.max() + 1) & (line.last >= clock.min() - 1))
        first, last = line.first[near], line.last[near]
        followed = np.tile(state["followed"], (slots, 1))
        # Time runs both ways, so a track comes or goes at its ends and just beyond them.
        for slot in np.flatnonzero(np.isin(clock, np.r_[first - 1, first, last, last + 1])):
            now, current = clock[slot], state["followed"]
            gone = (now < line.first[current]) | (now > line.last[current])
            if gone.any():
                present = near[(first <= now) & (now <= last)]
                self._hand_over(current, gone, present, tracks, stream.rng)
                followed[slot:] = current
        return tracks.positions_at(followed, clock[:, None] * stream.scenario.slot_s)

    def _hand_over(
        self,
        followed: np.ndarray,
        gone: np.ndarray,
        present: np.ndarray,
        tracks: Tracks,
        rng: np.random.Generator,
    ) -> None:
        """Give each device whose track is `gone` its owner's next one, or else a free one."""
        taken = set(followed[~gone].tolist())
        free = {int(tracks.device[track]): track for track in present if track not in taken}
        waiting = []
        for device in np.flatnonzero(gone):
            owner = int(tracks.device[followed[device]])
            if owner in free:
                followed[device] = free.pop(owner)
            else:
                waiting.append(device)
        others = list(free.values()) if self.on_leave == "replace" else []
        for device in waiting[: len(others)]:
            followed[device] = others.pop(rng.integers(len(others)))

    def _timeline(self, scenario: "Scenario") -> Presence:
        return timeline(load_tracks(self.path), scenario.slot_s, scenario.num_devices)
