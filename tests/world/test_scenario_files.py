"""Scenarios in TOML and JSON files."""

import json
import re
import tomllib
from pathlib import Path

import gymnasium as gym
import pytest

from omora_gym import SCENARIOS, InputError, Scenario, load_scenario, save_scenario
from omora_gym.scenario.kinds import KINDS

SAMPLES = Path(__file__).parents[1] / "samples" / "scenarios"
CAR_PARK = Scenario(
    num_devices=3,
    num_servers=2,
    area_m=(200, 120.5),
    server_positions_m=((50, 60), (150, 60)),
    server_capacity=(1, 2),
    cycles_per_bit=(500, 737.5, 900),
    min_rate_bps=1e6,
    mobility={"speed_m_per_s": 12, "turn_std_rad": 0.1},
    fading={"kind": "rician", "k_factor": 6},
)
TASKS = {"work": "tasks", "deadline_slots": 10}
EVERY_KIND = [
    Scenario(**{field: kind} | (TASKS if kind in ("tasks", "task") else {}))
    for field, kinds in KINDS.items()
    for kind in kinds
    if not kind.startswith(("trace", "measured"))
]
either_format = pytest.mark.parametrize("suffix", [".toml", ".json"])


@either_format
def test_a_version_1_file_is_accepted_wherever_a_name_is(suffix):
    path = SAMPLES / f"v1{suffix}"
    assert load_scenario(path) == CAR_PARK
    assert gym.make("OMORA-v0", scenario=str(path)).unwrapped.scenario == CAR_PARK
    assert gym.make_vec("OMORA-v0", 2, scenario=path, slot_s=2).scenario == CAR_PARK.replace(
        slot_s=2
    )


@either_format
@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8-sig", "\r\n"), ("utf-8", "\r"), ("utf-16", "\r\n"), ("utf-16-be", "\n")],
)
def test_a_file_reads_the_same_however_an_editor_saved_it(tmp_path, suffix, newline, encoding):
    path = tmp_path / f"a b{suffix.upper()}"
    path.write_text((SAMPLES / f"v1{suffix}").read_text("utf-8"), encoding, newline=newline)
    assert load_scenario(path) == CAR_PARK


def test_a_file_with_a_real_radio_and_unset_values_opens():
    expected = SCENARIOS["cellular"].to_dict() | {
        "handover_s": 0.03,
        "csi_delay_slots": 2,
        "server_positions_m": None,
        "path_loss": {"kind": "uma", "carrier_hz": 2e9},
        "mobility": {"speed_m_per_s": 1},
    }
    assert load_scenario(SAMPLES / "v1-cellular.toml") == Scenario(**expected)


def test_a_comment_in_a_legacy_code_page_and_loose_spellings_do_no_harm(tmp_path):
    text = (SAMPLES / "v1.toml").read_text("utf-8").replace('"vehicular"', '" Vehicular"')
    for version in ("1.0", '"1"'):
        (tmp_path / "s.toml").write_text(text.replace("n = 1", f"n = {version}"), "cp1252")
        assert load_scenario(tmp_path / "s.toml") == CAR_PARK


def test_an_id_stands_for_its_scenarios_name():
    assert load_scenario("OMORA-Heavy-v0") == load_scenario("heavy") == SCENARIOS["heavy"]


def test_a_file_with_no_version_or_base_lists_changes_to_the_default(tmp_path):
    (tmp_path / "s.toml").write_text('min_rate_bps = 1e6\nfading = "none"')
    assert load_scenario(tmp_path / "s.toml") == Scenario(min_rate_bps=1e6, fading="none")


@either_format
def test_saving_and_loading_gives_an_equal_scenario(tmp_path, suffix):
    awkward = Scenario(slot_s=0.1 + 0.2, kappa=1e-28 / 3, mobility={"speed_m_per_s": 0})
    for scenario in (*SCENARIOS.values(), *EVERY_KIND, CAR_PARK, awkward):
        save_scenario(scenario, tmp_path / f"s{suffix}", overwrite=True)
        loaded = load_scenario(tmp_path / f"s{suffix}")
        assert loaded == scenario and loaded.digest == scenario.digest
        assert Scenario(**json.loads(json.dumps(scenario.to_dict()))) == scenario


