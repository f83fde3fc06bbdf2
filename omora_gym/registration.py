"""The Gymnasium ids. Each is one fixed configuration: a change of results gets a new version."""

from typing import Any

import gymnasium as gym

ENV_IDS = {
    "paper": "OMORA-v0",
    "vehicular": "OMORA-Vehicular-v0",
    "handover": "OMORA-Handover-v0",
    "heavy": "OMORA-Heavy-v0",
    "bursty": "OMORA-Bursty-v0",
    "large": "OMORA-Large-v0",
    "crowded": "OMORA-Crowded-v0",
    "congested": "OMORA-Congested-v0",
    "deadline": "OMORA-Deadline-v0",
    "cellular": "OMORA-Cellular-v0",
    "tasks": "OMORA-Tasks-v0",
    "city": "OMORA-City-v0",
}


def register(env_id: str, **spec: Any) -> None:
    """Register an id once. The envs check their own calls, so Gymnasium adds no wrapper."""
    if env_id not in gym.registry:
        gym.register(env_id, order_enforce=False, disable_env_checker=True, **spec)


def register_envs() -> None:
    """Register the named scenarios."""
    for name, env_id in ENV_IDS.items():
        register(
            env_id,
            entry_point="omora_gym.envs.single:OmoraEnv",
            vector_entry_point="omora_gym.envs.vector:OmoraVectorEnv",
            kwargs={"scenario": name},
        )
