"""The figures of a result, against the same worked out from every slot."""

import numpy as np
import polars as pl
import pytest
from evaluation_helpers import SHORT, Steady

import omora_agents
import omora_gym
from omora_gym import InputError, compare, evaluate, load_result
from omora_gym.evaluation.playing.episodes import play
from omora_gym.evaluation.results import delays
from omora_gym.evaluation.results import result as result_module
from omora_gym.evaluation.results.summary import delay_distribution


class Rent(omora_gym.Part):
    """Charges each device its number."""

    def cost(self, slot, state):
        return np.ones(slot.shape) * np.arange(slot.shape[1])

    def report(self, slot, state):
        return {
            "number": np.ones(slot.shape) * np.arange(slot.shape[1]),
            "one": slot.cost[:, 0] * 0,
        }


def delays_by_slot(agent, scenario, seeds):
    """(slots, episodes, devices)"""
    backlogs = []
    play(agent, scenario, seeds, lambda _, slot: backlogs.append(slot.backlog_bits))
    return np.array(backlogs) / scenario.device_arrival_bits


@pytest.mark.parametrize("name", ["paper", "bursty"])
def test_the_tails_and_the_fairness_are_those_of_all_device_slots(name):
    scenario = omora_gym.SCENARIOS[name].replace(episode_slots=300, load_factor=[1, 0.5] * 5)
    agent = omora_agents.make("omora", scenario, V=3e13)
    result, seen = evaluate(agent, scenario, range(5)), delays_by_slot(agent, scenario, range(5))
    assert result.delay_p95_slots == pytest.approx(np.percentile(seen, 95), rel=3e-3)
    assert result.delay_p99_slots == pytest.approx(np.percentile(seen, 99), rel=5e-3)
    means = seen.mean(axis=0)
    jain = means.sum(axis=1) ** 2 / (10 * (means**2).sum(axis=1))
    assert result.fairness == pytest.approx(jain.mean()) and result.fairness < 0.99
    for figure in ("delay_p95_slots", "delay_p99_slots", "fairness"):
        low, high = result.intervals[figure]
        assert low < result.value(figure) < high
    delay_slots, share = delay_distribution(result.episodes)
    assert share[::20] == pytest.approx([(seen < edge).mean() for edge in delay_slots[::20]])


def test_every_delay_lies_in_its_bin_which_is_under_two_percent_wide():
    values = np.append(2.0 ** np.random.default_rng(0).uniform(-6, 40, 2000), [2.0**-6, 1, 2])
    low, high = delays.bin_edges(np.array([delays.fluid_bin(value) for value in values]), False)
    assert ((low <= values) & (values < high) & (high < 1.016 * low)).all()
    assert [delays.fluid_bin(value) for value in (0, 1e300)] == [0, delays.FLUID_BINS - 1]


def test_the_parts_of_the_cost_add_up_with_drops_and_a_users_cost():
    scenario = omora_gym.SCENARIOS["deadline"].replace(episode_slots=60, parts=[Rent])
    result = evaluate(Steady, scenario, range(2), share=0.2)
    assert sum(result.cost_parts.values()) == pytest.approx(result.service_cost, rel=1e-12)
    assert result.cost_parts["extra_cost"] == pytest.approx(sum(range(20)))
    assert result.cost_parts["drop_cost"] > 0
    assert result.dropped_share == result.figures["dropped_share"] > 0


def test_a_figure_of_each_device_also_gives_the_worst_device():
    figures = evaluate(Steady, SHORT.replace(parts=[Rent]), range(2)).figures
    assert (figures["number"], figures["worst_number"]) == (4.5, 9)
    assert "one" in figures and "worst_one" not in figures


def test_two_results_are_compared_in_pairs_from_memory_and_from_files(tmp_path, monkeypatch):
    slow, fast = (evaluate(Steady, SHORT, range(8), share=share) for share in (0.3, 0.6))
    found = compare(fast, slow)
    assert found.absolute == fast.score - slow.score
    assert found.relative == pytest.approx(fast.score / slow.score - 1)
    tail = compare(fast, slow, "delay_p99_slots")
    assert tail.interval[0] < fast.delay_p99_slots - slow.delay_p99_slots < tail.interval[1] < 0
    slow.save(tmp_path / "slow.json")
    monkeypatch.setattr(result_module, "_PLAYED", {})
    assert compare(fast, tmp_path / "slow.json") == found


