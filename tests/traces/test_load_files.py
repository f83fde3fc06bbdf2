"""Loads as they are published: each is read right, or the import asks."""

import json
import re
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from omora_gym import InputError
from omora_gym.traces import text
from omora_gym.traces.loads import read_load
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.selection import Selection
from omora_gym.traces.summary import summarise_files

HOURS = [datetime(2029, 12, 31) + timedelta(hours=hour) for hour in range(48)]
HOURLY = (np.arange(48) * 3600, np.arange(1, 49), 3600)


@pytest.fixture
def read(tmp_path):
    def read(content, selection=None, **options):
        (tmp_path / "load.txt").write_text(content, "utf-8")
        return read_load(tmp_path / "load.txt", ReadOptions(**options), selection)

    return read


def hourly(header, row):
    """Two days, in which hour i has the size i + 1. In `row`, t is its time and n its size."""
    return "\n".join([header, *(row.format(t=t, n=i + 1, i=i) for i, t in enumerate(HOURS))])


def assert_series(load, time_s, size, interval_s):
    np.testing.assert_allclose(load.time_s, time_s)
    np.testing.assert_allclose(load.size, size)
    assert load.interval_s[0] == interval_s


def by_day(header, label):
    rows = (",".join([label(HOURS[h]), *map(str, range(h + 1, h + 25))]) for h in (0, 24))
    return "\n".join([header, *rows])


TWO_DAYS = {
    "date and hour": hourly("date,hour,requests", "{t:%F},{t.hour},{n}"),
    "compact date and hour": hourly("date,hr,requests", "{t:%Y%m%d},{t.hour},{n}"),
    "a timestamp that is a date": hourly("timestamp,hour,count", "{t:%F} 00:00:00,{t.hour},{n}"),
    "an hour beside the whole time": hourly("date,hour,count", "{t},{t.hour},{n}"),
    "an hour beside Unix time": "date,hour,count\n"
    + "".join(f"{1893456000 + 3600 * i},{i % 24},{i + 1}\n" for i in range(48)),
    "every part apart": hourly("year,month,day,hour,minute,load", "{t:%Y,%m,%d,%H,%M},{n}"),
    "dates named day, times named hour": hourly("day,hour,load", "{t:%F},{t:%H:%M},{n}"),
    "hours alone": hourly("hour,load", "{t.hour},{n}"),
    "times that pass midnight": hourly("time,load", "{t:%H:%M},{n}"),
    "the same, newest first": "\n".join(hourly("", "{t:%H:%M},{n}").split("\n")[::-1]),
    "dates under any name": hourly("tracked_at,bytes", "{t},{n}"),
    "the same, with spaces in them": hourly(
        "Period,Values\nperiod,count", "{t:%d %b %Y %H:%M},{n}"
    ),
    "percent": hourly("time,load", "{t},{n}%"),
    "a unit in each cell": hourly("time;load", "{t};{n},0 KB"),
    "durations as pandas writes them": "elapsed,load\n"
    + "".join(f"{i // 24} days {i % 24:02}:00:00,{i + 1}\n" for i in range(48)),
    "a column for each time": "name,"
    + ",".join(map(str, HOURS))
    + "\na,"
    + ",".join(map(str, HOURLY[1])),
    "a row for each day": by_day("date," + ",".join(f"{h}:00" for h in range(24)), "{:%F}".format),
    "JSON Lines": "\n".join(
        json.dumps({"at": str(t), "request": {"bytes": i + 1}, "tags": []})
        for i, t in enumerate(HOURS)
    ),
}


@pytest.mark.parametrize("case", TWO_DAYS)
def test_the_same_two_days_are_read_however_they_are_written(case, read):
    assert_series(read(TWO_DAYS[case])[0], *HOURLY)


ASKED = {
    "percent under any name": hourly("time,CPU", "{t},{n}%"),
    "a size with a unit under any name": hourly("time,sent", "{t},{n} KB"),
    "a size named like a label": hourly("time,network", "{t},{n}"),
    "a size without a name": hourly("time,,note", "{t},{n},a"),
    "an hour under any name": hourly("date,period,load", "{t:%F},{t.hour},{n}"),
    "numbered days": hourly("day,time,load", "{t.year},{t:%H:%M},{n}"),
    "numbered days under any name": hourly("d,time,load", "{t.year},{t:%H:%M},{n}"),
    "a row for each day": by_day("date," + ",".join(map(str, range(24))), "{:%F}".format),
}


