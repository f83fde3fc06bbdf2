"""Drawing a world's next slot given its past, hidden state included, from quantiles.

A mistake here would void the causal bound, so each kind is matched by its exact class.
"""

import math

import numpy as np
from scipy import special, stats

from omora_agents.learned.planner.forecast import Outlook, last_step_m
from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.world.arrivals import BurstyArrivals, PoissonArrivals, UniformArrivals
from omora_gym.world.fading import NoFading, NoShadowing, Rayleigh, Rician
from omora_gym.world.mobility import RandomWalk, Static, fold

_KINDS = {
    "mobility": (Static, RandomWalk),
    "fading": (Rayleigh, Rician, NoFading),
    "shadowing": (NoShadowing,),
    "arrivals": (UniformArrivals, BurstyArrivals, PoissonArrivals),
}


def obstacle(scenario: Scenario) -> str | None:
    """Why the world's next step cannot be drawn, or None if it can."""
    for field, classes in _KINDS.items():
        model = getattr(scenario, field)
        if type(model) not in classes:
            known = ", ".join(each.kind for each in classes)
            return f"there is no sampler for the {field} {model.kind!r}, only for {known}"
    if _turn_std_rad(scenario) is not None and 2 * _step_m(scenario) > min(scenario.area_m):
        return "with steps longer than half the area, positions do not tell the heading"
    arrivals = scenario.arrivals
    if isinstance(arrivals, BurstyArrivals):
        less, more = sorted((arrivals.on_factor, arrivals.off_factor))
        if less != more and less * arrivals.high_bits >= more * arrivals.low_bits:
            return "the sizes of arrivals in and out of a burst overlap, which hides the state"
    return None


def _step_m(scenario: Scenario) -> float:
    mobility = scenario.mobility
    return mobility.speed_m_per_s * scenario.slot_s if isinstance(mobility, RandomWalk) else 0.0


def _turn_std_rad(scenario: Scenario) -> float | None:
    return scenario.mobility.turn_std_rad if isinstance(scenario.mobility, RandomWalk) else None


def next_fading(scenario: Scenario, quantiles: np.ndarray) -> np.ndarray:
    """Factors on the mean gain. They do not depend on the past."""
    fading = scenario.fading
    if isinstance(fading, Rician):
        return stats.ncx2.ppf(quantiles, 2, 2 * fading.k_factor) / (2 * (fading.k_factor + 1))
    return -np.log1p(-quantiles) if isinstance(fading, Rayleigh) else np.ones_like(quantiles)


def next_arrivals(scenario: Scenario, arrival: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """The arrivals (N, S) that may follow N others, all in mean arrivals."""
    model = scenario.arrivals
    if isinstance(model, PoissonArrivals):
        return stats.poisson.ppf(quantiles, model.tasks_per_slot) / model.tasks_per_slot
    assert isinstance(model, UniformArrivals)
    low, high = model.low_bits / model.mean_bits, model.high_bits / model.mean_bits
    if not isinstance(model, BurstyArrivals):
        return low + (high - low) * quantiles
    less, more = sorted((model.on_factor, model.off_factor))
    on = (arrival > (less * high + more * low) / 2) == (model.on_factor == more)
    on_next = np.where(on, 1 - model.on_to_off_probability, model.off_to_on_probability)[:, None]
    # One quantile picks the state, and what is left of it the size.
    burst = quantiles < on_next
    size = np.where(burst, quantiles, quantiles - on_next) / np.where(burst, on_next, 1 - on_next)
    return np.where(burst, model.on_factor, model.off_factor) * (low + (high - low) * size)


def next_positions_m(
    scenario: Scenario,
    view: Outlook,
    before_m: np.ndarray,
    now_m: np.ndarray,
    quantiles: np.ndarray,
) -> np.ndarray:
    """The positions (N, S, 2) that may follow N pairs of them, which are equal in a first slot."""
    step_m, turn_std_rad = _step_m(scenario), _turn_std_rad(scenario)
    heading_rad = math.tau * quantiles
    if turn_std_rad is not None:
        # A wall mirrors the turns too, which are symmetric. Before the first step, any heading is
        # as likely as another.
        now_rad = _headings_rad(view._replace(step_m=step_m), before_m, now_m)
        folded = np.abs(2 * quantiles - 1)  # so that opposite headings give opposite turns
        turned_rad = now_rad[:, None] + turn_std_rad * special.ndtri(folded.clip(1e-15))
        moved = (before_m != now_m).any(axis=1, keepdims=True)
        heading_rad = np.where(moved, turned_rad, heading_rad)
    steps_m = step_m * np.stack([np.cos(heading_rad), np.sin(heading_rad)], axis=-1)
    return _folded(now_m[:, None] + steps_m, scenario.area_m)


@kernel
def _headings_rad(view: Outlook, before_m: np.ndarray, now_m: np.ndarray) -> np.ndarray:
    heading_rad = np.empty(len(now_m))
    for n in range(len(now_m)):
        step_m = last_step_m(view, (before_m[n, 0], before_m[n, 1]), (now_m[n, 0], now_m[n, 1]))
        heading_rad[n] = math.atan2(step_m[1], step_m[0])
    return heading_rad


@kernel
def _folded(free_m: np.ndarray, area_m: tuple[float, float]) -> np.ndarray:
    for point_m in free_m.reshape(-1, 2):
        point_m[0], point_m[1] = fold(point_m[0], area_m[0]), fold(point_m[1], area_m[1])
    return free_m