def test_a_saved_file_holds_its_version_and_only_what_differs(tmp_path):
    save_scenario(Scenario(min_rate_bps=1e6, num_devices=10), tmp_path / "new" / "s.toml")
    saved = tomllib.loads((tmp_path / "new" / "s.toml").read_text())
    assert saved == {"version": 1, "min_rate_bps": 1e6}


def test_saving_overwrites_nothing_and_needs_a_known_suffix(tmp_path):
    (tmp_path / "s.toml").write_text("mine")
    for name, cause in [("s.toml", "already exists"), ("s.yaml", ".toml or .json")]:
        with pytest.raises(InputError, match=cause):
            save_scenario(CAR_PARK, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("s.toml", b"version = 2\nnovelty = 1", "version 2.*Upgrade"),
        ("s.toml", b'version = "one"', "version must be a whole number"),
        ("s.toml", b"num_device = 5", "Did you mean 'num_devices'"),
        ("s.toml", b'bases = "heavy"', "Did you mean 'base'"),
        ("s.toml", b'base = "heavvy"', "Did you mean 'heavy'"),
        ("s.toml", b"slot_s = nan", "slot_s = nan"),
        ("s.toml", b"slot_s = 1\nkappa = 1,5", "not valid TOML.*line 2"),
        ("s.toml", b'slot_s = 1\nbase = "caf\xe9"', "line 2.*UTF-8"),
        ("s.toml", b"[mobility]\nspeed_m_per_s = 2\nslot_s = 1", "slot_s.*above the first table"),
        ("s.toml", b'[mobility]\nkind = "no_such_module:Walk"', "no module 'no_such_module'"),
        ("s.toml", b'mobility = "pathlib:Path"', "not a subclass of omora_gym.Mobility"),
        ("s.json", b"", "not valid JSON"),
        ("s.json", b"[1]", "not a scenario file"),
        ("s.json", b'{"slot_s": 1, "slot_s": 2}', "'slot_s' is given twice"),
        ("s.json", b'{"slot_s": 1', "not valid JSON"),
        pytest.param("s.json", b"[" * 100_000, "not valid JSON", id="nested"),
        pytest.param("s.toml", b"#" * (2**24 + 1), "larger than the limit", id="huge"),
    ],
)
def test_a_bad_file_is_refused_in_one_line_with_its_name_and_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"^{re.escape(str(tmp_path / name))}.*{cause}.*$"):
        load_scenario(tmp_path / name)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("Paper", "Did you mean 'paper'"),
        ("", "Choose from: paper"),
        ("missing.toml", "missing.toml does not exist"),
        (SAMPLES, "is a folder"),
        pytest.param("x" * 5000 + ".toml", "cannot be read", id="long"),
        ({"slot_s": 1}, "a name, a file or a Scenario"),
    ],
)
def test_a_source_that_is_no_scenario_is_named(source, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(source)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\ufeff \n# to do\n", "is empty"),
        ("{}", "is empty"),
        ("# a\xa0note\nnum_devices\xa0= 4", r"Line 2, column 12 .*U\+00A0 \(no-break space\)"),
        ('{"num_\u200bdevices": 4}', r"U\+200B \(zero width space\)"),
        ('base = "hea\xadvy"', r"U\+00AD \(soft hyphen\)"),
    ],
)
def test_an_empty_file_is_refused_and_an_invisible_character_is_named(content, cause, tmp_path):
    (tmp_path / "s.toml").write_text(content, "utf-8")
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path / "s.toml")


def test_data_on_another_drive_is_saved_by_its_whole_path(tmp_path, monkeypatch):
    def other_drive(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    scenario = load_scenario(next((SAMPLES.parent / "traces").rglob("*.toml")))
    monkeypatch.setattr("os.path.relpath", other_drive)
    save_scenario(scenario, tmp_path / "s.toml")
    assert load_scenario(tmp_path / "s.toml") == scenario and scenario.mobility.paths()


def test_a_parameter_of_another_kind_names_that_kind(tmp_path):
    (tmp_path / "s.toml").write_text("[servers]\ncpu_hz = 3e9")
    with pytest.raises(InputError, match=r"unlimited has no 'cpu_hz'.*kind = .shared_cpu"):
        load_scenario(tmp_path / "s.toml")
    with pytest.raises(InputError, match=r"'speed'\. There are none to choose from"):
        Scenario(servers={"speed": 1})
