"""A scenario remembers the named scenario that it came from."""

import copy
import pickle

import gymnasium as gym
import pytest

from omora_gym import SCENARIOS, InputError, Scenario, load_scenario, save_scenario

LONGER = SCENARIOS["handover"].replace(episode_slots=1001)
UNSET = [
    SCENARIOS["deadline"].replace(deadline_slots=None),
    SCENARIOS["handover"].replace(mobility={"turn_std_rad": None}, server_capacity=None),
]


def test_the_base_is_the_scenario_that_it_equals_or_else_was_derived_from():
    assert all(scenario.base == name for name, scenario in SCENARIOS.items())
    assert LONGER.base == LONGER.replace(num_devices=5).base == "handover"
    assert SCENARIOS["vehicular"].replace(migration_cost=3).base == "handover"
    assert Scenario(num_devices=5).base == "paper"


def test_equality_and_hashes_ignore_the_base():
    from_scratch = Scenario(**LONGER.to_dict())
    assert from_scratch.base == "paper" and from_scratch == LONGER != SCENARIOS["handover"]
    assert hash(from_scratch) == hash(LONGER) and from_scratch.digest == LONGER.digest


def test_a_pinned_base_stays_even_where_the_scenario_equals_another():
    pinned = SCENARIOS["vehicular"].with_base("vehicular").replace(migration_cost=3)
    assert pinned == SCENARIOS["handover"] and pinned.base == "vehicular"
    assert pickle.loads(pickle.dumps(pinned)).base == "vehicular"
    assert SCENARIOS["vehicular"].replace(migration_cost=3).base == "handover"
    with pytest.raises(InputError, match="Did you mean 'heavy'"):
        LONGER.with_base("heavvy")


def test_copies_pickles_and_env_specs_carry_the_base():
    assert copy.deepcopy(LONGER).base == pickle.loads(pickle.dumps(LONGER)).base == "handover"
    for env in gym.make("OMORA-v0", scenario=LONGER), gym.make("OMORA-Handover-v0", slot_s=2):
        again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).unwrapped
        assert again.scenario == env.unwrapped.scenario and again.scenario.base == "handover"


def test_a_pickle_from_before_the_base_and_the_new_fields_opens():
    state = SCENARIOS["heavy"].__getstate__()
    old = {name: value for name, value in state["__dict__"].items() if name != "path_loss"}
    scenario = Scenario.__new__(Scenario)
    scenario.__setstate__(state | {"__dict__": old, "__pydantic_private__": None})
    assert scenario == SCENARIOS["heavy"] and scenario.base == "heavy"
    assert hash(scenario) == hash(SCENARIOS["heavy"])


@pytest.mark.parametrize("suffix", [".toml", ".json"])
@pytest.mark.parametrize("scenario", [LONGER, *UNSET])
def test_a_file_carries_the_base_and_what_was_unset(tmp_path, suffix, scenario):
    save_scenario(scenario, tmp_path / f"s{suffix}")
    loaded = load_scenario(tmp_path / f"s{suffix}")
    assert loaded == scenario and loaded.base == scenario.base != "paper"


def test_the_word_none_unsets_a_value_of_the_base(tmp_path):
    (tmp_path / "s.toml").write_text('base = "deadline"\ndeadline_slots = "none"')
    assert load_scenario(tmp_path / "s.toml").deadline_slots is None
    assert Scenario(server_capacity="none").capacities.tolist() == [10, 10, 10]
    with pytest.raises(InputError, match="slot_s = 'none' is not valid"):
        Scenario(slot_s="none")
