"""`dqn` and `ppo` on whole tasks. Both learn from each task's own outcome, with no bootstrapping.

The outcome is the task's cost, plus `imposed_weight` times the holding cost of the delay that it
caused to other tasks. One network judges one destination at a time, and is shared by all devices.
"""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from statistics import fmean

import numpy as np
import torch
from torch import Tensor

from omora_agents.learned.destinations import NUM_FEATURES, DestinationPolicyAgent
from omora_agents.learned.policy import Policy
from omora_gym.envs.view import View
from omora_gym.evaluation.playing.episodes import Episode
from omora_gym.scenario import Scenario
from omora_gym.spaces.controls import part_controls
from omora_gym.support.errors import InputError
from omora_gym.support.seeds import TRAINING_START
from omora_train.training.rollout_trainer import RolloutTrainer
from omora_train.training.run_folder import RunFolder
from omora_train.training.settings import TrainSettings
from omora_train.training.tasks.rollouts import Rollouts
from omora_train.training.tensors import to_network

_FINAL_LEARNING_SHARE = 0.01
_SEEDS_PER_RUN = 10**12
_FINAL_RANDOM_SHARE, _EXPLORING_SHARE = 0.02, 0.2  # of DQN's decisions; of its run
_CLIP_RANGE = 0.2  # PPO's
_FIRST_ENTROPY_WEIGHT = 0.02  # in PPO's loss; it falls linearly to 0


