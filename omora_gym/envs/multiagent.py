"""The PettingZoo parallel env: one agent for each device."""

from collections.abc import Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Space

from omora_gym import spaces
from omora_gym.envs.core import METADATA, Core, ScenarioOrConfig, check_options
from omora_gym.envs.rewards import CustomReward, RewardLike
from omora_gym.envs.view import DEFAULT_ACTION, ActionLike, ObservationLike, stack, unstack
from omora_gym.scenario import Scenario
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError, import_extra, unknown_name

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = import_extra("pettingzoo", "multiagent").ParallelEnv

ByAgent = dict[str, Any]
NETWORK_AGENT = "network"


class OmoraParallelEnv(ParallelEnv):
    """Each device sees its own observation row, gives its own action row and pays its own cost.

    It takes `OmoraEnv`'s arguments. A reward function is called with each device's own `info`.

    If a part has controls of the network, one more agent, "network", chooses them. It has the
    single env's observation, reward and `info`.
    """

    metadata = METADATA | {"name": "omora_v0", "is_parallelizable": True}

    def __init__(
        self,
        scenario: ScenarioOrConfig = "paper",
        reward: RewardLike = "cost",
        render_mode: str | None = None,
        *,
        action: ActionLike = DEFAULT_ACTION,
        observation: ObservationLike = "flat",
        **fields: Any,
    ) -> None:
        self._core = Core(1, scenario, reward, render_mode, fields, action, observation)
        self.render_mode = self._core.render_mode
        self.max_cycles = self.scenario.episode_slots
        self._devices = [f"device_{u}" for u in range(self.scenario.num_devices)]
        self.agents: list[str] = []
        view = self._core.view
        self.state_space = spaces.observation_space(self.scenario)
        self.observation_spaces = {
            agent: deepcopy(view.device_observation_space) for agent in self._devices
        }
        self.action_spaces = {agent: deepcopy(view.device_action_space) for agent in self._devices}
        self._has_network = view.network_action_space is not None
        if self._has_network:
            self.observation_spaces[NETWORK_AGENT] = view.observation_space
            self.action_spaces[NETWORK_AGENT] = view.network_action_space
        self.possible_agents = list(self.action_spaces)

    @property
    def scenario(self) -> Scenario:
        """The network's parameters."""
        return self._core.scenario

    @property
    def np_random(self) -> np.random.Generator:
        """As a Gymnasium env's: `reset` seeds it, and wrappers draw from it."""
        if 0 not in self._core.rngs:
            self._core.rngs[0] = np.random.default_rng()
        return self._core.rngs[0]

    def observation_space(self, agent: str) -> Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space:
        return self.action_spaces[agent]

    def state(self) -> np.ndarray:
        """The single env's flat observation: all the devices' rows."""
        return self._core.simulator.observe()[0]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        check_options(options, "options")  # the dummy of PettingZoo's own API test
        observation = self._core.reset([seed])
        self.agents = list(self.possible_agents)
        if self.render_mode == "human":
            self.render()
        return self._rows(observation), {agent: {} for agent in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        slot = self._core.step(self._joint_action(actions))
        infos = self._infos(slot)
        reward = self._core.reward
        if isinstance(reward, CustomReward):
            rewards = [reward.of(info) for info in infos.values()]
        else:
            rewards = reward.per_device(slot)[0].tolist()
            rewards += [sum(rewards)] * self._has_network
        over = bool(self._core.simulator.slots[0] >= self.max_cycles)
        if over:
            self.agents = []
        if self.render_mode == "human":
            self.render()
        return (
            self._rows(slot.observation),
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, over),
            infos,
        )

    def _joint_action(self, actions: Mapping[str, Any]) -> np.ndarray:
        if not isinstance(actions, Mapping):
            raise InputError(
                f"The actions must be a dict by agent, not a {type(actions).__name__}."
            )
        for agent in actions.keys() - self.action_spaces.keys():
            raise unknown_name("agent", agent, self.agents)
        view, checked, controls = self._core.view, [], None
        for agent in self.agents:
            if agent not in actions:
                raise InputError(f"There is no action for {agent}.")
            try:
                if agent == NETWORK_AGENT:
                    controls = view.check_network(actions[agent], ())
                else:
                    checked.append(view.check_one_device(actions[agent]))
            except InputError as error:
                raise InputError(f"{agent}: {error}") from None
        return view.decode_devices(stack(checked), self._core.simulator, controls)

    def _rows(self, observation: np.ndarray) -> ByAgent:
        rows = unstack(self._core.view.show_devices(observation))
        if self._has_network:
            rows.append(self._core.view.show(observation.copy(), ()))
        return dict(zip(self.possible_agents, rows, strict=True))

    def _infos(self, slot: Slot) -> ByAgent:
        """The single env's keys, each with the device's own part."""
        own = slot.batch_info() | {
            "service_cost": slot.cost,
            "power_w": slot.power_w,
            "migrations": slot.migrated.astype(np.int64),
            "backlog_bits": slot.backlog_bits,
            "backlog_change_bits": slot.backlog_bits - slot.backlog_before_bits,
        }
        own |= self._core.simulator.parts.other_costs(slot)
        # A part's key with one number for the network goes to every device.
        columns = {
            key: list(each[0]) if each.ndim > 2 else np.full(len(self._devices), each[0]).tolist()
            for key, each in own.items()
        }
        rows = zip(*columns.values(), strict=True)
        infos = {
            agent: dict(zip(columns, row, strict=True))
            for agent, row in zip(self._devices, rows, strict=True)
        }
        return infos | {NETWORK_AGENT: slot.info(0)} if self._has_network else infos

    def render(self) -> Any:
        return self._core.render(0)

    def close(self) -> None:
        self._core.close()


parallel_env = OmoraParallelEnv  # the name that PettingZoo's users look for
