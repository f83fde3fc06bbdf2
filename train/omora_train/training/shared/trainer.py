"""Training `shared`: play a rollout, learn from each of its slots once, and steer the delay."""

import math
from statistics import fmean

import numpy as np
import torch

from omora_agents.learned.policy import Policy
from omora_agents.learned.shared.agent import SharedAgent, cost_unit
from omora_agents.learned.shared.features import AMONG_RIVALS
from omora_agents.tuning.search import search_v
from omora_gym.evaluation.playing.episodes import Episode
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import natural_v
from omora_gym.support.errors import InputError
from omora_gym.support.seeds import TRAINING_START
from omora_train.training.rollout_trainer import HoldingPriceTrainer
from omora_train.training.settings import TrainSettings
from omora_train.training.shared.learner import Learner
from omora_train.training.shared.rollouts import Networks
from omora_train.training.shared.slot import check_modelled

_FINAL_LEARNING_SHARE = 0.01
_GUESSING_SHARE = 0.1  # of the run, in which the critic gradually replaces a guess at the prices
_MOST_TRUST = 0.998  # in the critic. At 1 its errors could grow without end.
_DELAY_GAIN = 0.2
_MODEL_TOLERANCE = 1e-4
_SEEDS_PER_RUN = 10**13


class SharedTrainer(HoldingPriceTrainer):
    """Episodes begin anew at each checkpoint, so a resumed run equals an unbroken one."""

    budget_share = SharedAgent.budget_share
    betas = 0.9, 0.99
    layers: Learner

    @classmethod
    def check(cls, settings: TrainSettings, scenario: Scenario) -> None:
        super().check(settings, scenario)
        check_modelled(scenario)

    @classmethod
    def numbers_per_device(cls, settings: TrainSettings, scenario: Scenario) -> int:
        """The observation, the features and their shuffled copies."""
        return super().numbers_per_device(settings, scenario) + 4 * AMONG_RIVALS

    def _build(self) -> Learner:
        return Learner(self.scenario, self.settings.hidden)

    def _learn_rollout(self) -> dict[str, float]:
        settings, scenario, learner = self.settings, self.scenario, self.layers
        first_seed = TRAINING_START + settings.seed * _SEEDS_PER_RUN + 2 * self.steps
        agent = SharedAgent(scenario, learner.network(), natural_v(scenario))
        if self.steps == self.history[-1].steps:
            self._networks = Networks(agent, settings.num_envs, first_seed)
        slots = self._networks.play(agent, settings.rollout_slots)
        delay_slots = float(slots.work[..., :2].sum(2).mean())
        if self._done >= _GUESSING_SHARE:
            self._steer_delay(delay_slots, _DELAY_GAIN * (1 - 0.8 * self._done))

        rows = torch.from_numpy(
            np.random.default_rng(first_seed).permutation(settings.rollout_steps)
        )
        batches = rows.split(max(settings.batch_size // scenario.num_devices, 1))
        pairs = [(slots.pick(batch), slots.pick(batch + settings.num_envs)) for batch in batches]
        if (error := learner.model_errors(*pairs[0]).mean()) > _MODEL_TOLERANCE:
            raise InputError(
                f"The slot that shared learns from is {error:.2%} off the simulator's. If you have "
                "changed the simulator, make the same change in training/shared/slot.py."
            )
        rate = settings.learning_rate * max(1 - self._done, _FINAL_LEARNING_SHARE)
        self.optimizer.param_groups[0]["lr"] = rate
        trust, losses = min(self._done / _GUESSING_SHARE, _MOST_TRUST), []
        for now, following in pairs:
            self.optimizer.zero_grad()
            losses.append(learner.backward(now, following, math.exp(self._log_holding), trust))
            self.optimizer.step()
        return {
            "rollout/cost": float(slots.cost.sum(1).mean()) * cost_unit(scenario),
            "rollout/delay_slots": delay_slots,
            "train/loss": fmean(losses),
        }

    def _policy(self) -> Policy:
        parts = tuple(part.kind for part in self.scenario.changed_parts)
        return self._with_card(self.layers.network(), kind="shared", parts=parts)

    def _scored(self, policy: Policy) -> tuple[float | None, list[Episode]]:
        return self._play(SharedAgent(self.scenario, policy.network, 1.0))

    def _final_v(self, policy: Policy) -> float:
        return search_v(SharedAgent(self.scenario, policy.network, 1.0))
