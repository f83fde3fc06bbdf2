"""The scenario: its defaults, its checks and the named ones."""

import pickle
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from omora_gym import ENV_IDS, SCENARIOS, InputError, Scenario
from omora_gym.scenario.catalogue import default_seeds, tuning_seeds
from omora_gym.scenario.kinds import KINDS
from omora_gym.support.seeds import check_seeds, parse_seeds

NUMBERS = [name for name, value in Scenario() if isinstance(value, int | float)]


def test_the_defaults_are_the_papers_values():
    printed = {
        "num_devices": 10,
        "num_servers": 3,
        "area_m": [100, 100],
        "arrivals": {"kind": "uniform", "low_bits": 0.95e6, "high_bits": 1.5e6},
        "path_gain": 10 ** (-40 / 10),
        "path_loss_exponent": 4,
        "reference_distance_m": 1,
        "fading": {"kind": "rayleigh"},
        "bandwidth_hz": 1e6,
        "noise_w": 1e-13,
        "interference_w": 1e-10,
        "max_tx_power_w": 1,
        "amplifier_coefficient": 1,
        "max_cpu_hz": 2.15e9,
        "cycles_per_bit": 737.5,
        "kappa": 1e-28,
        "migration_cost": 0.1,
        "migration_weight": 0.1,
    }
    assert {name: Scenario().to_dict()[name] for name in printed} == printed


def test_each_named_scenario_differs_from_the_default_as_published():
    vehicles = {"speed_m_per_s": 8, "turn_std_rad": 0.1}
    bursts = {
        "kind": "bursty",
        "on_factor": 2.5,
        "off_factor": 0.5,
        "on_to_off_probability": 1 / 10,
        "off_to_on_probability": 1 / 30,
    }
    dense = {"num_devices": 20, "num_servers": 4, "server_capacity": 6, "area_m": 60}
    finite = {"radio": "shared_band", "bandwidth_hz": 2e6}
    finite["servers"] = {"kind": "shared_cpu", "cpu_hz": 3e9}
    assert {
        "crowded": Scenario(**dense, radio="interference"),
        "congested": Scenario(**dense, **finite),
        "deadline": Scenario(**dense, **finite, arrivals=bursts, deadline_slots=4, drop_penalty=10),
        "paper": Scenario(slot_s=1, server_capacity=4, min_rate_bps=5e5, delay_budget_slots=3),
        "vehicular": Scenario(mobility=vehicles),
        "handover": Scenario(mobility=vehicles, migration_cost=3),
        "heavy": Scenario(arrivals={"low_bits": 1.9e6, "high_bits": 3e6}),
        "bursty": Scenario(arrivals=bursts),
        "large": Scenario(num_devices=100, num_servers=30, area_m=316),
    }.items() <= SCENARIOS.items()


