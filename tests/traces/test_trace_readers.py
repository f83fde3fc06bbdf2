import gzip
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from pyproj import Geod

from omora_gym.support.errors import InputError
from omora_gym.traces import reading, text
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.reading import read_sites, read_trace
from omora_gym.traces.summary import summarise_files

SAMPLES = Path(__file__).parents[1] / "samples" / "traces"
PI_DAY_S = 1584177300  # 2020-03-14 09:15:00 UTC

# sample: format, the first device's earliest time and position, duration
LAYOUTS = {
    "tdrive": ("tdrive", PI_DAY_S, (116.40112, 39.91021), 30),
    "rome.txt": ("rome", PI_DAY_S - 3600, (12.4901, 41.9012), 30),
    "cabs": ("cabs", PI_DAY_S, (-122.41007, 37.78011), 30),
    "geolife": ("geolife", PI_DAY_S, (116.40112, 39.91021), 86430),
    "own-degrees.csv": ("csv", PI_DAY_S, (116.40112, 39.91021), 30),
    "own-metres.csv": ("csv", PI_DAY_S, (1200.5, -20.5), 30),
    "sumo.xml": ("sumo-xml", 10, (1200.5, -20.5), 30),
    "sumo.csv": ("sumo-csv", 10, (1200.5, -20.5), 30),
}


def facts(path, **options):
    return summarise_files([path], ReadOptions(**options))[0]


