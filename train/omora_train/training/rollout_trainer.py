"""The training loop of a learner in plain torch: learn from rollouts, score, save, and go on."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch.utils.tensorboard import SummaryWriter

from omora_agents.base import LyapunovAgent
from omora_agents.learned.network import Network
from omora_agents.learned.policy import Card, Policy
from omora_agents.omora import Omora
from omora_agents.tuning import search_v, tuning_plan
from omora_gym.evaluation.episodes import Episode, mean_of, play, score_of
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_train.training.curve import draw_curve
from omora_train.training.run_folder import CURVE_FILE, LOG_FOLDER, Point, Progress, RunFolder

_FIRST_HOLDING_SHARE, _LEAST_HOLDING_SHARE = 0.01, 1e-4


class RolloutTrainer(ABC):
    """Takes a run from its last checkpoint to its end.

    The learner pays a holding price for each bit that waits a slot, as a share of the score's
    price of a bit. That price is steered until the delay meets the budget.
    """

    budget_share: float
    betas = 0.9, 0.999  # Adam's

    def __init__(self, run: RunFolder) -> None:
        self.run, self.settings, self.scenario = run, run.settings, run.scenario
        torch.set_num_threads(self.settings.threads)
        torch.manual_seed(self.settings.seed)
        self.layers = self._build()
        self.optimizer = torch.optim.Adam(self.layers.parameters(), betas=self.betas, fused=True)
        self.history: list[Point] = []
        self.steps, self._log_holding = 0, math.log(_FIRST_HOLDING_SHARE)
        self._target_slots = self.budget_share * self.scenario.delay_budget_slots
        if checkpoint := run.last_checkpoint():
            state, saved = checkpoint
            self._restore(state)
            self.history, self._log_holding = list(saved.history), saved.log_price
            self.steps = self.history[-1].steps
        self._began_s = time.monotonic() - (self.history[-1].elapsed_s if self.history else 0)
        self.omora_score = score_of(self._play(Omora(self.scenario, 1.0))[1], self.scenario)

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
    def _scored(self, policy: Policy) -> tuple[float, list[Episode]]:
        """The policy's V on the first `tuning_episodes` tuning seeds, and its episodes there."""

    @abstractmethod
    def _final_v(self, policy: Policy) -> float:
        """Its V on all tuning seeds."""

    @property
    def best(self) -> Point:
        """The checkpoint with the best score on the tuning seeds."""
        return self.run.best_policy(self.history)[0]

    @property
    def _done(self) -> float:
        return self.steps / self.settings.checkpoint_steps[-1]

    def train(self, report: Callable[[Point], None], show_progress: bool = True) -> None:
        """Learn to the end, calling `report` at each checkpoint, and publish the best policy."""
        stops = self.settings.checkpoint_steps
        with (
            SummaryWriter(str(self.run.path / LOG_FOLDER)) as log,
            progress("Training", stops[-1], show_progress) as advance,
        ):
            advance(self.steps)
            if not self.history:
                report(self._checkpoint(log))
            while self.steps < stops[-1]:
                figures = self._learn_rollout()
                if not math.isfinite(figures["train/loss"]):
                    raise InputError(
                        f"Training diverged after {self.steps:,} steps. "
                        "Begin anew with a lower learning_rate."
                    )
                self.steps += self.settings.rollout_steps
                figures["rollout/holding_share"] = math.exp(self._log_holding)
                for name, value in figures.items():
                    log.add_scalar(name, value, self.steps)
                advance(self.settings.rollout_steps)
                if self.steps in stops:
                    report(self._checkpoint(log))
        _, policy = self.run.best_policy(self.history)
        self._publish(_with_v(policy, self._final_v(policy)))

    def _steer_delay(self, delay_slots: float, gain: float) -> None:
        """Charge more for waiting if the delay is too long, and less if it is too short."""
        excess = math.log(min(max(delay_slots / self._target_slots, 0.5), 2))
        wanted = self._log_holding + gain * excess
        # The score itself charges a third of a bit's price for each delay budget of waiting.
        most = 1 / (3 * self.scenario.delay_budget_slots)
        self._log_holding = min(max(wanted, math.log(_LEAST_HOLDING_SHARE)), math.log(most))

    def _play(self, agent: LyapunovAgent) -> tuple[float, list[Episode]]:
        """The V that meets the budget on the tuning seeds, and the episodes there."""
        episodes = self.settings.tuning_episodes
        V = search_v(agent, episodes)
        return V, play(agent.with_v(V), *tuning_plan(self.scenario, episodes))

    def _checkpoint(self, log: SummaryWriter) -> Point:
        policy = self._policy()
        V, episodes = self._scored(policy)
        point = Point(
            steps=self.steps,
            score=score_of(episodes, self.scenario),
            service_cost=mean_of(episodes, "service_cost"),
            delay_slots=mean_of(episodes, "delay_slots"),
            elapsed_s=round(time.monotonic() - self._began_s, 1),
        )
        self.history.append(point)
        saved = Progress(
            history=tuple(self.history),
            log_price=self._log_holding,
            target_slots=self._target_slots,
        )
        self.run.save_checkpoint(_with_v(policy, V), self._state(), saved)
        self._publish(self.run.best_policy(self.history)[1])
        for name in ("score", "service_cost", "delay_slots"):
            log.add_scalar(f"tuning/{name}", getattr(point, name), self.steps)
        log.add_scalar("tuning/omora_score", self.omora_score, self.steps)
        return point

    def _with_card(self, network: Network, **fields: Any) -> Policy:
        settings = self.settings
        card = Card(
            name=settings.algorithm,
            scenario=Path(settings.scenario).name,
            scenario_digest=self.scenario.digest,
            num_devices=self.scenario.num_devices,
            num_servers=self.scenario.num_servers,
            training=settings.model_dump(exclude={"scenario"}) | {"checkpoint_steps": self.steps},
            **fields,
        )
        return Policy(card, network)

    def _publish(self, policy: Policy) -> None:
        self.run.publish(policy)
        title = f"{self.settings.algorithm} on {policy.card.scenario}, seed {self.settings.seed}"
        curves, budget_slots = {"checkpoints": self.history}, self.scenario.delay_budget_slots
        draw_curve(self.run.path / CURVE_FILE, title, curves, self.omora_score, budget_slots)

    def _state(self) -> bytes:
        tensors = {f"weights/{key}": value for key, value in self.layers.state_dict().items()}
        for index, moments in self.optimizer.state_dict()["state"].items():
            tensors |= {f"{index}/{key}": value for key, value in moments.items()}
        return safetensors.torch.save(tensors)

    def _restore(self, data: bytes) -> None:
        groups: dict[str, dict[str, torch.Tensor]] = {}
        for path, value in safetensors.torch.load(data).items():
            group, key = path.split("/")
            groups.setdefault(group, {})[key] = value.clone()
        self.layers.load_state_dict(groups.pop("weights"))
        state = {int(index): moments for index, moments in groups.items()}
        self.optimizer.load_state_dict(self.optimizer.state_dict() | {"state": state})


def _with_v(policy: Policy, V: float) -> Policy:
    return replace(policy, card=policy.card.model_copy(update={"V": V}))
