"""Stable-Baselines3 models: exporting their actors, and saving them without pickles."""

from typing import Any

import safetensors.torch
import torch
from gymnasium.spaces import Box
from stable_baselines3 import DQN, PPO, SAC, TD3

from omora_agents.learned.network import Activation, Network, Output
from omora_gym.support.errors import InputError
from omora_train.training import tensors

Model = PPO | SAC | TD3 | DQN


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
