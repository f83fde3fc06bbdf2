"""A learner for whole tasks that credits each decision with the outcome of its own task.

A slot's reward mixes the costs of all devices' earlier decisions. `info` says which decision each
ended task came from, so a learner can use that task's cost alone. This one keeps a table of the
mean outcome of two choices in each situation: the device's CPU, or a server of its own.

Run it: python examples/task_credit.py [TRAINING_EPISODES [TEST_EPISODES]]
"""

import sys

import gymnasium as gym
import numpy as np

import omora_gym

IMPOSED_WEIGHT = 1.0  # how much a task pays for each slot by which it delays another


class Table:
    def __init__(self, scenario):
        self.scenario = scenario
        self.server = 1 + np.arange(scenario.num_devices) % scenario.num_servers
        # By the task's size in Mbit, the waits at the CPU and the radio, and the choice.
        self.total, self.count = np.zeros((2, 6, 10, 10, 2))

    def situation(self, observation):
        state = omora_gym.decode_observation(observation, self.scenario)
        waits = state.tasks.cpu_wait_slots, state.tasks.radio_wait_slots
        return np.array([state.arrival_bits // 1e6, *waits], int)  # (3, devices)

    def best(self, situation):
        """A choice that was never tried has a mean of 0, so it is tried next."""
        mean = self.total[*situation] / np.maximum(self.count[*situation], 1)
        return mean.argmin(axis=1)

    def act(self, observation):
        return self.best(self.situation(observation)) * self.server  # destination 0 is the CPU


def learn_from_episode(env, table, seed):
    rng, decisions, over = np.random.default_rng(seed), [], False
    observation, _ = env.reset(seed=seed)
    while not over:
        situation = table.situation(observation)
        choice = table.best(situation)
        choice = np.where(rng.random(len(choice)) < 0.05, 1 - choice, choice)  # to explore
        decisions.append(np.vstack([situation, choice]))  # one entry for each slot
        observation, _, _, over, info = env.step(choice * table.server)

        outcome = info["ended_cost"] + IMPOSED_WEIGHT * info["ended_imposed_slots"]
        for device, task in np.argwhere(info["ended_arrival_slot"] >= 0):
            decided_in = info["ended_arrival_slot"][device, task]
            entry = tuple(decisions[decided_in][:, device])
            table.total[entry] += outcome[device, task]
            table.count[entry] += 1


if __name__ == "__main__":
    episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    test_seeds = range(int(sys.argv[2]) if len(sys.argv) > 2 else 10)
    env, table = gym.make("OMORA-Tasks-v0"), Table(omora_gym.SCENARIOS["tasks"])
    for seed in range(10_000, 10_000 + episodes):  # training seeds start at 10,000
        learn_from_episode(env, table, seed)
    for agent in (table, "first-finish"):
        result = omora_gym.evaluate(agent, "tasks", test_seeds)
        print(f"{result.agent}: score {result.score:.2f}, dropped {result.dropped_share:.2%}")
