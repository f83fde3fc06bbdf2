"""Plain Stable-Baselines3 training on the raw spaces, and the model's score.

Run it: python examples/train_sb3.py [STEPS [EPISODES]]. `omora train` has the fuller recipe.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

import omora_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 20

# The default reward, minus the cost alone, would teach the agent to do nothing.
envs = VecMonitor(omora_gym.OmoraVecEnv(64, "paper", reward="shaped"))  # logs episode rewards
model = PPO(
    "MlpPolicy",
    envs,
    n_steps=64,
    batch_size=512,
    n_epochs=4,
    gamma=0.98,
    gae_lambda=0.7,
    policy_kwargs={"log_std_init": -1.5},
    seed=10_000,  # which seeds the envs too: training seeds start here
    device="cpu",
    verbose=1,
)
model.learn(steps, log_interval=20)

result = omora_gym.evaluate(model, "paper", range(episodes))
print(f"score {result.score:.3f}, cost {result.service_cost:.3f}, delay {result.delay_slots:.2f}")
