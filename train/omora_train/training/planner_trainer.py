"""Training the planner: play a rollout, fit the value to it, steer the delay, and go on."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from torch.utils.tensorboard import SummaryWriter

from omora_agents.base import LyapunovAgent
from omora_agents.learned.agents import PlannerPolicyAgent
from omora_agents.learned.policy import Card, Policy
from omora_agents.omora import Omora
from omora_agents.planner.agent import Planner, TracedPlanner
from omora_agents.tuning import search_v, tuning_plan
from omora_gym.evaluation.episodes import Episode, mean_of, play, score_of
from omora_gym.support.errors import InputError
from omora_gym.support.progress import progress
from omora_gym.support.seeds import TRAINING_START
from omora_train.training.curve import draw_curve
from omora_train.training.run_folder import CURVE_FILE, LOG_FOLDER, Point, Progress, RunFolder
from omora_train.training.value_iteration import BellmanLoss, build_layers, export_layers

_FINAL_LEARNING_SHARE = 0.01
_FIRST_HOLDING_SHARE, _LEAST_HOLDING_SHARE = 0.01, 1e-4
_DELAY_GAIN = 1.2  # the delay falls about as the root of the holding price
_SEEDS_PER_RUN = 10**12


class PlannerTrainer:
    """Takes a planner's run from its last checkpoint to its end."""

    def __init__(self, run: RunFolder) -> None:
        self.run, self.settings, self.scenario = run, run.settings, run.scenario
        torch.set_num_threads(self.settings.threads)
        torch.manual_seed(self.settings.seed)
        self.layers = build_layers(self.scenario, self.settings.hidden)
        self.optimizer = torch.optim.Adam(self.layers.parameters(), fused=True)
        self.history: list[Point] = []
        self.steps, self._log_holding = 0, math.log(_FIRST_HOLDING_SHARE)
        self._target_slots = Planner.budget_share * self.scenario.delay_budget_slots
        if checkpoint := run.last_checkpoint():
            state, saved = checkpoint
            self._restore(state)
            self.history, self._log_holding = list(saved.history), saved.log_price
            self.steps = self.history[-1].steps
        self._began_s = time.monotonic() - (self.history[-1].elapsed_s if self.history else 0)
        self.omora_score = score_of(self._play(Omora(self.scenario, 1.0))[1], self.scenario)

    @property
    def best(self) -> Point:
        """The checkpoint with the best score on the tuning seeds."""
        return self.run.best_policy(self.history)[0]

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
                self._learn_rollout(log)
                advance(self.settings.rollout_steps)
                if self.steps in stops:
                    report(self._checkpoint(log))
        _, policy = self.run.best_policy(self.history)
        # V was tuned on a part of the tuning seeds so far.
        self._publish(_with_v(policy, search_v(PlannerPolicyAgent(self.scenario, policy, 1.0))))

    def _learn_rollout(self, log: SummaryWriter) -> None:
        """Each rollout has seeds of its own, so that a resumed run equals an unbroken one."""
        settings = self.settings
        index = settings.seed * _SEEDS_PER_RUN + self.steps // settings.rollout_slots
        seeds = range(TRAINING_START + index, TRAINING_START + index + settings.num_envs)
        rng = np.random.default_rng(index)
        scenario = self.scenario.replace(episode_slots=settings.rollout_slots)
        planner = TracedPlanner(scenario, export_layers(self.layers))
        play(planner, scenario, seeds)
        # Queues start empty, which counts for little in a whole episode.
        delay_slots = float(np.mean(np.concatenate(planner.queues[settings.rollout_slots // 8 :])))
        done = self.steps / settings.checkpoint_steps[-1]
        if self.steps:
            self._steer_delay(delay_slots, done)

        loss_of, holding_share = BellmanLoss(planner, seeds, rng), math.exp(self._log_holding)
        rows = rng.permutation(len(loss_of))
        batches = np.array_split(rows, max(len(rows) // settings.batch_size, 1))
        rollout_share, total = settings.rollout_steps / settings.checkpoint_steps[-1], 0.0
        for number, batch in enumerate(batches):
            left = 1 - done - rollout_share * number / len(batches)
            rate = settings.learning_rate * max(left, _FINAL_LEARNING_SHARE)
            self.optimizer.param_groups[0]["lr"] = rate
            loss = loss_of(self.layers, batch, holding_share)
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            total += loss.item()
        if not math.isfinite(total):
            raise InputError(
                f"Training diverged after {self.steps:,} steps. "
                "Begin anew with a lower learning_rate."
            )
        self.steps += settings.rollout_steps
        log.add_scalar("rollout/delay_slots", delay_slots, self.steps)
        log.add_scalar("rollout/holding_share", holding_share, self.steps)
        log.add_scalar("train/loss", total / len(batches), self.steps)

    def _steer_delay(self, delay_slots: float, done: float) -> None:
        """Charge more for waiting if the delay is too long, by steps that shrink over the run."""
        excess = math.log(min(max(delay_slots / self._target_slots, 0.5), 2))
        wanted = self._log_holding + _DELAY_GAIN * (1 - done) * excess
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
        V, episodes = self._play(PlannerPolicyAgent(self.scenario, policy, 1.0))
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

    def _policy(self) -> Policy:
        settings = self.settings
        card = Card(
            name=settings.algorithm,
            kind="planner",
            scenario=Path(settings.scenario).name,
            scenario_digest=self.scenario.digest,
            num_devices=self.scenario.num_devices,
            num_servers=self.scenario.num_servers,
            holding_share=math.exp(self._log_holding),
            training=settings.model_dump(exclude={"scenario"}) | {"checkpoint_steps": self.steps},
        )
        return Policy(card, export_layers(self.layers))

    def _publish(self, policy: Policy) -> None:
        self.run.publish(policy)
        title = f"{self.settings.algorithm} on {policy.card.scenario}, seed {self.settings.seed}"
        budget_slots = self.scenario.delay_budget_slots
        draw_curve(self.run.path / CURVE_FILE, title, self.history, self.omora_score, budget_slots)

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
