"""`first-finish`: the best simple rule for whole tasks, and the search for its constants."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from omora_agents.rules.tasks.base import LeastCostAgent
from omora_agents.rules.tasks.estimates import Place
from omora_agents.tuning.search import tuning_plan
from omora_gym import spaces
from omora_gym.evaluation.adapting.setups import PLAIN
from omora_gym.evaluation.playing.episodes import play, score_of
from omora_gym.scenario import Scenario
from omora_gym.scenario.files import ScenarioLike
from omora_gym.support.progress import progress
from omora_gym.support.settings import Settings

CHARGES_PATH = Path(__file__).with_name("first_finish.json")

_LEAST_CHARGE, _MOST_CHARGE = -10, 100
_LEAST_HOLDING_COST = 1e-6  # where waiting is free, the earliest finish still breaks ties
Charge = Annotated[float, Field(ge=_LEAST_CHARGE, le=_MOST_CHARGE)]
# The search plays this many device-slots for each set of charges that it tries.
_SEARCH_DEVICE_SLOTS, _SEARCH_SLOTS, _SEARCH_TRIALS = 400_000, 200, 80
# Where it starts, and the size of its first step, for each of the `Charges`.
_START, _STEPS = np.array([[0, 1, 1, 2, 0, 3], [0.4, 0.6, 0.6, 1.5, 1, 4]])


class Charges(Settings):
    """What a task pays for the delay that it causes to others, in slots of its own delay."""

    cpu_charge: Charge = 0.0  # for each slot on the device's CPU
    radio_charge: Charge = 0.0  # for each slot on the radio
    server_charge: Charge = 0.0  # for each slot at a server
    away_charge: Charge = 0.0  # for a server other than the device's home
    cloud_charge: Charge = 0.0  # for the cloud
    late_charge: Charge = 0.0  # if it is expected to miss its deadline, beside the cost of a drop


class FirstFinish(LeastCostAgent):
    """Sends a task where it would finish first, after charges for power and for delaying others.

    A charge that is left unset is the one stored for the scenario's base.
    """

    name = "first-finish"
    constants: Charges

    def __init__(
        self,
        scenario: ScenarioLike,
        cpu_charge: float | None = None,
        radio_charge: float | None = None,
        server_charge: float | None = None,
        away_charge: float | None = None,
        cloud_charge: float | None = None,
        late_charge: float | None = None,
    ) -> None:
        super().__init__(scenario)
        given = cpu_charge, radio_charge, server_charge, away_charge, cloud_charge, late_charge
        named = dict(zip(Charges.model_fields, given, strict=True))
        self.use_constants(self.scenario, Charges, CHARGES_PATH, **named)

    def costs(self, state: spaces.State, place: Place) -> np.ndarray:
        estimator, charges, work = self.estimator, self.constants, self.scenario.work
        expected = estimator(state, place)
        is_late = expected.slack_slots < 0
        charged_slots = (
            expected.delay_slots
            + charges.cpu_charge * expected.cpu_slots
            + charges.radio_charge * expected.radio_slots
            + charges.server_charge * expected.remote_slots * estimator.is_server
            + charges.away_charge * expected.is_away
            + charges.cloud_charge * estimator.is_cloud
            + charges.late_charge * is_late
        )
        return (
            max(work.holding_cost, _LEAST_HOLDING_COST) * charged_slots
            + work.power_weight * expected.power_w
            + work.cost_per_drop * is_late
            + self.scenario.migration_charge * expected.migrates
        )

    @staticmethod
    def search_constants(scenario: Scenario) -> Charges:
        """The charges of the best score, on the first slots of the first tuning seeds."""
        from scipy.optimize import minimize

        short, seeds = tuning_plan(scenario)
        short = short.replace(episode_slots=min(short.episode_slots, _SEARCH_SLOTS))
        seeds = seeds[: max(_SEARCH_DEVICE_SLOTS // (short.num_devices * short.episode_slots), 2)]
        is_used = [
            name != "cloud_charge" or bool(short.work.cloud) for name in Charges.model_fields
        ]
        steps = _STEPS * is_used
        scores: dict[Charges, float] = {}

        def score(point: np.ndarray) -> float:
            values = (_START + point * steps).clip(_LEAST_CHARGE, _MOST_CHARGE).round(2) + 0.0
            charges = Charges(**dict(zip(Charges.model_fields, values.tolist(), strict=True)))
            if charges not in scores:
                agent = FirstFinish(short, **charges.model_dump())
                episodes = play(agent, short, seeds, setup=PLAIN.for_agent(agent))
                scores[charges] = score_of(episodes, short)
            advance()
            return scores[charges]

        with progress("Tuning the rule", _SEARCH_TRIALS) as advance:
            minimize(
                score,
                np.zeros(len(steps)),
                method="COBYQA",
                options={"maxfev": _SEARCH_TRIALS, "final_tr_radius": 0.05},
            )
        return min(scores, key=scores.__getitem__)
