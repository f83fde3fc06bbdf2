"""The training reward for any objective: its score, with a price on each figure that has a limit.

A figure is a mean over an episode's slots. So its value after t slots, times t, is a running total,
and a slot's part of the figure is the change in that total. The score is divided among the slots in
the same way. An episode's rewards then add up to its own score and prices, whatever the objective.
"""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from omora_gym.envs.rewards import Reward
from omora_gym.envs.sb3 import NetworksVecEnv
from omora_gym.evaluation.playing.tally import Tally
from omora_gym.evaluation.results.figures import FIGURES, PART_PREFIX
from omora_gym.evaluation.results.summary import limits_of
from omora_gym.evaluation.results.totals import Totals
from omora_gym.scenario import Scenario
from omora_gym.slot.state import Slot
from omora_gym.support.seeds import TRAINING_START
from omora_train.training.run_folder import Progress
from omora_train.training.sb3.reward_control import RewardControl
from omora_train.training.settings import TrainSettings

# After each rollout a limit's price moves by a gain times the figure's relative excess. The gains
# of a run add up to this, so that a short run also reaches its limits, and a long one is steady.
_TOTAL_GAIN, _MOST_GAIN = 20.0, 0.3
_PROPORTIONAL_GAIN = 1.0  # this much of the present excess is also charged, to damp the swings
_MOST_PRICE = 100.0
_MARGIN = 0.02  # the share of a limit by which training aims to stay under it
_SCALING_SLOTS = 32


class _Figures(Mapping[str, float]):
    """An episode's figures so far. Each is worked out when the objective reads it."""

    def __init__(self, totals: Totals) -> None:
        self._totals = totals
        self._of_parts: dict[str, float] | None = None

    def __getitem__(self, name: str) -> float:
        if name in FIGURES:
            value = FIGURES[name].measure(self._totals)
            return math.nan if value is None else float(value)
        if self._of_parts is None:
            self._of_parts = self._totals.part_figures
        return self._of_parts[name.removeprefix(PART_PREFIX)]

    def __iter__(self) -> Iterator[str]:
        return iter({**FIGURES, **self._totals.part_figures})

    def __len__(self) -> int:
        return len(list(iter(self)))


class SlotShares:
    """Divides each episode's score, and each of its limited figures, among its slots."""

    def __init__(self, scenario: Scenario, limited: Sequence[str]) -> None:
        self._scenario, self._limited, self._played = scenario, limited, 0

    def restart(self) -> None:
        """The next slot is the first of new episodes. After whole episodes this is not needed."""
        self._played = 0

    def of(self, slot: Slot) -> np.ndarray:
        """The slot's shares, shaped (N, 1 + limits). All episodes must have begun together."""
        played = self._played = self._played % self._scenario.episode_slots + 1
        envs = len(slot.cost)
        if played == 1:
            self._tally = Tally(self._scenario, envs)
            self._totals = np.zeros((envs, 1 + len(self._limited)))
        self._tally.add(slot)
        totals = played * np.array([self._values(env) for env in range(envs)])
        # Early in an episode a figure may have no value yet, as the delay before any task ends.
        totals = np.where(np.isfinite(totals), totals, self._totals)
        shares, self._totals = totals - self._totals, totals
        return shares

    def _values(self, env: int) -> list[float]:
        figures = _Figures(self._tally.totals(env))
        try:
            score = float(self._scenario.objective.score(figures, self._scenario))
        except (ArithmeticError, ValueError):  # a ratio or a logarithm of a figure that is still 0
            score = math.nan
        return [score, *(figures[name] for name in self._limited)]


class _Recorder(Reward):
    """Keeps each slot's shares. An env asks for the reward before it begins the next episode."""

    shares: Any
    kept: Any

    def per_device(self, slot: Slot) -> np.ndarray:
        self.kept.append(self.shares.of(slot))
        return np.zeros(slot.cost.shape)


class ObjectiveControl(RewardControl):
    """Raises a limit's price while its figure is above the limit, and lowers it below.

    The score is centred and scaled by the slots of random actions. A limited figure is in units of
    its limit. Where each device is an env, all devices of a network get the network's reward.
    """

    def __init__(self, venv: NetworksVecEnv, settings: TrainSettings) -> None:
        super().__init__(venv, settings)
        limits = limits_of(venv.scenario)
        self._names, self._limits = list(limits), np.array(list(limits.values()))
        self._kept: list[np.ndarray] = []
        self._shares = SlotShares(venv.scenario, self._names)
        venv.set_reward(_Recorder(shares=self._shares, kept=self._kept))
        sample = self._random_shares(venv)
        size = np.sqrt(np.square(sample).mean(axis=0))
        self._centre = np.array([sample[:, 0].mean(), *self._limits])
        self._unit = np.array([size[0], *np.where(self._limits, abs(self._limits), size[1:])])
        self._unit[self._unit == 0] = 1.0
        self._prices = self._charged = np.zeros(len(limits))
        rollouts = settings.checkpoint_steps[-1] / settings.rollout_steps
        self._gain = min(_TOTAL_GAIN / rollouts, _MOST_GAIN)
        self._figures: dict[str, float] = {}

    def _random_shares(self, venv: NetworksVecEnv) -> np.ndarray:
        actions = copy.deepcopy(venv.action_space)
        actions.seed(0)
        venv.seed(TRAINING_START)
        venv.reset()
        for _ in range(_SCALING_SLOTS):
            venv.step(np.array([actions.sample() for _ in range(venv.num_envs)]))
        return np.concatenate(self._kept)

    def reset(self) -> Any:
        self._kept.clear()
        self._shares.restart()
        self._charged = self._prices
        return self.venv.reset()

    def step_wait(self) -> Any:
        observation, _, done, infos = self.venv.step_wait()
        scaled = (self._kept[-1] - self._centre) / self._unit
        reward = -(scaled[:, 0] + scaled[:, 1:] @ self._charged) * self.settings.reward_scale
        if len(self._kept) == self.settings.rollout_slots:
            self._steer(np.mean(self._kept, axis=(0, 1)))
            self._kept.clear()
        reward = reward.repeat(self.num_envs // len(reward)).astype(np.float32)
        return observation, reward, done, infos

    def _steer(self, means: np.ndarray) -> None:
        self._figures = dict(zip(["score", *self._names], means.tolist(), strict=True))
        excess = np.clip((means[1:] - self._limits) / self._unit[1:] + _MARGIN, -1, 1)
        self._prices = np.clip(self._prices + self._gain * excess, 0, _MOST_PRICE)
        self._charged = np.maximum(self._prices + _PROPORTIONAL_GAIN * excess, 0)

    def state(self) -> dict[str, Any]:
        return {"limit_prices": dict(zip(self._names, self._prices.tolist(), strict=True))}

    def restore(self, saved: Progress) -> None:
        self._prices = np.array([saved.limit_prices[name] for name in self._names])

    def logged(self) -> dict[str, float]:
        prices = zip(self._names, self._charged.tolist(), strict=True)
        return self._figures | {f"price_of_{name}": price for name, price in prices}
