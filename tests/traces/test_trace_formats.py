"""The simulators' formats, the containers, and what a column's values say about its role."""

import gzip
import io
import json
import re
import struct
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

from omora_gym.support.errors import InputError
from omora_gym.traces import containers, text
from omora_gym.traces.importing import import_scenario
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.reading import read_sites, read_trace
from omora_gym.traces.selection import Selection
from omora_gym.traces.summary import summarise_files
from omora_gym.world.replay.tracks import load_tracks

SAMPLES = Path(__file__).parents[1] / "samples" / "traces"
BLOCK_M = [190.6, 110.9]  # 0.002 by 0.001 degrees, at 31.2 north

# sample: devices or sites, points, duration, extent
FIGURES = {
    "sessions.csv": (2, 4, 86400, BLOCK_M),
    "drive-test.csv": (1, 4, 30, BLOCK_M),
    "koln.tr": (2, 4, 10, [60, 30]),
    "one.txt": (2, 4, 20, [60, 30]),
    "ngsim.csv": (2, 4, 0.5, [7.62, 30.48]),
    "ns2.tcl": (2, 5, 200, [60, 80]),
    "bonnmotion.movements": (2, 5, 400, [60, 30]),
    "track.gpx": (2, 4, 30, BLOCK_M),
    "porto.csv": (2, 5, 45, BLOCK_M),
    "sites.geojson": (3, None, None, BLOCK_M),
    "opencellid.csv": (3, None, None, BLOCK_M),
}
SAVED = {
    "as it is": str.encode,
    "utf-16, crlf": lambda content: content.replace("\n", "\r\n").encode("utf-16"),
    "gzipped, with a mark": lambda content: gzip.compress(content.encode("utf-8-sig")),
}


def figures(path, **options):
    facts = summarise_files([path], ReadOptions(**options))[0]
    count = facts.get("devices") or facts["sites"]
    extent_m = pytest.approx(facts["extent_m"], abs=0.06)
    return count, facts.get("points"), facts.get("duration_s"), extent_m


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.dat"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("sample", FIGURES)
def test_each_format_reads_by_itself(sample, way, write):
    assert figures(write(SAVED[way]((SAMPLES / "more" / sample).read_text()))) == FIGURES[sample]


def test_the_report_says_which_column_was_read_as_what_and_in_which_unit():
    facts = summarise_files([SAMPLES / "more/ngsim.csv"], ReadOptions())[0]
    assert list(facts["columns"].values()) == ["Vehicle_ID", "Global_Time", "Local_X", "Local_Y"]
    assert facts["units"] == {"time": "Unix ms", "x": "feet", "y": "feet"}


def rows(header, cells, count=6):
    return "\n".join([header, *(cells(i) for i in range(count))]) + "\n"


def stamp(seconds):
    return datetime(2020, 3, 14, 23, 59, 58) + timedelta(seconds=seconds)


