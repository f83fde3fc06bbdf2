"""The training loop of Stable-Baselines3's learners: learn for a stretch, score, save, go on."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from gymnasium.spaces import Dict
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv

from omora_agents.learned.agents import policy_agent
from omora_agents.learned.kinds import network_ends
from omora_agents.learned.policy import Policy
from omora_gym.envs.sb3 import NetworksVecEnv, OmoraVecEnv
from omora_gym.envs.view import View
from omora_gym.scenario import Scenario
from omora_gym.slot.simulator import MAX_ENVS
from omora_gym.spaces.controls import ActionLayout
from omora_gym.support.progress import Advance, progress
from omora_gym.support.seeds import TRAINING_START
from omora_train.training.algorithms import has_default_score
from omora_train.training.base import BaseTrainer, Report, with_v
from omora_train.training.run_folder import LOG_FOLDER, Point, RunFolder
from omora_train.training.sb3.delay_control import DelayControl
from omora_train.training.sb3.models import (
    Model,
    dump_state,
    export_network,
    restore_state,
)
from omora_train.training.sb3.objective_control import ObjectiveControl
from omora_train.training.sb3.reward_control import RewardControl
from omora_train.training.sb3.twins import Twins
from omora_train.training.settings import MAX_CHECKPOINTS, TrainSettings

_FINAL_LEARNING_SHARE = 0.05


class Sb3Trainer(BaseTrainer):
    """Each stretch between checkpoints has seeds of its own, so a resumed run repeats none."""

    policy_kind = "flat"  # on the policy's card
    work: tuple[str, ...] = ("fluid", "tasks")
    follows_objective = True

    @classmethod
    def check(cls, settings: TrainSettings, scenario: Scenario) -> None:
        network_ends(View(scenario, **settings.kinds), cls.policy_kind == "device")

    def __init__(self, run: RunFolder) -> None:
        super().__init__(run)
        settings, env = self.settings, self._build_env()
        view = env.core.view
        is_plain = view.is_continuous and view.is_flat and not ActionLayout(self.scenario).controls
        self._kinds = {} if is_plain else view.tables
        self.env = self._reward_control(env)
        self._learning_env = Twins(self.env) if settings.twins else self.env
        self.model = self._build_model(
            self._learning_env,
            {"net_arch": list(settings.hidden), "activation_fn": torch.nn.ReLU},
            policy="MultiInputPolicy" if isinstance(env.observation_space, Dict) else "MlpPolicy",
            learning_rate=settings.learning_rate,
            gamma=settings.gamma,
            seed=settings.seed,
            device="cpu",
        )
        final_rate = _FINAL_LEARNING_SHARE * settings.learning_rate
        self.model.lr_schedule = lambda _: self._between(settings.learning_rate, final_rate)
        self._samples_per_step = env.num_envs // settings.num_envs
        if self._resumed:
            state, saved = self._resumed
            restore_state(self.model, state)
            self.env.restore(saved)
            self.model.num_timesteps = self.history[-1].steps * self._samples_per_step

    @abstractmethod
    def _build_model(self, env: VecEnv, network: dict[str, Any], **common: Any) -> Model:
        """A new model. `network` is its `policy_kwargs`, and `common` its other arguments."""

    def _build_env(self) -> NetworksVecEnv:
        settings = self.settings
        return OmoraVecEnv(
            settings.num_envs, self.scenario, "shaped", full_info=False, **settings.kinds
        )

    def _reward_control(self, env: NetworksVecEnv) -> RewardControl:
        control = DelayControl if has_default_score(self.scenario) else ObjectiveControl
        return control(env, self.settings)

    def _before_rollout(self) -> None:
        """Set the exploration of the next rollout."""

    def _agent(self, policy: Policy) -> Any:
        return policy_agent(policy, self.scenario)

    def _finished(self, policy: Policy) -> Policy:
        """The best checkpoint's policy, as it is published when the run ends."""
        return policy

    @property
    def steps(self) -> int:
        return self.model.num_timesteps // self._samples_per_step

    def train(self, report: Report) -> None:
        stops = self.settings.checkpoint_steps
        self.model.set_logger(configure(str(self.run.path / LOG_FOLDER), ["tensorboard"]))
        try:
            with progress("Training", stops[-1]) as advance:
                advance(self.steps)
                if not self.history:
                    report(self._checkpoint())
                for stretch, stop in enumerate(stops):
                    if stop > self.steps:
                        self._learn(stretch, stop, advance)
                        report(self._checkpoint())
        finally:
            self.model.logger.close()
        self._publish(self._finished(self.run.best_policy(self.history)[1]))

    def _learn(self, stretch: int, stop: int, advance: Advance) -> None:
        index = self.settings.seed * MAX_CHECKPOINTS + stretch
        set_random_seed(index)
        self._learning_env.seed(TRAINING_START + index * MAX_ENVS)
        self.model.set_env(self._learning_env, force_reset=True)
        samples = (stop - self.steps) * self._samples_per_step
        callback = _Hooks(self.env, self._before_rollout, lambda: advance(self.settings.num_envs))
        try:
            self.model.learn(samples, callback, reset_num_timesteps=False)
            diverged = not all(each.isfinite().all() for each in self.model.policy.parameters())
        except ValueError as error:
            diverged = "nan" in str(error)  # torch refuses a distribution around NaN
            if not diverged:
                raise
        if diverged:
            raise self._diverged()

    def _between(self, first: float, last: float) -> float:
        """A value that moves linearly over the run."""
        return first + (last - first) * min(self.steps / self.settings.checkpoint_steps[-1], 1.0)

    def _checkpoint(self) -> Point:
        network = export_network(self.model)
        policy = self._with_card(network, kind=self.policy_kind, kinds=self._kinds)
        V, episodes = self._play(self._agent(policy))
        if V is None:  # a policy with a V meets the budget by tuning it
            self.env.correct_for_noise(episodes)
        point = self._save(with_v(policy, V), episodes, dump_state(self.model), **self.env.state())
        for name, value in self._tuning_log().items():
            self.model.logger.record(name, value)
        self.model.logger.dump(self.model.num_timesteps)
        return point


class _Hooks(BaseCallback):
    """Calls back before each rollout and after each step, and logs the rollout's figures."""

    def __init__(
        self, control: RewardControl, prepare: Callable[[], None], advance: Callable[[], None]
    ) -> None:
        super().__init__()
        self._control, self._prepare, self._advance = control, prepare, advance

    def _on_rollout_start(self) -> None:
        self._prepare()

    def _on_step(self) -> bool:
        self._advance()
        for name, value in self._control.logged().items():
            self.logger.record(f"rollout/{name}", value)
        return True