@pytest.mark.parametrize("case", ASKED)
def test_a_doubt_is_a_question_whose_first_answer_reads_the_file(case, read):
    with pytest.raises(InputError, match="is ambiguous") as error:
        read(ASKED[case])
    name, value = re.search(r"--([\w-]+) ([\w=,]*\w)", str(error.value)).groups()
    value = dict(pair.split("=") for pair in value.split(",")) if name == "columns" else value
    assert_series(read(ASKED[case], **{name.replace("-", "_"): value})[0], *HOURLY)


def test_a_date_and_a_counted_time_are_added_when_both_are_named(read):
    content = hourly("a,b,load", "{t:%F},{t.hour},{n}")
    assert_series(read(content, columns={"date": "a", "time": "b"}, time_unit="h")[0], *HOURLY)


def test_rows_of_one_time_are_added_only_with_a_note(read):
    load, facts = read(TWO_DAYS["date and hour"], columns={"time": "date"})
    assert_series(load, [0, 86400], [300, 876], 86400)
    assert any("46 rows have the time of another" in note for note in facts["notes"])


def test_two_series_of_one_day_are_not_taken_for_two_days(read):
    content = hourly("server,time,load", "s{t.day},{t:%H:%M},{n}")
    with pytest.raises(InputError, match=r"start again at line 26.*day=none"):
        read(content)
    assert_series(read(content, columns={"day": "none"})[0], HOURLY[0][:24], range(26, 74, 2), 3600)


def test_times_of_day_in_no_order_are_of_one_day(read):
    rows = [f"{hour}:00,{hour + 1}" for hour in np.random.default_rng(0).permutation(24)]
    assert_series(read("\n".join(["time,load", *rows]))[0], HOURLY[0][:24], range(1, 25), 3600)


def test_sizes_are_brought_to_one_unit_and_another_kind_of_unit_is_refused(read):
    content = "t,size\n0,500 KB\n1,1.5 MB\n2,0\n3,20 KB\n"
    assert read(content)[0].size.tolist() == [500, 1500, 0, 20]
    with pytest.raises(InputError, match="line 6: the size '4 ms' is not in the unit"):
        read(content + "4,4 ms\n")


@pytest.mark.parametrize("header", ["", "time;bytes\n"])
@pytest.mark.parametrize("space", [" ", "\u00a0", "\u202f"])
def test_thousands_may_be_set_apart_by_spaces(header, space, read):
    content = header + "0;1 600,5\n10;2 000 000,25\n20;1 700\n".replace(" ", space)
    assert read(content)[0].size.tolist() == [1600.5, 2000000.25, 1700]


def test_a_size_found_by_its_name_comes_with_a_note_of_the_other_numbers(read):
    (note,) = read(hourly("time,bytes,latency,user_id", "{t},{n},7,{i}"))[1]["notes"]
    assert "the numbers in 'latency' are not used" in note


