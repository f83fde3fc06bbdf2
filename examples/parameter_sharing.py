"""One PPO policy shared by all devices, with each device as an env of its own.

Run it: python examples/parameter_sharing.py [STEPS [EPISODES]]
"""

import sys

from stable_baselines3 import PPO

import omora_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 20

env = omora_gym.OmoraDeviceVecEnv(1, "paper", reward="shaped", episode_slots=200)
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
