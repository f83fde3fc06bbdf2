"""The Gymnasium ids. Each is one fixed configuration: a change of results gets a new version."""

import gymnasium as gym

ENV_IDS = {
    "paper": "OMORA-v0",
    "vehicular": "OMORA-Vehicular-v0",
    "handover": "OMORA-Handover-v0",
    "heavy": "OMORA-Heavy-v0",
    "bursty": "OMORA-Bursty-v0",
    "large": "OMORA-Large-v0",
}


def register_envs() -> None:
    """Register every id. The env checks its own calls, so Gymnasium adds no wrapper."""
    for name, env_id in ENV_IDS.items():
        if env_id not in gym.registry:
            gym.register(
                env_id,
                entry_point="omora_gym.envs.single:OmoraEnv",
                vector_entry_point="omora_gym.envs.vector:OmoraVectorEnv",
                kwargs={"scenario": name},
                order_enforce=False,
                disable_env_checker=True,
            )