@pytest.mark.parametrize("first_us", [0, 600_000_000])
def test_microseconds_from_the_start_are_not_taken_for_unix_seconds(first_us, read, monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARS", 60)  # so that the first rows alone look harmless
    content = "".join(f"{first_us + 10**6 * i * i},x\n" for i in range(50))
    with pytest.raises(InputError, match="--time-unit us"):
        read(content, columns={"time": "1"})
    assert read(content, columns={"time": "1"}, time_unit="us")[1]["duration_s"] == 49**2


def test_a_stray_zero_among_unix_seconds_raises_no_question(read):
    content = "time\n0\n" + "".join(f"{1700000000 + i}\n" for i in range(20))
    assert read(content, Selection(start_s=1))[1]["duration_s"] == 19


def test_numbered_columns_are_minutes_and_their_rows_are_added(read):
    content = "Calls\nowner,kind,1,2,3,4,5,6\na,http,1,2,3,4,5,6\nb,timer,10,0,0,0,0,20\n"
    load, facts = read(content)
    assert_series(load, np.arange(6) * 60, [11, 2, 3, 4, 5, 26], 60)
    assert "read as minutes" in facts["notes"][0]
    assert read(content, time_unit="s")[1]["duration_s"] == 6
    with pytest.raises(InputError, match="a column for each time"):
        read(content, columns={"time": "3", "size": "4"})
    with pytest.raises(InputError, match="line 5: the size 'x'"):
        read(content + "c,http,1,2,x,4,5,6\n")


@pytest.mark.parametrize("time", ["{i}0", "2030-01-01 00:00:{i}0"])
def test_empty_cells_at_the_top_hide_neither_the_header_nor_the_times(time, read, monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARS", 100)
    content = (
        "job,cores,made\n"
        + "a,9,\n" * 60
        + "".join(f"b,{i},{time.format(i=i)}\n" for i in range(1, 5))
    )
    load, facts = read(content, columns={"time": "made", "size": "cores"}, skip_bad_rows=True)
    assert_series(load, [0, 10, 20, 30], [1, 2, 3, 4], 10)
    assert facts["dropped"][0]["count"] == 60


@pytest.mark.parametrize(
    ("content", "size"),
    [
        ("cpu,sent\n9,1\n9,x\n9,3\n9,4\n9,5\n9,6\n9,7\n9,8", "sent"),
        ("sent\n1\nx\n3\n4\n5\n6\n7\n8", "sent"),
        ("1\nx\n3\n4\n5\n6\n7\n8", "1"),
    ],
)
def test_rows_without_times_are_frames_and_a_bad_one_keeps_its_place(content, size, read):
    load, _ = read(content, columns={"size": size}, frame_rate=0.5, skip_bad_rows=True)
    assert_series(load, [0, 4, 6, 8, 10, 12, 14], [1, 3, 4, 5, 6, 7, 8], 2)


def test_rows_without_times_need_their_rate(read):
    with pytest.raises(InputError, match=r"no known column of times.*--frame-rate"):
        read("cpu,sent\n9,1\n9,2\n", columns={"size": "sent"})


def test_a_span_keeps_the_rows_that_begin_in_it(read):
    start_s = (HOURS[24] - datetime(1970, 1, 1)).total_seconds()
    load, facts = read(TWO_DAYS["percent"], Selection(start_s=start_s, duration_s=7200))
    assert_series(load, [0, 3600], [25, 26], 3600)
    assert (facts["start"], facts["dropped"][0]["count"]) == ("2030-01-01T00:00:00", 46)
    with pytest.raises(InputError, match="runs from 2029-12-31T00:00:00 to 2030-01-01T23:00:00"):
        read(TWO_DAYS["percent"], Selection(start_s=5, duration_s=5))


def test_compressing_time_keeps_the_work(read):
    load, _ = read(TWO_DAYS["percent"], Selection(compress_time=60))
    assert_series(load, HOURLY[0] / 60, HOURLY[1], 60)


def test_mooncake_traces_are_requests_in_milliseconds(read):
    line = '{{"timestamp": {}, "input_length": {}, "output_length": 1, "hash_ids": [1, 2]}}\n'
    content = "".join(line.format(500 * i, 10 + i) for i in range(3))
    assert_series(read(content)[0], [0, 0.5, 1], [10, 11, 12], 0)
    with pytest.raises(InputError, match="record 4: the size 'no JSON object'"):
        read(content + '{"timestamp": 15')


def test_evenly_spaced_rows_are_requests_if_the_user_says_so(read):
    assert_series(read(TWO_DAYS["percent"], format="requests")[0], *HOURLY[:2], 0)


@pytest.mark.parametrize("number_format", ["[h]:mm:ss", "h:mm:ss"])
def test_a_workbooks_durations_may_pass_a_day(number_format, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", "load"])
    for hour in range(48):
        book.active.append([hour / 24, hour + 1])
        book.active.cell(hour + 2, 1).number_format = number_format
    book.save(tmp_path / "load.xlsx")
    assert_series(read_load(tmp_path / "load.xlsx")[0], *HOURLY)


@pytest.mark.parametrize("case", ["date and hour", "JSON Lines", "a column for each time"])
def test_inspect_gives_a_loads_facts(case, tmp_path):
    (tmp_path / "load").write_text(TWO_DAYS[case])
    facts, picture = summarise_files([tmp_path / "load"], ReadOptions())
    found = [facts[name] for name in ("kind", "rows", "duration_s", "total_size")]
    assert (found, picture) == (["load", 48, 48 * 3600, 48 * 49 / 2], None)


def test_with_columns_chosen_by_number_no_row_of_data_is_taken_for_the_header(read):
    rows, columns = "5, , 7, job\n6, , 7, job\n9, , 7, job\n", {"time": "1", "size": "3"}
    assert read(rows, columns=columns)[1]["rows"] == 3
    with pytest.raises(InputError, match="line 1: the time 'NaN'"):
        read("NaN, , 7, job\n" + rows, columns=columns)
