"""What all trainers share: checking a run, and scoring, saving and publishing checkpoints."""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from omora_agents.base import LyapunovAgent
from omora_agents.entry import make
from omora_agents.learned.network import Network
from omora_agents.learned.policy import Card, Policy
from omora_agents.registry import has_knob, reference_agent
from omora_agents.tuning.search import LIMIT_ERRORS, search_v, tuning_plan
from omora_gym.envs.view import View
from omora_gym.evaluation.adapting.setups import PLAIN
from omora_gym.evaluation.playing.episodes import Episode, mean_of, play, score_of
from omora_gym.evaluation.results.summary import figures_of, limited_figures, resampled
from omora_gym.scenario import Scenario
from omora_gym.slot.simulator import check_batch
from omora_gym.spaces import observation_width
from omora_gym.support.errors import InputError
from omora_gym.support.plugins import load_object
from omora_train.training.algorithms import find_algorithm, has_default_score
from omora_train.training.curve import Reference, draw_curve, save_curves
from omora_train.training.run_folder import CURVE_FILE, CURVE_TABLE, Point, Progress, RunFolder
from omora_train.training.settings import TrainSettings

Report = Callable[[Point], None]
MAX_ROLLOUT_NUMBERS = 500_000_000


class BaseTrainer(ABC):
    """Takes a run from its last checkpoint to its end."""

    work: tuple[str, ...] = ("fluid",)  # the kinds of work that it can learn on
    follows_objective = False  # whether it learns from any objective, and not only from the cost

    @classmethod
    def check(cls, settings: TrainSettings, scenario: Scenario) -> None:
        """Refuse what the algorithm cannot learn on. It runs before any file is written."""
        check_default_kinds(settings, scenario)

    @classmethod
    def numbers_per_device(cls, settings: TrainSettings, scenario: Scenario) -> int:
        """How many numbers a rollout keeps for each device and slot."""
        return observation_width(scenario)

    def __init__(self, run: RunFolder) -> None:
        self.run, self.settings, self.scenario = run, run.settings, run.scenario
        torch.set_num_threads(self.settings.threads)
        self._resumed = run.last_checkpoint()
        self.history: list[Point] = list(self._resumed[1].history) if self._resumed else []
        name = reference_agent(self.scenario)
        reference = make(name, self.scenario, **({"V": 1.0} if has_knob(name) else {}))
        self.reference = Reference(name, score_of(self._play(reference)[1], self.scenario))
        self._began_s = time.monotonic() - (self.history[-1].elapsed_s if self.history else 0)

    @property
    @abstractmethod
    def steps(self) -> int:
        """The steps learned from so far."""

    @abstractmethod
    def train(self, report: Report) -> None:
        """Learn to the end, calling `report` at each checkpoint, and publish the best policy."""

    @property
    def best(self) -> Point:
        """The checkpoint with the best score on the tuning seeds."""
        return self.run.best_policy(self.history)[0]

    def _play(self, agent: Any) -> tuple[float | None, list[Episode]]:
        """Tune the agent's V, if it has one, and give it with the episodes on the tuning seeds."""
        count = self.settings.tuning_episodes
        V = search_v(agent, count) if isinstance(agent, LyapunovAgent) else None
        agent = agent.with_v(V) if V else agent
        return V, play(agent, *tuning_plan(self.scenario, count), setup=PLAIN.for_agent(agent))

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

    def _save(self, policy: Policy, episodes: list[Episode], state: bytes, **control: Any) -> Point:
        """Keep a checkpoint. `control` holds the prices in the reward, as fields of `Progress`."""
        point = Point(
            steps=self.steps,
            score=score_of(episodes, self.scenario),
            service_cost=mean_of(episodes, "service_cost"),
            delay_slots=mean_of(episodes, "delay_slots"),
            elapsed_s=round(time.monotonic() - self._began_s, 1),
            limit_excess=_limit_excess(episodes, self.scenario),
        )
        self.history.append(point)
        self.run.save_checkpoint(policy, state, Progress(history=tuple(self.history), **control))
        self._publish(self.run.best_policy(self.history)[1])
        if self.steps:
            self.run.discard_replaced()
        return point

    def _tuning_log(self) -> dict[str, float]:
        """The last checkpoint's figures, by their names in TensorBoard."""
        figures = self.history[-1].model_dump(exclude={"steps", "elapsed_s"})
        figures[f"{self.reference.name}_score"] = self.reference.score
        return {f"tuning/{name}": value for name, value in figures.items()}

    def _publish(self, policy: Policy) -> None:
        self.run.publish(policy)
        save_curves(self.run.path / CURVE_TABLE, [point.model_dump() for point in self.history])
        title = f"{self.settings.algorithm} on {policy.card.scenario}, seed {self.settings.seed}"
        curves = {"checkpoints": self.history}
        draw_curve(self.run.path / CURVE_FILE, title, curves, self.reference, self.scenario)

    def _diverged(self) -> InputError:
        return InputError(
            f"Training diverged after {self.steps:,} steps. Begin anew with a lower learning_rate."
        )


def trainer_of(run: RunFolder) -> BaseTrainer:
    """The trainer that takes this run on from its last checkpoint."""
    return load_object(f"{__package__}.{run.trainer}")(run)


def check_run(settings: TrainSettings, scenario: Scenario) -> None:
    """Refuse a run that the algorithm cannot do, or that would not fit in memory."""
    record = find_algorithm(settings.model_dump(), scenario)
    trainer: type[BaseTrainer] = load_object(f"{__package__}.{record.trainer}")
    if scenario.has_tasks and "tasks" not in trainer.work:
        raise InputError(f"{record.name} is for fluid work. On tasks, train dqn or ppo.")
    objective = scenario.objective
    is_usual = objective.built_in and (scenario.has_tasks or has_default_score(scenario))
    if not (is_usual or trainer.follows_objective):
        warnings.warn(
            f"{record.name} learns from the default score, and the objective {objective.kind} only "
            "judges its checkpoints. ppo learns from the objective itself.",
            stacklevel=2,
        )
    trainer.check(settings, scenario)
    check_batch(scenario, settings.num_envs)
    numbers = scenario.num_devices * trainer.numbers_per_device(settings, scenario)
    if settings.rollout_steps * numbers > MAX_ROLLOUT_NUMBERS:
        raise InputError(
            f"One rollout would hold more than the limit of {MAX_ROLLOUT_NUMBERS:,} numbers. "
            "Lower num_envs or rollout_slots with --set."
        )


def check_default_kinds(settings: TrainSettings, scenario: Scenario) -> None:
    """Refuse other kinds of action or observation, for an algorithm that has its own."""
    view = View(scenario, **settings.kinds)
    if not (view.is_continuous and view.is_flat):
        raise InputError(
            f"{settings.algorithm} has an action and an observation of its own. "
            "For other kinds, train ppo."
        )


def _limit_excess(episodes: list[Episode], scenario: Scenario) -> float:
    """By what share of each limit its figure is over it, with the margin that V is tuned with."""
    figures, total = figures_of(episodes), 0.0
    for name, limit in limited_figures(figures, scenario).items():
        error = np.nanstd(resampled(episodes, scenario, name)) if len(episodes) > 1 else 0.0
        excess = (figures[name] + LIMIT_ERRORS * error - limit) / (abs(limit) or 1)
        # A figure with no value, such as the delay where no task finished, breaks its limit.
        total += 1.0 if np.isnan(excess) else max(excess, 0.0)
    return total


def with_v(policy: Policy, V: float | None) -> Policy:
    """The policy with this V on its card."""
    return replace(policy, card=policy.card.model_copy(update={"V": V}))
