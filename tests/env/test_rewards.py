"""The rewards, against values worked by hand."""

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import assert_same, random_actions
from pytest import approx

from omora_gym import DriftPlusPenaltyReward, InputError, OmoraEnv, ShapedReward

# Two devices get 2e6 bits a slot and serve 1e6, at 0.1 W each. Each queue reads 2e6, then 3e6.
STEADY = {
    "num_devices": 2,
    "arrivals": {"low_bits": 2e6, "high_bits": 2e6},
    "cycles_per_bit": 1000,
    "max_cpu_hz": 1e9,
    "max_tx_power_w": 0,
}
PRICE = 3 * 1e-28 * 1000**3 * 2e6**2


@pytest.mark.parametrize(
    ("reward", "charges"),
    [
        ("cost", [0, 0]),
        (DriftPlusPenaltyReward(V=1e13), [4e12 / 2e13, (9e12 - 4e12) / 2e13]),
        ("drift_plus_penalty", [2e12 / (6e6 / PRICE), 2.5e12 / (6e6 / PRICE)]),
        (ShapedReward(backlog_price=1e-8, change_price=1e-7), [0.02 + 0.2, 0.03 + 0.1]),
        (ShapedReward(backlog_price=0), [0.7 * PRICE * 2e6, 0.7 * PRICE * 1e6]),
        ("shaped", [PRICE * (0.015 * 2e6 + 0.7 * 2e6), PRICE * (0.015 * 3e6 + 0.7 * 1e6)]),
    ],
)
def test_a_reward_has_its_worked_value(reward, charges):
    env = OmoraEnv(reward=reward, **STEADY)
    env.reset(seed=0)
    rewards = [env.step(np.ones(10))[1] for _ in charges]
    assert rewards == approx([-2 * (0.1 + charge) for charge in charges], rel=1e-12)
    assert type(rewards[0]) is float


def test_the_reward_changes_nothing_else():
    plain, shaped = OmoraEnv(), OmoraEnv(reward="shaped")
    assert_same(plain.reset(seed=0), shaped.reset(seed=0))
    for action in random_actions(plain.action_space, 5):
        assert_same(plain.step(action)[::2], shaped.step(action)[::2])


def test_a_function_of_info_is_the_reward():
    env = gym.make("OMORA-v0", reward=lambda info: info["migrations"] - info["outage"].sum())
    env.reset(seed=0)
    _, reward, _, _, info = env.step(random_actions(env.action_space, 1)[0])
    assert type(reward) is float and reward == info["migrations"] > 0


@pytest.mark.parametrize("value", [np.nan, np.inf, None, "1", np.ones(2), 1j, [1, [2]]])
def test_a_reward_function_must_give_one_finite_number(value):
    env = OmoraEnv(reward=lambda info: value)
    env.reset(seed=0)
    with pytest.raises(InputError, match="not one finite number"):
        env.step(np.zeros(50))


def test_a_reward_class_stands_for_its_defaults():
    by_class, by_name = OmoraEnv(reward=ShapedReward), OmoraEnv(reward="shaped")
    assert_same(by_class.reset(seed=0), by_name.reset(seed=0))
    assert_same(by_class.step(np.zeros(50)), by_name.step(np.zeros(50)))


def test_a_subclass_of_a_reward_keeps_its_own_formula():
    class Doubled(ShapedReward):
        def per_device(self, outcome):
            return 2 * super().per_device(outcome)

    doubled, plain = OmoraEnv(reward=Doubled()), OmoraEnv(reward="shaped")
    assert_same(doubled.reset(seed=0), plain.reset(seed=0))
    assert doubled.step(np.zeros(50))[1] == approx(2 * plain.step(np.zeros(50))[1])


def test_a_misspelt_reward_or_a_bad_weight_is_named():
    with pytest.raises(InputError, match="Did you mean 'shaped'"):
        OmoraEnv(reward="shape")
    with pytest.raises(InputError, match="V = 0"):
        DriftPlusPenaltyReward(V=0)
    with pytest.raises(InputError, match="backlog_price = -1"):
        ShapedReward(backlog_price=-1)
