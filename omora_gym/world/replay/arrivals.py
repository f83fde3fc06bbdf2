"""Arrivals that replay a measured load, as a flow of bits or as whole tasks."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field

from omora_gym.support.errors import InputError
from omora_gym.support.seeds import kind_of_seed
from omora_gym.support.settings import Positive
from omora_gym.world.interface import Arrivals, Stream
from omora_gym.world.replay.load import Load, open_load
from omora_gym.world.replay.timeline import Stretch

if TYPE_CHECKING:
    from omora_gym.scenario import Scenario


class ReplayedArrivals(Arrivals):
    """Each device replays the load in a loop, from a slot that the seed picks.

    It stays within the stretch of the load that belongs to the seed's kind.
    """

    path: Path
    episode_s: Positive = 1000.0  # what a stretch must hold; see `TraceMobility`

    @property
    def load(self) -> Load:
        return open_load(self.path)

    def fingerprint(self) -> str:
        return self.load.digest

    def check(self, scenario: "Scenario") -> None:
        for kind, part in self.parts(scenario).items():
            if not self.load.mean_size(part, scenario.slot_s):
                raise InputError(
                    f"The load is 0 in all the stretch of the {kind} seeds. "
                    "Import a busier span of it, with --start and --duration."
                )

    def parts(self, scenario: "Scenario") -> dict[str, Stretch]:
        """The stretch of the load that training, tuning and test seeds each use."""
        return self.load.parts(scenario.slot_s, self.episode_s)

    def _replayed(self, stream: Stream, slots: int) -> tuple[Stretch, np.ndarray]:
        """The episode's stretch, and the load's slot for each slot and device, (slots, U)."""
        scenario, state = stream.scenario, stream.state
        if "part" not in state:
            state["part"] = self.parts(scenario)[kind_of_seed(stream.seed)]
            state["starts"] = stream.rng.integers(state["part"].length, size=scenario.num_devices)
        part, since_start = state["part"], stream.first_slot + np.arange(slots)[:, None]
        return part, part.first + (state["starts"] + since_start) % part.length


class MeasuredArrivals(ReplayedArrivals):
    """The load's work in each slot, scaled so that each stretch has the mean `mean_bits`."""

    kind: ClassVar[str] = "measured"
    mean_bits: Positive = 1.225e6

    def bits_per_size(self, part: Stretch, slot_s: float) -> float:
        """The factor that brings a stretch to `mean_bits`."""
        return self.mean_bits / self.load.mean_size(part, slot_s)

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        (part, slot), slot_s = self._replayed(stream, slots), stream.scenario.slot_s
        return self.load.within(slot, slot_s) * self.bits_per_size(part, slot_s)


class MeasuredTasks(ReplayedArrivals):
    """Each request that a device takes is one task. Their sizes have the mean `task_bits`.

    A device takes a random share of the requests, which gives it `tasks_per_slot`, or all of them
    if there are fewer. It gets one task a slot at most, and the others follow in the next slots.
    A load of totals has no requests: it sets the rate of a Poisson process of equal tasks.
    """

    kind: ClassVar[str] = "measured_tasks"
    task_bits: Positive = 3.5e6
    tasks_per_slot: Annotated[Positive, Field(le=1)] = 0.3

    @property
    def mean_bits(self) -> float:
        return self.tasks_per_slot * self.task_bits

    def offered_per_slot(self, part: Stretch, slot_s: float) -> float:
        """The requests in a slot of a stretch. Totals give any number."""
        first, end = self._requests(part, slot_s)
        return np.inf if self.load.interval_s[0] else (end - first) / part.length

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        (part, slot), slot_s = self._replayed(stream, slots), stream.scenario.slot_s
        load, rng, state = self.load, stream.rng, stream.state
        if load.interval_s[0]:
            rate = load.within(slot, slot_s) * self.tasks_per_slot / load.mean_size(part, slot_s)
            return self._one_at_a_time(rng.poisson(rate), state) * self.task_bits
        share = min(1.0, self.tasks_per_slot / self.offered_per_slot(part, slot_s))
        before = load.rows_before(slot, slot_s)
        taken = rng.binomial(load.rows_before(slot + 1, slot_s) - before, share)
        has_task = self._one_at_a_time(taken, state)
        # The tasks have the sizes of the requests in order, one from every 1 / share requests.
        first, end = self._requests(part, slot_s)
        passed = state.setdefault("passed", before[0] - first) + has_task.cumsum(axis=0) / share
        state["passed"] = passed[-1]
        back = (1 - rng.random(slot.shape)) / share
        request = first + np.floor(passed - back).astype(np.int64) % (end - first)
        mean_request = load.mean_size(part, slot_s) * part.length / (end - first)
        return has_task * load.size[request] * (self.task_bits / mean_request)

    def _requests(self, part: Stretch, slot_s: float) -> list[int]:
        """The index of a stretch's first request, and that after its last."""
        return self.load.rows_before(np.array([part.first, part.last + 1]), slot_s).tolist()

    @staticmethod
    def _one_at_a_time(tasks: np.ndarray, state: dict[str, np.ndarray]) -> np.ndarray:
        """1 in each slot in which a task is new or waiting, else 0. Shaped (slots, U)."""
        come = state.get("waiting", 0) + tasks.cumsum(axis=0)
        slots = np.arange(1, len(tasks) + 1)[:, None]
        given = slots + np.minimum(0, np.minimum.accumulate(come - slots))
        state["waiting"] = come[-1] - given[-1]
        return np.diff(given, axis=0, prepend=0)
