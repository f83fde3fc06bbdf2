"""The built-in ways for devices to move."""

import math
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from omora_gym.compiler import inner, kernel
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError
from omora_gym.support.settings import Coordinate, NonNegative, Positive, Share, check_length
from omora_gym.world.interface import Mobility, Stream


class Static(Mobility):
    """Devices stay at `positions_m` or, without it, where each episode places them."""

    kind: ClassVar[str] = "static"
    positions_m: tuple[tuple[Coordinate, Coordinate], ...] | None = None

    def check(self, scenario: Scenario) -> None:
        check_length("mobility: positions_m", self.positions_m, scenario.num_devices, "devices")

    def start(self, stream: Stream) -> np.ndarray:
        return stream.placement_m if self.positions_m is None else np.array(self.positions_m)

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        return np.tile(stream.positions_m, (slots, 1, 1))


class RandomWalk(Mobility):
    """Constant speed between reflecting walls.

    The heading is drawn anew each slot or, given `turn_std_rad`, drifts by a normal step.
    """

    kind: ClassVar[str] = "random_walk"
    speed_m_per_s: NonNegative = 5.0
    turn_std_rad: NonNegative | None = None

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        devices = stream.scenario.num_devices
        if self.turn_std_rad is None:
            heading_rad = stream.uniform(slots, devices) * math.tau
        else:
            if "heading_rad" not in stream.state:
                stream.state["heading_rad"] = stream.rng.uniform(0, math.tau, devices)
            turns_rad = stream.rng.normal(0, self.turn_std_rad, (slots, devices))
            heading_rad = stream.state["heading_rad"] + turns_rad.cumsum(axis=0)
            stream.state["heading_rad"] = heading_rad[-1] % math.tau
        heading_rad = heading_rad.astype(np.float32, copy=False)
        return _move(stream, np.cos(heading_rad), np.sin(heading_rad), self.speed_m_per_s)


class GaussMarkov(Mobility):
    """Velocity as a stationary Gauss-Markov process, between reflecting walls.

    Each device has a mean velocity of `mean_speed_m_per_s` in a direction of its own. Along each
    axis the deviation from it has the given spread, and the correlation `memory` between slots.
    """

    kind: ClassVar[str] = "gauss_markov"
    mean_speed_m_per_s: NonNegative = 5.0
    speed_std_m_per_s: NonNegative = 1.0
    memory: Share = 0.9

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        devices, state = stream.scenario.num_devices, stream.state
        if "deviation" not in state:
            heading_rad = stream.rng.uniform(0, math.tau, devices)
            state["direction"] = np.stack([np.cos(heading_rad), np.sin(heading_rad)], axis=1)
            state["deviation"] = stream.rng.standard_normal((devices, 2))
        deviation = math.sqrt(1 - self.memory**2) * stream.rng.standard_normal((slots, devices, 2))
        for now in deviation:
            now += self.memory * state["deviation"]
            state["deviation"] = now.copy()
        velocity = self.mean_speed_m_per_s * state["direction"] + self.speed_std_m_per_s * deviation
        east, north = np.ascontiguousarray(velocity.transpose(2, 0, 1), np.float32)
        return _move(stream, east, north, 1.0)


class RandomWaypoint(Mobility):
    """Each device heads for a uniform point at a uniform speed, pauses there, and picks another.

    Devices start uniform in the area, and gather towards the middle within a few legs.
    """

    kind: ClassVar[str] = "random_waypoint"
    min_speed_m_per_s: Positive = 1.0
    max_speed_m_per_s: Positive = 9.0
    pause_s: NonNegative = 0.0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min_speed_m_per_s > self.max_speed_m_per_s:
            raise InputError("min_speed_m_per_s is above max_speed_m_per_s.")
        return self

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        scenario = stream.scenario
        if "legs" not in stream.state:
            stream.state["legs"] = np.zeros((scenario.num_devices, 4))
            stream.state["legs"][:, :2] = stream.positions_m
        positions_m = np.empty((slots, scenario.num_devices, 2))
        _follow_legs(
            stream.rng,
            stream.positions_m.copy(),
            stream.state["legs"],
            scenario.area_m,
            (self.min_speed_m_per_s, self.max_speed_m_per_s),
            self.pause_s,
            scenario.slot_s,
            positions_m,
        )
        return positions_m


def _move(stream: Stream, east: np.ndarray, north: np.ndarray, unit_m_per_s: float) -> np.ndarray:
    """Follow velocities, given in units of `unit_m_per_s`, bouncing off the walls."""
    if "unfolded_m" not in stream.state:
        stream.state["unfolded_m"] = stream.positions_m.copy()
    positions_m = np.empty((*east.shape, 2))
    unit_m, area_m = unit_m_per_s * stream.scenario.slot_s, stream.scenario.area_m
    bounce(stream.state["unfolded_m"], east, north, unit_m, area_m, positions_m)
    return positions_m


@kernel
def bounce(
    unfolded_m: np.ndarray,  # (U, 2): where the devices would be with no walls
    east: np.ndarray,
    north: np.ndarray,
    unit_m: float,
    area_m: tuple[float, float],
    positions_m: np.ndarray,
) -> None:
    """Bouncing between walls is moving freely in a plane that is then folded onto the area."""
    for slot in range(len(east)):
        for u in range(len(unfolded_m)):
            unfolded_m[u, 0] += unit_m * np.float64(east[slot, u])
            unfolded_m[u, 1] += unit_m * np.float64(north[slot, u])
            positions_m[slot, u, 0], positions_m[slot, u, 1] = unfolded_m[u, 0], unfolded_m[u, 1]
    for i in range(east.size):
        positions_m.flat[2 * i] = fold(positions_m.flat[2 * i], area_m[0])
        positions_m.flat[2 * i + 1] = fold(positions_m.flat[2 * i + 1], area_m[1])


@inner
def fold(free_m: float, width_m: float) -> float:
    """Where a coordinate lands after bouncing between walls at 0 and `width_m`."""
    return abs(free_m - 2 * width_m * np.floor(free_m * (0.5 / width_m) + 0.5))


@kernel
def _follow_legs(
    rng: np.random.Generator,
    here_m: np.ndarray,
    legs: np.ndarray,  # (U, 4): the waypoint, the seconds until it, the seconds of pause there
    area_m: tuple[float, float],
    speeds_m_per_s: tuple[float, float],
    pause_s: float,
    slot_s: float,
    positions_m: np.ndarray,
) -> None:
    for slot in range(len(positions_m)):
        for u in range(len(legs)):
            leg, left_s = legs[u], slot_s
            # After this many legs in one slot the position no longer depends on the first.
            for _ in range(100):
                if left_s < leg[2]:
                    for axis in range(2):
                        here_m[u, axis] += (leg[axis] - here_m[u, axis]) * left_s / leg[2]
                    leg[2] -= left_s
                    break
                left_s -= leg[2]
                here_m[u, 0], here_m[u, 1], leg[2] = leg[0], leg[1], 0.0
                if left_s < leg[3]:
                    leg[3] -= left_s
                    break
                left_s -= leg[3]
                leg[0], leg[1] = rng.random() * area_m[0], rng.random() * area_m[1]
                length_m = math.hypot(leg[0] - here_m[u, 0], leg[1] - here_m[u, 1])
                leg[2], leg[3] = length_m / rng.uniform(*speeds_m_per_s), pause_s
            positions_m[slot, u, 0], positions_m[slot, u, 1] = here_m[u, 0], here_m[u, 1]