def test_results_that_are_not_pairs_are_refused(tmp_path, monkeypatch):
    ours = evaluate(Steady, SHORT, range(2))
    with pytest.raises(InputError, match="same seeds"):
        compare(ours, evaluate(Steady, SHORT, range(3)))
    with pytest.raises(InputError, match="different scenarios"):
        compare(ours, evaluate(Steady, SHORT.replace(migration_cost=1), range(2)))
    with pytest.raises(InputError, match="'fairness'"):
        compare(ours, ours, "fairnes")
    scenario = SHORT.replace(parts=[Rent])
    evaluate(Steady, scenario, range(2)).save(tmp_path / "own.json")
    monkeypatch.setattr(result_module, "_PLAYED", {})
    stored = load_result(tmp_path / "own.json")
    with pytest.raises(InputError, match="Give that scenario"):
        compare(stored, stored)
    assert compare(stored, stored, scenario=scenario).interval == (0, 0)


def play_tasks(scenario, seed, destinations):
    """The delays of the finished tasks by device, the drops and the energy, from the env's info."""
    env, finished, dropped, energy_j = omora_gym.OmoraEnv(scenario), {}, 0, 0.0
    env.reset(seed=seed)
    for _ in range(scenario.episode_slots):
        info = env.step(destinations)[4]
        for device, place in np.argwhere((info["ended_delay_slots"] > 0) & ~info["ended_dropped"]):
            finished.setdefault(device, []).append(info["ended_delay_slots"][device, place])
        dropped += info["dropped_tasks"].sum()
        energy_j += info["power_w"] * scenario.slot_s
    return finished, dropped, energy_j


def test_the_figures_of_tasks_pool_the_tasks_of_all_episodes(tmp_path):
    scenario = omora_gym.SCENARIOS["city"].replace(episode_slots=80)
    destinations = np.arange(24) % 2 * 5  # the device or the cloud
    result = evaluate(lambda observation: destinations, scenario, range(4), log=tmp_path / "l.csv")
    played = [play_tasks(scenario, seed, destinations) for seed in range(4)]
    all_delays = [delay for finished, _, _ in played for own in finished.values() for delay in own]
    dropped, energy_j = (sum(each[column] for each in played) for column in (1, 2))
    assert result.task_delay_slots == result.delay_slots == pytest.approx(np.mean(all_delays))
    assert [result.delay_p95_slots, result.delay_p99_slots] == list(
        np.percentile(all_delays, [95, 99], method="inverted_cdf")
    )
    ended = dropped + len(all_delays)
    assert result.dropped_share == result.figures["dropped_share"] == pytest.approx(dropped / ended)
    assert result.energy_per_task_j == pytest.approx(energy_j / ended)
    assert sum(result.cost_parts.values()) == pytest.approx(result.score, rel=1e-12)
    assert {"task_delay_slots", "dropped_share", "energy_per_task_j"} <= result.intervals.keys()
    assert (result.action, result.leftover_cost, result.over_budget) == ("offload", 0, False)
    assert pl.read_csv(tmp_path / "l.csv")["cost"].sum() == pytest.approx(320 * result.score)
    result.save(tmp_path / "r.json")
    assert load_result(tmp_path / "r.json") == result


def test_tasks_take_another_kind_of_action_and_have_no_delay_if_none_finishes():
    scenario = omora_gym.SCENARIOS["tasks"].replace(episode_slots=15, num_devices=5)
    idle = omora_gym.encode_action([0] * 5, [0] * 5, [0] * 5, scenario, destination=[0] * 5)
    for interface in (None, "gymnasium"):
        options = {"action": "continuous", "interface": interface}
        result = evaluate(lambda observation: idle, scenario, range(3), **options)
        assert (result.action, result.dropped_share, result.delay_slots) == ("continuous", 1, 10)
        assert result.task_delay_slots is result.delay_p99_slots is None