@pytest.mark.parametrize("name", NUMBERS)
def test_a_negative_nan_infinite_or_wordy_parameter_is_named(name):
    for value in (-1, np.nan, np.inf, True, "many", *[None] * (name != "server_capacity")):
        with pytest.raises(InputError, match=re.escape(f"{name} = {value!r}")) as caught:
            Scenario(**{name: value})
        assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"bandwith_hz": 1}, "Did you mean 'bandwidth_hz'"),
        ({"server_capacity": 3}, "10 devices do not fit on 3 servers of capacity 3. Raise .* to 4"),
        ({"server_capacity": [4, 4, 1]}, "capacity of 9 in all"),
        ({"server_capacity": [5, 5]}, "server_capacity has 2 entries, for 3 servers"),
        ({"server_capacity": [5, -1, 9]}, "server_capacity.1 = -1"),
        ({"cycles_per_bit": [1, 2]}, "cycles_per_bit has 2 entries, for 10 devices"),
        ({"num_devices": 2.5}, "num_devices = 2.5"),
        ({"area_m": (100, 0)}, "area_m.1 = 0"),
        ({"area_m": [100]}, "area_m"),
        ({"noise_w": 0, "interference_w": 0}, "both 0"),
        ({"path_gain": 40}, "path_gain = 40"),
        ({"kappa": 1e300}, "kappa.*limits"),
        ({"server_positions_m": []}, "server_positions_m has 0 entries"),
        ({"server_positions_m": [(0, np.nan)] * 3}, "server_positions_m.0.1 = nan"),
        ({"server_positions_m": [(0, 1e200)] * 3}, "server_positions_m"),
        ({"server_positions_m": [(0, True)] * 3}, "server_positions_m.0.1 = True"),
        ({"server_positions_m": [(0, 0, 0)] * 3}, "server_positions_m.0"),
        ({"num_servers": 4, "server_positions_m": [(0, 0)] * 3}, "3 entries, for 4 servers"),
        ({"mobility": {"speed_m_per_s": -1}}, "mobility: speed_m_per_s = -1"),
        ({"mobility": 5}, "mobility: 5 is not a kind"),
        ({"mobility": Scenario().fading}, "instance of omora_gym.Mobility"),
        ({"mobility": {"kind": "random_waypoint", "min_speed_m_per_s": 10}}, "above max_speed"),
        ({"arrivals": {"low_bits": 2e6}}, "low_bits .* is above high_bits"),
        ({"arrivals": {"kind": "bursty", "on_factor": 0, "off_factor": 0}}, "mean of 0"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_cause(fields, cause):
    for build in (Scenario, Scenario().replace):
        with pytest.raises(InputError, match=cause):
            build(**fields)


def test_a_scenario_is_frozen_hashable_and_picklable():
    scenario = SCENARIOS["handover"]
    with pytest.raises(ValueError, match="frozen"):
        scenario.num_devices = 5
    assert {scenario: 1}[pickle.loads(pickle.dumps(scenario))] == 1


def test_pydantics_own_copy_is_validated_too():
    with pytest.raises(InputError, match="do not fit"):
        Scenario().model_copy(update={"num_devices": 13})
    assert Scenario().model_copy(update={"fading": "none"}) == Scenario(fading="none")


def test_numpy_values_are_taken_as_plain_ones():
    given = Scenario(
        num_devices=np.int64(2),
        area_m=np.float32(50),
        server_positions_m=[np.zeros(2), np.ones(2)],
        server_capacity=list(np.array([1, 1])),
        cycles_per_bit=np.array([500, 600]),
    )
    plain = Scenario(
        num_devices=2,
        area_m=(50, 50),
        server_positions_m=[(0, 0), (1, 1)],
        server_capacity=(1, 1),
        cycles_per_bit=(500.0, 600.0),
    )
    assert given == plain and given.digest == plain.digest and given.num_servers == 2


def test_a_table_changes_the_current_model_and_another_kind_starts_from_its_defaults():
    for kind in ({}, {"kind": "random_walk"}, {"kind": "Random-Walk"}):
        assert SCENARIOS["vehicular"].replace(mobility={**kind, "speed_m_per_s": 2}) == Scenario(
            mobility={"speed_m_per_s": 2, "turn_std_rad": 0.1}
        )
    assert SCENARIOS["heavy"].replace(arrivals="bursty") == SCENARIOS["bursty"]


def test_every_field_changes_the_digest():
    changes = [{name: getattr(Scenario(), name) * 2} for name in NUMBERS if name != "num_devices"]
    changes = [change for change in changes if any(change.values())] + [
        {},
        {"num_devices": 9},
        {"circuit_power_w": 1},
        {"csi_delay_slots": 1},
        {"handover_s": 1},
        {"server_capacity": None},
        {"path_loss": {"server_height_m": 1}},
        {"area_m": (100, 99)},
        {"server_positions_m": [(0, 0)] * 3},
        {"fading": "none"},
        {"fading": "rician"},
        {"fading": {"kind": "rician", "k_factor": 1}},
        {"mobility": {"turn_std_rad": 0}},
        {"arrivals": "bursty"},
    ]
    assert len({Scenario(**change).digest for change in changes}) == len(changes)


def test_the_manual_gives_every_id_and_every_built_in_models_defaults():
    manual = (Path(__file__).parents[2] / "docs/reference/scenarios.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| `(\w+)`[^|]*\|([^|]*)\|", manual, re.MULTILINE))
    assert dict(re.findall(r"`(\w+)` \| `(OMORA\S+)`", manual)) == ENV_IDS
    for field in ("mobility", "fading", "shadowing", "arrivals"):
        kinds = KINDS[field]
        for kind in kinds.keys() - {"trace", "measured", "measured_tasks"}:
            assert dict(getattr(Scenario(**{field: kind}), field)) == {
                name: None if value == "unset" else float(Fraction(value))
                for name, value in re.findall(r"`(\w+)` ([^, ]+)", rows[kind])
            }


def test_test_seeds_start_at_0_and_tuning_seeds_at_1000():
    assert default_seeds(SCENARIOS["paper"]) == parse_seeds("0:200") == range(200)
    assert default_seeds(SCENARIOS["large"]) == range(20)
    assert tuning_seeds(SCENARIOS["paper"]) == range(1000, 1200)


@pytest.mark.parametrize(
    ("seeds", "cause"),
    [
        ("5", "FIRST:END"),
        ("3:3", "empty"),
        ("9:2", "reversed"),
        ("0:999999999999", "limit"),
        (200, "range"),
        ([], "no seeds"),
        ([1, 1], "repeated"),
        ([0.5], "whole number"),
    ],
)
def test_bad_seeds_are_refused_with_their_cause(seeds, cause):
    with pytest.raises(InputError, match=cause):
        check_seeds(seeds)
