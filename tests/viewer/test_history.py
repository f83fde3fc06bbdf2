import pickle

import numpy as np
import pytest

from omora_gym import Scenario
from omora_gym.slot.simulator import Simulator
from omora_gym.viewer.history import BINS, History


def started(seeds=(0,), **fields):
    simulator = Simulator(Scenario(**fields), len(seeds))
    simulator.reset(seeds)
    history = History(simulator)
    for env in range(len(seeds)):
        history.restart(env)
    return simulator, history


def play(simulator, history, slots):
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(slots):
        history.record(simulator.step(rng.uniform(-1, 1, simulator.action_shape)))
        outcomes.append(simulator.slot.infos())
    return outcomes


@pytest.mark.parametrize("slots", [1, BINS, BINS + 1, 4 * BINS + 3])
def test_running_means_equal_those_of_every_slot_kept(slots):
    simulator, history = started(seeds=(0, 1))
    infos = [outcome[1] for outcome in play(simulator, history, slots)]
    snapshot = history.snapshot(1)
    costs = [info["service_cost"] for info in infos]
    delays = [info["queue_bits"].mean() / 1.225e6 for info in infos]
    for series, values in ((snapshot.service_cost, costs), (snapshot.delay_slots, delays)):
        assert series.end_slots[-1] == slots
        expected = [np.mean(values[:end]) for end in series.end_slots]
        np.testing.assert_allclose(series.running_means, expected)
    assert snapshot.migrations == sum(info["migrations"] for info in infos)


def test_many_slots_take_no_more_memory_than_one():
    simulator, history = started()
    (outcome,) = play(simulator, history, 1)
    size = len(pickle.dumps(history))
    for _ in range(99_999):
        history.record(simulator.slot)
    cost = history.snapshot(0).service_cost
    assert len(pickle.dumps(history)) == size
    assert BINS / 2 < len(cost.means) <= BINS and cost.end_slots[-1] == 100_000
    np.testing.assert_allclose(cost.means, outcome[0]["service_cost"])


def test_each_device_remembers_its_latest_migration():
    simulator, history = started()
    servers = [simulator.slot.server[0].copy()]
    servers += [outcome[0]["server"] for outcome in play(simulator, history, 3)]
    snapshot = history.snapshot(0)
    for device, path in enumerate(np.transpose(servers)):
        moves = np.flatnonzero(np.diff(path))
        assert snapshot.server[device] == path[-1]
        assert snapshot.former_server[device] == (path[moves[-1]] if len(moves) else -1)
        if len(moves):
            assert snapshot.slots_since_migration[device] == 2 - moves[-1]
    assert len(set(snapshot.slots_since_migration)) > 1


def test_restarting_one_env_forgets_its_past_alone():
    simulator, history = started(seeds=(0, 1))
    play(simulator, history, BINS + 10)
    simulator.restart(0, 5)
    history.restart(0)
    assert (history.snapshot(0).former_server == -1).all()
    (outcome,) = play(simulator, history, 1)
    assert history.snapshot(0).service_cost.means.tolist() == [outcome[0]["service_cost"]]
    assert history.snapshot(1).slot == BINS + 11


def test_later_steps_leave_a_snapshot_as_it_was():
    simulator, history = started()
    play(simulator, history, 3)
    snapshot = history.snapshot(0)
    before = pickle.dumps(snapshot)
    play(simulator, history, 2 * BINS)
    assert pickle.dumps(snapshot) == before
