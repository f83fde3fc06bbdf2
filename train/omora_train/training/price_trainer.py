"""Training the planner under contention: TD(lambda) on the cost of one more leftover bit."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch

from omora_agents.learned.agents import PricesPolicyAgent
from omora_agents.learned.network import Network
from omora_agents.learned.planner.contention import KNOTS, ContentionPlanner
from omora_agents.learned.planner.rivals import NUM_FEATURES
from omora_agents.learned.policy import Policy
from omora_agents.tuning.search import play_at, search, search_v, tuning_plan
from omora_gym.evaluation.playing.episodes import Episode, play
from omora_gym.physics import cpu_marginal_w_per_bps
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import natural_v
from omora_gym.slot.state import Slot
from omora_train.training.rollout_trainer import HoldingPriceTrainer
from omora_train.training.settings import TrainSettings
from omora_train.training.tensors import to_network

_LAMBDA = 0.7
_PRICE_FLOOR = 0.1  # a squared error is divided by this plus the price, so cheap bits count too
_FINAL_LEARNING_SHARE = 0.03
_DELAY_GAIN = 0.5
_UNSTEERED_SHARE = 0.1  # of the run, in which the first prices still decide the delay
_NO_WORK = 1e-4  # mean arrivals: less than this is rounding


class Outcomes(NamedTuple):
    """What slots did, each (slots, N, U). Work is in mean arrivals."""

    leftover: np.ndarray  # in the device's queue, before the arrival joins it
    cpu_price: np.ndarray  # of one more bit on the CPU, over the score's price of a bit
    expiring: np.ndarray
    dropped: np.ndarray
    backlog: np.ndarray


class _RecordingPlanner(ContentionPlanner):
    """Plays at the prices as they are learned, and keeps what it saw and what each slot did."""

    def __init__(self, scenario: Scenario, network: Network, holding_share: float) -> None:
        super().__init__(scenario, network, holding_share, natural_v(scenario))
        self.seen: list[np.ndarray] = []
        self.outcomes: list[Outcomes] = []

    def features(self, rows: np.ndarray) -> np.ndarray:
        self.seen.append(super().features(rows))
        self._expiring_bits = self._solver.expiring_bits(rows)
        return self.seen[-1]

    def record(self, _: int, slot: Slot) -> None:
        devices, mean_bits = self.devices, self.devices["mean_arrival_bits"]
        cycles = devices["cycles_per_bit"]
        cpu_price = cpu_marginal_w_per_bps(slot.cpu_hz / cycles, cycles, devices["kappa"])
        outcomes = Outcomes(
            leftover=(slot.queue_bits - slot.arrived_bits) / mean_bits,
            cpu_price=cpu_price / (self.scenario.slot_s * self._bit_price),
            expiring=self._expiring_bits / mean_bits,
            dropped=slot.dropped_bits / mean_bits,
            backlog=slot.backlog_bits / mean_bits,
        )
        self.outcomes.append(outcomes)


def price_targets(
    done: Outcomes, price: np.ndarray, holding_share: float, drop_penalty: float
) -> np.ndarray:
    """What one more leftover bit of each slot but the last would cost, from the next slot on.

    `price` is the planner's own at each leftover, with `holding_share`. The next slot drops that
    bit if it drops any. It computes the bit if it empties the queue, or if a deadline has raised
    the CPU above the price. Otherwise the bit is left over again.
    """
    drops = done.dropped > _NO_WORK
    hurries = (done.expiring > _NO_WORK) & (done.cpu_price > 1.1 * price)
    ends = drops | hurries | (done.leftover < _NO_WORK)
    final_price = np.where(drops, drop_penalty, done.cpu_price)
    targets, later = np.empty_like(price[1:]), price[-1]
    for t in reversed(range(len(targets))):
        left_again = (1 - _LAMBDA) * price[t + 1] + _LAMBDA * later
        targets[t] = np.where(ends[t + 1], final_price[t + 1], left_again)
        later = holding_share + targets[t]
    return targets


class PriceTrainer(HoldingPriceTrainer):
    """Plays a rollout, makes one pass over it, and steers the delay."""

    budget_share = ContentionPlanner.budget_share

    @classmethod
    def numbers_per_device(cls, settings: TrainSettings, scenario: Scenario) -> int:
        return 2 * NUM_FEATURES + len(KNOTS) + max(settings.hidden, default=0)

    def _build(self) -> torch.nn.Sequential:
        """A network that begins with prices that grow slowly with the queue."""
        sizes = NUM_FEATURES, *self.settings.hidden, len(KNOTS)
        linear = [torch.nn.Linear(*pair) for pair in pairwise(sizes)]
        steps = np.diff(0.3 * (KNOTS + 0.3) ** 0.4, prepend=0)
        linear[-1].weight.data *= 0.1
        linear[-1].bias.data[:] = torch.as_tensor(np.log(np.expm1(steps)))
        layers = [module for layer in linear for module in (layer, torch.nn.ReLU())]
        return torch.nn.Sequential(*layers[:-1])

    def _learn_rollout(self) -> dict[str, float]:
        settings, holding_share = self.settings, math.exp(self._log_holding)
        seeds, rng = self._rollout_seeds()
        scenario = self.scenario.replace(episode_slots=settings.rollout_slots)
        planner = _RecordingPlanner(scenario, self._network(), holding_share)
        features, done = _play_rollout(planner, seeds)

        # The price at a queue is a sum of the steps between knots, the last of them in part.
        place = np.interp(done.leftover, KNOTS, range(len(KNOTS)))[..., None]
        shares = torch.as_tensor(
            (place + 1 - np.arange(len(KNOTS))).clip(0, 1), dtype=torch.float32
        )
        with torch.no_grad():
            price = holding_share + self._price(features, shares).numpy()
        targets = torch.from_numpy(price_targets(done, price, holding_share, scenario.drop_penalty))
        features, shares, targets = (x.flatten(0, 2) for x in (features[:-1], shares[:-1], targets))

        rate = settings.learning_rate * max(1 - self._done, _FINAL_LEARNING_SHARE)
        self.optimizer.param_groups[0]["lr"] = rate
        losses = []
        for batch in torch.from_numpy(rng.permutation(len(targets))).split(settings.batch_size):
            predicted = self._price(features[batch], shares[batch])
            errors = (predicted - targets[batch]).square()
            loss = (errors / (_PRICE_FLOOR + predicted.detach())).mean()
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            losses.append(loss.item())

        delay_slots = float(done.backlog[settings.rollout_slots // 3 :].mean())  # once queues fill
        if self._done >= _UNSTEERED_SHARE:
            self._steer_delay(delay_slots, _DELAY_GAIN * (1 - self._done))
        return {"rollout/delay_slots": delay_slots, "train/loss": float(np.mean(losses))}

    def _price(self, features: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
        return (torch.nn.functional.softplus(self.layers(features)) * shares).sum(dim=-1)

    def _network(self) -> Network:
        return to_network(self.layers, output="linear")

    def _policy(self) -> Policy:
        holding_share = math.exp(self._log_holding)
        return self._with_card(self._network(), kind="prices", holding_share=holding_share)

    def _play(self, agent: Any) -> tuple[float | None, list[Episode]]:
        """On short episodes, since whole ones would take longer than the training."""
        count = self.settings.tuning_episodes
        knob = replace(agent.knob(), scenario=self.run.scored_scenario)
        V = search(knob, count).V
        return V, play_at(knob, V, *tuning_plan(knob.scenario, count))

    def _scored(self, policy: Policy) -> tuple[float | None, list[Episode]]:
        return self._play(PricesPolicyAgent(self.scenario, policy))

    def _final_v(self, policy: Policy) -> float:
        return search_v(PricesPolicyAgent(self.scenario, policy))


def _play_rollout(planner: _RecordingPlanner, seeds: range) -> tuple[torch.Tensor, Outcomes]:
    """The features and the outcomes of these episodes, with the slots first and then the envs."""
    play(planner, planner.scenario, seeds, planner.record)
    slots = planner.scenario.episode_slots

    def joined(arrays: Any) -> np.ndarray:
        """Many episodes are played in several batches, one after another."""
        batches = [arrays[first : first + slots] for first in range(0, len(arrays), slots)]
        return np.concatenate([np.stack(batch) for batch in batches], axis=1)

    outcomes = Outcomes(*map(joined, zip(*planner.outcomes, strict=True)))
    return torch.from_numpy(joined(planner.seen)), outcomes
