"""A fluid's deadline, where it is long or differs between devices."""

import numpy as np
import pytest

from omora_gym import Scenario, encode_action
from omora_gym.slot.simulator import Simulator


def test_a_device_that_serves_nothing_drops_what_arrived_its_own_deadline_ago():
    deadlines = [1, 2, 5, 40, 75]
    scenario = Scenario(num_devices=5, deadline_slots=deadlines, min_rate_bps=0, arrivals="bursty")
    simulator, idle = Simulator(scenario, 2), np.tile(encode_action(0, 0, 0, scenario), (2, 1))
    simulator.reset([0, 1])
    arrived, dropped = [], []
    for t in range(200):
        if t == 37:  # the envs' rings need not turn together
            simulator.restart(0, 2)
            simulator.observe()
        slot = simulator.step(idle)
        arrived.append(slot.arrived_bits.copy())
        dropped.append(slot.dropped_bits.copy())
    for env, first in enumerate([37, 0]):
        for u, deadline in enumerate(deadlines):
            came, left = (np.array(each)[first:, env, u] for each in (arrived, dropped))
            assert left == pytest.approx([0] * deadline + came[:-deadline].tolist(), abs=1e-3)
