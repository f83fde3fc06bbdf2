"""The loop of observing, acting and stepping: on the simulator, or behind a user's wrappers."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from operator import itemgetter
from typing import Any

import numpy as np

from omora_gym.envs.view import View
from omora_gym.evaluation.adapting.player import is_batched
from omora_gym.evaluation.adapting.policies import map_arrays
from omora_gym.evaluation.adapting.setups import PLAIN, Setup
from omora_gym.scenario import Scenario
from omora_gym.slot.simulator import Simulator
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError


class AgentError(RuntimeError):
    """An agent raised, or gave an action that the env refuses."""

    def __init__(self, seed: int, slot: int, cause: str) -> None:
        super().__init__(seed, slot, cause)
        self.seed, self.slot, self.cause = seed, slot, cause

    def __str__(self) -> str:
        return f"The agent failed on seed {self.seed}, slot {self.slot}: {self.cause}"


class Rollout:
    """An agent in the episodes of some seeds. Only a batched one can take several.

    An exception in the agent, or a bad action, raises `AgentError`.
    """

    simulator: Simulator  # from the first call of `on_slot` on

    def __init__(
        self, agent: Any, scenario: Scenario, seeds: Sequence[int], setup: Setup = PLAIN
    ) -> None:
        self._agent, self._scenario, self._seeds, self._setup = agent, scenario, seeds, setup
        self.deciding_s = 0.0
        self._slot = self._decisions = self._earlier_fallbacks = 0

    @property
    def fallbacks(self) -> int:
        """How often the agent's solver has failed in these episodes."""
        return getattr(self._agent, "fallbacks", 0) - self._earlier_fallbacks

    def play(self, on_slot: Callable[[int, Slot], None], slots: int | None = None) -> None:
        """Play the episodes, or their first slots. `on_slot` gets each one's number and `Slot`."""
        slots = slots or self._scenario.episode_slots
        (self._play_env if self._setup.needs_env else self._play_simulator)(on_slot, slots)

    def _play_simulator(self, on_slot: Callable[[int, Slot], None], slots: int) -> None:
        simulator = self.simulator = Simulator(self._scenario, len(self._seeds))
        view, observation = View(self._scenario, **self._setup.kinds), simulator.reset(self._seeds)
        batch = (len(self._seeds),) if is_batched(self._agent) else ()
        for number in range(slots):
            self._slot, shown = number, view.show(observation, batch)
            try:
                action = simulator.check_action(view.decode(self._decide(shown), simulator, batch))
            except (Exception, SystemExit) as error:
                raise self._failure(error) from error
            played = simulator.step(action)
            observation = played.observation
            on_slot(number, played)

    def _play_env(self, on_slot: Callable[[int, Slot], None], slots: int) -> None:
        adapter, recorder = self._setup.open(self._scenario)
        [seed] = self._seeds

        def count(played: Slot) -> None:  # a wrapper may play several slots in one step
            self.simulator = recorder.simulator
            if self._slot < slots:
                on_slot(self._slot, played)
            self._slot += 1

        @contextmanager
        def checked() -> Iterator[None]:
            try:
                yield
            except (Exception, SystemExit) as error:
                recorder.check()
                raise self._failure(error) from error
            recorder.check()

        recorder.expect(seed, count)
        adds_rows = is_batched(self._agent) and not adapter.has_rows
        with closing(adapter.env):
            with checked():
                observation = adapter.reset(seed)
                if not recorder.started:
                    recorder.refuse("does not reset the env that it is given, in this process")
                if hasattr(self._agent, "attach_env"):
                    self._agent.attach_env(adapter.env)
            while self._slot < slots:
                before = self._slot
                with checked():
                    if adds_rows:
                        batch = map_arrays(itemgetter(np.newaxis), observation)
                        action = map_arrays(itemgetter(0), self._decide(batch))
                    else:
                        action = self._decide(observation)
                    observation, over = adapter.step(action)
                    if self._slot == before:
                        recorder.refuse("takes a step without playing a slot of the env")
                    if over and not recorder.over:
                        recorder.refuse(f"ends the episode after {self._slot} slots")

    def _decide(self, observation: Any) -> Any:
        agent = self._agent
        if self._decisions == 0:
            if hasattr(agent, "reset"):
                agent.reset()
            self._earlier_fallbacks = getattr(agent, "fallbacks", 0)
        started_s = time.perf_counter()
        action = agent.act(observation)
        taken_s = time.perf_counter() - started_s
        # The first decision is the warm-up, as it may compile. The second is counted in its place.
        self.deciding_s = 2 * taken_s if self._decisions == 1 else self.deciding_s + taken_s
        self._decisions += 1
        return action

    def _failure(self, error: BaseException) -> AgentError:
        cause = str(error) if type(error) is InputError else f"{type(error).__name__}: {error}"
        return AgentError(self._seeds[0], self._slot, cause)