class _TaskTrainer(RolloutTrainer):
    """Each rollout has seeds of its own, so that a resumed run equals an unbroken one."""

    work = ("tasks",)
    layers: torch.nn.ModuleDict  # "policy" is the network that is stored

    @classmethod
    def check(cls, settings: TrainSettings, scenario: Scenario) -> None:
        view = View(scenario, **settings.kinds)
        if view.action.kind != "offload" or not view.is_flat:
            raise InputError(
                f"On tasks, {settings.algorithm} has the offload action and features of its own. "
                "For other kinds, train ppo."
            )
        if paid := [part.kind for part in scenario.slot_parts if part.overrides_method("cost")]:
            warnings.warn(
                f"{settings.algorithm} learns from the tasks' own costs, which leave out that of "
                f"{', '.join(paid)}. ppo learns from the whole cost.",
                stacklevel=2,
            )
        if controls := part_controls(scenario).keys() - {"destination"}:
            raise InputError(
                f"On tasks, {settings.algorithm} chooses destinations only, and this scenario also "
                f"has the control {', '.join(sorted(controls))}. Train ppo."
            )

    @classmethod
    def numbers_per_device(cls, settings: TrainSettings, scenario: Scenario) -> int:
        played_share = 1 + scenario.device_deadline_slots.max() / settings.rollout_slots
        return int(scenario.num_destinations * NUM_FEATURES * played_share)

    def __init__(self, run: RunFolder) -> None:
        super().__init__(run)
        settings, work = self.settings, self.scenario.work
        self._rollouts = Rollouts(self.scenario, settings.num_envs, settings.rollout_slots)
        # Outcomes are learned in units of half of what a dropped task costs.
        longest_slots = self.scenario.device_deadline_slots.max()
        self._cost_unit = (work.holding_cost * longest_slots + work.cost_per_drop) / 2 or 1.0

    @abstractmethod
    def _choose(self, outputs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each task's destination while exploring, for the policy network's outputs (K, D)."""

    @abstractmethod
    def _losses(
        self, features: Tensor, destination: Tensor, outcome: Tensor, rng: np.random.Generator
    ) -> Iterator[Tensor]:
        """The loss of each gradient step on a rollout's decisions."""

    def _learn_rollout(self) -> dict[str, float]:
        settings, policy = self.settings, self.layers["policy"]
        index = settings.seed * _SEEDS_PER_RUN + self.steps // settings.rollout_slots
        rng = np.random.default_rng(index)

        @torch.no_grad()
        def choose(features: np.ndarray) -> np.ndarray:
            return self._choose(policy(torch.from_numpy(features))[..., 0].numpy(), rng)

        played = self._rollouts.play(choose, TRAINING_START + index)
        if not len(played.cost):
            return {"train/loss": 0.0}
        imposed_cost = self.scenario.work.holding_cost * played.imposed_slots
        outcome = (played.cost + settings.imposed_weight * imposed_cost) / self._cost_unit
        arrays = played.features, played.destination, outcome.astype(np.float32)
        features, destination, outcomes = map(torch.from_numpy, arrays)
        rate = settings.learning_rate * max(1 - self._done, _FINAL_LEARNING_SHARE)
        self.optimizer.param_groups[0]["lr"], losses = rate, []
        for loss in self._losses(features, destination, outcomes, rng):
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            losses.append(loss.item())
        return {
            "rollout/cost_per_task": float(played.cost.mean()),
            "rollout/imposed_slots": float(played.imposed_slots.mean()),
            "train/loss": fmean(losses),
        }

    def _batches(self, decisions: int, rng: np.random.Generator) -> Iterator[Tensor]:
        """The rows of each batch, over all passes."""
        count = max(decisions // self.settings.batch_size, 1)
        for _ in range(self.settings.epochs):
            yield from torch.from_numpy(rng.permutation(decisions)).tensor_split(count)

    def _network(self) -> torch.nn.Sequential:
        sizes = NUM_FEATURES, *self.settings.hidden, 1
        linear = [torch.nn.Linear(*pair) for pair in pairwise(sizes)]
        return torch.nn.Sequential(*[m for layer in linear for m in (layer, torch.nn.ReLU())][:-1])

    def _policy(self) -> Policy:
        network = to_network(self.layers["policy"].children(), output="linear")
        return self._with_card(network, kind="destination")

    def _scored(self, policy: Policy) -> tuple[float | None, list[Episode]]:
        return self._play(DestinationPolicyAgent(self.scenario, policy))


class TaskDqnTrainer(_TaskTrainer):
    """The network is fitted to the outcome. A falling share of the decisions is random."""

    def _build(self) -> torch.nn.ModuleDict:
        return torch.nn.ModuleDict({"policy": self._network()})

    def _choose(self, outputs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        tasks, destinations = outputs.shape
        random_share = max(1 - self._done / _EXPLORING_SHARE, _FINAL_RANDOM_SHARE)
        is_random = rng.random(tasks) < random_share
        return np.where(is_random, rng.integers(destinations, size=tasks), outputs.argmin(axis=1))

    def _losses(
        self, features: Tensor, destination: Tensor, outcome: Tensor, rng: np.random.Generator
    ) -> Iterator[Tensor]:
        chosen = features[torch.arange(len(features)), destination]
        for rows in self._batches(len(chosen), rng):
            yield (self.layers["policy"](chosen[rows])[:, 0] - outcome[rows]).square().mean()


class TaskPpoTrainer(_TaskTrainer):
    """A destination's chance is the softmax of minus the outputs. A critic gives the baseline."""

    def _build(self) -> torch.nn.ModuleDict:
        return torch.nn.ModuleDict({"policy": self._network(), "critic": self._network()})

    def _choose(self, outputs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return (rng.gumbel(size=outputs.shape) - outputs).argmax(axis=1)  # a draw from the softmax

    def _losses(
        self, features: Tensor, destination: Tensor, outcome: Tensor, rng: np.random.Generator
    ) -> Iterator[Tensor]:
        policy, critic = self.layers["policy"], self.layers["critic"]
        with torch.no_grad():
            before = (-policy(features)[..., 0]).log_softmax(dim=1)
            advantage = (before.exp() * critic(features)[..., 0]).sum(dim=1) - outcome
            advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
        for rows in self._batches(len(features), rng):
            log_chance = (-policy(features[rows])[..., 0]).log_softmax(dim=1)
            ratio = (log_chance - before[rows]).gather(1, destination[rows, None])[:, 0].exp()
            clipped = ratio.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
            gain = torch.minimum(ratio * advantage[rows], clipped * advantage[rows])
            entropy = -(log_chance.exp() * log_chance).sum(dim=1)
            error = critic(features[rows, destination[rows]])[:, 0] - outcome[rows]
            entropy_weight = _FIRST_ENTROPY_WEIGHT * (1 - self._done)
            yield (error.square() - gain - entropy_weight * entropy).mean()
