"""A tiny change to a number of a named scenario moves no shipped agent's cost by much."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import omora_agents
from omora_agents.entry import enter, player_v, prepare
from omora_gym import SCENARIOS
from omora_gym.evaluation.playing.episodes import mean_of, play
from omora_gym.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:The built-in solvers do not model")


def tiny_changes(scenario):
    """The smallest change of each number that is not a count, in the fields and their models."""

    def nudged(value):
        if isinstance(value, list) and value:
            items = list(map(nudged, value))
            return None if None in items else items
        return value * (1 + 1e-6) or 1e-20 if isinstance(value, float) else None

    changes = [{"episode_slots": scenario.episode_slots + 1}]
    for field, value in scenario.to_dict().items():
        if isinstance(value, dict):
            changes += [{field: {key: nudged(each)}} for key, each in value.items() if nudged(each)]
        elif nudged(value) and field != "handover_s":  # a gap above 0 adds a part
            changes.append({field: nudged(value)})
    return changes


def variants(name):
    for change in tiny_changes(SCENARIOS[name]):
        try:
            yield SCENARIOS[name].replace(**change)
        except InputError:  # such as a drop_penalty with whole tasks
            continue


def cost(player, scenario, seeds, slots):
    episodes = play(player.agent, scenario.replace(episode_slots=slots), seeds, setup=player.setup)
    return mean_of(episodes, "service_cost")


@settings(max_examples=40)
@given(st.sampled_from(list(SCENARIOS)), st.data())
def test_at_the_same_v_a_variant_has_the_same_policy_constants_and_cost(name, data):
    named, variant = SCENARIOS[name], data.draw(st.sampled_from(list(variants(name))))
    assert omora_agents.default_agents(variant) == omora_agents.default_agents(named)
    # `random` hashes the observation, so any change gives it other draws.
    agent = data.draw(st.sampled_from(sorted({*omora_agents.default_agents(named)} - {"random"})))
    held = {"V": "base"} if prepare(agent, named, {}).takes_v else {}
    before, after = enter(agent, named, {}), enter(agent, variant, held)
    assert after.settings | {"blind_to": None} == before.settings | {"blind_to": None}
    assert cost(after, variant, [0], 20) == pytest.approx(cost(before, named, [0], 20), rel=0.02)


# Each of these searches for V on all the tuning seeds, which takes a few seconds.
@pytest.mark.parametrize(("name", "agent"), [("bursty", "omora-plus"), ("handover", "dqn")])
def test_the_v_that_is_tuned_for_a_variant_gives_the_cost_of_the_stored_one(name, agent):
    named, variant = SCENARIOS[name], random.Random(name).choice(list(variants(name)))
    before, after = enter(agent, named, {}), enter(agent, variant, {})
    assert after.sources["V"] == "tuned for this scenario" != before.sources["V"]
    assert player_v(after, variant) == pytest.approx(player_v(before, named), rel=0.1)
    expected = cost(before, named, range(8), 500)
    assert cost(after, variant, range(8), 500) == pytest.approx(expected, rel=0.02)
