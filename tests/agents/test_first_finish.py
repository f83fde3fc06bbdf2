"""`first-finish`, and the estimates that it rests on."""

import gymnasium as gym
import numpy as np
import pytest

import omora_agents
import omora_gym
from omora_agents.rules.tasks import first_finish
from omora_agents.rules.tasks.estimates import Estimator
from omora_agents.rules.tasks.first_finish import Charges, FirstFinish
from omora_gym import SCENARIOS, InputError

TASKS, CITY = (SCENARIOS[name].replace(episode_slots=150) for name in ("tasks", "city"))
NO_CHARGES = Charges().model_dump()
# One device, whose every task is 3 Mbit and 0.891 Gcycles, and that sends 1.4 Mbit a slot.
ALONE = TASKS.replace(
    num_devices=1,
    num_servers=2,
    association="strongest",
    arrivals={"kind": "bernoulli", "probability": 1, "low_bits": 3e6, "high_bits": 3e6},
    servers={"kind": "shared_cpu", "cpu_hz": 5e9},
    work={
        "kind": "tasks",
        "power_weight": 1,
        "forward_slots": 1,
        "cloud": {"cpu_hz": 1e10, "delay_slots": 4},
    },
)


class Toll(omora_gym.Part):
    def cost(self, slot, state):
        return 1.0 * (slot.tx_power_w > 0)


def first_estimates(scenario):
    env, estimator = gym.make("OMORA-v0", scenario=scenario), Estimator(scenario)
    observation, _ = env.reset(seed=3)
    return env, estimator(*estimator.new_tasks(observation[None]))


def test_the_estimates_of_a_worked_task():
    _, expected = first_estimates(ALONE)
    # Locally, 5 slots at 1.782 GHz are charged 5 x 1.5 + 2.83, and 4 slots 4 x 1.5 + 4.42.
    assert expected.cpu_slots[0, 0] == 5
    assert expected.power_w[0, 0] == pytest.approx(5 * 1e-28 * 1.782e9**3, rel=1e-4)
    # 3 slots of upload. Then 2 at its own server, 1 + 2 at the other, or 4 + 1 in the cloud.
    assert sorted(expected.delay_slots[0, 1:3]) == [5, 6] and expected.delay_slots[0, 3] == 8
    assert (expected.is_away[0] == (expected.delay_slots[0] == 6)).all()


@pytest.mark.parametrize("destination", range(4))
@pytest.mark.parametrize("radio", [ALONE.radio, "own_band", "shared_band", "cellular"], ids=str)
def test_a_lone_task_on_a_steady_channel_ends_as_estimated(radio, destination):
    scenario = ALONE.replace(
        radio=radio, path_loss="umi", fading="none", mobility="static", bandwidth_hz=2e6
    )
    env, expected = first_estimates(scenario)
    # The later tasks go another way, so that they do not hurry the CPU or share a queue.
    infos = [env.step(np.array([destination]))[4]]
    while not (is_first := infos[-1]["ended_arrival_slot"] == 0).any():
        infos.append(env.step(np.array([0 if destination else 3]))[4])
    assert len(infos) == expected.delay_slots[0, destination]
    cost = expected.delay_slots[0, destination] + expected.power_w[0, destination]
    assert infos[-1]["ended_cost"][is_first] == pytest.approx(cost, rel=1e-4)


def test_on_tasks_it_drops_few_and_finishes_early():
    result = omora_gym.evaluate("first-finish", TASKS, range(8))
    assert result.dropped_share < 0.003 and result.task_delay_slots < 4.75


def test_on_city_its_charges_pay_and_every_kind_of_destination_gets_tasks():
    tuned = omora_gym.evaluate("first-finish", CITY, range(6))
    assert (
        tuned.score < 0.9 * omora_gym.evaluate("first-finish", CITY, range(6), **NO_CHARGES).score
    )
    envs, agent = gym.make_vec("OMORA-City-v0", 6), omora_agents.make("first-finish", "city")
    observations, counts = envs.reset(seed=0)[0], np.zeros(6)
    for _ in range(100):
        observations, *_, info = envs.step(agent.act(observations))
        counts += np.bincount(info["destination"][info["destination"] >= 0], minlength=6)
    assert min(counts[0], counts[1:5].sum(), counts[5]) > 0.1 * counts.sum()


def test_a_row_of_a_batch_gets_the_action_that_it_gets_alone():
    envs, agent = gym.make_vec("OMORA-City-v0", 4), omora_agents.make("first-finish", "city")
    observations, _ = envs.reset(seed=0)
    for _ in range(20):
        actions = agent.act(observations)
        assert (actions == [agent.act(each) for each in observations]).all()
        observations = envs.step(actions)[0]


def test_the_search_finds_better_charges_than_it_starts_from(monkeypatch):
    monkeypatch.setattr(first_finish, "_SEARCH_TRIALS", 16)
    monkeypatch.setattr(first_finish, "_SEARCH_DEVICE_SLOTS", 4000)
    scenario = TASKS.replace(episode_slots=40)
    found = FirstFinish.search_constants(scenario).model_dump()
    start = dict(zip(found, first_finish._START, strict=True))
    better, worse = (
        omora_gym.evaluate("first-finish", scenario, range(4), **each) for each in (found, start)
    )
    assert better.score < worse.score and found["cloud_charge"] == 0


def test_it_refuses_fluid_and_names_a_part_that_it_does_not_know():
    with pytest.raises(InputError, match="for whole tasks"):
        omora_agents.make("first-finish", "paper")
    agent = omora_agents.make("first-finish", TASKS.replace(parts=[Toll()]))
    assert "Toll" in agent.settings["blind_to"][0]


@pytest.mark.parametrize("agent", ["first-finish", "dqn"])
def test_devices_with_no_cpu_send_their_tasks(agent):
    scenario = CITY.replace(max_cpu_hz=0, num_devices=6, episode_slots=30)
    assert omora_gym.evaluate(agent, scenario, range(2)).dropped_share < 0.2
