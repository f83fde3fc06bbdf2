"""What an import warns of, that its advice helps, and that the scenario gives the same warning."""

import re
from pathlib import Path

import numpy as np
import pytest

from omora_gym import SCENARIOS, load_scenario
from omora_gym.traces.diagnosis import episode_warnings
from omora_gym.traces.importing import import_scenario
from omora_gym.traces.selection import Selection
from omora_gym.world.coverage import reach_m
from omora_gym.world.episode import record_world
from omora_gym.world.replay.tracks import load_tracks

SITES = "x,y\n" + "".join(f"{x},{y}\n" for x in (0, 250, 500) for y in (0, 300))
SHORT = {"episode_slots": 10}


@pytest.fixture
def imported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def imported(sites=None, trace=None, load=None, base="paper", changes=None, **selection):
        for name, content in {"sites": sites, "trace": trace, "load": load}.items():
            Path(name).write_text(content or "")
        options = {"base": base, "changes": changes, "selection": Selection(**selection)}
        options |= {"arrivals": load and "load", "overwrite": True}
        report = import_scenario(sites and "sites", "s.toml", ["trace"] * bool(trace), **options)
        return report, load_scenario("s.toml")

    return imported


def first_sentences(warnings):
    return [warning.split(". ")[0] for warning in warnings]


def test_no_named_scenario_has_a_warning():
    assert [episode_warnings(scenario) for scenario in SCENARIOS.values()] == [[]] * len(SCENARIOS)


def test_a_sparse_load_gets_its_idle_share_its_peak_and_a_compression_that_helps(imported):
    load = "time\n" + "".join(f"{40 * i}\n" for i in range(1001))
    report, scenario = imported(load=load, changes=SHORT)
    (warning,) = report["warnings"]
    devices, slots, peak = map(float, re.findall(r"([\d.]+)(?:%| times)", warning))
    assert (devices, slots, peak) == pytest.approx((75, 97.5, 40), abs=1)
    assert first_sentences(episode_warnings(scenario)) == first_sentences([warning])
    factor = float(re.search(r"--compress-time (\d+)", warning)[1])
    report, scenario = imported(load=load, changes=SHORT, compress_time=factor)
    assert (factor, report["warnings"], episode_warnings(scenario)) == (5, [], [])
    assert record_world(scenario, 0).arrival_bits.any(axis=0).all()


def test_a_load_that_is_idle_for_the_test_seeds_alone_is_warned_of(imported):
    load = "time,size\n" + "".join(f"{t},{int(t < 700 or t > 990)}\n" for t in range(1000))
    assert "On test seeds, 9" in imported(load=load, changes=SHORT)[0]["warnings"][0]


def test_held_positions_are_warned_of_and_can_be_interpolated(imported):
    trace = "id,t,x,y\n" + "".join(f"a,{t},{t // 10},0\n" for t in range(101))
    report, scenario = imported("x,y\n5,0\n", trace, changes=SHORT)
    assert "stand still in 90% of device-slots" in report["warnings"][0]
    assert episode_warnings(scenario) == report["warnings"]
    report, _ = imported("x,y\n5,0\n", trace, changes=SHORT, interpolate_held=True)
    assert (report["warnings"], report["moving_share"]) == ([], 1)
    np.testing.assert_allclose(np.diff(load_tracks(Path("s.trace")).x_m), 0.1)


def test_devices_that_share_an_id_are_warned_of(imported):
    trace = "id,t,x,y\n" + "".join(f"a,{t // 2},{t / 10},{t % 2}\n" for t in range(200))
    (warning,) = imported("x,y\n5,0\n", trace, changes=SHORT)[0]["warnings"]
    assert warning.startswith("50% of the trace's points repeat a time")


def test_poor_coverage_advises_a_real_radio_before_a_scale_and_gives_the_size_left(imported):
    report, scenario = imported(SITES, scale=2)
    (warning,) = report["warnings"]
    assert (
        warning.index("--base city") < warning.index("--base cellular") < warning.index("--scale")
    )
    scale, *size_m = map(float, re.search(r"--scale (\S+) .* (\d+) x (\d+) m", warning).groups())
    assert size_m == pytest.approx([500 * scale, 300 * scale], rel=0.03)
    assert first_sentences(episode_warnings(scenario)) == first_sentences([warning])


@pytest.mark.parametrize("base", ["city", "cellular"])
def test_a_real_radio_covers_a_town_at_its_true_size(base, imported):
    report, scenario = imported(SITES, base=base, changes={"episode_slots": 100})
    assert (report["warnings"], report["usable_share"] > 0.85) == ([], True)
    assert (scenario.base, scenario.area_m, scenario.server_capacity) == (base, (500, 300), None)


def test_the_bases_server_speeds_are_repeated_over_the_sites_with_a_note(imported):
    report, scenario = imported(SITES, base="city", changes=SHORT)
    assert scenario.servers.cpu_hz == (5e9, 10e9, 10e9, 30e9, 5e9, 10e9)
    assert "(5, 10, 10, 30 GHz) are repeated" in report["sites"]["notes"][0]


def test_the_reach_of_a_street_cell_is_where_it_gives_half_a_bit_per_hertz_out_of_sight():
    most_db = 10 * np.log10(0.2 / (1e-12 * (2**0.5 - 1)))
    straight_m = 10 ** ((most_db - 22.4 - 21.3 * np.log10(3.5)) / 35.3)
    assert reach_m(SCENARIOS["city"]) == pytest.approx(np.sqrt(straight_m**2 - 8.5**2), rel=1e-3)


def test_a_radio_of_a_fixed_rate_reaches_everywhere(imported):
    report, _ = imported(SITES, base="tasks", changes=SHORT, scale=100)
    assert (report["reach_m"], report["usable_share"], report["warnings"]) == (None, 1, [])


def test_a_span_cuts_a_load_beside_a_trace_unless_it_is_from_another_time(imported):
    trace = "id,t,x,y\n" + "".join(f"a,{t},{t / 10},0\n" for t in range(200))
    for first_s, rows in {0: 100, 5000: 200}.items():
        load = "t,size\n" + "".join(f"{first_s + t},1\n" for t in range(200))
        report, _ = imported("x,y\n5,0\n", trace, load, changes=SHORT, start_s=50, duration_s=100)
        assert report["arrivals"]["rows"] == rows
        assert ["cuts only the trace" in text for text in report["warnings"]] == [True] * (
            rows > 100
        )
