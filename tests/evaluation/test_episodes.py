"""Each episode's figures, against a hand computation from the env's `info`."""

import pickle
from dataclasses import asdict, replace

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx

from omora_gym import Scenario
from omora_gym.evaluation.playing.episodes import AgentError, play, score_of

# Repairs, outages, migrations, backlogs and every kind of power all occur.
SCENARIO = Scenario(
    num_devices=4,
    server_capacity=2,
    cycles_per_bit=(600, 800, 1000, 3000),
    slot_s=0.5,
    min_rate_bps=1.2e6,
    circuit_power_w=0.02,
    amplifier_coefficient=1.5,
    migration_cost=2,
    episode_slots=40,
)


class Erratic:
    """A fixed function of the observation, which fills the action box."""

    def __init__(self, batched=False):
        self.batched = batched

    def act(self, observation):
        rows = observation.reshape(*observation.shape[:-1], 4, 14)
        return ((97 * rows[..., 1:6]) % 2 - 1).reshape(*observation.shape[:-1], 20)


def by_hand(seed):
    env, infos = gym.make("OMORA-v0", scenario=SCENARIO), []
    observation, _ = env.reset(seed=seed)
    for _ in range(40):
        observation, *_, info = env.step(Erratic().act(observation))
        infos.append(info)
    over = {key: np.array([info[key] for info in infos]) for key in infos[0]}
    price = 3 * 1e-28 * (np.array([600, 800, 1000, 3000]) / 0.5) ** 3 * 1.225e6**2
    return {
        "seed": seed,
        "service_cost": over["service_cost"].mean(),
        "cpu_cost": (1e-28 * over["cpu_hz"] ** 3).sum() / 40,
        "radio_cost": (1.5 * over["tx_power_w"] + 0.02).sum() / 40,
        "migration_cost": 0.1 * 2 * over["migrations"].mean(),
        "migrations": over["migrations"].mean(),
        "leftover_cost": price @ over["queue_bits"][-1] / 40,
        "delay_slots": over["backlog_bits"].mean() / 4 / 1.225e6,
        "worst_delay_slots": over["queue_bits"].mean(axis=0).max() / 1.225e6,
        "repaired_share": over["repaired"].mean(),
        "outage_share": over["outage"].mean(),
    }


@pytest.mark.parametrize("batched", [False, True])
def test_each_figure_equals_a_hand_computation_from_info(batched):
    for seed, episode in zip([7, 2], play(Erratic(batched), SCENARIO, [7, 2]), strict=True):
        expected = by_hand(seed)
        assert min(expected.values()) > 0 and episode.decision_s > 0
        assert {name: asdict(episode)[name] for name in expected} == approx(expected, rel=1e-10)


def test_the_delay_penalty_applies_to_the_mean_over_episodes():
    figures = [by_hand(seed) for seed in range(3)]
    cost, leftover, delay = (
        np.array([each[name] for each in figures])
        for name in ("service_cost", "leftover_cost", "delay_slots")
    )
    budget = (delay.min() + delay.mean()) / 2  # one episode is within it, and the mean is not
    scenario = SCENARIO.replace(delay_budget_slots=budget)
    reference = sum(1e-28 * (1.225e6 * gamma / 0.5) ** 3 for gamma in (600, 800, 1000, 3000))
    expected = cost.mean() + leftover.mean() + reference * (delay.mean() / budget - 1)
    assert score_of(play(Erratic(), scenario, range(3)), scenario) == approx(expected, rel=1e-10)


def test_doing_nothing_costs_nothing_and_scores_far_worse_than_keeping_up():
    class Steady:
        def __init__(self, cpu):
            self.action = np.tile([cpu, -1, 0, 0, 0], 10)

        def act(self, observation):
            return self.action

    scenario = Scenario(min_rate_bps=0, episode_slots=100, arrivals={"low_bits": 1.5e6})
    idle = play(Steady(-1), scenario, [0])
    steady = play(Steady(2 * 1.5e6 * 737.5 / 2.15e9 - 1), scenario, [0])
    reference = 10 * 1e-28 * (1.5e6 * 737.5) ** 3
    assert (idle[0].service_cost, idle[0].delay_slots) == (0, approx(50.5))
    assert score_of(idle, scenario) == approx(reference * (3 + 50.5 / 3 - 1))
    assert score_of(steady, scenario) == approx(reference * (1 + 3 / 100), rel=1e-5)


def test_an_episode_does_not_depend_on_those_played_with_it():
    short = SCENARIO.replace(episode_slots=3)
    together = play(Erratic(batched=True), short, range(260))
    assert [episode.seed for episode in together] == list(range(260))
    for seed in (0, 255, 259):
        (alone,) = play(Erratic(), short, [seed])
        assert replace(together[seed], decision_s=0) == replace(alone, decision_s=0)


def test_an_agent_is_reset_for_each_episode_and_its_fallbacks_are_counted():
    class Counting(Erratic):
        fallbacks = 5

        def reset(self):
            calls.append("reset")

        def act(self, observation):
            calls.append(observation.shape)
            self.fallbacks += 1
            return super().act(observation)

    calls = []
    episodes = play(Counting(), SCENARIO.replace(episode_slots=2), [0, 1])
    assert calls == ["reset", (56,), (56,)] * 2
    assert [episode.fallbacks for episode in episodes] == [2, 2]


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda action: action * np.nan, "NaN"),
        (lambda action: action[..., 1:], "shape"),
        (lambda action: None, "None"),
        (lambda action: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_failing_agent_is_reported_with_its_seed_slot_and_cause(batched, spoil, cause):
    env = gym.make("OMORA-v0", scenario=SCENARIO)
    first, _ = env.reset(seed=6)
    trigger = env.step(Erratic().act(first))[0]

    class Failing(Erratic):
        def act(self, observation):
            action = super().act(observation)
            return spoil(action) if (observation == trigger).all(axis=-1).any() else action

    with pytest.raises(AgentError, match=f"seed 6, slot 1: .*{cause}") as caught:
        play(Failing(batched), SCENARIO, [5, 6, 7])
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
