"""The agent that lets a policy, shared by all devices, steer the per-slot solver."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from omora_agents.base import LyapunovAgent
from omora_agents.rules.guided.features import NUM_FEATURES, describe
from omora_agents.rules.guided.heading import geometry
from omora_agents.rules.guided.steering import NUM_KNOBS, solve
from omora_agents.tuning.search import Knob
from omora_gym.evaluation.adapting.policies import home_module
from omora_gym.scenario.files import ScenarioLike
from omora_gym.scenario.prices import bit_price
from omora_gym.support.errors import InputError
from omora_gym.support.threads import over_envs

Steer = Callable[[np.ndarray], np.ndarray]


def untrained(features: np.ndarray) -> np.ndarray:
    """Every knob at zero, where training starts: the solver then acts as `omora-plus`."""
    return np.zeros((len(features), NUM_KNOBS), np.float32)


class GuidedAgent(LyapunovAgent):
    """The solver of `omora-plus`. `steer` maps features (rows, 25) to its knobs (rows, 4)."""

    name = "guided"
    # It aims a little under the budget, as the penalty for exceeding it is far above the saving.
    budget_share = 0.98
    reads_distances = True

    def __init__(
        self, scenario: ScenarioLike, V: float | None = None, steer: Steer = untrained
    ) -> None:
        self.steer = steer
        super().__init__(scenario, V)

    def prepare(self) -> None:
        self._scales = bit_price(self.scenario), geometry(self.scenario)

    @property
    def plays_user_code(self) -> bool:
        """Whether `steer` is a user's function, and not a stored network."""
        return not home_module(self.steer).startswith("omora_agents.")

    def knob(self) -> Knob:
        knob = super().knob()
        return knob if self.steer is untrained else replace(knob, built_in=False)

    def features(self, rows: np.ndarray) -> np.ndarray:
        """What the policy sees of observation rows (N, U, 2 + 4M), shaped (N x U, 25)."""
        features = np.empty((*rows.shape[:2], NUM_FEATURES), np.float32)
        budget_slots = self.scenario.delay_budget_slots
        arguments = rows, self.devices, self.capacity, *self._scales, budget_slots, features
        over_envs(describe, len(rows), self.pairs, *arguments)
        return features.reshape(-1, NUM_FEATURES)

    def follow(self, rows: np.ndarray, knobs: np.ndarray, action: np.ndarray) -> np.ndarray:
        """Fill `action` for knobs (N x U, 4), and return each device's dual price (N, U)."""
        dual_price = np.empty(rows.shape[:2])
        if np.shape(knobs) != (shape := (dual_price.size, NUM_KNOBS)):
            raise InputError(f"The knobs have shape {np.shape(knobs)}, but {shape} is needed.")
        if not np.isfinite(knobs).all():
            raise InputError("The knobs hold NaN or infinity.")
        knobs = (
            np.clip(knobs, -1, 1)
            .astype(np.float32, order="C")
            .reshape(*dual_price.shape, NUM_KNOBS)
        )
        arguments = (
            rows,
            knobs,
            self.devices,
            self.capacity,
            *self._scales,
            self.V,
            action,
            dual_price,
        )
        over_envs(solve, len(rows), self.pairs, *arguments)
        return dual_price

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        self.follow(rows, self.steer(self.features(rows)), action)
