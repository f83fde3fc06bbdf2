"""What Gymnasium and its users demand of the single env."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import assert_same, random_actions
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from omora_gym import ENV_IDS, SCENARIOS, InputError, OmoraEnv, Scenario

every_id = pytest.mark.parametrize("env_id", ENV_IDS.values())


@every_id
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_has_no_complaint(env_id):
    check_env(gym.make(env_id).unwrapped, skip_render_check=True)


@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_has_no_complaint_about_any_render_mode():
    check_env(gym.make("OMORA-v0").unwrapped)


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_continues_identically(env_id, clone):
    env = gym.make(env_id, episode_slots=25 if "Large" in env_id else 270, reward="shaped")
    actions = random_actions(env.action_space, env.unwrapped.scenario.episode_slots)
    env.reset(seed=1)
    for action in actions[:5]:
        env.step(action)
    twin = clone(env)
    # One after the other, so that any state they shared would show.
    ours, theirs = ([*map(each.step, actions[5:]), each.reset()] for each in (twin, env))
    assert_same(ours[:3] + ours[-3:], theirs[:3] + theirs[-3:])
    assert ours[-2][3] is True


@every_id
def test_a_seed_replays_and_a_bare_reset_gives_a_new_episode(env_id):
    env = gym.make(env_id)
    action = np.zeros(env.action_space.shape, env.action_space.dtype)

    def three_episodes(seed):
        return [(env.reset(seed=each)[0], env.step(action)) for each in (seed, None, None)]

    first, other = three_episodes(7), three_episodes(8)
    assert_same(three_episodes(np.int64(7)), first)
    assert len({observation.tobytes() for observation, _ in first + other}) == 6


def test_two_envs_that_were_given_no_seed_differ():
    assert not np.array_equal(OmoraEnv().reset()[0], OmoraEnv().reset()[0])


@pytest.mark.parametrize("name", ENV_IDS)
def test_an_id_stands_for_its_named_scenario_and_can_be_rebuilt_from_its_spec(name):
    spec = gym.envs.registration.EnvSpec.from_json(gym.make(ENV_IDS[name]).spec.to_json())
    assert gym.make(spec).unwrapped.scenario == SCENARIOS[name]


def test_fields_change_the_scenario_however_it_was_given():
    expected = Scenario(arrivals="bursty", min_rate_bps=1e6)
    for env_id, options in [
        ("OMORA-Bursty-v0", {}),
        ("omora_gym:OMORA-v0", {"scenario": "bursty"}),
        ("OMORA-v0", {"scenario": Scenario(arrivals="bursty")}),
    ]:
        assert gym.make(env_id, min_rate_bps=1e6, **options).unwrapped.scenario == expected


def test_the_horizon_truncates_and_never_terminates():
    env = gym.make("OMORA-v0")
    for _ in range(2):
        env.reset()
        ends = [env.step(np.zeros(50))[2:4] for _ in range(1000)]
        assert ends == [(False, False)] * 999 + [(False, True)]


def test_info_has_its_keys_with_python_numbers_for_totals():
    env = OmoraEnv()
    env.reset(seed=0)
    _, reward, terminated, truncated, info = env.step(np.zeros(50))
    assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
    totals = {"service_cost": float, "power_w": float, "backlog_bits": float, "migrations": int}
    assert {key: type(info[key]) for key in totals} == totals
    kinds = {"server": "i", "repaired": "b", "outage": "b"}
    for key in ("server", "cpu_hz", "tx_power_w", "rate_bps", "repaired", "outage"):
        assert (info[key].shape, info[key].dtype.kind) == ((10,), kinds.get(key, "f"))


def test_what_a_step_returns_belongs_to_the_caller():
    env, twin = OmoraEnv(), OmoraEnv()
    env.reset(seed=0)[0].fill(9)
    twin.reset(seed=0)
    actions = 2 * random_actions(env.action_space, 300)
    kept = [twin.step(action) for action in actions]
    for action, expected in zip(actions, kept, strict=True):
        result = env.step(action)
        assert_same(result, expected)
        for value in (result[0], *result[4].values()):
            if isinstance(value, np.ndarray):
                value.fill(1)
    assert_same(actions, 2 * random_actions(env.action_space, 300))


def read_only(action):
    action.flags.writeable = False
    return action


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        read_only,
        lambda action: action.astype(np.int8),
        lambda action: action.astype(np.float16),
        lambda action: action.astype(">f4"),
        lambda action: np.repeat(action, 2)[::2],
        lambda action: action * 3,
        lambda action: action.astype(np.float64) * 1e300,
    ],
)
def test_an_action_in_another_form_or_out_of_range_acts_as_the_clipped_one(form):
    env, twin = OmoraEnv(), OmoraEnv()
    assert_same(env.reset(seed=0), twin.reset(seed=0))
    for action in np.round(random_actions(env.action_space, 3)):
        ours, theirs = env.step(form(action.copy())), twin.step(action)
        del ours[4]["repaired"], theirs[4]["repaired"]
        assert_same(ours, theirs)


def holding(value, dtype=np.float32):
    action = np.zeros(50, dtype)
    action[47] = value
    return action


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (holding(np.nan), r"NaN at index 47 \(device 9\)"),
        (holding(np.nan, np.float64), "NaN"),
        (holding(np.inf), "infinity"),
        (holding(-np.inf, np.float64), "infinity"),
        (np.zeros(49, np.float32), r"shape \(49,\), but \(50,\)"),
        (np.zeros((1, 50), np.float32), r"shape \(1, 50\)"),
        (np.zeros((10, 5)), r"shape \(10, 5\)"),
        (0.0, r"shape \(\)"),
        (None, "numbers, not None"),
        (["0"] * 50, "numbers"),
        ([[0], [0, 0]], "numbers"),
        (np.zeros(50, complex), "real numbers"),
    ],
)
def test_a_bad_action_is_named_and_leaves_the_state_untouched(action, cause):
    env, twin = OmoraEnv(episode_slots=2), OmoraEnv(episode_slots=2)
    assert_same(env.reset(seed=0), twin.reset(seed=0))
    for good in random_actions(env.action_space, 2):
        with pytest.raises(InputError, match=cause):
            env.step(action)
        assert_same(env.step(good), twin.step(good))


def test_a_step_before_reset_says_so():
    with pytest.raises(ResetNeeded, match="reset"):
        gym.make("OMORA-v0").step(np.zeros(50, np.float32))


@pytest.mark.parametrize("seed", [-1, 1.5, "0", True])
def test_a_bad_seed_is_named(seed):
    with pytest.raises(InputError, match="seed"):
        OmoraEnv().reset(seed=seed)


@pytest.mark.parametrize(
    ("options", "right"),
    [
        ({"min_rate": 1}, "min_rate_bps"),
        ({"num_device": 1}, "num_devices"),
        ({"rewards": "shaped"}, "reward"),
        ({"scenario": "vehicle"}, "vehicular"),
        ({"mobility": {"speed": 1}}, "speed_m_per_s"),
        ({"fading": "ricean"}, "rician"),
    ],
)
def test_a_misspelt_argument_gets_the_nearest_right_name(options, right):
    with pytest.raises(InputError, match=f"Did you mean '{right}'"):
        gym.make("OMORA-v0", **options)
