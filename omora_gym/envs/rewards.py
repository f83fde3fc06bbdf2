"""The rewards. Each built-in one is a sum over devices, so each device has its own part."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, cast

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import bit_price, natural_v
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.settings import NonNegative, Positive, Settings

RewardFunction = Callable[[dict[str, Any]], float]


class Reward(Settings):
    """A reward that is minus the sum of a charge on each device."""

    def for_scenario(self, scenario: Scenario) -> "Reward":
        """The same reward with every unset weight at its default for the scenario."""
        return self

    @abstractmethod
    def per_device(self, slot: Slot) -> np.ndarray:
        """Each device's part, shaped (N, U)."""

    def per_env(self, slot: Slot) -> np.ndarray:
        """The reward, shaped (N,)."""
        return self.per_device(slot).sum(axis=1)


class CostReward(Reward):
    """Minus the service cost, equation (8). Alone, it teaches an agent to do nothing."""

    def per_device(self, slot: Slot) -> np.ndarray:
        return -slot.cost

    def per_env(self, slot: Slot) -> np.ndarray:
        return -slot.totals["service_cost"]


class DriftPlusPenaltyReward(Reward):
    """Minus (cost + the change in Q^2 / 2V): equation (11) as it turned out, divided by V."""

    V: Positive | None = None

    def for_scenario(self, scenario: Scenario) -> Reward:
        if scenario.has_tasks and self.V is None:
            raise InputError(
                "drift_plus_penalty takes its V from the delay budget, and tasks have none. Give "
                'it a V, or use reward="cost", which already charges for waiting tasks.'
            )
        return self.model_copy(update={"V": self.V or natural_v(scenario)})

    def per_device(self, slot: Slot) -> np.ndarray:
        after = slot.backlog_bits
        change = after - slot.backlog_before_bits
        drift = change * (after - change / 2)
        return -(slot.cost + drift / self.V)


class ShapedReward(Reward):
    """Minus (cost + `backlog_price` x backlog + `change_price` x change in backlog).

    The last term pays for work when it is done, so that discounting no longer favours putting it
    off. Both prices are in cost per bit. With whole tasks they are 0 by default, since the cost
    already charges for waiting.
    """

    backlog_price: NonNegative | None = None
    change_price: NonNegative | None = None

    def for_scenario(self, scenario: Scenario) -> Reward:
        price = 0.0 if scenario.has_tasks else float(bit_price(scenario).mean())
        defaults = {"backlog_price": 0.015 * price, "change_price": 0.7 * price}
        return self.model_copy(update=defaults | self.model_dump(exclude_none=True))

    def per_device(self, slot: Slot) -> np.ndarray:
        after = slot.backlog_bits
        change = after - slot.backlog_before_bits
        return -(slot.cost + self.backlog_price * after + self.change_price * change)


class CustomReward:
    """A user's function from a step's `info` to a number."""

    def __init__(self, function: RewardFunction) -> None:
        self.function = function

    def per_env(self, slot: Slot) -> np.ndarray:
        """The reward, shaped (N,)."""
        return np.array([self.of(info) for info in slot.infos()])

    def of(self, info: dict[str, Any]) -> float:
        """The function's value, which must be one finite number."""
        value = self.function(info)
        number = value[()] if isinstance(value, np.ndarray) else value
        if not (isinstance(number, Real | np.bool_) and math.isfinite(number)):
            raise InputError(f"The reward function gave {value!r:.60}, not one finite number.")
        return float(value)


REWARDS: dict[str, type[Reward]] = {
    "cost": CostReward,
    "drift_plus_penalty": DriftPlusPenaltyReward,
    "shaped": ShapedReward,
}

RewardLike = str | Mapping[str, Any] | Reward | type[Reward] | RewardFunction


def make_reward(reward: RewardLike, scenario: Scenario) -> Reward | CustomReward:
    """The reward that an env's `reward` argument stands for."""
    if isinstance(reward, str) and reward in REWARDS:
        return REWARDS[reward]().for_scenario(scenario)
    if isinstance(reward, Mapping) and str(reward.get("kind")) in REWARDS:
        weights = {name: value for name, value in reward.items() if name != "kind"}
        return REWARDS[reward["kind"]](**weights).for_scenario(scenario)
    if isinstance(reward, type) and issubclass(reward, Reward):
        return reward().for_scenario(scenario)
    if isinstance(reward, Reward):
        return reward.for_scenario(scenario)
    if callable(reward):
        return CustomReward(cast(RewardFunction, reward))
    raise unknown_name("reward", reward, REWARDS)