@pytest.fixture
def write(tmp_path):
    def write(content, name="trace.dat"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize("packed", [False, True], ids=["plain", "gzipped"])
@pytest.mark.parametrize("sample", LAYOUTS)
def test_each_layout_is_recognised_by_its_content(sample, packed, tmp_path):
    name, start_s, position, duration_s = LAYOUTS[sample]
    source = SAMPLES / sample
    for file in [source] if source.is_file() else filter(Path.is_file, source.rglob("*")):
        copy = (tmp_path / file.relative_to(SAMPLES)).with_suffix(".dat")
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(gzip.compress(file.read_bytes()) if packed else file.read_bytes())
    trace = read_trace([tmp_path])
    first = np.lexsort((trace.time_s, trace.device))[0]
    assert (trace.format, trace.devices_read, trace.points_read) == (name, 2, 8)
    assert (trace.time_s[first], tuple(trace.position[first])) == (start_s, position)
    assert np.ptp(trace.time_s) == duration_s


def test_fractions_of_any_length_are_kept():
    seconds = read_trace([SAMPLES / "rome.txt"]).time_s - (PI_DAY_S - 3600)
    np.testing.assert_allclose(seconds, [0, 10.5, 20.51, 30, 0, 10.25, 20.739166, 30], atol=1e-6)


def test_the_extent_is_the_geodesic_distance_east_west_then_north_south():
    geod = Geod(ellps="WGS84")
    east_m = geod.inv(144.96, -37.81, 144.962, -37.81)[2]
    north_m = geod.inv(144.96, -37.81, 144.96, -37.811)[2]
    sites = facts(SAMPLES / "sites-eua.csv")
    assert sites["sites"] == 3
    assert sites["extent_m"] == pytest.approx([east_m, north_m], abs=0.01)


def test_sites_on_both_sides_of_the_180th_meridian_are_neighbours(write):
    extent_m = facts(write("lat,lon\n0,179.999\n0,-179.999\n"))["extent_m"]
    assert extent_m == pytest.approx([222.64, 0], abs=0.01)


def test_a_station_far_outside_the_city_is_pointed_out():
    sites = facts(SAMPLES / "sites-shanghai.csv")
    assert (sites["sites"], sites["far_from_the_rest"]) == (5, 1)
    assert sites["extent_without_them_m"] == pytest.approx([190.6, 110.9], abs=0.1)


def test_one_geolife_user_is_one_device_across_files(tmp_path):
    folder = tmp_path / "007" / "Trajectory"
    folder.mkdir(parents=True)
    for file in (SAMPLES / "geolife").rglob("*.plt"):
        shutil.copy(file, folder)
    assert read_trace([tmp_path]).devices_read == 1


def test_stray_files_in_a_folder_are_listed_but_refused_when_named(write, tmp_path):
    shutil.copytree(SAMPLES / "cabs", tmp_path, dirs_exist_ok=True)
    index = write('<cab id="cab1" updates="4"/>\n<cab id="cab2" updates="4"/>\n', "_cabs.txt")
    readme, empty = write("Taxi data, May 2020.\n", "README"), write("", "new_idle.txt")
    trace = read_trace([tmp_path])
    assert trace.points_read == 8
    assert trace.ledger.places == {
        "files that are no trace": [str(readme), str(index)],
        "files without data": [str(empty)],
    }
    with pytest.raises(InputError, match="README is in no known layout"):
        read_trace([tmp_path / "new_cab1.txt", readme])


def test_columns_are_chosen_by_name_or_number(write):
    path = write("wer,wann,a,b\nk,5,7,8\n")
    for columns in ({"id": "WER", "time": "wann", "y": "a", "x": "b"},
                    {"id": "1", "time": "2", "y": "3", "x": "4"}):  # fmt: skip
        trace = read_trace([path], ReadOptions(columns=columns))
        assert (trace.time_s.tolist(), trace.position.tolist()) == ([5], [[8, 7]])
    with pytest.raises(InputError, match=r"no known layout.*--columns"):
        read_trace([path])


def test_numbers_without_a_header_are_not_taken_for_degrees(write):
    with pytest.raises(InputError, match="--columns"):
        read_trace([write("a,0,100,50\na,1,101,51\na,2,102,51\n")])


def test_sumo_in_degrees_is_known_by_its_own_note(write):
    path = write(
        '<!-- <configuration><fcd-output.geo value="true"/></configuration> -->\n<fcd-export>'
        '<timestep time="00:01:02"><vehicle id="a" x="13.4" y="52.5"/></timestep></fcd-export>'
    )
    trace = read_trace([path])
    assert (trace.geographic, trace.time_s[0], tuple(trace.position[0])) == (True, 62, (13.4, 52.5))


@pytest.mark.parametrize(
    "doctype",
    [
        '<!DOCTYPE fcd-export [<!ENTITY a "1">]>',
        '<!DOCTYPE fcd-export [<!ENTITY a SYSTEM "other.txt">]>',
        '<!DOCTYPE fcd-export SYSTEM "other.txt">',
    ],
)
def test_xml_entities_are_refused(doctype, write):
    write("1", "other.txt")
    body = '<fcd-export><timestep time="0"><vehicle id="a" x="&a;" y="1"/></timestep></fcd-export>'
    with pytest.raises(InputError, match="line 1: XML entities"):
        read_trace([write(doctype + body)])


REFUSED = {
    "empty": (b"", "is empty"),
    "header alone": (b"id,time,x,y\n", "no rows of data"),
    "binary": (bytes(range(8)) * 100, "not a text file"),
    "workbook": (b"PK\x03\x04rest", "save the sheet as CSV"),
    "cut gzip": (gzip.compress(b"id,time,x,y\n" + b"a,1,2,3\n" * 99)[:-12], "cut-off gzip"),
    "cut xml": (b'<fcd-export>\n<timestep time="0">\n<vehicle id', "line 3: the XML is damaged"),
    "other xml": (b'<?xml version="1.0"?><net/>', "--fcd-output"),
    "deep xml": (b"<fcd-export>" + b"<a>" * 99, "nested deeper"),
    "endless tag": (gzip.compress(b'<fcd-export a="' + b"1" * 2_000_000), "limit of 1,000,000"),
    "endless line": (gzip.compress(b"id,time,x,y\na,1,2,3\n" + b"1" * 2_000_000), "line 3: longer"),
    "open quote": (b'id,time,x,y\na,1,2,3\n"a,2,2,3\na,3,2,3\n', "line 3: a quotation mark"),
    "no point": (b"1;5;POINT(1 2)\n" * 2 + b"1;6;POINT(1)\n", "line 3: .* is not like POINT"),
    "no times": (b"lat,lon\n1,2\n", "no known column of times"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(case, write):
    content, cause = REFUSED[case]
    with pytest.raises(InputError, match=cause):
        read_trace([write(content)])


def test_a_trace_is_not_taken_for_sites():
    with pytest.raises(InputError, match="Use --trace"):
        read_sites(SAMPLES / "rome.txt")


def test_files_in_degrees_and_in_metres_are_not_mixed():
    with pytest.raises(InputError, match="one is in degrees and one in metres"):
        read_trace([SAMPLES / "rome.txt", SAMPLES / "sumo.xml"])


def test_the_limit_on_points_counts_only_those_kept(monkeypatch):
    monkeypatch.setattr(reading, "MAX_POINTS", 5)
    assert len(read_trace([SAMPLES / "own-metres.csv"], duration_s=10).time_s) == 4
    with pytest.raises(InputError, match="limit of 5 points"):
        read_trace([SAMPLES / "own-metres.csv"])


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_memory_does_not_grow_with_the_rows_outside_the_span(step, write, monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARS", 1 << 14)
    peaks = []
    for rows in (10_000, 30_000):
        path = write("id,time,x,y\n" + "".join(f"a,{t},1,2\n" for t in range(rows)[::step]))
        tracemalloc.start()
        trace = read_trace([path], duration_s=99)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert sorted(trace.time_s) == list(range(100))
        assert trace.ledger.counts[reading.OUTSIDE_SPAN] == rows - 100
    assert peaks[1] - peaks[0] < 20_000 * 28 / 2  # a point takes 28 bytes
