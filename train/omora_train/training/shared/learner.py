"""One step of learning: dual heuristic programming (Werbos, 1992), with a worth for each option.

A critic gives the price of the work that a slot leaves in each queue. The slot's cost plus that
priced work is then all that a decision changes. Its slope in the action improves the action, its
slope in the queues is the critic's target, and its size is the target of the option's worth.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn

from omora_agents.learned.network import Network
from omora_agents.learned.shared.agent import (
    CPU,
    NUM_OUTPUTS,
    OUTPUT_SHAPE,
    POWER,
    WORTH,
    cost_unit,
)
from omora_agents.learned.shared.features import (
    ALONE,
    AMONG_RIVALS,
    ARRIVAL,
    BITS_SCALE,
    MAX_BITS,
    OPTIONS,
)
from omora_gym.scenario import Scenario
from omora_train.training.shared.rollouts import Slots
from omora_train.training.shared.slot import After, Before, SlotModel
from omora_train.training.tensors import to_network

_UNCHOSEN_WEIGHT = 0.1  # of the gradient on the action of an option that was not played
_WORTH_WEIGHT = 0.1
_CLOSE_WORTH = 0.2  # an option this far behind the best counts half in the loss on worth
_PRICE_EXPONENT = 0.5  # a price grows about as this power of the queue
_MAX_SLOPE = 30.0  # of the critic's targets
_SATURATED, _SATURATION_WEIGHT = 2.5, 0.003  # outputs past this are drawn back, as tanh is flat


class Learner(nn.Module):
    """The shared network, and the critic that only training needs."""

    def __init__(self, scenario: Scenario, hidden: tuple[int, ...]) -> None:
        super().__init__()
        self.model = SlotModel(scenario)
        self._migration_charge = scenario.migration_charge / cost_unit(scenario)
        self._budget_slots = scenario.delay_budget_slots
        contend = scenario.replace(deadline_slots=None).changed_parts
        inputs = AMONG_RIVALS if contend else ALONE
        start = torch.zeros(OUTPUT_SHAPE)
        start[CPU], start[POWER] = -0.3, -0.5
        self.actor = _Perceptron((inputs, *hidden, NUM_OUTPUTS), start.flatten())
        self.critic = _Perceptron((inputs, *hidden, 2), torch.tensor([0.8, 0.2]))

    def network(self) -> Network:
        """The actor without torch."""
        return to_network(self.actor.layers, output="linear")

    def backward(self, now: Slots, following: Slots, holding_price: float, trust: float) -> float:
        """Fill in the gradients of both networks, and return the critic's loss.

        Prices are the critic's by the share `trust`, and else grow as the root of the queue.
        """
        before, outputs = _before(now), self._outputs(now.features)
        played = outputs.detach().requires_grad_()
        leaves = [each.requires_grad_() for each in (before.queue, before.server_queue)]
        after = self.model(_with_expiring(before), played)
        with torch.no_grad():
            left = torch.stack([_of_chosen(each, now) for each in after[1:]], dim=2)
            left[..., 0] += now.work[..., ARRIVAL]
            next_features = _with_queues(following, left)
            guess = (left / self._budget_slots).sqrt().clamp(max=3)
            price = torch.lerp(guess, self.critic(next_features).relu() + holding_price, trust)
        loss = after.cost + price[..., :1] * after.queue + price[..., 1:] * after.server_queue
        # An option that leaves another queue than the chosen one did also meets another price.
        further = after.queue - _of_chosen(after.queue, now).detach()[..., None]
        loss = loss + _PRICE_EXPONENT / 2 * price[..., :1] / (1 + left[..., :1]) * further.square()
        by_output, by_choice, *by_queue = torch.autograd.grad(
            loss.sum(), [played, before.chosen, *leaves], materialize_grads=True
        )
        chosen = before.chosen.detach()[:, :, None]

        slope = torch.stack([_of_chosen(each, now) for each in by_queue], dim=2)
        slope += self._through_actor(now, outputs, by_output * chosen)
        estimate = self.critic(now.features)
        error = (estimate - slope.clamp(-_MAX_SLOPE, _MAX_SLOPE)) / (1 + estimate.detach().abs())
        critic_loss = error.square().mean()

        with torch.no_grad():
            by_output *= chosen + _UNCHOSEN_WEIGHT * (1 - chosen)
            by_output += _SATURATION_WEIGHT * nn.functional.softshrink(outputs, _SATURATED)
            worth = self._later_worth(now, following, next_features) - loss - by_choice
            by_output[:, :, WORTH] = _WORTH_WEIGHT * _worth_error(now, outputs[:, :, WORTH], worth)
        torch.autograd.backward(
            [outputs, critic_loss], [by_output / now.chosen.numel(), None], inputs=self._weights
        )
        return critic_loss.item()

    @property
    def _weights(self) -> list[Tensor]:
        return list(self.parameters())

    def _outputs(self, features: Tensor) -> Tensor:
        return self.actor(features.requires_grad_()).unflatten(2, OUTPUT_SHAPE)

    def _through_actor(self, now: Slots, outputs: Tensor, by_output: Tensor) -> Tensor:
        """The slope in the two queues that comes of the network's seeing them."""
        [by_feature] = torch.autograd.grad(outputs, now.features, by_output, retain_graph=True)
        work = now.work[..., :ARRIVAL]
        by_work = by_feature[..., :ARRIVAL] * BITS_SCALE / (1 + work) * (work.log1p() < MAX_BITS)
        return by_work[..., :2] + by_work[..., 2:] * (work[..., 2:] > 0)

    def _later_worth(self, now: Slots, following: Slots, next_features: Tensor) -> Tensor:
        """The worth of the next slot's best option, from each option's server."""
        worth = self._outputs(next_features)[:, :, WORTH].contiguous()
        moving = worth.amax(2, keepdim=True) - self._migration_charge
        staying = moving.expand_as(now.gain).scatter_reduce(2, following.servers, worth, "amax")
        return staying.gather(2, now.servers)

    @torch.no_grad()
    def model_errors(self, now: Slots, following: Slots) -> Tensor:
        """How far the model's costs and queues lie from the simulator's, if this actor played."""
        after = self.model(_before(now), self._outputs(now.features.clone()))
        modelled = torch.stack([_of_chosen(each, now) for each in after])
        queue = following.work[..., 0] - now.work[..., ARRIVAL]
        real = torch.stack(After(now.cost, queue, following.work[..., 1]))
        # Rounding grows with the work that the queues held.
        return (modelled - real).abs() / (1 + real.abs() + now.work.sum(2))


