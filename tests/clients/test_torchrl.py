"""TorchRL's checker passes for each kind. Run with `make test-clients`."""

import pytest
from torchrl.envs import GymEnv, PettingZooWrapper, check_env_specs

import omora_gym

pytestmark = [
    pytest.mark.parametrize("action", ["continuous", "discrete", "hybrid", "offload"]),
    pytest.mark.parametrize("observation", ["flat", "dict"]),
    pytest.mark.parametrize("categorical", [True, False]),
]


def test_the_single_env(action, observation, categorical):
    kinds = {"action": action, "observation": observation}
    check_env_specs(GymEnv("OMORA-Deadline-v0", categorical_action_encoding=categorical, **kinds))


def test_the_pettingzoo_env(action, observation, categorical):
    game = omora_gym.parallel_env("crowded", action=action, observation=observation)
    groups = {"agents": game.possible_agents}
    check_env_specs(PettingZooWrapper(game, group_map=groups, categorical_actions=categorical))
