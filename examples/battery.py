"""A battery that harvests energy, and limits what its device may spend.

Try it: omora leaderboard --scenario examples/battery.toml
"""

import numpy as np

import omora_gym


class Battery(omora_gym.Part):
    capacity_j: float = 1.0
    mean_harvest_w: float = 0.1

    def start(self, stream):
        """Each episode begins half charged."""
        return {"charge_j": np.full(stream.scenario.num_devices, self.capacity_j / 2)}

    def draw(self, stream, slots):
        """The harvest in joules, which later methods find in state["drawn"]."""
        most_j = 2 * self.mean_harvest_w * stream.scenario.slot_s
        return stream.rng.uniform(0, most_j, (slots, stream.scenario.num_devices))

    def limit(self, slot, state):
        """Scale the CPU's and the radio's power alike, down to what the charge pays for."""
        circuit_w = slot.scenario.circuit_power_w
        spare_w = np.maximum(state["charge_j"] / slot.scenario.slot_s - circuit_w, 0)
        share = np.minimum(spare_w / np.maximum(slot.power_w - circuit_w, 1e-30), 1)
        return slot.cpu_hz * np.cbrt(share), slot.tx_power_w * share

    def update(self, slot, state):
        left_j = np.maximum(state["charge_j"] - slot.power_w * slot.scenario.slot_s, 0)
        state["charge_j"] = np.minimum(left_j + state["drawn"], self.capacity_j)

    def report(self, slot, state):
        """This goes into info, and its mean into the result."""
        return {"charge_j": state["charge_j"]}

    def columns(self, scenario):
        return {"charge": (0, 1)}

    def observe(self, slot, state):
        return {"charge": state["charge_j"] / self.capacity_j}
