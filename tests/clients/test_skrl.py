"""skrl tells which library an env belongs to from its direct base classes."""

import gymnasium as gym
import pytest
from skrl.envs.wrappers.torch import wrap_env

import omora_agents  # noqa: F401  (it registers the guided env)


@pytest.mark.parametrize(("name", "own"), [("OMORA-v0", {}), ("OMORA-Guided-v0", {"V": 1e13})])
def test_skrl_knows_the_single_envs(name, own):
    env = wrap_env(gym.make(name, **own))
    assert env.reset()[0].shape == (1, *env.observation_space.shape)
