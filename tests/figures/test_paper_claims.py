"""The trends that docs/explanation/paper.md reports, on fewer and shorter episodes."""

from functools import cache

import numpy as np
import pytest

import omora_agents
from omora_gym import Scenario
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.episodes import mean_of, play
from omora_train.figures.plan import PLANS
from omora_train.figures.save import figure_rows
from omora_train.sweep.measure import measure

pytestmark = pytest.mark.slow

SCENARIO, SEEDS, KNEE = Scenario(episode_slots=300), range(8), 2.7e13


@cache
def rows_of(figure):
    cells = PLANS[figure].cells(SCENARIO, KNEE)
    measure(cells, list(SEEDS), Checkpoints(False))
    return figure_rows(cells)


def curve(figure, agent, column, first=-np.inf, last=np.inf):
    rows, x = rows_of(figure), f"vary.{PLANS[figure].layout.field}"
    values = [row[column] for row in rows if row["agent"] == agent and first <= row[x] <= last]
    assert values
    return np.array(values)


def rises(values):
    return len(values) > 2 and (np.diff(values) > 0).all()


def test_cost_and_queue_are_flat_for_small_v():
    for column in ("service_cost", "queue_bits"):
        values = curve("fig2", "OMORA", column, last=1e10)
        assert len(values) == 5 and values.max() < 1.02 * values.min()


def test_larger_v_trades_queue_for_cost():
    assert rises(-curve("fig2", "OMORA", "service_cost", first=1e10))
    assert rises(curve("fig2", "OMORA", "queue_bits", first=3e12))


def test_the_printed_v_runs_everything_flat_out_and_makes_omora_the_dearest():
    flat_out_w = 10 * (1 + 1e-28 * 2.15e9**3)
    assert curve("fig2", "OMORA", "service_cost", 1e10, 1e10) == pytest.approx(flat_out_w, 0.02)
    for other in ("NL", "NM"):
        assert curve("fig2", other, "gap_to_omora_high", 1e10, 1e10) < 0


def test_the_printed_v_is_the_knee_of_a_shorter_slot():
    share = (1e10 / KNEE) ** 0.5
    short = SCENARIO.replace(
        slot_s=share,
        arrivals={"low_bits": 0.95e6 * share, "high_bits": 1.5e6 * share},
        mobility={"speed_m_per_s": 5 / share},
    )
    episodes = play(omora_agents.make("omora", short, V=1e10), short, SEEDS)
    for column in ("service_cost", "delay_slots"):
        assert mean_of(episodes, column) == pytest.approx(curve("fig3", "OMORA", column)[-1], 1e-3)


def test_omora_is_cheapest_once_the_queues_have_filled():
    for other in ("NL", "NM"):
        assert (curve("fig3", other, "gap_to_omora_low", first=150) > 0).all()


def test_without_a_cpu_the_queues_keep_growing_and_the_minimum_rate_is_missed():
    growth = {a: curve("fig3", a, "queue_bits", first=150)[[0, -1]] for a in ("OMORA", "NL")}
    assert growth["NL"][1] > 1.4 * growth["NL"][0] and growth["OMORA"][1] < 1.1 * growth["OMORA"][0]
    assert curve("fig3", "NL", "outage_share")[-1] > 0.2
    assert curve("fig3", "OMORA", "outage_share")[-1] == 0


def test_cost_grows_with_a_minimum_rate_that_binds_and_omora_stays_cheapest():
    for agent in ("OMORA", "NL", "NM"):
        assert rises(curve("fig4", agent, "service_cost", first=1e6))
    for other in ("NL", "NM"):
        assert (curve("fig4", other, "gap_to_omora_low") > 0).all()


def test_a_higher_minimum_rate_widens_the_gap_to_nm_but_narrows_that_to_nl():
    assert rises(curve("fig4", "NM", "gap_to_omora", first=1.25e6))
    assert rises(-curve("fig4", "NL", "gap_to_omora", first=1.25e6))


def test_dearer_migrations_raise_the_cost_until_omora_becomes_nm():
    assert rises(curve("fig5", "OMORA", "service_cost", 0.1, 10))
    assert rises(curve("fig5", "NL", "service_cost", 0.1, 100))
    assert np.ptp(curve("fig5", "NM", "service_cost")) == 0
    assert curve("fig5", "NM", "gap_to_omora", first=300) == pytest.approx(0, abs=1e-9)


def test_omora_plus_is_cheaper_than_omora_at_equal_delay():
    delays = np.linspace(1.5, 5, 8)
    plain, plus = (
        np.interp(delays, *(curve("tradeoff", agent, c) for c in ("delay_slots", "service_cost")))
        for agent in ("omora", "omora-plus")
    )
    assert (plus < plain).all()
