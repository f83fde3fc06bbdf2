"""Training the planner: play a rollout, fit the value to it, steer the delay, and go on."""

import math

import numpy as np
import torch

from omora_agents.learned.agents import PlannerPolicyAgent
from omora_agents.learned.planner.agent import Planner, TracedPlanner
from omora_agents.learned.policy import Policy
from omora_agents.tuning.search import search_v
from omora_gym.evaluation.playing.episodes import Episode, play
from omora_train.training.rollout_trainer import HoldingPriceTrainer
from omora_train.training.tensors import to_network
from omora_train.training.value_iteration import BellmanLoss, build_layers

_FINAL_LEARNING_SHARE = 0.01
_DELAY_GAIN = 1.2  # the delay falls about as the root of the holding price


class PlannerTrainer(HoldingPriceTrainer):
    """Takes a planner's run from its last checkpoint to its end."""

    budget_share = Planner.budget_share

    def _build(self) -> torch.nn.Sequential:
        return build_layers(self.scenario, self.settings.hidden)

    def _learn_rollout(self) -> dict[str, float]:
        settings = self.settings
        seeds, rng = self._rollout_seeds()
        scenario = self.scenario.replace(episode_slots=settings.rollout_slots)
        planner = TracedPlanner(scenario, to_network(self.layers, output="linear"))
        play(planner, scenario, seeds)
        # Queues start empty, which counts for little in a whole episode.
        delay_slots = float(np.mean(np.concatenate(planner.queues[settings.rollout_slots // 8 :])))
        if self.steps:
            self._steer_delay(delay_slots, _DELAY_GAIN * (1 - self._done))

        loss_of, holding_share = BellmanLoss(planner, seeds, rng), math.exp(self._log_holding)
        rows = rng.permutation(len(loss_of))
        batches = np.array_split(rows, max(len(rows) // settings.batch_size, 1))
        rollout_share, total = settings.rollout_steps / settings.checkpoint_steps[-1], 0.0
        for number, batch in enumerate(batches):
            left = 1 - self._done - rollout_share * number / len(batches)
            rate = settings.learning_rate * max(left, _FINAL_LEARNING_SHARE)
            self.optimizer.param_groups[0]["lr"] = rate
            loss = loss_of(self.layers, batch, holding_share)
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            total += loss.item()
        return {"rollout/delay_slots": delay_slots, "train/loss": total / len(batches)}

    def _policy(self) -> Policy:
        holding_share = math.exp(self._log_holding)
        return self._with_card(
            to_network(self.layers, output="linear"), kind="planner", holding_share=holding_share
        )

    def _scored(self, policy: Policy) -> tuple[float | None, list[Episode]]:
        return self._play(PlannerPolicyAgent(self.scenario, policy, 1.0))

    def _final_v(self, policy: Policy) -> float:
        return search_v(PlannerPolicyAgent(self.scenario, policy, 1.0))
