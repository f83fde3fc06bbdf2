"""One slot in torch, for its gradients. Every option of every device is played at once.

Each option meets what the other devices really chose. Training compares the result with the
simulator's in every rollout, and stops if they differ.

Work is in the device's mean arrivals, cost in `cost_unit`, and arrays are (N, U, OPTIONS).
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from omora_agents.learned.shared.agent import CPU, POWER, cost_unit
from omora_agents.learned.shared.features import OPTIONS, SILENT
from omora_gym import physics
from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.scenario.devices import device_constants
from omora_gym.scenario.prices import bit_price
from omora_gym.slot.association import BestScore
from omora_gym.slot.deadline import Deadline
from omora_gym.slot.power import CubicPower
from omora_gym.slot.radio import Interference, OwnBand, SharedBand
from omora_gym.slot.servers import SharedCpu, Unlimited, fair_shares
from omora_gym.slot.work import Fluid
from omora_gym.spaces import layout
from omora_gym.support.errors import InputError

MODELLED = (
    BestScore,
    OwnBand,
    SharedBand,
    Interference,
    Unlimited,
    SharedCpu,
    CubicPower,
    Deadline,
    Fluid,
)


def check_modelled(scenario: Scenario) -> None:
    """Refuse a scenario whose slot is not the one modelled here. Its world may be any."""
    if others := [part.kind for part in scenario.slot_parts if type(part) not in MODELLED]:
        raise InputError(
            "shared learns from the gradients of a model of the slot, which does not have "
            f"{', '.join(others)}. Train ppo, which needs no model, or train without that part."
        )
    if scenario.csi_delay_slots:
        raise InputError(
            "shared learns from a model of the slot in which the observed gains are the true ones, "
            "and csi_delay_slots makes them old. Train ppo, which needs no model."
        )


class Before(NamedTuple):
    """A slot as it begins, and the choices made in it."""

    gain: Tensor  # (N, U, M), as observed
    queue: Tensor
    server_queue: Tensor
    expiring: Tensor
    server: Tensor
    chosen: Tensor  # 1 for the option that is played, else 0


class After(NamedTuple):
    """The same slot before its arrivals. The cost leaves out the charge for migrating."""

    cost: Tensor
    queue: Tensor
    server_queue: Tensor


class SlotModel:
    """The slot of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        check_modelled(scenario)
        self.scenario, self.has_server_queues = scenario, type(scenario.servers) is SharedCpu
        devices, unit = device_constants(scenario).view(np.recarray), cost_unit(scenario)
        per_bps = scenario.slot_s / devices.mean_arrival_bits
        self._full_cpu = _column(devices.max_cpu_hz / devices.cycles_per_bit * per_bps)
        keep_up_hz = devices.cycles_per_bit / per_bps
        self._cpu_cost = _column(physics.cpu_power_w(keep_up_hz, devices.kappa) / unit)
        self._least = _column(devices.min_rate_bps * per_bps)
        self._per_nat = _column(scenario.bandwidth_hz / physics.LN2 * per_bps)
        self._full_power_w = _column(devices.max_tx_power_w) * (torch.arange(OPTIONS) != SILENT)
        self._max_power_w = _column(devices.max_tx_power_w)
        self._cycles = _column(devices.mean_arrival_bits * devices.cycles_per_bit)
        drop_price = scenario.drop_penalty * bit_price(scenario) * devices.mean_arrival_bits
        self._drop_cost, self._unit = _column(drop_price / unit), unit
        self._raises_power = bool((self._least > self._full_cpu).any())

    def __call__(self, before: Before, outputs: Tensor) -> After:
        """Play the network's outputs, shaped (N, U, 3, OPTIONS)."""
        scenario = self.scenario
        cpu_share, root = (torch.sigmoid(2 * outputs[:, :, entry]) for entry in (CPU, POWER))
        power_w, uplink = self._transmit(before, self._full_power_w * root**3)
        raised = torch.minimum(self._least - uplink, self._full_cpu)
        local = torch.maximum(self._full_cpu * cpu_share, raised)
        radio_w = scenario.amplifier_coefficient * power_w + scenario.circuit_power_w
        cost = self._cpu_cost * local**3 + radio_w / self._unit

        after_cpu = torch.relu(before.queue - local)
        queue, server_queue = torch.relu(after_cpu - uplink), before.server_queue
        if self.has_server_queues:
            server_queue = self._compute(before, server_queue + after_cpu - queue)
        if scenario.deadline_slots:
            served = before.queue + before.server_queue - queue - server_queue
            dropped = torch.relu(before.expiring - served)
            queue = queue - torch.relu(dropped - server_queue)
            server_queue = torch.relu(server_queue - dropped)
            cost = cost + self._drop_cost * dropped
        return After(cost, queue, server_queue)

    def _transmit(self, before: Before, power_w: Tensor) -> tuple[Tensor, Tensor]:
        """The power as applied, and the uplink's rate."""
        radio, log_noise = type(self.scenario.radio), math.log(self.scenario.noise_floor_w)
        snr_per_w = torch.exp(layout.feature_log_gain(before.gain) - log_noise)
        own_per_w = snr_per_w.gather(2, before.server)
        if radio is SharedBand:
            senders = 1 + self._others_on_server(before, (power_w > 0).float())
            return power_w, self._per_nat / senders * torch.log1p(senders * own_per_w * power_w)
        if radio is Interference:
            sent_w = _played(before, power_w).sum(2, keepdim=True)
            own_per_w = own_per_w / (1 + _from_others(before, snr_per_w * sent_w))
        elif self._raises_power:
            needed_w = torch.expm1((self._least - self._full_cpu) / self._per_nat) / own_per_w
            power_w = torch.maximum(power_w, torch.minimum(needed_w, self._max_power_w))
        return power_w, self._per_nat * torch.log1p(own_per_w * power_w)

    def _compute(self, before: Before, server_queue: Tensor) -> Tensor:
        """What is left of each server queue. The simulator's water-filling says which clear."""
        cycles = self.scenario.servers.cycles(self.scenario)
        needed, option = server_queue * self._cycles, before.chosen.argmax(2, keepdim=True)
        played = [each.gather(2, option)[..., 0].numpy() for each in (needed.data, before.server)]
        shares = torch.from_numpy(_shares(played[0].astype(np.float64), played[1], cycles))
        waits = (needed > shares.gather(1, before.server.flatten(1)).view_as(needed)).float()
        spare = torch.from_numpy(cycles).float()[before.server]
        spare = spare - self._others_on_server(before, needed * (1 - waits))
        share = spare / (1 + self._others_on_server(before, waits))
        return torch.relu(server_queue - share / self._cycles)

    def _others_on_server(self, before: Before, values: Tensor) -> Tensor:
        """For each option, the sum over the other devices that chose its server."""
        by_server = torch.zeros_like(before.gain)
        return _from_others(
            before, by_server.scatter_add(2, before.server, _played(before, values))
        )


def _played(before: Before, values: Tensor) -> Tensor:
    """The chosen options' values and else 0, with the gradient that each would have if chosen."""
    return before.chosen * values.detach() + (values - values.detach())


def _from_others(before: Before, by_server: Tensor) -> Tensor:
    """The other devices' sum at each option's server. Only a chosen option charges them."""
    precise = by_server.double()  # a weak rival's part must outlast taking a strong one's off
    others = (precise.sum(1, keepdim=True) - precise).float().gather(2, before.server)
    return torch.where(before.chosen > 0, others, others.detach())


def _column(values: np.ndarray) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)[:, None].repeat(1, OPTIONS)


@kernel
def _shares(needed: np.ndarray, server: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    shares = np.empty((len(needed), len(cycles)))
    left, wanting = np.empty(len(cycles)), np.empty(len(cycles))
    for n in range(len(needed)):
        fair_shares(needed[n], server[n], cycles, shares[n], left, wanting)
    return shares
