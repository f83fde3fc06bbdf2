"""Playing the agent in the simulator, and keeping what its slots teach."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from omora_agents.learned.shared.agent import SharedAgent, cost_unit
from omora_gym.slot.simulator import Simulator
from omora_gym.spaces import layout

_MAX_EPISODE_SLOTS = 5_000
_FILLING_SLOTS = 48  # played first, as queues that are all empty would understate the delay


class Slots(NamedTuple):
    """Some slots of whole networks, each shaped (slots, U, ...). Work is in mean arrivals."""

    features: Tensor
    servers: Tensor  # of each option
    chosen: Tensor
    gain: Tensor  # as observed
    work: Tensor  # the queue, the server queue, the work about to expire, and the arrival
    assigned: Tensor  # the server that the env gave
    cost: Tensor  # in `cost_unit`, without the charge for migrating

    def pick(self, index: Tensor) -> "Slots":
        """Some of the slots."""
        return Slots(*(each.index_select(0, index) for each in self))


class Networks:
    """Episodes that go on from rollout to rollout, and end at different times."""

    def __init__(self, agent: SharedAgent, num_envs: int, first_seed: int) -> None:
        scenario = agent.scenario
        self.simulator, self._next_seed = Simulator(scenario, num_envs), first_seed + num_envs
        observation = self.simulator.reset(range(first_seed, self._next_seed))
        for _ in range(min(_FILLING_SLOTS, scenario.episode_slots // 2)):
            observation = self.simulator.step(agent.act(observation)).observation
        self._episode_slots = min(scenario.episode_slots, _MAX_EPISODE_SLOTS)
        self._ends = np.linspace(self._episode_slots, 0, num_envs, endpoint=False)

    def play(self, agent: SharedAgent, slots: int) -> Slots:
        """Slot t of network n is entry t N + n. A last round of entries only shows what follows."""
        simulator, scenario = self.simulator, self.simulator.scenario
        for env in np.flatnonzero(simulator.slots >= self._ends).tolist():
            simulator.restart(env, self._next_seed)
            self._next_seed, self._ends[env] = self._next_seed + 1, self._episode_slots
        slot, observation, kept = simulator.slot, simulator.observe(), []
        action = np.empty(simulator.action_shape, np.float32)
        mean_bits, unit = scenario.device_arrival_bits, cost_unit(scenario)
        for number in range(slots + 1):
            rows = agent.rows(observation)
            decision = agent.explain(rows, action.reshape(*slot.shape, -1))
            gain = rows[..., layout.columns(layout.GAIN, scenario.num_servers)]
            work = np.zeros((*slot.shape, 4), np.float32)
            work[..., 0] = slot.queue_bits / mean_bits
            work[..., 1] = slot.server_queue_bits / mean_bits
            if scenario.deadline_slots:
                work[..., 2] = layout.feature_bits(rows[..., agent.sight.expiring], 1.0)
            work[..., 3] = layout.feature_bits(rows[..., layout.ARRIVAL], 1.0)
            if number < slots:
                observation = simulator.step(action).observation
            cost = ((slot.cost - scenario.migration_charge * slot.migrated) / unit).astype("f4")
            kept.append((*decision, gain, work, slot.server.copy(), cost))
        return Slots(*(torch.from_numpy(np.concatenate(each)) for each in zip(*kept, strict=True)))
