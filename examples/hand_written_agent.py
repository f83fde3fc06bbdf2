"""An agent written by hand: clear a third of the queue each slot, by radio if the link is good.

Run it:    python examples/hand_written_agent.py
Rank it:   cd examples && omora leaderboard --agents omora hand_written_agent:Threshold
"""

import numpy as np

import omora_gym


class Threshold:
    def __init__(self, scenario: omora_gym.Scenario, tx_power_w: float = 0.05) -> None:
        self.scenario, self.tx_power_w = scenario, tx_power_w

    def act(self, observation: np.ndarray) -> np.ndarray:
        scenario = self.scenario
        state = omora_gym.decode_observation(observation, scenario)
        server = state.mean_gain.argmax(axis=1)  # the env moves devices if a server overflows
        gain = state.gain[np.arange(scenario.num_devices), server]
        snr = gain * self.tx_power_w / scenario.noise_floor_w
        transmit = snr > 0.3
        radio_bps = np.where(transmit, scenario.bandwidth_hz * np.log2(1 + snr), 0)
        local_bps = np.maximum(state.queue_bits / (3 * scenario.slot_s) - radio_bps, 0)
        cpu_hz = local_bps * scenario.device_cycles_per_bit
        return omora_gym.encode_action(server, cpu_hz, transmit * self.tx_power_w, scenario)


if __name__ == "__main__":
    for agent in (Threshold, "omora"):
        result = omora_gym.evaluate(agent, "paper", range(5))
        print(f"{result.agent:10} score {result.score:.3f}, delay {result.delay_slots:.2f}")