class _Perceptron(nn.Module):
    """Dense layers for inputs (N, U, width), whose output begins near `start` for any input."""

    def __init__(self, sizes: tuple[int, ...], start: Tensor) -> None:
        super().__init__()
        linear = [nn.Linear(*pair) for pair in pairwise(sizes)]
        linear[-1].weight.data *= 0.1
        linear[-1].bias.data[:] = start
        modules = [module for layer in linear for module in (layer, nn.ReLU(inplace=True))]
        self.layers = nn.Sequential(*modules[:-1])

    def forward(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs.flatten(0, 1)).unflatten(0, inputs.shape[:2])


def _before(now: Slots) -> Before:
    """Each option has its own copy of the queues, and so its own slope in them."""
    chosen = nn.functional.one_hot(now.chosen, OPTIONS)
    server = torch.where(chosen > 0, now.assigned[..., None], now.servers)
    queue, server_queue, expiring = (
        now.work[..., i, None].repeat(1, 1, OPTIONS) for i in range(ARRIVAL)
    )
    return Before(now.gain, queue, server_queue, expiring, server, chosen.float().requires_grad_())


def _with_expiring(before: Before) -> Before:
    """Where some work is about to expire, any more in either queue would too."""
    backlog = before.queue + before.server_queue
    more = (backlog - backlog.detach()) * (before.expiring > 0)
    return before._replace(expiring=before.expiring + more)


def _with_queues(slots: Slots, queues: Tensor) -> Tensor:
    """The features with other queues, as the actor has moved on since it played."""
    expiring = slots.work[..., 2:3]
    more = (queues - slots.work[..., :2]).sum(2, keepdim=True) * (expiring > 0)
    work = torch.cat([queues, expiring + more], dim=2).relu()
    features = slots.features.clone()
    features[..., :ARRIVAL] = BITS_SCALE * work.log1p().clamp(max=MAX_BITS) - 1
    return features


def _of_chosen(values: Tensor, now: Slots) -> Tensor:
    return values.gather(2, now.chosen[..., None])[..., 0]


def _worth_error(now: Slots, worth: Tensor, target: Tensor) -> Tensor:
    """Only differences between options matter, and most of all among the best.

    A device that the env put on another server than it chose teaches nothing about them.
    """
    weight = _CLOSE_WORTH / (_CLOSE_WORTH + worth.amax(2, keepdim=True) - worth)
    error = worth - target
    error = error - (error * weight).sum(2, keepdim=True) / weight.sum(2, keepdim=True)
    granted = _of_chosen(now.servers, now) == now.assigned
    return (weight * error).clamp(-1, 1) * granted[..., None] / _CLOSE_WORTH
