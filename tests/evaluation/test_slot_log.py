import numpy as np
import polars as pl
import pytest
from evaluation_helpers import SHORT, Fragile, Steady, figures

import omora_gym
from omora_gym import InputError, evaluate
from omora_gym.evaluation import AgentError
from omora_gym.evaluation.playing import slot_log
from omora_gym.slot.simulator import Simulator

DEADLINE = omora_gym.SCENARIOS["deadline"].replace(episode_slots=30)


@pytest.mark.parametrize(("name", "read"), [("l.parquet", pl.read_parquet), ("l.csv", pl.read_csv)])
def test_the_log_has_every_slot_and_its_costs_sum_to_the_results(tmp_path, monkeypatch, name, read):
    monkeypatch.setattr(slot_log, "_ROWS_IN_MEMORY", 700)  # so that an episode takes several files
    result = evaluate("random", DEADLINE, [10, 2, 7], log=tmp_path / name)
    log = read(tmp_path / name)
    rows = [(seed, t, u) for seed in (10, 2, 7) for t in range(30) for u in range(20)]
    assert log.select("seed", "slot", "device").rows() == rows
    assert log["cost"].sum() / (3 * 30) == pytest.approx(result.service_cost, rel=1e-12)
    assert log["dropped_bits"].mean() == pytest.approx(result.figures["dropped_bits"])
    delay_slots = (log["queue_bits"] + log["server_queue_bits"]) / DEADLINE.mean_arrival_bits
    assert delay_slots.mean() == pytest.approx(result.delay_slots)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert figures(result) == figures(evaluate("random", DEADLINE, [10, 2, 7]))


def test_a_row_has_the_position_and_arrival_of_its_own_slot(tmp_path):
    evaluate(Steady, SHORT, [4], log=tmp_path / "log.parquet")
    first = pl.read_parquet(tmp_path / "log.parquet").filter(slot=0)
    simulator = Simulator(SHORT)
    simulator.reset([4])
    np.testing.assert_array_equal(first.select("x_m", "y_m"), simulator.positions_m(0))
    np.testing.assert_array_equal(first["arrival_bits"], simulator.slot.arrival_bits[0])


def test_the_log_is_the_same_from_two_workers_and_behind_a_wrapper(tmp_path):
    evaluate(Steady, SHORT, range(3), log=tmp_path / "one.csv")
    evaluate(Steady, SHORT, range(3), log=tmp_path / "two.csv", workers=2, interface="gymnasium")
    assert (tmp_path / "one.csv").read_text() == (tmp_path / "two.csv").read_text()


def test_a_log_is_not_overwritten_unasked_or_by_a_failed_run(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("old")
    with pytest.raises(InputError, match="already exists"):
        evaluate(Steady, SHORT, [0], log=path)
    with pytest.raises(AgentError):
        evaluate(Fragile, SHORT, range(5), log=path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
    with pytest.raises(InputError, match=r"\.parquet or \.csv"):
        evaluate(Steady, SHORT, [0], log=tmp_path / "log.txt")


def test_a_seed_too_large_for_its_column_is_refused(tmp_path):
    with pytest.raises(InputError, match="seeds below 2"):
        evaluate(Steady, SHORT, [2**63], log=tmp_path / "log.csv")
