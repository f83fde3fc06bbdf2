"""How urgent a backlog is. The observation shows only the work that expires in this slot.

A device's work is served oldest first. So its backlog holds its latest arrivals, and an agent that
remembers those knows when each bit is due. All amounts here are in mean arrivals.
"""

import numpy as np

from omora_gym.scenario import Scenario

_MOST_REMEMBERED = 8  # slots


def remember(earlier: np.ndarray | None, arrival: np.ndarray, slots: int) -> np.ndarray:
    """The arrivals (N, U, 1 + slots), latest first, from the last call's and this slot's (N, U).

    Arrivals that were not seen count as mean ones. A new episode needs no reset, since its backlog
    never holds more than its own arrivals.
    """
    if earlier is None or len(earlier) != len(arrival):
        earlier = np.ones((*arrival.shape, 1 + slots))
    return np.concatenate([arrival[..., None], earlier[..., :-1]], axis=-1)


def slots_to_remember(scenario: Scenario) -> int:
    """How many earlier arrivals `needed_rate` takes."""
    return min(max(int(scenario.device_deadline_slots.max()) - 1, 0), _MOST_REMEMBERED)


def needed_rate(
    backlog: np.ndarray, expiring: np.ndarray, arrivals: np.ndarray, scenario: Scenario
) -> np.ndarray:
    """The least work in each slot (N, U) that meets the deadline of every waiting bit.

    Under a long deadline the delay budget is the stricter limit, and takes its place.
    """
    deadline_slots = scenario.device_deadline_slots[:, None]
    older = backlog[..., None] - arrivals[..., 1:].cumsum(axis=-1)
    slots_left = np.maximum(deadline_slots - np.arange(1, arrivals.shape[-1]), 1)
    whole = backlog / np.minimum(deadline_slots[..., 0], scenario.delay_budget_slots + 1)
    return np.maximum((older / slots_left).max(axis=-1, initial=0), np.maximum(whole, expiring))
