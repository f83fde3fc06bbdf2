import json
import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pyproj import Geod

from omora_gym import InputError, Scenario, load_scenario
from omora_gym.traces.importing import import_scenario
from omora_gym.traces.selection import Selection
from omora_gym.traces.summary import map_of_scenario
from omora_gym.world.coverage import reach_m
from omora_gym.world.replay.tracks import load_tracks
from omora_train.cli import main
from omora_train.site_map import draw_map

SAMPLES = Path(__file__).parents[1] / "samples" / "traces"
EUA, METRES = SAMPLES / "sites-eua.csv", SAMPLES / "sites-metres.csv"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def omora(monkeypatch, capsys):
    def omora(*arguments):
        monkeypatch.setattr(sys, "argv", ["omora", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return omora


def table(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return name


def imported(sites, rows=None, **selection):
    sites = sites if isinstance(sites, Path) else table("sites.csv", "x,y", sites)
    trace = [table("trace.csv", "id,time,x,y", rows)] if rows else []
    report = import_scenario(
        sites, "out.toml", trace, selection=Selection(**selection), overwrite=True
    )
    return report, load_scenario("out.toml")


def dropped(part):
    return {entry["reason"]: entry["count"] for entry in part["dropped"]}


def test_distances_between_servers_are_those_on_the_ground_times_the_scale():
    servers_m = np.array(imported(EUA, scale=0.5)[1].server_positions_m)
    ground_m = Geod(ellps="WGS84").inv(144.96, -37.811, 144.962, -37.81)[2]
    assert np.hypot(*(servers_m[2] - servers_m[1])) == pytest.approx(ground_m / 2, abs=0.01)
    assert np.all(servers_m[2] > servers_m[1])  # it lies to the north-east


def test_without_a_trace_devices_walk_and_far_sites_are_dropped():
    report, scenario = imported(SAMPLES / "sites-shanghai.csv")
    assert (scenario.num_servers, scenario.mobility) == (4, Scenario().mobility)
    assert dropped(report["sites"]) == {"sites far from the rest": 1}


def test_a_window_goes_where_most_sites_are_unless_it_is_placed():
    sites = [(0, 0), (900, 900), (950, 900), (900, 930)]
    report, scenario = imported(sites, window_m=(200, 100))
    assert scenario.server_positions_m == ((75, 35), (125, 35), (75, 65))
    assert (scenario.area_m, report["center"]) == ((200, 100), [925, 915])
    _, scenario = imported(sites, window_m=(200, 100), center=(10, 0))
    assert (scenario.server_positions_m, scenario.server_capacity) == (((90, 50),), 10)


def test_a_centre_in_degrees_has_its_latitude_first():
    _, scenario = imported(EUA, window_m=(50, 50), center=(-37.811, 144.96))
    assert scenario.server_positions_m == ((25, 25),)


def test_the_usable_share_of_a_walk_is_the_share_of_the_area_in_reach():
    reach = (1e-4 / (1.001e-10 * (2**0.5 - 1))) ** 0.25  # where SNR gives half a bit per hertz
    assert reach_m(Scenario()) == pytest.approx(reach)
    report, _ = imported([(0, 0)], window_m=(120, 120))
    assert report["usable_share"] == pytest.approx(np.pi * reach**2 / 120**2, abs=0.03)


def test_low_coverage_warns_with_a_scale_that_mends_it():
    sites = [(0, 0), (1000, 1000), (0, 1000), (500, 300)]
    (warning,) = imported(sites)[0]["warnings"]
    report, _ = imported(sites, scale=float(warning.split("--scale ")[1].split()[0]))
    assert (report["usable_share"], report["warnings"]) == (pytest.approx(0.8, abs=0.1), [])


def test_every_point_is_kept_or_dropped_for_a_reason():
    rows = [("a", t, t, 0) for t in range(-5, 30) if t != 9]
    rows += [("a", 3, 3, 0), ("a", 9, 900, 0), ("a", 500, 1, 1), ("b", 7, 0, 9e5)]
    report, _ = imported([(0, 0)], rows, start_s=0, duration_s=600)
    assert dropped(report["trace"]) == {
        "points outside the time span": 5,
        "points far from the rest": 1,
        "points that repeat a device's timestamp": 1,
        "points reached and left faster than 150 m/s": 1,
        "points that a gap or a jump cuts off on both sides": 1,
    }
    assert (report["trace"]["points_read"], report["trace"]["points_kept"]) == (38, 29)
    assert report["trace"]["tracks"] == 1


def test_a_window_cuts_the_trace():
    report, _ = imported([(0, 0)], [("a", t, t, 0) for t in range(100)], window_m=(40, 40))
    assert dropped(report["trace"]) == {"points outside the window": 79}
    assert load_tracks(Path("out.trace")).x_m.tolist() == list(range(20, 41))


def test_the_order_of_rows_and_the_names_of_devices_do_not_change_the_scenario():
    rows = [(d, t // 2, 3 * t + d, 7 * d) for d in range(5) for t in range(20)]
    digest = imported([(0, 0)], rows)[1].digest
    random.Random(0).shuffle(rows)
    assert imported([(0, 0)], [(f"car{9 - d}", *rest) for d, *rest in rows])[1].digest == digest
    assert imported([(0, 0)], [(d, t, x, y + 1) for d, t, x, y in rows])[1].digest != digest


def test_geolife_users_of_different_days_move_at_once():
    sites = table("sites.csv", "lat,lon", [(39.9104, 116.4015)])
    assert import_scenario(sites, "own.toml", [SAMPLES / "geolife"])["num_devices"] == 2
    with pytest.raises(InputError, match=r"never has more than 1 at once.*--clock own"):
        shared = Selection(clock="shared")
        import_scenario(sites, "shared.toml", [SAMPLES / "geolife"], devices=2, selection=shared)
    assert sorted(path.name for path in Path().iterdir()) == ["own.toml", "own.trace", "sites.csv"]


@pytest.mark.parametrize("trace", ["rome.txt", "sumo.xml"])
def test_a_trace_from_elsewhere_is_refused_unless_it_is_overlaid(trace):
    with pytest.raises(InputError, match="--overlay"):
        import_scenario(EUA, "out.toml", [SAMPLES / trace])
    report = import_scenario(EUA, "out.toml", [SAMPLES / trace], selection=Selection(overlay=True))
    middle_m = load_tracks(Path("out.trace")).bounds_m.mean(axis=0)
    assert middle_m == pytest.approx(np.array(report["area_m"]) / 2, abs=0.01)


def test_an_imported_scenario_can_be_moved_with_its_trace():
    import_scenario(METRES, "a/s.toml", [SAMPLES / "sumo.xml"])
    digest = load_scenario("a/s.toml").digest
    shutil.move("a", "b")
    assert load_scenario("b/s.toml").digest == digest


def test_import_takes_several_paths_a_base_and_settings(omora):
    code, out, err = omora(
        *("import", "--sites", table("sites.csv", "lat,lon", [(39.9104, 116.4015)])),
        *("--trace", SAMPLES / "tdrive/1.txt", SAMPLES / "tdrive/2.txt", "--output", "s.json"),
        *("--base", "heavy", "--set", "slot_s=0.5", "--start", "2020-03-14T09:15:10", "--json"),
    )
    report, scenario = json.loads(out), load_scenario("s.json")
    assert (code, report["trace"]["files"], report["trace"]["duration_s"]) == (0, 2, 20)
    assert (scenario.slot_s, scenario.arrivals) == (0.5, load_scenario("heavy").arrivals)
    assert "Warning: The trace has 2 devices at once for too short a time" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--scale 0", "--scale must lie"),
        ("--scale nan", "--scale must lie"),
        ("--window wide", "--window cannot be 'wide'"),
        ("--center 1,2", "--window"),
        ("--center 144.9,-37.8 --window 100", "LATITUDE,LONGITUDE"),
        ("--center 1,2 --window 100", "No site lies in the window"),
        ("--devices 0", "--devices must be"),
        ("--set path_los=3", "Did you mean"),
        ("--set area_m=3", "comes from the files"),
        ("--duration 5", "need a --trace"),
        ("--format tdriv", "Did you mean 'tdrive'"),
        ("--columns lat", "not ROLE=COLUMN"),
        ("--trace missing.csv", "does not exist"),
        ("--trace missing.csv --start 01/02/2020", "--start cannot be"),
        ("stray.csv", "Put --trace before it"),
    ],
)
def test_a_bad_option_ends_in_one_line_and_writes_nothing(arguments, cause, omora):
    code, out, err = omora("import", "--sites", EUA, "--output", "s.toml", *arguments.split())
    assert (code, out, err.count("\n"), list(Path().iterdir())) == (2, "", 1, [])
    assert cause in err


@pytest.mark.parametrize("existing", ["s.toml", "s.trace"])
def test_neither_output_is_replaced_unasked(existing, omora):
    Path(existing).write_text("mine")
    command = ("import", "--sites", METRES, "--trace", SAMPLES / "sumo.xml", "--output", "s.toml")
    assert (omora(*command)[0], Path(existing).read_text()) == (2, "mine")
    assert omora(*command, "--overwrite")[0] == 0


@pytest.mark.parametrize("sample", ["sumo.xml", "stored-v1.trace"])
def test_inspect_describes_a_trace(sample, omora):
    facts = json.loads(omora("inspect", SAMPLES / sample, "--json")[1])
    found = [facts[name] for name in ("devices", "points", "duration_s", "extent_m")]
    assert found == [2, 8, 30, [90, 91]]


def test_inspect_gives_every_value_of_a_scenario(omora):
    facts = json.loads(omora("inspect", "heavy", "--json")[1])
    assert Scenario(**{name: facts[name] for name in Scenario.model_fields}) == load_scenario(
        "heavy"
    )


def test_control_characters_in_a_header_do_not_reach_the_terminal(omora):
    _, out, _ = omora("inspect", table("sites.csv", "lat\x1b\x07,lon", [(1, 2)]))
    assert r"lat=lat\x1b\x07" in out


@pytest.mark.parametrize("sample", ["sites-eua.csv", "cabs", "stored-v1.toml"])
def test_inspect_draws_a_map(sample, omora):
    assert omora("inspect", SAMPLES / sample, "--plot", "map.png")[0] == 0
    with Image.open("map.png") as image:
        pixels = np.asarray(image.convert("RGB"), int)
    assert np.any(np.ptp(pixels, axis=-1) > 20)  # something has a colour


def test_the_map_puts_servers_where_the_scenario_has_them():
    scenario = load_scenario(SAMPLES / "stored-v1.toml")
    (servers,) = draw_map(map_of_scenario(scenario)).axes[0].lines
    np.testing.assert_array_equal(servers.get_xydata(), scenario.server_positions_m)


DEGREES = [(0, t, 121.45 + t / 1e4, 31.2001) for t in range(1, 4)]


def test_an_option_for_the_trace_does_not_reach_the_sites(omora):
    trace = ("--trace", table("trace.csv", "id,t,x,y", DEGREES), "--coordinates", "degrees")
    command = ("import", "--sites", METRES, *trace, "--overlay", "--json", "--overwrite")
    for option, apart_m in {(): 50, ("--site-option", "coordinates=feet"): 15.24}.items():
        assert omora(*command, "--output", "s.toml", *option)[0] == 0
        west, east = load_scenario("s.toml").server_positions_m
        assert east[0] - west[0] == pytest.approx(apart_m)


def test_ambiguous_sites_are_read_like_a_trace_that_lies_among_them(omora):
    sites = table("sites.csv", "x,y", [(121.4501, 31.2002)])
    command = ("import", "--sites", sites, "--trace", table("trace.csv", "id,t,x,y", DEGREES))
    command += ("--coordinates", "degrees", "--output", "s.toml")
    for option, code in {("--overlay",): 2, (): 0}.items():
        found, _, err = omora(*command, *option)
        assert (found, "--site-option coordinates=degrees" in err) == (code, True)


@pytest.mark.parametrize(
    ("sites", "trace", "option"),
    [
        ("0,0\n60,0\n0,60\n30,30", DEGREES, "--coordinates degrees --axis-order lon-lat"),
        (
            "x,y\n121.4501,31.2002\n121.46,31.21",
            [(0, 0, 1, 1), (0, 9, 99, 50)],
            "--coordinates metres",
        ),
        ("0,0\n300,0\n0,300", [(0, 0, 1, 1), (0, 9, 99, 50)], "--coordinates feet"),
        ('x,y\n"1,250","2,500"\n"1,900",0', [(0, 0, 1300, 0), (0, 9, 1900, 0)], "--decimal comma"),
    ],
)
def test_sites_do_not_borrow_an_option_that_would_misplace_them(sites, trace, option, omora):
    command = ("--sites", table("s.csv", sites, []), "--trace", table("t.csv", "id,t,x,y", trace))
    code, _, err = omora("import", *command, *option.split(), "--output", "s.toml")
    assert (code, "s.csv is ambiguous" in err) == (2, True)


def test_bare_sites_in_metres_are_read_like_a_trace_that_lies_among_them(omora):
    trace = table("t.csv", "id,t,x,y", [(0, 0, 1, 1), (0, 9, 99, 50)])
    command = ("--sites", table("s.csv", "0,0\n300,0", []), "--trace", trace, "--output", "s.toml")
    assert omora("import", *command, "--coordinates", "metres")[0] == 0
    assert np.ptp(load_scenario("s.toml").server_positions_m, axis=0).tolist() == [300, 0]


def test_a_load_joins_sites_and_a_trace_with_options_of_its_own(omora):
    code, out, _ = omora(
        *("import", "--sites", METRES, "--trace", SAMPLES / "sumo.xml", "--output", "s.toml"),
        *("--arrivals", SAMPLES / "more/load.csv", "--arrival-option", "time-unit=min", "--json"),
    )
    report, scenario = json.loads(out), load_scenario("s.toml")
    assert (code, report["trace"]["duration_s"], report["arrivals"]["duration_s"]) == (0, 30, 2400)
    assert (scenario.arrivals.kind, scenario.mean_arrival_bits) == ("measured", 1.225e6)
    assert json.loads(omora("inspect", "s.load", "--json")[1])["total_size"] == 600


def test_geojson_may_be_named_like_a_scenario(omora):
    shutil.copy(SAMPLES / "more/sites.geojson", "sites.json")
    assert json.loads(omora("inspect", "sites.json", "--json")[1])["sites"] == 3


def test_only_a_load_can_do_without_sites(omora):
    assert "Missing option '--sites'" in omora("import", "--output", "s.toml")[2]
    command = ("import", "--output", "s.toml", "--arrivals", SAMPLES / "more/load.csv")
    assert "with --sites" in omora(*command, "--trace", SAMPLES / "sumo.xml")[2]
    assert omora(*command)[0] == 0
    assert load_scenario("s.toml").replace(arrivals=Scenario().arrivals) == Scenario()


def test_inspect_gives_the_parts_and_the_offered_load_of_finite_servers(omora):
    facts = json.loads(omora("inspect", "congested", "--json")[1])
    assert facts["offered_load"] == pytest.approx(20 * 1.225e6 * 737.5 / (4 * 3e9), abs=1e-4)
    out = omora("inspect", Path(__file__).parents[2] / "examples/battery.toml")[1]
    assert "parts kind battery:Battery capacity_j 1" in " ".join(out.split())
    assert "offered_load" not in out


def test_servers_with_a_speed_each_can_be_put_on_as_many_sites(tmp_path):
    (tmp_path / "sites.csv").write_text("x,y\n10,10\n50,80\n90,20\n")
    changes = {"servers": {"kind": "shared_cpu", "cpu_hz": [3e9, 2e9, 1e9]}}
    import_scenario(tmp_path / "sites.csv", tmp_path / "out.toml", changes=changes)
    assert load_scenario(tmp_path / "out.toml").servers.cpu_hz == (3e9, 2e9, 1e9)
