"""Fitted value iteration: the planner's network in torch, its targets and its loss."""

from itertools import pairwise

import numpy as np
import torch

from omora_agents.learned.planner.agent import Planner
from omora_agents.learned.planner.forecast import STEADY, WANDERING, num_features
from omora_agents.learned.planner.lookahead import Lookahead, Worlds, draw
from omora_agents.learned.planner.next_step import obstacle
from omora_agents.learned.planner.value import (
    BUDGET_KNOT,
    CANDIDATES,
    KNOTS,
    NUM_OUTPUTS,
    OUTPUT_SHAPE,
)
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import bit_price
from omora_gym.support.seeds import TRAINING_START
from omora_gym.world.episode import record_world

_DRAWS = 4  # of the next slot, in each target
_STORED_DRAWS = 2**14
_LEVELS = np.interp(np.arange(2 * len(KNOTS) - 1) / 2, range(len(KNOTS)), KNOTS)  # and halfway


def keeps_heading(scenario: Scenario) -> bool:
    """Whether a device's last step says much about its next."""
    positions_m = record_world(scenario.replace(episode_slots=64), TRAINING_START).positions_m
    steps_m = np.diff(positions_m, axis=0)
    return bool((steps_m[1:] * steps_m[:-1]).sum() > 0.3 * np.square(steps_m).sum())


def build_layers(scenario: Scenario, hidden: tuple[int, ...]) -> torch.nn.Sequential:
    """A network that begins with prices that grow as the queue's root, on any server."""
    inputs = num_features(STEADY if keeps_heading(scenario) else WANDERING)
    linear = [torch.nn.Linear(*sizes) for sizes in pairwise((inputs, *hidden, NUM_OUTPUTS))]
    linear[-1].weight.data *= 0.01
    linear[-1].bias.data[:] = torch.as_tensor(np.tile([0, *np.sqrt(KNOTS)], CANDIDATES))
    layers = [module for layer in linear for module in (layer, torch.nn.ReLU())]
    return torch.nn.Sequential(*layers[:-1])


class BellmanLoss:
    """How far W lies from the value of the next slot, in some episodes.

    W matters only up to a function of the features. So the loss is on its slopes and on its
    differences between servers, which settle within the time that a queue takes to drain.
    """

    def __init__(self, planner: Planner, seeds: range, rng: np.random.Generator) -> None:
        scenario, self._rng = planner.scenario, rng
        self._worlds = Worlds([record_world(scenario, seed) for seed in seeds], planner.view)
        self._shape = len(seeds), scenario.episode_slots, scenario.num_devices
        self._lookahead = Lookahead(scenario, planner.devices, planner.view, _LEVELS)
        # A world that cannot be sampled still shows one next slot.
        self._draws = None if obstacle(scenario) else draw(scenario, _STORED_DRAWS, _DRAWS, rng)
        self._cost_unit = bit_price(scenario) * planner.devices["mean_arrival_bits"]

        widths = np.diff(_LEVELS) * scenario.delay_budget_slots  # in mean arrivals
        middles = (_LEVELS[1:] + _LEVELS[:-1]) / 2
        # From prices at the knots to those between the levels, and to values over the budget's.
        to_prices = np.array([np.interp(middles, KNOTS, one) for one in np.eye(len(KNOTS))])
        to_values = np.pad((to_prices * widths).cumsum(axis=1), ((0, 0), (1, 0)))
        to_values -= to_values[:, [2 * BUDGET_KNOT]]
        price_weight = np.diff(_LEVELS) / (1 + middles)
        value_weight = 1 / (1 + _LEVELS**2) / len(_LEVELS)
        self._widths, self._to_prices, self._to_values, self._price_weight, self._value_weight = (
            torch.as_tensor(each, dtype=torch.float32)
            for each in (widths, to_prices, to_values, price_weight, value_weight)
        )

    def __len__(self) -> int:
        return int(np.prod(self._shape))

    def __call__(
        self, layers: torch.nn.Sequential, rows: np.ndarray, holding_share: float
    ) -> torch.Tensor:
        """The loss on some of the episodes' device-slots."""
        features, values = map(torch.from_numpy, self._examples(layers, rows))
        output = layers(features).view(-1, *OUTPUT_SHAPE)[:, : values.shape[1]]
        prices = values.diff() / self._widths + holding_share
        price_error = output[..., 1:] @ self._to_prices - prices
        value_error = output[..., :1] + output[..., 1:] @ self._to_values - values
        value_error = value_error - value_error.mean(dim=1, keepdim=True)
        losses = (
            price_error.square() @ self._price_weight + value_error.square() @ self._value_weight
        )
        return losses.mean()

    def _examples(
        self, layers: torch.nn.Sequential, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Features, and the next slot's values by candidate and level in the network's units."""

        @torch.no_grad()
        def value(features: np.ndarray) -> np.ndarray:
            return layers(torch.from_numpy(features)).numpy()

        episode, slot, device = np.unravel_index(rows, self._shape)
        now = self._worlds.at(episode, slot, device.copy())
        if self._draws is None:
            values = self._lookahead.actual(value, self._worlds.at(episode, slot + 1, now.device))
        else:
            draws = self._draws.pick(self._rng.integers(_STORED_DRAWS, size=len(rows)))
            values = self._lookahead.expected(value, now, draws)
        features, candidates = self._lookahead.sight(now)
        values = values[np.arange(len(rows))[:, None], candidates[:, : values.shape[1]]]
        return features, (values / self._cost_unit[device, None, None]).astype(np.float32)
