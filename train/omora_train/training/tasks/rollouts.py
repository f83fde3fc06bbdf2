"""Playing episodes, and matching each decision with the outcome of its own task."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from omora_agents.learned.destinations import describe
from omora_agents.rules.tasks.estimates import Estimator
from omora_gym.envs.core import Core
from omora_gym.scenario import Scenario

# From the features of K tasks, (K, D, features), to their destinations, (K,).
Choose = Callable[[np.ndarray], np.ndarray]


class Decisions(NamedTuple):
    """K decisions, and what became of their tasks."""

    features: np.ndarray  # (K, D, features), of every destination
    destination: np.ndarray  # (K,), the one that was chosen
    cost: np.ndarray  # (K,), the task's own
    imposed_slots: np.ndarray  # (K,), the delay that it caused to other tasks


class Rollouts:
    """Plays short episodes that begin with empty queues."""

    def __init__(self, scenario: Scenario, num_envs: int, slots: int) -> None:
        # Play goes on until each task of the first slots has ended. Leaving out those that have
        # not would leave out the slowest.
        self._slots, self._played = slots, slots + int(scenario.device_deadline_slots.max()) - 1
        scenario = scenario.replace(episode_slots=self._played)
        self._core = Core(num_envs, scenario, "cost", None, {}, action="offload")
        self._estimator = Estimator(scenario)

    def play(self, choose: Choose, first_seed: int) -> Decisions:
        """One episode in each env, on the seeds from `first_seed` up."""
        core, envs = self._core, self._core.simulator.num_envs
        shape = self._played, envs, core.scenario.num_devices
        destination, (cost, imposed_slots) = np.zeros(shape, np.int64), np.zeros((2, *shape))
        has_task, features = np.zeros(shape, bool), []
        observations = core.reset(list(range(first_seed, first_seed + envs)))
        for now in range(self._played):
            state, place = self._estimator.new_tasks(observations)
            features.append(describe(self._estimator, state, place))
            has_task[now][place], destination[now][place] = True, choose(features[-1])
            slot = core.step(core.view.decode(destination[now], core.simulator))
            assert slot.tasks is not None
            observations, ended = slot.observation, slot.tasks.ended
            is_task = ended.arrival_slot >= 0
            decided = ended.arrival_slot[is_task], *np.nonzero(is_task)[:2]
            cost[decided] = ended.cost[is_task]
            imposed_slots[decided] = ended.imposed_slots[is_task]
        has_task[self._slots :] = False
        outcomes = (values[has_task] for values in (destination, cost, imposed_slots))
        return Decisions(np.concatenate(features[: self._slots]), *outcomes)
