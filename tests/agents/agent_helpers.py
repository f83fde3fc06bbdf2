"""Small random networks and states for the agents' tests."""

import gymnasium as gym
import numpy as np

import omora_gym
import oracle


def random_scenario(rng, **fields):
    devices, servers = int(rng.integers(1, 6)), int(rng.integers(1, 5))
    capacity = rng.multinomial(devices + rng.integers(0, 3), np.ones(servers) / servers)
    defaults = {
        "num_devices": devices,
        "num_servers": servers,
        "server_capacity": capacity.tolist(),
        "area_m": (rng.uniform(20, 90),) * 2,
        "cycles_per_bit": rng.uniform(400, 1500, devices).tolist(),
        "min_rate_bps": rng.choice([0, 5e5, 2e6, 4e6]),
        "max_cpu_hz": rng.choice([0, 1e9, 2.15e9, 2.15e9]),
        "max_tx_power_w": rng.choice([0, 0.05, 1, 1]),
        "amplifier_coefficient": rng.uniform(1, 3),
        "circuit_power_w": rng.choice([0, 0.01]),
        "migration_cost": rng.choice([0, 0.1, 3]),
        "slot_s": rng.choice([0.5, 1, 2]),
        "bandwidth_hz": rng.choice([5e5, 1e6]),
    }
    return omora_gym.Scenario(**defaults | fields)


def visit(scenario, agent, seed, slots):
    """Yields each slot's observation, its state, and the `info` of the agent's action on it."""
    env = gym.make("OMORA-v0", scenario=scenario)
    observation, _ = env.reset(seed=seed)
    for _ in range(slots):
        following, *_, info = env.step(agent.act(observation))
        yield observation, omora_gym.decode_observation(observation, scenario), info
        observation = following


def applied(scenario, state, action):
    """The servers, frequencies and powers that the env would apply for a feasible action."""
    cpu_hz, tx_power_w, scores = oracle.read_action(scenario, action)
    server = np.argmax(scores, axis=1)
    repaired = [
        oracle.repair(scenario, u, m, state.gain[u], cpu_hz[u], tx_power_w[u])
        for u, m in enumerate(server)
    ]
    return server, [each[0] for each in repaired], [each[1] for each in repaired]
