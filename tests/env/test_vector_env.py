"""The native vector env against Gymnasium's `SyncVectorEnv` of single envs."""

import copy
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import assert_same, random_actions
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics

from omora_gym import ENV_IDS, InputError, OmoraVectorEnv, load_scenario
from omora_gym.slot.simulator import check_batch

every_mode = pytest.mark.parametrize("mode", AutoresetMode)


def pair(mode, env_id="OMORA-v0", count=3, **options):
    native = gym.make_vec(env_id, count, autoreset_mode=mode, **options)
    assert type(native) is OmoraVectorEnv
    return native, SyncVectorEnv([lambda: gym.make(env_id, **options)] * count, autoreset_mode=mode)


def reset_both(envs, seed=None, mask=None):
    options = None if mask is None else {"reset_mask": np.array(mask)}
    assert_same(*(env.reset(seed=seed, options=copy.deepcopy(options)) for env in envs))


def step_both(envs, steps):
    """Returns how many episodes ended."""
    ends = 0
    for actions in random_actions(envs[0].action_space, steps):
        ours, theirs = (env.step(actions) for env in envs)
        assert_same(ours, theirs)
        ends += ours[3].sum()
        if ours[3].any() and envs[0].metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            reset_both(envs, mask=ours[3])
    return ends


@every_mode
@pytest.mark.parametrize("env_id", ENV_IDS.values())
def test_sub_env_i_is_the_single_env_on_seed_plus_i_across_episode_ends(env_id, mode):
    envs = pair(mode, env_id, episode_slots=4)
    for name in ("observation_space", "action_space"):
        assert getattr(envs[0], name) == getattr(envs[1], name)
        assert getattr(envs[0], f"single_{name}") == getattr(envs[1], f"single_{name}")
    reset_both(envs, seed=5)
    assert step_both(envs, 10) == 6
    reset_both(envs)
    step_both(envs, 2)


@every_mode
@pytest.mark.parametrize(
    "reward", ["shaped", "drift_plus_penalty", lambda info: info["server"][0] / 2]
)
def test_envs_that_a_mask_has_put_out_of_step_still_match(mode, reward):
    # So large a network draws its world a few slots at a time, and each env at other steps.
    envs = pair(mode, "OMORA-Large-v0", episode_slots=13, reward=reward)
    reset_both(envs, seed=[3, 1, 4])
    step_both(envs, 3)
    reset_both(envs, mask=[False, True, False])
    step_both(envs, 1)
    reset_both(envs, seed=20, mask=[False, False, True])
    assert step_both(envs, 15) == 3
    reset_both(envs, seed=[None, 9, None], mask=[True, True, True])
    step_both(envs, 2)


def test_a_masked_reset_takes_the_place_of_a_pending_autoreset():
    envs = pair(AutoresetMode.NEXT_STEP, episode_slots=2)
    reset_both(envs, seed=0)
    assert step_both(envs, 2) == 3
    reset_both(envs, mask=[True, False, False])
    step_both(envs, 5)


@every_mode
@pytest.mark.parametrize("options", [{"episode_slots": 1}, {"max_episode_steps": 2}])
def test_the_shortest_episodes_and_a_step_limit_match(mode, options):
    envs = pair(mode, count=1, **options)
    reset_both(envs, seed=0)
    assert step_both(envs, 6) >= 2


@every_mode
def test_a_reward_function_sees_only_slots_that_were_played(mode):
    seen = []
    env = OmoraVectorEnv(
        2, reward=lambda info: seen.append(info) or 1, episode_slots=2, autoreset_mode=mode
    )
    env.reset(seed=0)
    steps = 2 if mode is AutoresetMode.DISABLED else 5
    assert sum(env.step(np.zeros((2, 50)))[1].sum() for _ in range(steps)) == len(seen)


def test_each_instance_has_its_own_autoreset_mode():
    same, default = OmoraVectorEnv(autoreset_mode="SameStep"), gym.make_vec("OMORA-v0", 2)
    assert same.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert default.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


def test_gymnasiums_wrappers_count_each_episodes_return():
    env = DictInfoToList(RecordEpisodeStatistics(gym.make_vec("OMORA-v0", 2, episode_slots=3)))
    env.reset(seed=0)
    steps = [env.step(actions) for actions in random_actions(env.action_space, 7)]
    returns = [info["episode"]["r"] for info in steps[-1][4]]
    assert returns == pytest.approx(sum(step[1] for step in steps[4:]))


def test_a_copy_of_a_vector_env_continues_identically():
    env = gym.make_vec("OMORA-Bursty-v0", 2, episode_slots=3)
    env.reset(seed=0)
    env.step(np.zeros((2, 50)))
    assert step_both((copy.deepcopy(env), env), 7) == 4


def test_a_bad_action_in_one_env_is_named_and_moves_no_env():
    envs = pair(AutoresetMode.NEXT_STEP)
    reset_both(envs, seed=0)
    actions = np.zeros((3, 50), np.float32)
    actions[2, 6] = np.nan
    with pytest.raises(InputError, match=r"env 2 holds NaN at index 6 \(device 1\)"):
        envs[0].step(actions)
    with pytest.raises(InputError, match=r"\(3, 50\)"):
        envs[0].step(actions[0])
    step_both(envs, 2)


def test_a_step_that_needs_a_reset_says_so():
    env = OmoraVectorEnv(2, autoreset_mode=AutoresetMode.DISABLED, episode_slots=1)
    with pytest.raises(ResetNeeded):
        env.step(np.zeros((2, 50)))
    with pytest.raises(ResetNeeded):
        env.reset(options={"reset_mask": np.array([True, False])})
    env.reset(seed=0)
    env.step(np.zeros((2, 50)))
    with pytest.raises(ResetNeeded, match="reset_mask"):
        env.step(np.zeros((2, 50)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seed": [1, 2, 3]}, "3 seeds for 2 envs"),
        ({"seed": -1}, "seed"),
        ({"seed": [0, 0.5]}, "seed"),
        ({"options": {"reset_mask": np.array([1, 0])}}, "reset_mask"),
        ({"options": {"reset_mask": np.array([True])}}, "reset_mask"),
    ],
)
def test_bad_seeds_or_a_bad_mask_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        OmoraVectorEnv(2).reset(**options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"num_envs": 0}, "num_envs"),
        ({"num_envs": 2.5}, "num_envs"),
        ({"autoreset_mode": "SameStp"}, "Did you mean 'SameStep'"),
        ({"max_episode_steps": 0}, "max_episode_steps"),
        ({"num_envs": 10**9}, "past the limit"),
        ({"num_envs": 30_000, "scenario": "large"}, "past the limit"),
        (
            {"num_envs": 30_000, "num_devices": 64, "server_capacity": 64},
            "past the limit of 4 GiB. Use at most 8,176 envs",
        ),
        ({"num_devices": 10**6, "num_servers": 10**6}, "past the limit"),
        ({"num_devices": 10**30}, "past the limit"),
    ],
)
def test_a_bad_or_oversized_batch_is_refused_before_memory_is_taken(options, cause):
    OmoraVectorEnv(1, "large")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            OmoraVectorEnv(**options)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("num_envs", "name", "fields"),
    [
        (32_768, "paper", {}),
        (1_000, "large", {}),
        (16, "large", {"num_devices": 1000, "num_servers": 300}),
    ],
)
def test_batches_of_real_use_are_within_the_limits(num_envs, name, fields):
    assert check_batch(load_scenario(name).replace(**fields), num_envs) == num_envs