# content, and the figures by itself
FITTING = {
    "a row number is no device": (
        rows("id,trip_id,t,x,y", lambda i: f"{i},{i % 2},{i // 2},{i},{50 * (i % 2)}"),
        (2, 6, 2, [5, 50]),
    ),
    "a numbered path is one device": (
        rows("id,t,x,y", lambda i: f"{i},{i},{i},0"),
        (1, 6, 5, [5, 0]),
    ),
    "a station is no device": (
        rows("station_id,t,x,y", lambda i: f"{i // 3},{i},{i},0"),
        (1, 6, 5, [5, 0]),
    ),
    "a type is no device": (
        rows("vehicle,rider_id,t,x,y", lambda i: f"bus,{i % 2},{i // 2},{i},0"),
        (2, 6, 2, [5, 0]),
    ),
    "a count that agrees with the dates": (
        rows("t,x,y,logged", lambda i: f"{i},{i},0,{stamp(i)}"),
        (1, 6, 5, [5, 0]),
    ),
    "nor is an antenna that takes turns with another": (
        rows("serving_antenna_id,t,x,y", lambda i: f"{i % 2},{i},{i},0"),
        (1, 6, 5, [5, 0]),
    ),
    "neighbours that report in turn are devices": (
        rows("runner_id,t,x,y", lambda i: f"{i % 2},{i},{i},{3 * (i % 2)}"),
        (2, 6, 5, [5, 3]),
    ),
    "coarse times of one named device": (
        rows("name,t,x,y,speed", lambda i: f"a,{i // 3},{i},0,{i}"),
        (1, 6, 1, [5, 0]),
    ),
    "sessions that are days apart": (
        rows("user,day,session_start,x,y", lambda i: f"{i % 2},{i},{stamp(86400 * i)},{i * i},0"),
        (2, 6, 432000, [25, 0]),
    ),
    "one unit serves both axes": (
        rows("t,x (ft),y", lambda i: f"{i},{20 * i},{10 * i}"),
        (1, 6, 5, [30.48, 15.24]),
    ),
    "a day of the month is no date": (
        rows("id,date,x,y,seen", lambda i: f"a,{stamp(i).day},{i},0,{stamp(i)}"),
        (1, 6, 5, [5, 0]),
    ),
    "a lone column of dates is the time": (
        rows("when,x,y", lambda i: f"{stamp(10 * i)},{90 * i},0"),
        (1, 6, 50, [450, 0]),
    ),
    "dates under any name, and ids": (
        rows("user_id,tracked_at,x,y", lambda i: f"{i % 2},{stamp(i // 2)},{i},{70 * (i % 2)}"),
        (2, 6, 2, [5, 70]),
    ),
    "times of day that pass midnight": (
        rows("id,time,x,y", lambda i: f"{i % 2},{stamp(i).time()},{i},0", 12),
        (2, 12, 11, [11, 0]),
    ),
    "a person and a car of one id in SUMO's columns for vehicles": (
        rows(
            "timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_lane;vehicle_edge",
            lambda i: f"{i // 2};7;{i};{['0;road_0;', '9;;road'][i % 2]}",
        ),
        (2, 6, 2, [5, 9]),
    ),
    "a GPX extension named like SUMO's elements": (
        "<gpx><trk><trkseg>"
        + "".join(
            f'<trkpt lat="{31.2 + i / 1e3}" lon="{121.4 + i / 500}"><time>{stamp(i)}</time>'
            "<extensions><a:vehicle>bus</a:vehicle><timestep/><trk/></extensions></trkpt>"
            for i in range(2)
        )
        + "</trkseg></trk></gpx>",
        (1, 2, 1, BLOCK_M),
    ),
    "GeoJSON's own id": (
        json.dumps(
            {
                "type": "FeatureCollection",
                "features": [
                    {
                        "id": "ab"[i % 2],
                        "geometry": {
                            "type": "Point",
                            "coordinates": [121.4 + i % 2 / 500, 31.2 + i // 2 / 1e3],
                        },
                        "properties": {"time": 10 * (i // 2)},
                    }
                    for i in range(4)
                ],
            }
        ),
        (2, 4, 10, BLOCK_M),
    ),
    "a row of units": (
        rows("t,x,y\n[min],[mi],[mi]", lambda i: f"{i},{i / 5},0"),
        (1, 6, 300, [1609.344, 0]),
    ),
    "ngsim's map coordinates": (
        rows(
            "Vehicle_ID,Global_Time,Global_X,Global_Y",
            lambda i: f"1,{15 * 10**11 + i * 100},{20 * i},0",
        ),
        (1, 6, 0.5, [30.48, 0]),
    ),
    "trips without their taxi": (
        "polyline;timestamp;trip_id\n[[121.4, 31.2], [121.402, 31.201]];1500000000;a\n",
        (1, 2, 15, BLOCK_M),
    ),
    "waypoints with a height": ("#3D\n0 1 2 0 10 4 6 0\n0 2 2 0 8 3 3 0\n", (2, 4, 10, [3, 4])),
    "a setdest replaces the one under way, in order of time": (
        '$node_(7) set X_ 0\n$node_(7) set Y_ 0\n$ns_ at 5 "$node_(7) setdest 10 30 3"\n'
        '$ns_ at 0 "$node_(7) setdest 100 0 2"\n',
        (1, 3, 15, [10, 30]),
    ),
    "a ring is sites": (
        rows("x,y", lambda i: f"{40 * np.cos(i * np.pi / 6)},{40 * np.sin(i * np.pi / 6)}", 12),
        (12, None, None, [80, 80]),
    ),
    "and a grid with its rows numbered": (
        rows("row,x,y", lambda i: f"{i // 8},{i % 8 * 25},{i // 8 * 25}", 64),
        (64, None, None, [175, 175]),
    ),
    "a grid is sites": (
        rows("x,y", lambda i: f"{i % 5 * 5},{i // 5 * 5}", 25),
        (25, None, None, [20, 20]),
    ),
    "so are masts along a road": (
        rows("x,y", lambda i: f"{i * 200},0"),
        (6, None, None, [1000, 0]),
    ),
}


@pytest.mark.parametrize("case", FITTING)
def test_a_role_goes_to_the_column_whose_values_fit(case, write):
    content, right = FITTING[case]
    assert figures(write(content)) == right


# content, and the figures with the first option that the message names
DOUBTFUL = {
    "milliseconds beside dates": (
        rows("t,x,y,logged", lambda i: f"{1000 * i},{i},0,{stamp(i)}"),
        (1, 6, 5, [5, 0]),
    ),
    "a date beside full times": (
        rows("id,date,x,y,seen", lambda i: f"a,{stamp(i).date()},{i},0,{stamp(i)}"),
        (1, 6, 5, [5, 0]),
    ),
    "devices in an unknown column": (
        rows("wer,t,x,y", lambda i: f"{'ab'[i % 2]},{i},{i},{80 * (i % 2)}"),
        (2, 6, 5, [5, 80]),
    ),
    "a label that changes on the way": (
        rows("session_id,t,x,y", lambda i: f"{i // 3},{i},{i},0"),
        (1, 6, 5, [5, 0]),
    ),
    "a node that serves a drive test": (
        rows("NodeID,t,x,y,RSRP", lambda i: f"{i // 3},{i},{i},0,-90"),
        (1, 6, 5, [5, 0]),
    ),
    "a count of each device's points": (
        rows(
            "point_id,tag,t,x,y",
            lambda i: f"{i % 3},{i // 3},{i + i // 3 * 97},{i + i // 3 * 97},0",
        ),
        (2, 6, 102, [102, 0]),
    ),
    "sites with the day they were built": (
        rows("id,date,x,y", lambda i: f"{i},201{i}-05-01,{i % 2 * 500},{i * 100}"),
        (6, None, None, [500, 500]),
    ),
    "a time in parts": (
        rows("minute,second,x,y", lambda i: f"{i // 2},{i % 2 * 30},{i},0"),
        (1, 6, 150, [5, 0]),
    ),
    "numbered sites": ((SAMPLES / "more/koln-sites.log").read_text(), (3, None, None, [300, 400])),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_following_the_hint_gives_the_right_result(case, write):
    content, right = DOUBTFUL[case]
    with pytest.raises(InputError) as error:
        figures(write(content))
    name, value = re.search(r"--([\w-]+) ([\w=-]+)", str(error.value)).groups()
    value = dict([value.split("=")]) if name == "columns" else value
    assert figures(write(content), **{name: value}) == right


PATHS = {
    "even steps": rows("x,y", lambda i: f"{1.5 * i},{0.5 * i}"),
    "degrees": rows("lat,lon", lambda i: f"{31.2 + i / 1e5},121.4"),
    "one id": rows("id,x,y", lambda i: f"1,{20 + i / 2},{10 + i}", 3),
    "two agents": rows("agent,x,y", lambda i: f"{i % 2},{60 * i},{900 * (i % 2)}"),
}


@pytest.mark.parametrize("read", [figures, read_sites])
@pytest.mark.parametrize("case", PATHS)
def test_points_that_move_in_order_are_no_sites(case, read, write):
    with pytest.raises(InputError, match="move in order"):
        read(write(PATHS[case]))


def test_sites_along_a_road_are_read_with_a_note(write):
    (note,) = read_sites(write(rows("x,y", lambda i: f"{30 * i},0"))).ledger.notes
    assert "lie in order" in note


def test_frames_need_a_rate_and_are_no_sites(write):
    path = write(rows("frame,id,x,y", lambda i: f"{5 * i},7,{i},0", 3))
    with pytest.raises(InputError, match="--frame-rate"):
        figures(path)
    assert figures(path, frame_rate=25, coordinates="feet") == (1, 3, 0.4, [0.61, 0])
    with pytest.raises(InputError, match=r"move in order.*--site-option format=sites"):
        read_sites(path, ReadOptions(columns_flag="--site-columns"))


def test_ids_that_repeat_only_later_are_devices(write, monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARS", 100)
    path = write(rows("id,t,x,y", lambda i: f"{i % 40},{i},{i % 40 * 900},0", 80))
    assert read_trace([path]).devices_read == 40


def test_ids_that_repeat_only_in_the_next_file_are_devices(write):
    paths = [
        write(rows("id,t,x,y", lambda i, n=n: f"d{i},{9 * n + i},{i},0"), f"{n}") for n in (0, 1)
    ]
    assert read_trace(paths).devices_read == 6


def test_a_quoted_cell_may_cross_two_pieces(write, monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARS", 40)
    path = write(rows("id,t,x,y,note", lambda i: f'a,{i},1,2,"one\nb,9,9,9,two\nthree"', 20))
    assert read_trace([path]).time_s.tolist() == list(range(20))


REFUSED = {
    "id, time and not time, id": (
        rows(
            "1 0 0 0 3",
            lambda i: f"{1 + (i > 1)} {(i + 1) % 3} {(i + 1) % 3 * 3} {900 * (i > 1)} 3",
            5,
        ),
        r"no known layout.*ROLE=NUMBER",
    ),
    "one device, not six waypoints": ("0 0 10 20 1 1\n0 1 11 21 1 1\n", "no known layout"),
    "a ragged table, not waypoints": ("1 0 1 2 3 4\n2 0 1 3 3 4\n3 0 1 2\n", "no known layout"),
    "several devices and no id": (
        rows("t,x,y", lambda i: f"{i // 2},{i},{500 * (i % 2)}"),
        "as for several devices",
    ),
    "devices one after the other that each pass midnight": (
        rows("id,time,x,y", lambda i: f"{i // 6},{stamp(i % 6).time()},{i},0", 12),
        "no date, and start again at line 4",
    ),
    "a heading is no id": (
        "".join(f"{t} 0.785 {10 * t} {10 * t} 14.1\n" for t in range(9)),
        "no known layout",
    ),
    "kml": ('<?xml version="1.0"?><kml/>', "is KML"),
    "nmea": ("$GPGGA,091500,3112.0,N,12127.0,E,1\n", "NMEA"),
    "shapefile": (b"\0\0\x27\x0a" + bytes(96), "shapefile"),
    "other json": ('[{"lat": 1, "lon": 2}]', "no GeoJSON"),
    "polygons": (
        '{"type": "FeatureCollection", "features": [{"geometry": {"type": "Polygon"}}]}',
        "feature 1: .*'Polygon'",
    ),
    "projected geojson": (
        '{"type": "FeatureCollection", "crs": {"properties": {"name": "EPSG:3857"}}}',
        "EPSG:3857",
    ),
    "entities in gpx": ('<!DOCTYPE gpx [<!ENTITY a "1">]><gpx/>', "XML entities"),
    "cut parquet": (b"PAR1" + bytes(50), "damaged Parquet"),
    "a node from nowhere": ('$ns_ at 1 "$node_(3) setdest 1 1 1"', "line 1: node 3 has no first"),
    "a jump in ns-2": ('$node_(0) set X_ 1\n$ns_ at 5 "$node_(0) set X_ 9"', "line 2: .*neither"),
    "an endless walk": (
        '$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$ns_ at 0 "$node_(0) setdest 900 0 1e-7"',
        "limit of 100,000,000 points",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_be_read_is_named(case, write):
    content, cause = REFUSED[case]
    with pytest.raises(InputError, match=cause):
        figures(write(content))


def test_waypoints_are_replayed_along_their_legs_and_cut_by_a_span(write, tmp_path):
    sites, output = write("x,y\n0,0\n100,100\n"), tmp_path / "out.toml"
    span = Selection(start_s=20, duration_s=100)
    import_scenario(sites, output, [SAMPLES / "more/ns2.tcl"], selection=span)
    tracks = load_tracks(output.with_suffix(".trace"))
    found_m = tracks.positions_at(np.array([[0], [1]]), np.array([0, 10.5, 20, 100]))
    assert found_m.tolist() == [[[20, 0], [41, 0], [60, 0], [60, 40]], [[5, 5]] * 4]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_sheet_xml(change):
    source = zipfile.ZipFile(io.BytesIO(workbook(data=[["x", "y"], [1, 2]])))
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, (change if "sheet2" in name else bytes)(source.read(name)))
    return file.getvalue()


TABLE = pl.read_csv(SAMPLES / "own-degrees.csv", try_parse_dates=True)


@pytest.mark.parametrize("container", ["parquet", "xlsx", "xlsx, with date and time apart"])
def test_a_container_reads_like_the_same_table_as_csv(container, write):
    if container == "parquet":
        TABLE.with_columns(extra=[1, 2]).write_parquet(file := io.BytesIO())
        content = file.getvalue()
    elif container == "xlsx":
        content = workbook(notes=[["Read me"]], data=[["Taxis"], [], TABLE.columns, *TABLE.rows()])
    else:
        table = TABLE.with_columns(date=pl.col("time").dt.date(), time=pl.col("time").dt.time())
        content = workbook(data=[table.columns, *table.rows()])
    found, right = read_trace([write(content)]), read_trace([SAMPLES / "own-degrees.csv"])
    for name in ("device", "time_s", "position"):
        np.testing.assert_array_equal(getattr(found, name), getattr(right, name))


def test_of_two_sheets_of_data_one_must_be_chosen(write):
    path = write(workbook(old=[["x", "y"], [1, 2]], new=[["x", "y"], [3, 4]]))
    with pytest.raises(InputError, match=r"'old' and 'new'.*--sheet"):
        read_sites(path)
    assert read_sites(path, ReadOptions(sheet="new")).position.tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda xml: xml + b" " * 11_000_000, "limit of 10,000,000 bytes"),
        (lambda xml: xml.replace(b"A1:B2", b"A1:B9999999"), "limit of 1,048,576 rows"),
        (lambda xml: xml.replace(b'r="B2"', b'r="XFD2"'), "limit of 1,000 columns"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY a "1">]>' + xml, "Entities"),
    ],
)
def test_a_workbook_that_would_expand_past_a_limit_is_refused(change, cause, write):
    with pytest.raises(InputError, match=cause):
        read_sites(write(with_sheet_xml(change)))


def test_the_rows_of_a_parquet_file_are_counted_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "MAX_PARQUET_ROWS", 7)
    TABLE.write_parquet(tmp_path / "t")
    with pytest.raises(InputError, match="limit of 7 rows"):
        read_trace([tmp_path / "t"])


def test_columns_named_by_hand_get_no_id_from_a_layout(write):
    path = write("".join(f"{t} {t // 3} {10 * t} 0 10\n" for t in range(9)))  # a heading in steps
    assert figures(path)[0] == 3
    assert figures(path, columns={"time": "1", "x": "3", "y": "4"}) == (1, 9, 8, [80, 0])


def test_a_parquet_files_binary_ids_tell_its_devices_apart(tmp_path):
    ids = [bytes([255, i % 2]) for i in range(4)]
    pl.DataFrame({"id": ids, "t": range(4), "x": range(4), "y": 0}).write_parquet(tmp_path / "t")
    assert read_trace([tmp_path / "t"]).device.tolist() == [0, 1, 0, 1]


def geoparquet(path, geometries, **about):
    geo = {"primary_column": "where", "columns": {"where": {"encoding": "WKB", **about}}}
    table = pl.DataFrame({"where": geometries, "t": range(len(geometries))})
    table.write_parquet(path, metadata={"geo": json.dumps(geo)})
    return path


POINTS = [struct.pack("<BIdd", 1, 1, 11.5, 48.1), struct.pack(">BIddd", 0, 1001, 11.5, 48.1001, 9)]


@pytest.mark.parametrize("crs", [None, {"id": {"authority": "EPSG", "code": 4326}}])
def test_geoparquets_points_are_read_in_either_byte_order(crs, tmp_path):
    trace = read_trace([geoparquet(tmp_path / "t", POINTS, crs=crs)])
    assert (trace.geographic, trace.position.tolist()) == (True, [[11.5, 48.1], [11.5, 48.1001]])


def test_geoparquet_is_refused_for_a_projection_or_another_shape(tmp_path):
    crs = {"base_crs": {"id": {"code": 4326}}, "id": {"authority": "EPSG", "code": 3857}}
    with pytest.raises(InputError, match=r"not in degrees.*3857"):
        read_trace([geoparquet(tmp_path / "t", POINTS, crs=crs)])
    line = struct.pack("<BIIdddd", 1, 2, 2, 0, 0, 1, 1)
    with pytest.raises(InputError, match="row 3: the longitude 'no point'"):
        read_trace([geoparquet(tmp_path / "t", [*POINTS, line])])


@pytest.mark.skipif(not hasattr(pl, "Extension"), reason="this polars has no extension types")
def test_a_geometry_of_geoarrows_type_is_read_as_degrees_with_a_note(tmp_path):
    geometry = pl.Series("geometry", POINTS).ext.to(pl.Extension("geoarrow.wkb", pl.Binary, "{}"))
    pl.DataFrame([geometry, pl.Series("t", [0, 5])]).write_parquet(tmp_path / "t")
    trace = read_trace([tmp_path / "t"])
    assert trace.position.tolist() == [[11.5, 48.1], [11.5, 48.1001]]
    assert any("read as degrees" in note for note in trace.ledger.notes)
