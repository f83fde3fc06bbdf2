"""Recording the env inside a user's wrappers, so that only the episode asked for is scored."""

from collections.abc import Callable
from uuid import uuid4
from weakref import WeakValueDictionary

from omora_gym.scenario import Scenario
from omora_gym.slot.simulator import Simulator
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError

_IN_USE: "WeakValueDictionary[str, Recorder]" = WeakValueDictionary()


class Recorder:
    """Records each reset and step of an env, and of the copies that some wrappers make."""

    simulator: Simulator  # of the env that plays the episode

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.slots = scenario, 0
        self._seed: int | None = None
        self.started, self._problem = False, ""
        self._key = uuid4().hex
        _IN_USE[self._key] = self

    def expect(self, seed: int, on_slot: Callable[[Slot], None]) -> None:
        """From now on, the next reset begins this seed's episode."""
        self._seed, self._on_slot = seed, on_slot

    @property
    def over(self) -> bool:
        """Whether the episode's last slot has been played. What follows it does not count."""
        return self.slots >= self.scenario.episode_slots

    def restart(self, simulator: Simulator, seed: int | None) -> int | None:
        """The seed for a reset. Some wrappers cannot pass one on, so None means the episode's."""
        if self._seed is None or self.over:
            return seed
        if self.started:
            self.refuse("resets the env more than once, or runs several copies of it")
        elif seed not in (None, self._seed):
            self.refuse(f"resets the env with seed {seed} in place of {self._seed}")
        else:
            self.simulator, self.started = simulator, True
        return self._seed

    def record(self, played: Slot) -> None:
        """Count a slot."""
        if self._seed is None or self.over:
            return
        if not self.started or played is not self.simulator.slot:
            self.refuse("steps an env other than the one that it reset")
        elif not self.slots and played.scenario != self.scenario:
            self.refuse("changes the scenario")
        else:
            self.slots += 1
            self._on_slot(played)

    def refuse(self, problem: str) -> None:
        """Note what the wrapper does wrong. `check` raises it, where no wrapper can catch it."""
        self._problem = self._problem or problem

    def check(self) -> None:
        """Refuse a wrapper that has changed the episode."""
        if self._problem:
            raise InputError(
                f"The wrapper {self._problem}, so the episode is not the one that other agents are "
                "scored on. Pass a wrapper that changes only what the policy sees and does."
            )

    def __reduce__(self) -> tuple:
        return _recorder, (self._key,)


def _recorder(key: str) -> Recorder | None:
    return _IN_USE.get(key)
