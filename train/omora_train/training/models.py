"""Stable-Baselines3 models: building them, exporting their actors, and saving them unpickled."""

from typing import Any

import numpy as np
import safetensors.torch
import torch
from gymnasium.spaces import Box, Dict, flatdim
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv

from omora_agents.learned.network import Activation, Network, Output
from omora_gym.support.errors import InputError
from omora_train.training import tensors
from omora_train.training.settings import TrainSettings

Model = PPO | SAC | TD3 | DQN

_BUFFER_BYTES, _BUFFER_STEPS = 2**29, 200_000
_TD3_SATURATION_WEIGHT = 0.05


def build_model(settings: TrainSettings, env: VecEnv) -> Model:
    """A fresh model, seeded."""
    network = {"net_arch": list(settings.hidden), "activation_fn": torch.nn.ReLU}
    common: dict[str, Any] = {
        "policy": "MultiInputPolicy" if isinstance(env.observation_space, Dict) else "MlpPolicy",
        "env": env,
        "learning_rate": settings.learning_rate,
        "gamma": settings.gamma,
        "seed": settings.seed,
        "device": "cpu",
    }
    if settings.algorithm in ("ppo", "ppo-guided"):
        return PPO(
            n_steps=settings.rollout_slots,
            batch_size=_even_batch(env.num_envs * settings.rollout_slots, settings.batch_size),
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            policy_kwargs=network | {"log_std_init": settings.log_std_init},
            **common,
        )
    step_bytes = 4 * (2 * flatdim(env.observation_space) + flatdim(env.action_space))
    common |= {
        "batch_size": settings.batch_size,
        "buffer_size": max(min(_BUFFER_BYTES // step_bytes, _BUFFER_STEPS), env.num_envs),
        "learning_starts": 0,
        "train_freq": 1,
        "policy_kwargs": network,
    }
    if settings.algorithm == "dqn":
        return DQN(target_update_interval=settings.rollout_slots * env.num_envs, **common)
    # SAC and TD3 begin in the middle of the box, as PPO does.
    model: Any
    if settings.algorithm == "sac":
        model = SAC(ent_coef="auto_0.002", **common)
        model.actor.log_std.bias.data.fill_(settings.log_std_init)
        last_layers = model.actor.mu, model.actor.log_std
    else:
        spread = np.full(flatdim(env.action_space), np.exp(settings.log_std_init))
        model = TD3(action_noise=NormalActionNoise(0 * spread, spread), **common)
        last_layers = model.actor.mu[-2], model.actor_target.mu[-2]
        model.actor.mu[-2].register_forward_hook(_penalise_saturation)
    for layer in last_layers:
        layer.weight.data *= 0.01
    return model


def _penalise_saturation(_layer: torch.nn.Module, _inputs: Any, output: torch.Tensor) -> None:
    """Add weight x |output|² / 2, averaged over the batch, to the loss of the layer before tanh.

    Without it an untrained critic drives TD3's actor into tanh's flat ends, where it stays.
    """
    if output.requires_grad:
        slope = _TD3_SATURATION_WEIGHT * output.detach() / len(output)
        output.register_hook(lambda gradient: gradient + slope)


def _even_batch(samples: int, wanted: int) -> int:
    """The size nearest to the wanted one that leaves no ragged last batch."""
    sizes = np.arange(2, min(samples, 2 * wanted) + 1)
    sizes = sizes[samples % sizes == 0]
    return int(sizes[np.abs(np.log(sizes / wanted)).argmin()]) if len(sizes) else samples


def set_exploration(model: Model, log_std: float | np.ndarray) -> None:
    """Fix the spread of PPO's continuous actions. The others keep their own."""
    if isinstance(model, PPO) and isinstance(model.action_space, Box):
        model.policy.log_std.requires_grad_(False).copy_(torch.as_tensor(log_std))


def export_network(model: Model) -> Network:
    """The deterministic actor of a model with an MLP policy, or a DQN's values."""
    policy: Any = model.policy
    if isinstance(model, SAC):
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    elif isinstance(model, TD3):
        modules = [*policy.actor.mu]
    elif isinstance(model, DQN):
        modules = [*policy.q_net.q_net]
    else:
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    activations: dict[type, Activation] = {torch.nn.ReLU: "relu", torch.nn.Tanh: "tanh"}
    layers = modules[::2]
    plain = all(isinstance(layer, torch.nn.Linear) for layer in layers)
    if not plain or policy.activation_fn not in activations:
        raise InputError("Only dense layers with ReLU or tanh between them can be exported.")
    in_box: Output = "tanh" if policy.squash_output else "clip"
    output = in_box if isinstance(model.action_space, Box) else "linear"
    return tensors.to_network(layers, activation=activations[policy.activation_fn], output=output)


def _optimizers(model: Model) -> dict[str, Any]:
    if isinstance(model, PPO | DQN):
        return {"policy": model.policy.optimizer}
    entropy = {"entropy": model.ent_coef_optimizer} if isinstance(model, SAC) else {}
    return {"actor": model.actor.optimizer, "critic": model.critic.optimizer} | entropy


def dump_state(model: Model) -> bytes:
    """The weights and the optimisers' moments, as safetensors."""
    state = tensors.named("weights/", model.policy.state_dict())
    if isinstance(model, SAC) and model.log_ent_coef is not None:
        state |= tensors.named("", {"log_ent_coef": model.log_ent_coef})
    for name, optimizer in _optimizers(model).items():
        state |= tensors.named(f"{name}/", tensors.moments(optimizer))
    return safetensors.torch.save(state)


def restore_state(model: Model, data: bytes) -> None:
    """The inverse of `dump_state`."""
    state = safetensors.torch.load(data)
    model.policy.load_state_dict(tensors.under("weights/", state))
    if isinstance(model, SAC) and model.log_ent_coef is not None:
        model.log_ent_coef.data.copy_(state["log_ent_coef"])
    for name, optimizer in _optimizers(model).items():
        tensors.restore_moments(optimizer, tensors.under(f"{name}/", state))
