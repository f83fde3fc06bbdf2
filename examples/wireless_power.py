"""The server charges the devices by radio for a share of each slot, and they send in the rest.

Run it:    python examples/wireless_power.py
Rank it:   cd examples && omora leaderboard --scenario wireless_power.toml --agents omora \
               wireless_power:Thrifty
"""

from pathlib import Path

import numpy as np

import omora_gym


class WirelessPower(omora_gym.Radio):
    """Here `tx_power_w` is the mean over the slot: a shorter time to send means a higher power."""

    charger_w: float = 3.0
    efficiency: float = 0.5
    capacity_j: float = 2e-4

    def controls(self, scenario):
        return {"charging_share": omora_gym.Control(0, 0.95, default=0.5, shape=())}

    def start(self, stream):
        return {"stored_j": np.zeros(stream.scenario.num_devices)}

    def rates(self, slot, state):
        sending = 1 - slot.controls["charging_share"][:, None]
        snr = slot.own_gain * slot.tx_power_w / sending / slot.scenario.noise_floor_w
        return sending * slot.scenario.bandwidth_hz * np.log2(1 + snr)

    def charged_j(self, slot, state):
        """The energy that each device has stored when this slot's charging ends."""
        sent_j = self.charger_w * slot.controls["charging_share"][:, None] * slot.scenario.slot_s
        received_j = self.efficiency * slot.own_gain * sent_j
        return np.minimum(state["stored_j"] + received_j, self.capacity_j)

    def limit(self, slot, state):
        """Scale the CPU's and the radio's power alike, down to what the stored energy pays for."""
        asked_j = np.maximum(slot.power_w * slot.scenario.slot_s, 1e-30)
        share = np.minimum(self.charged_j(slot, state) / asked_j, 1)
        return slot.cpu_hz * np.cbrt(share), slot.tx_power_w * share

    def cost(self, slot, state):
        """The devices share the cost of the charger's power equally."""
        charger_w = self.charger_w * slot.controls["charging_share"][:, None]
        return np.full(slot.shape, charger_w / slot.scenario.num_devices)

    def update(self, slot, state):
        spent_j = slot.power_w * slot.scenario.slot_s
        state["stored_j"] = np.maximum(self.charged_j(slot, state) - spent_j, 0)

    def columns(self, scenario):
        return {"stored": (0, 1)}

    def observe(self, slot, state):
        return {"stored": state["stored_j"] / self.capacity_j}


class LeastPower(omora_gym.Objective):
    def score(self, figures, scenario):
        return figures["service_cost"]

    def limits(self, scenario):
        return {"delay_slots": scenario.delay_budget_slots}


class Thrifty:
    """Charges for longer when the queues are long, and spends more when more energy is stored."""

    def __init__(self, scenario, usual_share=0.4):
        self.scenario, self.usual_share = scenario, usual_share

    def act(self, observation):
        scenario = self.scenario
        state = omora_gym.decode_observation(observation, scenario)
        waiting_slots = state.queue_bits / scenario.device_arrival_bits
        share = min(self.usual_share * waiting_slots.mean() / scenario.delay_budget_slots, 0.9)

        # Water-filling: the last bit costs the same energy on the CPU as on the radio.
        stored_j = state.parts["stored"] * scenario.radio.capacity_j
        level_w = stored_j * np.minimum(waiting_slots / 5, 1) / scenario.slot_s
        floor_w = scenario.noise_floor_w / state.gain[:, 0]
        tx_power_w = (1 - share) * np.maximum(level_w - floor_w, 0)
        j_per_cycle = level_w * np.log(2) / scenario.bandwidth_hz / scenario.cycles_per_bit
        cpu_hz = np.sqrt(j_per_cycle / (3 * scenario.kappa))
        return omora_gym.encode_action(0, cpu_hz, tx_power_w, scenario, charging_share=share)


if __name__ == "__main__":
    scenario = omora_gym.load_scenario(Path(__file__).with_suffix(".toml"))
    result = omora_gym.evaluate(Thrifty, scenario, range(5))
    print(f"score {result.score:.3f}, delay {result.delay_slots:.1f}, over {result.broken_limits}")
