"""One PPO policy shared by all devices, trained on the PettingZoo env.

Run it: python examples/parameter_sharing.py [STEPS [EPISODES]]
"""

import sys

import numpy as np
from stable_baselines3 import PPO

import omora_gym
from omora_gym.envs.sb3 import SharedVecEnv, mark_time_limit


class AgentsAsEnvs(SharedVecEnv):
    """Shows each agent of a parallel env to Stable-Baselines3 as an env of its own."""

    def __init__(self, env):
        self.env, self.agents = env, env.possible_agents
        first = self.agents[0]
        super().__init__(len(self.agents), env.observation_space(first), env.action_space(first))

    def stack(self, by_agent):
        return np.array([by_agent[agent] for agent in self.agents], np.float32)

    def reset(self):
        observations, _ = self.env.reset(seed=self._seeds[0])
        self._reset_seeds()
        return self.stack(observations)

    def step_wait(self):
        actions = dict(zip(self.agents, self._actions, strict=True))
        observations, rewards, _, truncations, infos = self.env.step(actions)
        observations, infos = self.stack(observations), [infos[agent] for agent in self.agents]
        over = truncations[self.agents[0]]
        if over:
            mark_time_limit(infos, observations)
            observations = self.reset()
        return observations, self.stack(rewards), np.full(self.num_envs, over), infos

    def close(self):
        self.env.close()


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 20

env = AgentsAsEnvs(omora_gym.parallel_env(reward="shaped", episode_slots=200))
model = PPO(
    "MlpPolicy",
    env,
    n_steps=400,
    batch_size=500,
    n_epochs=4,
    gamma=0.98,
    gae_lambda=0.7,
    policy_kwargs={"log_std_init": -1.5},
    seed=10_000,
    device="cpu",
)
model.learn(steps)

# A model trained on one device's row is applied to every row.
result = omora_gym.evaluate(model, "paper", range(episodes))
print(f"score {result.score:.3f}, cost {result.service_cost:.3f}, delay {result.delay_slots:.2f}")
