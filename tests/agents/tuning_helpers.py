"""A user's agents, parts and objectives for the tests of tuning. Workers import this module too."""

import numpy as np

import omora_gym

SHORT = omora_gym.Scenario(episode_slots=40, num_devices=4)
SEEDS = range(1000, 1010)
SPEED = {"share": 1.0}  # read by `Throttle`, and not covered by any hash of its source


class Patient:
    """Computes a V-th of its queue in each slot, so its delay is close to V slots."""

    batched = True

    def __init__(self, scenario, V=1.5):
        self.scenario, self.V = scenario, V

    def act(self, observation):
        scenario = self.scenario
        state = omora_gym.decode_observation(observation, scenario)
        cpu_hz = state.queue_bits * scenario.cycles_per_bit / self.V
        return omora_gym.encode_action(state.previous_server, cpu_hz, 0 * cpu_hz, scenario)


class Deaf(Patient):
    """Has a parameter V that it ignores."""

    def __init__(self, scenario, V=1.5):
        super().__init__(scenario)


class Nearest:
    """Sends to its best server, through the offload action."""

    batched = True

    def __init__(self, scenario):
        self.scenario = scenario

    def act(self, observation):
        return omora_gym.decode_observation(observation, self.scenario).gain.argmax(axis=-1) + 1


class Throttle(omora_gym.Part):
    def limit(self, slot, state):
        return slot.cpu_hz * SPEED["share"], slot.tx_power_w


class Dial(omora_gym.Part):
    """Adds a control for each device and one for the network, and charges for leaving them."""

    def controls(self, scenario):
        return {
            "own": omora_gym.Control(0, 10, default=3),
            "common": omora_gym.Control(-1, 1, default=0.2, shape=2),
        }

    def cost(self, slot, state):
        common = np.abs(slot.controls["common"] - 0.2).sum(axis=1, keepdims=True)
        return np.abs(slot.controls["own"] - 3) + common


class CostAndDelay(omora_gym.Objective):
    def score(self, figures, scenario):
        return figures["service_cost"] + 0.035 * figures["delay_slots"]


class DelayWithinCost(omora_gym.Objective):
    most: float = 0.26

    def score(self, figures, scenario):
        return figures["delay_slots"] - 10

    def limits(self, scenario):
        return {"service_cost": self.most}
