"""Files as people save them."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from omora_gym.support.errors import InputError
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.reading import read_sites, read_trace

CLEAN = "id,time,x,y\nZoë,0.5,1200.5,-3.25\nZoë,10,1210,4\nZoé,0,20.125,30\n"
FIXES = [(0, 20.125, 30), (0.5, 1200.5, -3.25), (10, 1210, 4)]
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, reader=lambda path, options: read_trace([path], options), **options):
        path = tmp_path / "saved.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, ReadOptions(**options))

    return read


def each_row(change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in CLEAN.splitlines())


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    },
    "chinese in gbk": ("车辆,时间,x,y\n" + BODY)
    .replace("Zoë", "甲")
    .replace("Zoé", "乙")
    .encode("gbk"),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200").replace("1210", "1.210"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("1210", '"1,210"'),
    "excel": ("sep=;\nFahrten im März\n;;;\n" + GERMAN + ";;;\n").encode("utf-16"),
    "quotes": each_row(lambda cells: [f'"{cell}"' for cell in cells]),
    "column order": each_row(reversed),
    "trailing separator": each_row(lambda cells: [*cells, ""]),
    "unnamed last column": HEADER + ",\n" + BODY.replace("\n", ",7\n"),
    "synonyms": "Vehicle ID,Time (s),X_POS,PosY\n" + BODY,
    "title that names columns": "Trace with x y and time\n\n" + CLEAN,
    "units row": f"{HEADER}\n,s,m,m\n{BODY}",
    "commented header": f"# made today\n# {CLEAN}# the end\n",
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "rows reversed": "\n".join([HEADER, *BODY.splitlines()[::-1]]),
    "files joined": CLEAN.replace("Zoé", f"{HEADER}\nZoé"),
    "totals": CLEAN + "Total,10.5,2430.625,30.75\n",
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "other units": "id,t_ms,x [km],y_cm\na,500,1.2005,-325\na,10000,1.21,400\nb,0,0.020125,3000\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_a_saved_file_reads_like_the_clean_one(way, read):
    trace = read(SAVED[way])
    fixes = sorted(zip(trace.time_s, *trace.position.T, strict=True))
    np.testing.assert_allclose(fixes, FIXES, rtol=1e-12)
    assert trace.devices_read == 2


def test_rows_that_are_not_data_are_counted(read):
    assert read(f"Title\n{CLEAN}# note\n{HEADER}\nTotal,1,2,3\n").ledger.counts == {
        "lines of titles or units above the data": 1,
        "comment lines": 1,
        "repeats of the header": 1,
        "rows of totals": 1,
    }


@pytest.mark.parametrize(
    "header", ["LAT,LNG", "Latitude (°),Longitude (°)", "Breite,Länge", "gps_lat,gps_long"]
)
def test_synonyms_of_latitude_and_longitude_are_known(header, read):
    sites = read(f"{header}\n48.1,11.5\n".encode("cp1252"), read_sites)
    assert (sites.geographic, sites.position.tolist()) == (True, [[11.5, 48.1]])


MOMENTS = [datetime(2020, 3, 9, 0, 5, 7, tzinfo=UTC), datetime(2020, 3, 14, 12, 30, tzinfo=UTC)]
TIMES = {
    "unix": lambda t: t.timestamp(),
    "milliseconds": lambda t: int(t.timestamp() * 1e3),
    "nanoseconds": lambda t: int(t.timestamp()) * 10**9,
    "changing zone": lambda t: t.astimezone(timezone(timedelta(hours=t.day - 12))).isoformat(),
    "slashes and zone": lambda t: f"{t + timedelta(hours=5.5):%Y/%m/%d %H:%M:%S} +0530",
    **{
        pattern: lambda t, pattern=pattern: t.strftime(pattern)
        for pattern in (
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M:%S UTC",
            "%Y%m%d%H%M%S",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%Y %H:%M:%S,000",
            "%d-%b-%Y %H:%M:%S",
            "%B %d, %Y %H:%M:%S",
            "%Y年%m月%d日 %H:%M:%S",
        )
    },
}


@pytest.mark.parametrize("spelling", TIMES)
def test_every_spelling_of_a_time_gives_the_same_moment(spelling, read):
    trace = read("id;time;x;y\n" + "".join(f"a;{TIMES[spelling](t)};1;2\n" for t in MOMENTS))
    assert trace.dated
    np.testing.assert_allclose(trace.time_s, [t.timestamp() for t in MOMENTS], rtol=0, atol=1e-6)


def test_a_date_and_a_time_in_separate_columns_are_joined(read):
    trace = read("Time,id,x,y,Date\n23:59:59,a,1,2,1970-01-01\n0:00:01,a,1,2,1970-01-02\n")
    assert trace.time_s.tolist() == [86399, 86401]


def test_a_late_date_settles_the_order_of_day_and_month(read):
    trace = read("id,time,x,y\n" + "a,01/02/1970 00:00,1,2\n" * 5000 + "a,01/13/1970 00:00,1,2\n")
    assert trace.time_s[[0, -1]].tolist() == [86400, 12 * 86400]


DATE = "id,time,x,y\na,01/02/1970 00:00,1,2\n"
NO_HEADER = "7,1970-01-01 00:00:05,12.5,41.9\n"
SERIAL = "id,time,x,y\na,25569.0625,1,2\n"
GROUPED = 'id,time,x,y\na,0,"1,250",2\n'
DEGREES = "id,time,x,y\na,0,13.40012,52.5\n"
AMBIGUOUS = [
    (DATE, {"date_order": "day-first"}, (31 * 86400, 1, 2)),
    (DATE, {"date_order": "month-first"}, (86400, 1, 2)),
    (NO_HEADER, {"axis_order": "lat-lon"}, (5, 41.9, 12.5)),
    (NO_HEADER, {"axis_order": "lon-lat"}, (5, 12.5, 41.9)),
    ("id,time,wkt\na,5,POINT (12.5 41.9)\n", {"axis_order": "lon-lat"}, (5, 12.5, 41.9)),
    (SERIAL, {"time_unit": "days"}, (5400, 1, 2)),
    (SERIAL, {"time_unit": "s"}, (25569.0625, 1, 2)),
    (GROUPED, {"decimal": "point"}, (0, 1250, 2)),
    (GROUPED, {"decimal": "comma"}, (0, 1.25, 2)),
    ("id\ttime\tx\ty\na\t1,500\t1\t2\n", {"decimal": "comma"}, (1.5, 1, 2)),
    (DEGREES, {"coordinates": "degrees"}, (0, 13.40012, 52.5)),
    ("id,time,x,y,X\na,0,1,2,3\n", {"columns": {"x": "5"}}, (0, 3, 2)),
    ("id,time,x,y,vehicle\n7,0,1,2,bus\n", {"columns": {"id": "id"}}, (0, 1, 2)),
    ("wer,time,x,y\na,0,1,2\nb,0,3,4\n", {"columns": {"id": "wer"}}, (0, 1, 2)),
]


@pytest.mark.parametrize(("content", "option", "first_fix"), AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, option, first_fix, read):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        read(content)
    trace = read(content, **option)
    assert (trace.time_s[0], *trace.position[0]) == first_fix


def test_naming_the_format_settles_the_order_of_the_axes(read):
    assert read(NO_HEADER, format="tdrive").position.tolist() == [[12.5, 41.9]]


GOOD_ROW = "1.5,2.5,a,2020-03-14 09:15:00,\n"
BAD_ROWS = {
    "north,2.5,a,2020-03-14 09:15:00,": "latitude 'north' is not a number",
    "#N/A,2.5,a,2020-03-14 09:15:00,": "latitude '#N/A' is not a number",
    "1.5,nan,a,2020-03-14 09:15:00,": "longitude 'nan' is not a number",
    "1.5,1_0,a,2020-03-14 09:15:00,": "longitude '1_0' is not a number",
    "1.5,,a,2020-03-14 09:15:00,": "longitude '' is not a number",
    "116.4,2.5,a,2020-03-14 09:15:00,": "latitude '116.4' is out of range",
    "1.5,2.5,,2020-03-14 09:15:00,": "id is empty",
    "1.5,2.5,a,2020-02-30 09:15:00,": "time '2020-02-30",
    "1.5,2.5,a,2020-03-14 09:15:00Z,": "not written like the file's others",
    "1,5,2,5,a,2020-03-14 09:15:00,": "6 cells where 5",
    "1.5,2.5": "2 cells where 5",
}


@pytest.mark.parametrize("row", BAD_ROWS)
def test_a_bad_row_is_named_by_its_line(row, read):
    above = "Title\nlat,lon,id,time,note\n" + GOOD_ROW * 2100 + "\n" + GOOD_ROW[:-1] + '"a\nb"\n'
    content = f"{above}{row}\n{GOOD_ROW}"
    with pytest.raises(InputError, match=f"line 2106: .*{BAD_ROWS[row]}.*--skip-bad-rows"):
        read(content)
    trace = read(content, skip_bad_rows=True)
    assert (trace.points_read, trace.ledger.counts["bad rows"]) == (2102, 1)
    assert "line 2106" in trace.ledger.places["bad rows"][0]


def test_a_bad_first_row_is_not_taken_for_a_title(read):
    with pytest.raises(InputError, match="line 1: the longitude"):
        read("7,2020-03-14 09:15:00,?,39.9\n" + "7,2020-03-14 09:15:00,116.4,39.9\n" * 3)


def test_a_bad_vehicle_is_named_by_its_line(read):
    with pytest.raises(InputError, match="line 3: the y '' is not"):
        read('<fcd-export>\n<timestep time="0">\n<vehicle id="a" x="1"/></timestep></fcd-export>')


def test_seconds_among_milliseconds_are_refused(read):
    with pytest.raises(InputError, match="line 4: the time"):
        read("id,time,x,y\na,1584177300000,1,2\na,1584177301000,1,2\na,1584177302,1,2\n")


def test_times_have_decimal_commas_between_semicolons_though_no_position_shows_one(read):
    assert read("id;time;x;y\na;1,000;1;2\na;1,500;2;3\n").time_s.tolist() == [1, 1.5]
