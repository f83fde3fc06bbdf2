"""The training loop: learn for a stretch, score on the tuning seeds, save, and go on."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import set_random_seed

from omora_agents.base import LyapunovAgent
from omora_agents.learned.agents import GuidedPolicyAgent, policy_agent
from omora_agents.learned.features import NUM_FEATURES
from omora_agents.learned.guided import GuidedAgent
from omora_agents.learned.guided_vec_env import GuidedVecEnv
from omora_agents.learned.kinds import network_ends
from omora_agents.learned.policy import Card, Policy
from omora_agents.learned.steering import NUM_KNOBS, PRICE
from omora_agents.omora import Omora
from omora_agents.shared.features import AMONG_RIVALS
from omora_agents.tuning import search_v, tuning_plan
from omora_gym.envs.sb3 import OmoraDeviceVecEnv, OmoraVecEnv
from omora_gym.envs.view import View
from omora_gym.evaluation.episodes import Episode, mean_of, play, score_of
from omora_gym.evaluation.setups import PLAIN
from omora_gym.scenario import Scenario
from omora_gym.slot.simulator import MAX_ENVS, check_batch
from omora_gym.spaces import observation_width
from omora_gym.support.errors import InputError
from omora_gym.support.progress import Advance, progress
from omora_gym.support.seeds import TRAINING_START
from omora_train.training.curve import draw_curve
from omora_train.training.delay_control import DelayControl
from omora_train.training.models import (
    build_model,
    dump_state,
    export_network,
    restore_state,
    set_exploration,
)
from omora_train.training.run_folder import CURVE_FILE, LOG_FOLDER, Point, Progress, RunFolder
from omora_train.training.settings import MAX_CHECKPOINTS, TrainSettings
from omora_train.training.twins import Twins

MAX_ROLLOUT_NUMBERS = 500_000_000
_FINAL_LEARNING_SHARE = 0.05
_RANDOM_SHARES = 0.3, 0.02  # of DQN's slots, at the start and at the end
# The price knob gets less noise than the others. Noise there costs power unless the queue runs
# dry, so much of it would teach the policy to keep its queue empty.
_KNOB_LOG_STD = np.where(np.arange(NUM_KNOBS) == PRICE, -1.0, 0.0)


class Trainer:
    """Takes a run from its last checkpoint to its end."""

    def __init__(self, run: RunFolder) -> None:
        self.run, self.settings, self.scenario = run, run.settings, run.scenario
        settings = self.settings
        torch.set_num_threads(settings.threads)
        env: Any
        if settings.guided:
            env = GuidedVecEnv(settings.num_envs, self.scenario, rent_share=settings.rent_share)
        elif settings.per_device:
            env = OmoraDeviceVecEnv(settings.num_envs, self.scenario, **settings.kinds)
        else:
            env = OmoraVecEnv(
                settings.num_envs, self.scenario, "shaped", full_info=False, **settings.kinds
            )
        view = env.core.view
        self._kinds = {} if view.is_continuous and view.is_flat else view.tables
        self.env = DelayControl(env, settings)
        self._learning_env = Twins(self.env) if settings.twins else self.env
        self.model = build_model(settings, self._learning_env)
        final_rate = _FINAL_LEARNING_SHARE * settings.learning_rate
        self.model.lr_schedule = lambda _: self._between(settings.learning_rate, final_rate)
        if isinstance(self.model, DQN):
            self.model.exploration_schedule = lambda _: self._between(*_RANDOM_SHARES)
        self._samples_per_step = env.num_envs // settings.num_envs
        self.history: list[Point] = []
        if checkpoint := run.last_checkpoint():
            state, saved = checkpoint
            restore_state(self.model, state)
            self.history = list(saved.history)
            self.env.log_price, self.env.target_slots = saved.log_price, saved.target_slots
            self.model.num_timesteps = self.history[-1].steps * self._samples_per_step
        self._began_s = time.monotonic() - (self.history[-1].elapsed_s if self.history else 0)
        self.omora_score = score_of(self._play(Omora(self.scenario, 1.0))[1], self.scenario)

    @property
    def steps(self) -> int:
        """The steps learned from so far."""
        return self.model.num_timesteps // self._samples_per_step

    @property
    def best(self) -> Point:
        """The checkpoint with the best score on the tuning seeds."""
        return self.run.best_policy(self.history)[0]

    def train(self, report: Callable[[Point], None], show_progress: bool = True) -> None:
        """Learn to the end, calling `report` at each checkpoint, and publish the best policy."""
        stops = self.settings.checkpoint_steps
        self.model.set_logger(configure(str(self.run.path / LOG_FOLDER), ["tensorboard"]))
        try:
            with progress("Training", stops[-1], show_progress) as advance:
                advance(self.steps)
                if not self.history:
                    report(self._checkpoint())
                for stretch, stop in enumerate(stops):
                    if stop > self.steps:
                        self._learn(stretch, stop, advance)
                        report(self._checkpoint())
        finally:
            self.model.logger.close()
        _, policy = self.run.best_policy(self.history)
        if self.settings.guided:  # V was tuned on a part of the tuning seeds so far
            policy = _with_v(policy, search_v(GuidedPolicyAgent(self.scenario, policy, 1.0)))
        self._publish(policy)

    def _learn(self, stretch: int, stop: int, advance: Advance) -> None:
        """Each stretch has seeds of its own, so that a resumed PPO run equals an unbroken one."""
        index = self.settings.seed * MAX_CHECKPOINTS + stretch
        set_random_seed(index)
        self._learning_env.seed(TRAINING_START + index * MAX_ENVS)
        self.model.set_env(self._learning_env, force_reset=True)
        samples = (stop - self.steps) * self._samples_per_step
        callback = _Hooks(self.env, self._set_exploration, lambda: advance(self.settings.num_envs))
        try:
            self.model.learn(samples, callback, reset_num_timesteps=False)
            diverged = not all(each.isfinite().all() for each in self.model.policy.parameters())
        except ValueError as error:
            diverged = "nan" in str(error)  # torch refuses a distribution around NaN
            if not diverged:
                raise
        if diverged:
            raise InputError(
                f"Training diverged after {self.steps:,} steps. "
                "Begin anew with a lower learning_rate."
            )

    def _between(self, first: float, last: float) -> float:
        """A value that moves linearly over the run."""
        return first + (last - first) * min(self.steps / self.settings.checkpoint_steps[-1], 1.0)

    def _set_exploration(self) -> None:
        log_std = self._between(self.settings.log_std_init, self.settings.log_std_final)
        set_exploration(self.model, log_std + (_KNOB_LOG_STD if self.settings.guided else 0.0))

    def _play(self, agent: Any) -> tuple[Any, list[Episode]]:
        """An agent on the tuning seeds, with its V, if it has one, set to meet the budget there."""
        if isinstance(agent, LyapunovAgent):
            agent = agent.with_v(search_v(agent, self.settings.tuning_episodes))
        plan = tuning_plan(self.scenario, self.settings.tuning_episodes)
        return agent, play(agent, *plan, setup=PLAIN.for_agent(agent))

    def _checkpoint(self) -> Point:
        policy = self._policy()
        agent = policy_agent(policy, self.scenario, 1.0 if self.settings.guided else None)
        agent, episodes = self._play(agent)
        point = Point(
            steps=self.steps,
            score=score_of(episodes, self.scenario),
            service_cost=mean_of(episodes, "service_cost"),
            delay_slots=mean_of(episodes, "delay_slots"),
            elapsed_s=round(time.monotonic() - self._began_s, 1),
        )
        self.history.append(point)
        if self.settings.guided:
            policy = _with_v(policy, agent.V)
        elif self.env.rollouts:
            self._aim_for(point.delay_slots)
        saved = Progress(
            history=tuple(self.history),
            log_price=self.env.log_price,
            target_slots=self.env.target_slots,
        )
        self.run.save_checkpoint(policy, dump_state(self.model), saved)
        self._publish(self.run.best_policy(self.history)[1])
        for name in ("score", "service_cost", "delay_slots"):
            self.model.logger.record(f"tuning/{name}", getattr(point, name))
        self.model.logger.record("tuning/omora_score", self.omora_score)
        self.model.logger.dump(self.model.num_timesteps)
        return point

    def _aim_for(self, scored_delay_slots: float) -> None:
        """Move the target so that the policy meets the budget without its exploration noise."""
        budget_slots = GuidedAgent.budget_share * self.scenario.delay_budget_slots
        recent = self.env.rollouts[-len(self.env.rollouts) // 4 :]
        ratio = fmean(delay for _, delay in recent) / max(scored_delay_slots, 1e-9)
        self.env.target_slots += (
            budget_slots * min(max(ratio, 0.5), 2) - self.env.target_slots
        ) / 2

    def _policy(self) -> Policy:
        settings = self.settings
        card = Card(
            name=settings.algorithm,
            kind="guided" if settings.guided else "device" if settings.per_device else "flat",
            scenario=Path(settings.scenario).name,
            scenario_digest=self.scenario.digest,
            num_devices=self.scenario.num_devices,
            num_servers=self.scenario.num_servers,
            training=settings.model_dump(exclude={"scenario"}) | {"checkpoint_steps": self.steps},
            kinds=self._kinds,
        )
        return Policy(card, export_network(self.model))

    def _publish(self, policy: Policy) -> None:
        self.run.publish(policy)
        title = f"{self.settings.algorithm} on {policy.card.scenario}, seed {self.settings.seed}"
        curves, budget_slots = {"checkpoints": self.history}, self.scenario.delay_budget_slots
        draw_curve(self.run.path / CURVE_FILE, title, curves, self.omora_score, budget_slots)


def _with_v(policy: Policy, V: float) -> Policy:
    return replace(policy, card=policy.card.model_copy(update={"V": V}))


class _Hooks(BaseCallback):
    """Calls back before each rollout and after each step, and logs what the delay control sees."""

    def __init__(
        self, control: DelayControl, prepare: Callable[[], None], advance: Callable[[], None]
    ) -> None:
        super().__init__()
        self._control, self._prepare, self._advance = control, prepare, advance

    def _on_rollout_start(self) -> None:
        self._prepare()

    def _on_step(self) -> bool:
        self._advance()
        if self._control.rollouts:
            service_cost, delay_slots = self._control.rollouts[-1]
            self.logger.record("rollout/service_cost", service_cost)
            self.logger.record("rollout/delay_slots", delay_slots)
            self.logger.record("rollout/backlog_price", self._control.backlog_price)
        return True


def check_kinds(settings: TrainSettings, scenario: Scenario) -> None:
    """Refuse kinds that the algorithm cannot take, before any file is written."""
    view, algorithm = View(scenario, **settings.kinds), settings.algorithm
    if algorithm not in ("ppo", "sac", "td3", "dqn") and not (view.is_continuous and view.is_flat):
        raise InputError(
            f"{algorithm} has an action and an observation of its own. For other kinds, train ppo."
        )
    needed = {"sac": Box, "td3": Box, "dqn": Discrete}.get(algorithm, object)
    if not isinstance(view.device_action_space, needed):
        wanted = "continuous actions" if needed is Box else "one choice a device, as in offload"
        raise InputError(f"{algorithm} takes only {wanted}. For {view.action.kind}, train ppo.")
    network_ends(view, settings.per_device)


def check_size(settings: TrainSettings, scenario: Scenario) -> None:
    """Refuse a run that would not fit in memory, before any file is written."""
    check_batch(scenario, settings.num_envs)
    width = NUM_FEATURES if settings.guided else observation_width(scenario)
    if settings.algorithm == "shared":  # it keeps its features too, and shuffled copies
        width += 4 * AMONG_RIVALS
    if settings.rollout_steps * scenario.num_devices * width > MAX_ROLLOUT_NUMBERS:
        raise InputError(
            f"One rollout would hold more than the limit of {MAX_ROLLOUT_NUMBERS:,} numbers. "
            "Lower num_envs or rollout_slots with --set."
        )
