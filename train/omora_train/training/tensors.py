"""From torch's modules and optimisers to plain arrays, and back."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch

from omora_agents.learned.network import Network

Tensors = Mapping[str, torch.Tensor]


def to_network(modules: Iterable[torch.nn.Module], **options: Any) -> Network:
    """The dense layers among these, without torch. `options` are `Network`'s."""
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return Network(
        weights=tuple(layer.weight.detach().numpy().T.copy() for layer in linear),
        biases=tuple(layer.bias.detach().numpy().copy() for layer in linear),
        **options,
    )


def named(prefix: str, tensors: Tensors) -> dict[str, torch.Tensor]:
    """Copies, with a prefix on their names."""
    return {prefix + name: value.detach().clone() for name, value in tensors.items()}


def under(prefix: str, tensors: Tensors) -> dict[str, torch.Tensor]:
    """The inverse of `named`."""
    return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}


def moments(optimizer: torch.optim.Optimizer) -> dict[str, torch.Tensor]:
    """An optimiser's state, named `INDEX/KEY`."""
    state = optimizer.state_dict()["state"]
    return {f"{index}/{key}": value for index in state for key, value in state[index].items()}


def restore_moments(optimizer: torch.optim.Optimizer, tensors: Tensors) -> None:
    """The inverse of `moments`. Other names are passed over."""
    state: dict[int, dict[str, torch.Tensor]] = {}
    for path, value in tensors.items():
        index, _, key = path.partition("/")
        if index.isdecimal():
            state.setdefault(int(index), {})[key] = value.clone()
    optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
