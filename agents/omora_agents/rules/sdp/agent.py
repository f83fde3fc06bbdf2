"""The paper's algorithm in full, with the association solved as an SDP and rounded."""

import numpy as np

from omora_agents.rules.omora import Omora
from omora_agents.rules.sdp.association import SdpAssociation
from omora_agents.tuning.search import Knob
from omora_gym.scenario.files import ScenarioLike, load_scenario


class OmoraSdp(Omora):
    """`Omora`'s alternation, with SCS and Algorithm 2 in place of the assignment solver."""

    name = "omora-sdp"
    batched = False  # a batch gains nothing, and would keep its episodes from other workers

    def __init__(self, scenario: ScenarioLike, V: float | None = None) -> None:
        scenario = load_scenario(scenario)
        self.association = SdpAssociation(scenario.capacities, scenario.num_devices)
        super().__init__(scenario, V)

    def knob(self) -> Knob:
        """`omora`'s V: both reach the same optimum, and a search through SCS would take hours."""
        return Omora(self.scenario).knob()

    @property
    def fallbacks(self) -> int:
        """How many times SCS has failed so far."""
        return self.association.fallbacks

    def decide(self, rows: np.ndarray, action: np.ndarray) -> None:
        for observed, chosen in zip(rows, action, strict=True):
            chosen.flat = self.alternate(observed, self.association.solve)
