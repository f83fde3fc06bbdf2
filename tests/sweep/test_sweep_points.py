import numpy as np
import pytest

from omora_gym import InputError, Scenario
from omora_train.sweep.labels import axis_label
from omora_train.sweep.points import build_points, read_fields
from omora_train.values import parse_value, parse_values, shown


def scenarios(vary, fixed=""):
    points = build_points(Scenario(), *read_fields(vary.split(), fixed.split()))
    return [point.scenario for point in points]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("4, 8,12", [4, 8, 12]),
        ("[4,8]", [4, 8]),
        ("0,100,0.001", [0, 100, 0.001]),
        ("2:5", [2, 3, 4, 5]),
        ("0.1:0.3:.1", [0.1, 0.2, 0.3]),
        ("10:1:-4", [10, 6, 2]),
        ("0,1e-2:1:x10", [0, 0.01, 0.1, 1]),
        ("1e-28,1e30", [1e-28, 1e30]),
        ("rician,my.models:Fading", ["rician", "my.models:Fading"]),
        ('[1,2],{"a":1,"b":[2]},True', [[1, 2], {"a": 1, "b": [2]}, True]),
    ],
)
def test_lists_and_ranges_mean_what_they_say(text, values):
    assert parse_values(text) == values
    assert [parse_value(shown(value)) for value in values] == values


@pytest.mark.parametrize(
    ("vary", "fixed", "changes"),
    [
        ("area_m=50", "", {"area_m": (50, 50)}),
        ("area_m.1=50", "", {"area_m": (100, 50)}),
        ("fading=none", "", {"fading": "none"}),
        ("fading.kind=rician", "", {"fading": "rician"}),
        ("deadline_slots=none", "", {}),
        (
            "servers.cpu_hz=2e9",
            "servers=shared_cpu",
            {"servers": {"kind": "shared_cpu", "cpu_hz": 2e9}},
        ),
        ("num_devices=20", "server_capacity=7", {"num_devices": 20, "server_capacity": 7}),
        (
            "arrivals.low_bits=2e6 arrivals.high_bits=3e6",
            "",
            {"arrivals": {"low_bits": 2e6, "high_bits": 3e6}},
        ),
        (
            "arrivals.on_factor=2",
            "arrivals=bursty",
            {"arrivals": {"kind": "bursty", "on_factor": 2}},
        ),
        (
            "arrivals=bursty",
            "arrivals.low_bits=0",
            {"arrivals": {"kind": "bursty", "low_bits": 0}},
        ),
    ],
)
def test_a_point_is_the_scenario_that_one_would_write_by_hand(vary, fixed, changes):
    assert scenarios(vary, fixed) == [Scenario(**changes)]


@pytest.mark.parametrize(
    ("vary", "fixed", "message"),
    [
        ("", "", "Say what to vary"),
        ("num_devices", "", "Write a field and its value"),
        ("num_devices=5:5:30", "", "never gets past its first value"),
        ("num_devices=5:9:0", "", "never gets past its first value"),
        ("num_devices=5..9", "", "not a range"),
        ("num_devices=1:1e99", "", "limit of 1,000 points"),
        ("num_devices=4,", "", "empty entry"),
        ("num_devices=4,4.0", "", "value 4 twice"),
        ("num_devices=4,5", "num_devices=3", "given twice"),
        ("num_devices=4,5 num_servers=3", "", "num_devices has 2 and num_servers has 1"),
        ("num_devices=10:20:5", "", "2 of 3 points.*num_devices=20.*server_capacity to 7"),
        ("num_device=4,5", "", "Did you mean 'num_devices'"),
        ("high_bits=2e6", "", "Did you mean 'arrivals.high_bits'"),
        ("arrivals.hi_bits=2e6", "", "Did you mean 'high_bits'"),
        ("fading.k_factor=1,2", "", "fading is rayleigh, which has no k_factor"),
        ("parts.0.capacity_j=1", "", "parts is a list of 0"),
        ("area_m.2=1", "", "no entry 2"),
        ("slot_s.x=1", "", "single value"),
        ("area_m=[1,2", "", "not valid JSON"),
        ("slot_s=NaN", "", "slot_s"),
        ("min_rate_bps=500,000", "", "comma between thousands"),
        ("min_rate_bps=0,1,000,000", "", "comma between thousands"),
        ("V=0,1", "", "V must be a number above 0"),
    ],
)
def test_what_cannot_be_built_is_refused_with_its_cause(vary, fixed, message):
    with pytest.raises(InputError, match=message):
        scenarios(vary, fixed)


@pytest.mark.parametrize(
    ("name", "largest", "in_watts", "expected"),
    [
        ("min_rate_bps", 2e6, False, ("Minimum rate (Mbit/s)", 1e6)),
        ("mobility.speed_m_per_s", 2000, False, ("Speed (m/s)", 1)),
        ("parts.0.capacity_j", 0.02, False, ("Capacity (mJ)", 1e-3)),
        ("migration_cost", 3, False, ("Migration cost", 1)),
        ("migration_cost", 3, True, ("Migration cost (W)", 1)),
        ("outage_share", 0.5, True, ("Outages (%)", 0.01)),
    ],
)
def test_an_axis_takes_its_unit_from_the_name(name, largest, in_watts, expected):
    assert axis_label(name, np.array([0, largest, np.nan]), in_watts) == expected
