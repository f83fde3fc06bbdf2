"""What differs between Stable-Baselines3's learners: the env, the model and the exploration."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete, flatdim
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv

from omora_agents.learned.agents import GuidedPolicyAgent
from omora_agents.learned.guided_vec_env import GuidedVecEnv
from omora_agents.learned.policy import Policy
from omora_agents.rules.guided.features import NUM_FEATURES
from omora_agents.rules.guided.steering import NUM_KNOBS, PRICE
from omora_agents.tuning.search import search_v
from omora_gym.envs.sb3 import NetworksVecEnv, OmoraDeviceVecEnv
from omora_gym.envs.view import View
from omora_gym.scenario import Scenario
from omora_gym.spaces.controls import part_controls
from omora_gym.support.errors import InputError
from omora_train.training.base import check_default_kinds, with_v
from omora_train.training.sb3.delay_control import DelayControl
from omora_train.training.sb3.trainer import Sb3Trainer
from omora_train.training.settings import TrainSettings

_BUFFER_BYTES, _BUFFER_STEPS = 2**29, 200_000
_TD3_SATURATION_WEIGHT = 0.05
_RANDOM_SHARES = 0.3, 0.02  # of DQN's actions, at the start and at the end of the run


class PpoTrainer(Sb3Trainer):
    """PPO, with exploration noise that follows a schedule and is not learned."""

    log_std_offset: float | np.ndarray = 0.0

    def _build_model(self, env: VecEnv, network: dict[str, Any], **common: Any) -> PPO:
        settings = self.settings
        return PPO(
            env=env,
            n_steps=settings.rollout_slots,
            batch_size=_even_batch(env.num_envs * settings.rollout_slots, settings.batch_size),
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            policy_kwargs=network | {"log_std_init": settings.log_std_init},
            **common,
        )

    def _before_rollout(self) -> None:
        if isinstance(self.model.action_space, Box):
            log_std = self._between(self.settings.log_std_init, self.settings.log_std_final)
            policy: Any = self.model.policy
            policy.log_std.requires_grad_(False).copy_(
                torch.as_tensor(log_std + self.log_std_offset)
            )


class GuidedTrainer(PpoTrainer):
    """PPO sets the parameters of `omora-plus`'s solver for each device. V then meets the budget."""

    policy_kind, work, follows_objective = "guided", ("fluid",), False
    # The price gets less noise than the other parameters. Noise on it costs power unless the queue
    # is empty, so much of it would teach the policy to keep its queue empty.
    log_std_offset = np.where(np.arange(NUM_KNOBS) == PRICE, -1.0, 0.0)

    @classmethod
    def check(cls, settings: TrainSettings, scenario: Scenario) -> None:
        check_default_kinds(settings, scenario)

    @classmethod
    def numbers_per_device(cls, settings: TrainSettings, scenario: Scenario) -> int:
        return NUM_FEATURES

    def _build_env(self) -> NetworksVecEnv:
        settings = self.settings
        return GuidedVecEnv(settings.num_envs, self.scenario, rent_share=settings.rent_share)

    def _reward_control(self, env: NetworksVecEnv) -> DelayControl:
        return DelayControl(env, self.settings)

    def _agent(self, policy: Policy) -> GuidedPolicyAgent:
        return GuidedPolicyAgent(self.scenario, policy, 1.0)

    def _finished(self, policy: Policy) -> Policy:
        """The checkpoints' V was tuned on a part of the tuning seeds. This uses all of them."""
        return with_v(policy, search_v(self._agent(policy)))


class _OffPolicyTrainer(Sb3Trainer):
    """A learner with a replay buffer. It takes one gradient step for each step of the envs."""

    action_space: type = Box  # of one device
    action_words = "continuous actions"

    @classmethod
    def check(cls, settings: TrainSettings, scenario: Scenario) -> None:
        view = View(scenario, **settings.kinds)
        if not isinstance(view.device_action_space, cls.action_space):
            raise InputError(
                f"{settings.algorithm} takes only {cls.action_words}. "
                f"For {view.action.kind}, train ppo."
            )
        super().check(settings, scenario)

    def _replay(self, env: VecEnv) -> dict[str, Any]:
        step_bytes = 4 * (2 * flatdim(env.observation_space) + flatdim(env.action_space))
        return {
            "env": env,
            "batch_size": self.settings.batch_size,
            "buffer_size": max(min(_BUFFER_BYTES // step_bytes, _BUFFER_STEPS), env.num_envs),
            "learning_starts": 0,
            "train_freq": 1,
        }


class SacTrainer(_OffPolicyTrainer):
    """SAC. Its first actions are in the middle of their range, as PPO's are."""

    def _build_model(self, env: VecEnv, network: dict[str, Any], **common: Any) -> SAC:
        model: Any = SAC(
            ent_coef="auto_0.002", policy_kwargs=network, **self._replay(env), **common
        )
        model.actor.log_std.bias.data.fill_(self.settings.log_std_init)
        for layer in (model.actor.mu, model.actor.log_std):
            layer.weight.data *= 0.01
        return model


class Td3Trainer(_OffPolicyTrainer):
    """TD3. Its first actions are in the middle of their range, as PPO's are."""

    def _build_model(self, env: VecEnv, network: dict[str, Any], **common: Any) -> TD3:
        spread = np.full(flatdim(env.action_space), np.exp(self.settings.log_std_init))
        noise = NormalActionNoise(0 * spread, spread)
        model: Any = TD3(action_noise=noise, policy_kwargs=network, **self._replay(env), **common)
        model.actor.mu[-2].register_forward_hook(_penalise_saturation)
        for layer in (model.actor.mu[-2], model.actor_target.mu[-2]):
            layer.weight.data *= 0.01
        return model


class DqnTrainer(_OffPolicyTrainer):
    """One Q-network for all devices. Each device is an env of its own."""

    policy_kind = "device"
    action_space, action_words = Discrete, "one choice a device, as in offload"

    @classmethod
    def check(cls, settings: TrainSettings, scenario: Scenario) -> None:
        if controls := ", ".join(part_controls(scenario)):
            raise InputError(
                f"dqn picks links only, and cannot set the control {controls}. Train ppo."
            )
        super().check(settings, scenario)

    def _build_env(self) -> NetworksVecEnv:
        return OmoraDeviceVecEnv(self.settings.num_envs, self.scenario, **self.settings.kinds)

    def _build_model(self, env: VecEnv, network: dict[str, Any], **common: Any) -> DQN:
        model = DQN(
            target_update_interval=self.settings.rollout_slots * env.num_envs,
            policy_kwargs=network,
            **self._replay(env),
            **common,
        )
        model.exploration_schedule = lambda _: self._between(*_RANDOM_SHARES)
        return model


def _penalise_saturation(_layer: torch.nn.Module, _inputs: Any, output: torch.Tensor) -> None:
    """Add weight x |output|² / 2, averaged over the batch, to the loss of the layer before tanh.

    Without it an untrained critic drives TD3's actor to where tanh is flat, and it stays there.
    """
    if output.requires_grad:
        slope = _TD3_SATURATION_WEIGHT * output.detach() / len(output)
        output.register_hook(lambda gradient: gradient + slope)


def _even_batch(samples: int, wanted: int) -> int:
    """The size nearest to the wanted one that divides the number of samples."""
    sizes = np.arange(2, min(samples, 2 * wanted) + 1)
    sizes = sizes[samples % sizes == 0]
    return int(sizes[np.abs(np.log(sizes / wanted)).argmin()]) if len(sizes) else samples
