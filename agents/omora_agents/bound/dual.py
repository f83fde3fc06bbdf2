"""One episode's Lagrangian dual, and its ascent. See docs/explanation/bounds.md."""

import numpy as np

from omora_agents.bound.kernels import cheapest_paths, nearest_valid_prices
from omora_agents.bound.validity import relaxed_devices
from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import bit_price, reference_cost
from omora_gym.slot.simulator import Simulator
from omora_gym.spaces import decode_observation
from omora_gym.world.episode import record_world

# The constants below set how fast the ascent climbs. None bears on whether its value is a bound.
_BIT_STEPS = 1.0, 0.01  # the first and last, relative to the price itself
_CAPACITY_STEPS = 0.05, 1e-4  # the first and last, relative to the worth of a slot's arrival
_CAPACITY_GROWTH = 30.0  # a high price takes longer steps
_CAPACITY_MOMENTUM = 0.8  # devices that are indifferent change server in herds
_PRICE_FLOOR = 0.01  # of a device's mean price; it lets a price of 0 move


class EpisodeDual:
    """One seed's episode, with prices in place of its queues, capacities and delay budget."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        world, slots = record_world(scenario, seed), scenario.episode_slots
        usable = np.flatnonzero(scenario.capacities)  # any other's price would be infinite
        gain = np.ascontiguousarray(world.gain[:slots, :, usable].transpose(1, 0, 2))
        ranked_server = np.argsort(-gain, axis=2).astype(np.int32)
        start = decode_observation(Simulator(scenario).reset([seed])[0], scenario)
        self._network = (
            relaxed_devices(scenario),
            np.take_along_axis(gain, ranked_server, axis=2),
            ranked_server,
            np.searchsorted(usable, start.previous_server),
        )
        self._capacities, self._leftover_price = scenario.capacities[usable], bit_price(scenario)
        arrival_bits = world.arrival_bits[:slots].T
        self._arrived_bits = arrival_bits.sum(axis=1)
        self._last_arrival_cost = float((self._leftover_price * arrival_bits[:, -1]).sum())
        # What arrives in a slot can be served from the next.
        self._due_bits = np.zeros(arrival_bits.shape)
        self._due_bits[:, 1:] = arrival_bits[:, :-1]

    def holding_price(self, delay_price: float) -> np.ndarray:
        """What the delay multiplier charges each device for one bit that waits one slot."""
        return delay_price / (self.scenario.num_devices * self.scenario.device_arrival_bits)

    def evaluate(
        self, delay_price: float, bit_prices: np.ndarray, capacity_prices: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The dual's value, and the unserved bits (U, T) and overload (T, M) that raise it.

        The value is a bound for a `delay_price` from 0 to `max_delay_price`, `bit_prices` (U, T)
        from `nearest_valid_prices`, and `capacity_prices` (T, M) of 0 or more.
        """
        total, served_bits, load = cheapest_paths(*self._network, bit_prices, capacity_prices)
        total += (bit_prices * self._due_bits).sum() - (capacity_prices * self._capacities).sum()
        total += self.holding_price(delay_price) @ self._arrived_bits + self._last_arrival_cost
        value = total / self.scenario.episode_slots - delay_price * self.scenario.delay_budget_slots
        return float(value), self._due_bits - served_bits, load - self._capacities

    def ascend(self, delay_price: float, iterations: int) -> float:
        """The best value met in a projected subgradient ascent on the bit and capacity prices."""
        scenario, leftover_price = self.scenario, self._leftover_price
        mean_bits = scenario.device_arrival_bits[:, None]
        holding_price = self.holding_price(delay_price)
        bit_prices = np.repeat(leftover_price[:, None], scenario.episode_slots, axis=1)
        capacity_prices = np.zeros((scenario.episode_slots, len(self._capacities)))
        crowding = np.zeros_like(capacity_prices)
        best = -np.inf
        bit_steps = np.geomspace(*_BIT_STEPS, iterations)
        for bit_step, capacity_step in zip(
            bit_steps, np.geomspace(*_CAPACITY_STEPS, iterations), strict=True
        ):
            value, unserved_bits, overload = self.evaluate(delay_price, bit_prices, capacity_prices)
            best = max(best, value)

            typical_price = np.maximum(bit_prices.mean(axis=1), 1e-6 * leftover_price)[:, None]
            reach = bit_prices + _PRICE_FLOOR * typical_price
            typical_bits = mean_bits + np.abs(unserved_bits).mean(axis=1, keepdims=True)
            wanted = bit_prices + reach * unserved_bits * (bit_step / typical_bits)
            bit_prices = nearest_valid_prices(wanted, 1 / reach, holding_price, leftover_price)

            crowding += (1 - _CAPACITY_MOMENTUM) * (overload - crowding)
            capacity_reach = (
                typical_price.mean() * mean_bits.mean() + _CAPACITY_GROWTH * capacity_prices
            )
            capacity_prices = np.maximum(
                capacity_prices + capacity_step * capacity_reach * crowding, 0.0
            )
        return best


def max_delay_price(scenario: Scenario) -> float:
    """The slope of the score's delay penalty, per slot of delay. No multiplier may be above it."""
    return reference_cost(scenario) / scenario.delay_budget_slots
