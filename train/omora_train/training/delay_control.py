"""The training reward: shaped, scaled, and with its backlog price steered to the delay budget."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

from omora_gym.envs.rewards import DriftPlusPenaltyReward, Reward, ShapedReward
from omora_gym.scenario.prices import natural_v, reference_cost
from omora_gym.slot import transition as tr
from omora_gym.slot.simulator import Outcome
from omora_train.training.settings import TrainSettings

# The log of the price moves by this much of the log of delay over target, after each rollout. It
# also leans against the present error, which damps the swings that a slow learner would cause.
_INTEGRAL_GAIN, _PROPORTIONAL_GAIN = 0.03, 0.3
_LOG_PRICE_RANGE = math.log(30)


class _Blend(Reward):
    """The shaped reward, with a share of it replaced by drift plus penalty."""

    shaped: ShapedReward
    drift: DriftPlusPenaltyReward
    drift_share: float

    def per_device(self, outcome: Outcome) -> np.ndarray:
        shaped = self.shaped.per_device(outcome)
        if not self.drift_share:
            return shaped
        return shaped + self.drift_share * (self.drift.per_device(outcome) - shaped)


class DelayControl(VecEnvWrapper):
    """Raises the price of backlog while the delay is above its target, and lowers it below.

    Rewards come out in units of the reference cost, centred on it, times `reward_scale`.
    """

    def __init__(self, venv: Any, settings: TrainSettings) -> None:
        super().__init__(venv)
        self._env, self._settings = venv, settings
        scenario = venv.scenario
        self._networks = venv.core.simulator.num_envs
        self._reference = reference_cost(scenario) * self._networks / venv.num_envs
        self._backlog_per_slot_of_delay = scenario.num_devices * scenario.mean_arrival_bits
        self._default = ShapedReward().for_scenario(scenario).model_dump()
        self._default_v = natural_v(scenario)
        self.target_slots: float = scenario.delay_budget_slots
        self.log_price = 0.0  # over the default
        self.rollouts: list[tuple[float, float]] = []  # the cost and the delay of each
        self._totals, self._slots = np.zeros(tr.TOTALS), 0

    @property
    def backlog_price(self) -> float:
        """The price now charged, in cost per bit and slot."""
        return float(self._env.core.reward.shaped.backlog_price)

    def reset(self) -> Any:
        self._totals[:], self._slots = 0, 0
        self.rollouts.clear()
        self._charge(self.log_price)
        return self.venv.reset()

    def step_wait(self) -> Any:
        observation, reward, done, infos = self.venv.step_wait()
        self._totals += self._env.outcome.totals.mean(axis=1)
        self._slots += 1
        if self._slots == self._settings.rollout_slots:
            self._steer(self._totals / self._slots)
            self._totals[:], self._slots = 0, 0
        reward = (reward / self._reference + 1) * self._settings.reward_scale
        return observation, reward, done, infos

    def _steer(self, means: np.ndarray) -> None:
        delay_slots = float(means[tr.BACKLOG_BITS]) / self._backlog_per_slot_of_delay
        self.rollouts.append((float(means[tr.SERVICE_COST]), delay_slots))
        # An untrained policy overspends and has a short delay, which must not wind the price down.
        error = math.log(min(max(delay_slots / self.target_slots, 0.8), 2.0))
        log_price = self.log_price + _INTEGRAL_GAIN * error
        self.log_price = min(max(log_price, -_LOG_PRICE_RANGE), _LOG_PRICE_RANGE)
        self._charge(self.log_price + _PROPORTIONAL_GAIN * error)

    def _charge(self, log_price: float) -> None:
        """Scale every price: under a discount, those on the change also charge for backlog."""
        factor = math.exp(log_price)
        self._env.core.reward = _Blend(
            shaped=ShapedReward(**{name: factor * price for name, price in self._default.items()}),
            drift=DriftPlusPenaltyReward(V=self._default_v / factor),
            drift_share=self._settings.drift_share,
        )
