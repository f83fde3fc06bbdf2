"""Policies behind wrappers score as a plain loop over the user's own env does."""

import copy
import json
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from evaluation_helpers import SHORT, Steady, figures, run_omora
from gymnasium import wrappers

import omora_gym
from omora_agents.entry import enter
from omora_gym import InputError, evaluate
from omora_gym.evaluation import AgentError
from omora_gym.evaluation.adapting.setups import read_setup
from omora_gym.evaluation.playing.checkpoints import Checkpoints

SEEDS = [7, 2]


def mixed(observation, size):
    """Numbers in [0, 1] that depend on every entry of the observation, and on its place."""
    values = np.ravel(observation).astype(np.float64)
    weights = np.cos(np.outer(np.arange(1, size + 1), np.arange(1, values.size + 1)))
    return (1 + np.sin(weights @ values)) / 2


def policy_for(space):
    def policy(observation, space=space):
        if isinstance(observation, dict):
            observation = np.concatenate([np.ravel(observation[k]) for k in sorted(observation)])
        if isinstance(space, gym.spaces.Dict):
            return {key: policy(observation, each) for key, each in space.items()}
        shares = mixed(observation, int(np.prod(space.shape))).reshape(space.shape)
        if isinstance(space, gym.spaces.Box):
            return (space.low + shares * (space.high - space.low)).astype(np.float32)
        return (shares * 0.999 * getattr(space, "nvec", getattr(space, "n", 0))).astype(np.int64)

    return policy


def loop_cost(env, policy):
    paid = 0.0
    for seed in SEEDS:
        observation, over = env.reset(seed=seed)[0], False
        while not over:
            observation, reward, _, over, _ = env.step(policy(observation))
            paid -= reward
    return paid / len(SEEDS) / SHORT.episode_slots


def supersuit(name, *arguments):
    return lambda env: getattr(pytest.importorskip("supersuit"), name)(env, *arguments)


WRAPPERS = {
    "RescaleAction": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    "DiscretizeAction": lambda env: wrappers.DiscretizeAction(env, 5, multidiscrete=True),
    "RescaleObservation": lambda env: wrappers.RescaleObservation(
        env, np.float32(0), np.float32(1)
    ),
    "FrameStackObservation": partial(wrappers.FrameStackObservation, stack_size=3),
    "TimeAwareObservation": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 12)),
    "MaxAndSkipObservation": lambda env: wrappers.MaxAndSkipObservation(env, 5),
    "normalize_obs_v0": supersuit("normalize_obs_v0"),
    "frame_skip_v0": supersuit("frame_skip_v0", 3),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapped_policy_costs_what_a_plain_loop_pays(name):
    env = WRAPPERS[name](gym.make("OMORA-v0", scenario=SHORT))
    policy = policy_for(env.action_space)
    result = evaluate(policy, SHORT, SEEDS, wrapper=WRAPPERS[name])
    assert result.service_cost == pytest.approx(loop_cost(env, policy), rel=1e-12)
    assert result.wrapper and result.interface == "gymnasium"


@pytest.mark.parametrize("observation", ["flat", "dict"])
@pytest.mark.parametrize("action", ["continuous", "discrete", "hybrid", "offload"])
def test_each_kind_costs_what_a_plain_loop_pays_and_is_recorded(action, observation, tmp_path):
    kinds = {"action": action, "observation": observation}
    env = gym.make("OMORA-v0", scenario=SHORT, **kinds)
    policy = policy_for(env.action_space)
    evaluate(policy, SHORT, SEEDS, **kinds).save(tmp_path / "r.json")
    result = omora_gym.load_result(tmp_path / "r.json")
    assert result.service_cost == pytest.approx(loop_cost(env, policy), rel=1e-12)
    assert (result.action, result.observation) == (action, observation)
    assert result.scenario_hash == SHORT.digest


@pytest.mark.parametrize("name", ["normalize_obs_v0", "frame_stack_v1", "agent_indicator_v0"])
def test_a_policy_of_one_device_behind_pettingzoo_wrappers_costs_what_its_loop_pays(name):
    wrap = supersuit(name)
    env = wrap(omora_gym.parallel_env(SHORT))
    policy, paid = policy_for(env.action_space("device_0")), 0.0
    for seed in SEEDS:
        seen, _ = env.reset(seed=seed)
        while env.agents:
            seen, rewards, *_ = env.step({agent: policy(row) for agent, row in seen.items()})
            paid -= sum(rewards.values())
    result = evaluate(
        lambda obs: np.array([policy(row) for row in obs]),
        SHORT,
        SEEDS,
        wrapper=wrap,
        interface="pettingzoo",
    )
    assert result.service_cost == pytest.approx(paid / 24, rel=1e-12)


def test_a_wrapper_that_changes_nothing_changes_no_figure_even_of_a_batched_agent():
    scenario = omora_gym.SCENARIOS["deadline"].replace(episode_slots=12)
    bare = evaluate("omora", scenario, SEEDS, V=3e13)
    for interface in ("gymnasium", "vector"):
        wrapped = evaluate(
            "omora", scenario, SEEDS, V=3e13, wrapper=lambda e: e, interface=interface
        )
        assert figures(wrapped) == figures(bare)


class Resets(gym.Wrapper):
    def __init__(self, env, *shifts):
        super().__init__(env)
        self.shifts = shifts

    def reset(self, *, seed=None, options=None):
        return [self.env.reset(seed=seed + shift) for shift in self.shifts][-1]


