"""The two inner problems of the bound: each device's cheapest path, and a step of its prices."""

import numpy as np

from omora_gym.allocation import best_allocation
from omora_gym.compiler import kernel
from omora_gym.physics import power_w


@kernel
def cheapest_paths(
    devices: np.ndarray,
    ranked_gain: np.ndarray,  # (U, T, M), strongest first
    ranked_server: np.ndarray,  # (U, T, M)
    first_server: np.ndarray,  # (U,)
    bit_prices: np.ndarray,  # (U, T)
    capacity_prices: np.ndarray,  # (T, M)
) -> tuple[float, np.ndarray, np.ndarray]:
    """Each device's least cost + capacity bought - bits sold, over all paths through the servers.

    Returns the sum over devices, and on those paths the bits served (U, T) and the loads (T, M).
    """
    num_devices, slots, servers = ranked_gain.shape
    served_bits, load = np.empty((num_devices, slots)), np.zeros((slots, servers))
    # Row t is the least total with which a device can be on each server before slot t (Viterbi).
    value, least = np.empty((slots + 1, servers)), np.zeros(slots + 1)
    net_cost, rate_bps = np.empty(servers), np.empty((slots, servers))
    last_rank = np.empty(slots, np.int64)
    total = 0.0
    for u in range(num_devices):
        device = devices[u]
        value[0] = np.inf
        value[0, first_server[u]] = 0.0
        for t in range(slots):
            price = bit_prices[u, t]
            # Once the radio is best left off, all weaker links have that same solution.
            for last in range(servers):
                cpu_hz, tx_power_w, rate = best_allocation(
                    device, ranked_gain[u, t, last], price, np.inf
                )
                net_cost[last] = power_w(device, cpu_hz, tx_power_w) - price * rate * device.slot_s
                rate_bps[t, last], last_rank[t] = rate, last
                if tx_power_w == 0:
                    break
            moved, weak_cost = least[t] + device.migration_charge, net_cost[last_rank[t]]
            for m in range(servers):
                value[t + 1, m] = min(value[t, m], moved) + capacity_prices[t, m] + weak_cost
            for rank in range(last_rank[t]):
                value[t + 1, ranked_server[u, t, rank]] += net_cost[rank] - weak_cost
            lowest = np.inf
            for m in range(servers):
                lowest = min(lowest, value[t + 1, m])
            least[t + 1] = lowest
        total += float(least[slots])
        server = np.argmin(value[slots])
        for t in range(slots - 1, -1, -1):
            rank = 0
            while rank < last_rank[t] and ranked_server[u, t, rank] != server:
                rank += 1
            served_bits[u, t] = rate_bps[t, rank] * device.slot_s
            load[t, server] += 1
            if value[t, server] > least[t] + device.migration_charge:
                server = np.argmin(value[t])
    return total, served_bits, load


@kernel
def nearest_valid_prices(
    wanted: np.ndarray, weights: np.ndarray, holding_price: np.ndarray, leftover_price: np.ndarray
) -> np.ndarray:
    """The valid bit prices (U, T) nearest to those wanted, in weighted least squares.

    Valid prices are 0 or more, and fall by at most `holding_price` (U,) from slot to slot, down to
    `leftover_price` (U,) after the last. So price + t x holding_price never falls: an isotonic
    regression, by pooling adjacent violators. SciPy's cannot take a floor that varies with t.
    """
    num_devices, slots = wanted.shape
    prices = np.empty_like(wanted)
    moments, masses, levels = np.empty(slots), np.empty(slots), np.empty(slots)
    pool_start = np.empty(slots, np.int64)
    for u in range(num_devices):
        pools = 0
        for t in range(slots):
            floor, mass, start = holding_price[u] * t, weights[u, t], t
            moment, level = mass * (wanted[u, t] + floor), max(wanted[u, t], 0.0) + floor
            while pools and levels[pools - 1] > level:
                pools -= 1
                moment, mass = moment + moments[pools], mass + masses[pools]
                level, start = max(moment / mass, floor), pool_start[pools]
            moments[pools], masses[pools], levels[pools] = moment, mass, level
            pool_start[pools] = start
            pools += 1
        ceiling = leftover_price[u] + holding_price[u] * slots
        for t in range(slots - 1, -1, -1):
            if t < pool_start[pools - 1]:
                pools -= 1
            prices[u, t] = max(min(levels[pools - 1], ceiling) - holding_price[u] * t, 0.0)
    return prices
