import shutil
from pathlib import Path

import numpy as np
import pytest

from omora_gym import InputError, load_scenario
from omora_gym.support.seeds import TRAINING_START, TUNING_START
from omora_gym.traces.importing import import_scenario
from omora_gym.traces.options import ReadOptions
from omora_gym.world.episode import record_world

SAMPLES = Path(__file__).parents[1] / "samples" / "traces"


@pytest.fixture
def imported(tmp_path):
    def imported(content, columns=None, **changes):
        (tmp_path / "load.csv").write_text(content)
        options = {"mean_bits": 1000, "changes": changes, "overwrite": True}
        options["arrival_options"] = ReadOptions(columns=columns or {})
        output = tmp_path / "out.toml"
        report = import_scenario(None, output, arrivals=tmp_path / "load.csv", **options)
        return report, load_scenario(output)

    return imported


def bits(scenario, seed=0, slots=None):
    slots = slots or scenario.episode_slots
    return record_world(scenario.replace(episode_slots=slots), seed).arrival_bits[:slots]


def is_a_rotation(found, cycle):
    return any(np.allclose(found, np.roll(cycle, shift)) for shift in range(len(cycle)))


def test_the_totals_of_intervals_are_spread_over_their_slots(imported):
    report, scenario = imported((SAMPLES / "more/load.csv").read_text(), slot_s=5)
    cycle = np.array([100, 100, 300, 300, 0, 0, 200, 200]) * 1000 / 150
    assert all(is_a_rotation(device, cycle) for device in bits(scenario, slots=8).T)
    assert report["arrivals"]["interval_s"] == 10
    assert "too short to keep test seeds apart" in report["warnings"][0]


@pytest.mark.parametrize("header", ["url,timestamp\n", ""])
def test_requests_are_counted_in_the_slots_that_they_fall_in(header, imported):
    times = ["09:15:00", "09:15:00.9", "09:15:03.5", "09:15:01"]
    _, scenario = imported(header + "".join(f"{header and '/a,'}2020-03-14 {t}\n" for t in times))
    assert is_a_rotation(bits(scenario, slots=4)[:, 0], [2000, 1000, 0, 1000])


def test_each_kind_of_seed_has_its_own_stretch_at_the_chosen_mean(imported):
    content = "t,size\n" + "".join(f"{t},{t + 1}\n" for t in range(100))
    report, scenario = imported(content, episode_slots=10)
    assert report["warnings"] == []
    for seed, sizes in {TRAINING_START: (1, 51), TUNING_START: (51, 71), 0: (71, 101)}.items():
        cycle = np.arange(*sizes)
        found = bits(scenario, seed, len(cycle))
        assert all(is_a_rotation(device, cycle * 1000 / cycle.mean()) for device in found.T)
        assert len(set(found[0])) > 1  # the devices start at different slots
        np.testing.assert_array_equal(bits(scenario, seed), found[:10])


def test_a_column_of_numbers_with_an_unknown_name_may_be_the_size(imported):
    content = "time,tokens\n0,5\n1,7\n"
    with pytest.raises(InputError, match="--columns size=tokens"):
        imported(content)
    assert imported(content, {"size": "tokens"})[0]["arrivals"]["total_size"] == 12
    assert imported(content, {"size": "none"})[0]["arrivals"]["total_size"] == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,bytes\n0,5\n1,-7\n", "line 3: the size '-7' is out of range"),
        ("time,bytes\n0,0\n1,0\n", "some size above 0"),
        ("time,bytes_in,bytes_out\n0,5,1\n1,7,1\n", "size=bytes_in or --columns size=bytes_out"),
        ("1,1600000000\n2,1600000060\n", "no known layout"),
        ("700\n20\n310\n", "no known layout"),
        ("time,bytes\n0,5\n", "two different times"),
        ("time,bytes\n0,5\n1,5\n99999,5\n", "0 in all the stretch of the tuning seeds"),
    ],
)
def test_a_useless_load_is_refused_and_leaves_no_file(content, cause, imported, tmp_path):
    with pytest.raises(InputError, match=cause):
        imported(content)
    assert [path.name for path in tmp_path.iterdir()] == ["load.csv"]


def test_a_version_1_load_opens_with_its_hash_wherever_it_lies(tmp_path):
    for file in SAMPLES.glob("measured-v1.*"):
        shutil.copy(file, tmp_path)
    scenario = load_scenario(tmp_path / "measured-v1.toml")
    assert scenario.digest == "42bc57e89199f1cc51116318dd5dae3074befee481f770f7004d930bfb3b5371"
    assert bits(scenario, slots=40).mean() == pytest.approx(1e6)
    shutil.copy(SAMPLES / "stored-v1.trace", tmp_path / "measured-v1.load")
    with pytest.raises(InputError, match="not a stored load"):
        load_scenario(tmp_path / "measured-v1.toml")


@pytest.mark.parametrize(
    ("times", "doubt"),
    [
        ([f"20230101{hour:02}" for hour in range(24)], "date without separators"),
        ([f"23-06-{day:02} 12:00:00" for day in range(1, 9)], "may be the year"),
    ],
)
def test_dates_that_could_be_read_as_others_stop_the_import(imported, times, doubt):
    with pytest.raises(InputError, match=doubt):
        imported("timestamp,size\n" + "".join(f"{time},5\n" for time in times))