class Restarts(gym.Wrapper):
    def step(self, action):
        step = self.env.step(action)
        self.env.reset()
        return step


class Stalls(gym.Wrapper):
    def step(self, action):
        return self.observation_space.sample(), 0.0, False, False, {}


class StepsACopy(gym.Wrapper):
    def step(self, action):
        return copy.deepcopy(self.env).step(action)


def lengthened(env):
    env._core.allow_slots(env.scenario.episode_slots + 1)
    return env


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (StepsACopy, "steps an env other than the one that it reset"),
        (lengthened, "changes the scenario"),
        (lambda env: wrappers.TimeLimit(env, 11), "ends the episode after 11 slots"),
        (lambda env: Resets(env, 1), "with seed 8 in place of 7"),
        (lambda env: Resets(env, 0, 0), "more than once"),
        (Restarts, "more than once"),
        (Stalls, "without playing a slot"),
        (lambda env: gym.make("OMORA-Heavy-v0"), "does not reset the env that it is given"),
        (wrappers.NormalizeObservation, "is new, and lacks the statistics"),
        (lambda env: None, "returned a NoneType"),
        (lambda env: 1 / 0, "wrapper failed: on gymnasium, ZeroDivisionError"),
        (3, "A wrapper is a function"),
    ],
)
def test_a_wrapper_that_changes_the_episode_or_fails_is_refused(wrapper, message):
    with pytest.raises(InputError, match=message):
        evaluate(Steady, SHORT, SEEDS, wrapper=wrapper)


def test_gymnasiums_normaliser_keeps_the_statistics_of_training():
    trained = wrappers.NormalizeObservation(gym.make("OMORA-v0", scenario=SHORT))
    policy = policy_for(trained.action_space)
    loop_cost(trained, policy)
    trained.update_running_mean, count = False, trained.obs_rms.count

    def wrap(env):
        env = wrappers.NormalizeObservation(env)
        env.obs_rms = trained.obs_rms
        return env

    cost = evaluate(policy, SHORT, SEEDS, wrapper=wrap).service_cost
    assert cost == pytest.approx(loop_cost(trained, policy), rel=1e-12)
    assert trained.obs_rms.count == count


def test_a_batched_agent_plays_on_the_kinds_that_it_names():
    class Longest:
        batched = True
        kinds = {"action": {"kind": "offload", "V": 1e13}}  # noqa: RUF012

        def act(self, observation):
            return observation.reshape(*observation.shape[:-1], 10, -1)[..., 1:5].argmax(axis=-1)

    env = gym.make("OMORA-v0", scenario=SHORT, **Longest.kinds)
    for given in ({}, {"action": "offload"}):
        result = evaluate(Longest(), SHORT, SEEDS, **given)
        assert result.service_cost == pytest.approx(loop_cost(env, Longest().act), rel=1e-12)
        assert result.kinds["action"] == Longest.kinds["action"]
    with pytest.raises(InputError, match="another kind"):
        evaluate(Longest(), SHORT, SEEDS, action="hybrid")


def test_an_action_that_the_env_refuses_is_the_agents_failure():
    with pytest.raises(AgentError, match="seed 7, slot 0"):
        evaluate(lambda obs: np.full(10, 9), SHORT, SEEDS, action="offload")


def test_a_builders_own_setting_called_action_still_reaches_it():
    class Fixed(Steady):
        def __init__(self, scenario, action=0.0):
            super().__init__(scenario, action)

    result = evaluate(Fixed, SHORT, SEEDS, action=0.5)
    assert figures(result) == figures(evaluate(Steady, SHORT, SEEDS))
    assert (result.settings, result.action) == ({"action": 0.5}, "continuous")


def test_episodes_are_not_resumed_behind_another_wrapper_or_kind():
    setups = [
        read_setup(),
        read_setup("discrete"),
        *(
            read_setup(wrapper=partial(wrappers.FrameStackObservation, stack_size=n))
            for n in (2, 3)
        ),
    ]
    checkpoints = Checkpoints()
    folders = [checkpoints.key(enter(Steady, SHORT, {}, setup=v), SHORT) for v in setups * 2]
    assert all(folders) and len(set(folders)) == len(setups)


def test_the_commands_take_a_wrapper_and_workers_give_the_same_figures(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    omora_gym.save_scenario(SHORT, "short.toml")
    Path("wrapped_rule.py").write_text(
        "import gymnasium as gym\n"
        "def wrap(env): return gym.wrappers.FlattenObservation(env)\n"
        "def rule(x): return (1e3 * abs(x[:10])).astype(int) % 4\n"
    )
    common = ["wrapped_rule:rule", "--scenario", "short.toml", "--wrapper", "wrapped_rule:wrap"]
    common += ["--action", "offload", "--observation", "dict", "--json"]
    code, out, _ = run_omora(capsys, "evaluate", *common, "--seeds", "2:8", "--workers", 2)
    result = json.loads(out)
    assert (code, result["wrapper"], result["action"]) == (0, "wrapped_rule:wrap", "offload")
    costs = {episode["seed"]: episode["service_cost"] for episode in result["episodes"]}
    from wrapped_rule import rule, wrap

    env = wrap(gym.make("OMORA-v0", scenario=SHORT, action="offload", observation="dict"))
    assert (costs[2] + costs[7]) / 2 == pytest.approx(loop_cost(env, rule), rel=1e-12)
    _, out, _ = run_omora(capsys, "render", *common, "--seed", 7, "--every", 12)
    assert json.loads(out)["service_cost"] == pytest.approx(costs[7])
