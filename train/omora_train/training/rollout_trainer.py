"""The training loop of a learner in plain torch: learn from rollouts, score, save, and go on."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch.utils.tensorboard import SummaryWriter

from omora_agents.learned.policy import Policy
from omora_gym.evaluation.playing.episodes import Episode
from omora_gym.support.progress import progress
from omora_gym.support.seeds import TRAINING_START
from omora_train.training import tensors
from omora_train.training.base import BaseTrainer, Report, with_v
from omora_train.training.run_folder import LOG_FOLDER, Point, RunFolder

_FIRST_HOLDING_SHARE, _LEAST_HOLDING_SHARE = 0.01, 1e-4
_SEEDS_PER_RUN = 10**12


class RolloutTrainer(BaseTrainer):
    """Learns from one rollout after another, with Adam."""

    betas = 0.9, 0.999  # Adam's

    def __init__(self, run: RunFolder) -> None:
        super().__init__(run)
        torch.manual_seed(self.settings.seed)
        self.layers = self._build()
        self.optimizer = torch.optim.Adam(self.layers.parameters(), betas=self.betas, fused=True)
        self._steps = 0
        if self._resumed:
            state = safetensors.torch.load(self._resumed[0])
            self.layers.load_state_dict(tensors.under("weights/", state))
            tensors.restore_moments(self.optimizer, state)
            self._steps = self.history[-1].steps

    @abstractmethod
    def _build(self) -> Any:
        """The torch module that holds every weight."""

    @abstractmethod
    def _learn_rollout(self) -> dict[str, float]:
        """Play and learn from one rollout, and return figures to log, `train/loss` among them."""

    @abstractmethod
    def _policy(self) -> Policy:
        """The policy as it stands, from `_with_card`."""

    @abstractmethod
    def _scored(self, policy: Policy) -> tuple[float | None, list[Episode]]:
        """The policy's V on the first `tuning_episodes` tuning seeds, and its episodes there."""

    def _final_v(self, policy: Policy) -> float | None:
        """Its V on all tuning seeds, if it has a V."""
        return None

    def _control(self) -> dict[str, float]:
        """The state of whatever steers the delay, as fields of `Progress`."""
        return {}

    def _control_log(self) -> dict[str, float]:
        """That state by its names in TensorBoard."""
        return {}

    @property
    def steps(self) -> int:
        return self._steps

    @property
    def _done(self) -> float:
        return self.steps / self.settings.checkpoint_steps[-1]

    def _rollout_seeds(self) -> tuple[range, np.random.Generator]:
        """Each rollout has seeds of its own, so that a resumed run equals an unbroken one."""
        settings = self.settings
        index = settings.seed * _SEEDS_PER_RUN + self.steps // settings.rollout_slots
        first = TRAINING_START + index
        return range(first, first + settings.num_envs), np.random.default_rng(index)

    def train(self, report: Report) -> None:
        stops = self.settings.checkpoint_steps
        with (
            SummaryWriter(str(self.run.path / LOG_FOLDER)) as log,
            progress("Training", stops[-1]) as advance,
        ):
            advance(self.steps)
            if not self.history:
                report(self._checkpoint(log))
            while self.steps < stops[-1]:
                figures = self._learn_rollout()
                if not math.isfinite(figures["train/loss"]):
                    raise self._diverged()
                self._steps += self.settings.rollout_steps
                for name, value in (figures | self._control_log()).items():
                    log.add_scalar(name, value, self.steps)
                advance(self.settings.rollout_steps)
                if self.steps in stops:
                    report(self._checkpoint(log))
        _, policy = self.run.best_policy(self.history)
        self._publish(with_v(policy, self._final_v(policy)))

    def _checkpoint(self, log: SummaryWriter) -> Point:
        policy = self._policy()
        V, episodes = self._scored(policy)
        weights = tensors.named("weights/", self.layers.state_dict())
        state = safetensors.torch.save(weights | tensors.moments(self.optimizer))
        point = self._save(with_v(policy, V), episodes, state, **self._control())
        for name, value in self._tuning_log().items():
            log.add_scalar(name, value, self.steps)
        return point


class HoldingPriceTrainer(RolloutTrainer):
    """The learner pays a holding price for each bit that waits a slot.

    It is a share of the score's price of a bit, and is steered until the delay meets the budget.
    """

    budget_share: float  # of the delay budget, that the delay is steered to

    def __init__(self, run: RunFolder) -> None:
        super().__init__(run)
        self._target_slots = self.budget_share * self.scenario.delay_budget_slots
        resumed = self._resumed
        self._log_holding = resumed[1].log_price if resumed else math.log(_FIRST_HOLDING_SHARE)

    def _steer_delay(self, delay_slots: float, gain: float) -> None:
        """Charge more for waiting if the delay is too long, and less if it is too short."""
        excess = math.log(min(max(delay_slots / self._target_slots, 0.5), 2))
        wanted = self._log_holding + gain * excess
        # The score itself charges a third of a bit's price for each delay budget of waiting.
        most = 1 / (3 * self.scenario.delay_budget_slots)
        self._log_holding = min(max(wanted, math.log(_LEAST_HOLDING_SHARE)), math.log(most))

    def _control(self) -> dict[str, float]:
        return {"log_price": self._log_holding, "target_slots": self._target_slots}

    def _control_log(self) -> dict[str, float]:
        return {"rollout/holding_share": math.exp(self._log_holding)}
