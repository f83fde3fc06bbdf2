"""The training reward: shaped, scaled, and with its backlog price steered to the delay budget."""

import math
from statistics import fmean
from typing import Any

import numpy as np

from omora_agents.rules.guided.agent import GuidedAgent
from omora_gym.envs.rewards import DriftPlusPenaltyReward, Reward, ShapedReward
from omora_gym.envs.sb3 import NetworksVecEnv
from omora_gym.evaluation.playing.episodes import Episode, mean_of
from omora_gym.scenario.prices import natural_v, reference_cost
from omora_gym.slot.state import Slot
from omora_train.training.run_folder import Progress
from omora_train.training.sb3.reward_control import RewardControl
from omora_train.training.settings import TrainSettings

# The log of the price moves by this much of the log of delay over target, after each rollout. A
# term in the present error is added, which damps the swings that a slow learner would cause.
_INTEGRAL_GAIN, _PROPORTIONAL_GAIN = 0.03, 0.3
_LOG_PRICE_RANGE = math.log(30)


class _Blend(Reward):
    """The shaped reward, with a share of it replaced by drift plus penalty."""

    shaped: ShapedReward
    drift: DriftPlusPenaltyReward
    drift_share: float

    def per_device(self, slot: Slot) -> np.ndarray:
        shaped = self.shaped.per_device(slot)
        if not self.drift_share:
            return shaped
        return shaped + self.drift_share * (self.drift.per_device(slot) - shaped)


class DelayControl(RewardControl):
    """Raises the price of backlog while the delay is above its target, and lowers it below.

    Rewards come out in units of the reference cost, centred on it, times `reward_scale`.
    """

    def __init__(self, venv: NetworksVecEnv, settings: TrainSettings) -> None:
        super().__init__(venv, settings)
        self._env = venv
        scenario = venv.core.scenario
        self._reference = reference_cost(scenario) * venv.num_networks / venv.num_envs
        self._arrival_bits = scenario.device_arrival_bits
        self._default = ShapedReward().for_scenario(scenario).model_dump()
        self._default_v = natural_v(scenario)
        self.target_slots: float = scenario.delay_budget_slots
        self.log_price = 0.0  # over the default
        self.rollouts: list[tuple[float, float]] = []  # the cost and the delay of each
        self._rollout: list[tuple[float, float]] = []  # and of each slot of the present one
        self._charge(self.log_price)

    def reset(self) -> Any:
        self._rollout.clear()
        self.rollouts.clear()
        self._charge(self.log_price)
        return self.venv.reset()

    def step_wait(self) -> Any:
        observation, reward, done, infos = self.venv.step_wait()
        played = self._env.slot
        # After an episode's last slot the queues are already those of the next one.
        backlog_bits = played.backlog_before_bits if done[0] else played.backlog_bits
        delay_slots = float((backlog_bits / self._arrival_bits).mean())
        self._rollout.append((float(played.totals["service_cost"].mean()), delay_slots))
        if len(self._rollout) == self.settings.rollout_slots:
            self._steer(*np.mean(self._rollout, axis=0).tolist())
            self._rollout.clear()
        reward = (reward / self._reference + 1) * self.settings.reward_scale
        return observation, reward, done, infos

    def state(self) -> dict[str, Any]:
        return {"log_price": self.log_price, "target_slots": self.target_slots}

    def restore(self, saved: Progress) -> None:
        self.log_price, self.target_slots = saved.log_price, saved.target_slots

    def logged(self) -> dict[str, float]:
        if not self.rollouts:
            return {}
        names = "service_cost", "delay_slots", "backlog_price"
        return dict(zip(names, (*self.rollouts[-1], self.backlog_price), strict=True))

    def correct_for_noise(self, scored: list[Episode]) -> None:
        """Move the target so that the policy meets the budget without its exploration noise."""
        if not self.rollouts:
            return
        budget_slots = GuidedAgent.budget_share * self._env.scenario.delay_budget_slots
        recent = self.rollouts[-len(self.rollouts) // 4 :]
        ratio = fmean(delay for _, delay in recent) / max(mean_of(scored, "delay_slots"), 1e-9)
        self.target_slots += (budget_slots * min(max(ratio, 0.5), 2) - self.target_slots) / 2

    def _steer(self, service_cost: float, delay_slots: float) -> None:
        self.rollouts.append((service_cost, delay_slots))
        # An untrained policy overspends and has a short delay, which must not lower the price far.
        error = math.log(min(max(delay_slots / self.target_slots, 0.8), 2.0))
        log_price = self.log_price + _INTEGRAL_GAIN * error
        self.log_price = min(max(log_price, -_LOG_PRICE_RANGE), _LOG_PRICE_RANGE)
        self._charge(self.log_price + _PROPORTIONAL_GAIN * error)

    def _charge(self, log_price: float) -> None:
        """Scale every price: under a discount, those on the change also charge for backlog."""
        factor = math.exp(log_price)
        self.backlog_price = factor * self._default["backlog_price"]
        reward = _Blend(
            shaped=ShapedReward(**{name: factor * price for name, price in self._default.items()}),
            drift=DriftPlusPenaltyReward(V=self._default_v / factor),
            drift_share=self.settings.drift_share,
        )
        self._env.set_reward(reward)
