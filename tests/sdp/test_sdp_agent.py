"""`omora-sdp` beside `omora`, on real slots."""

import pickle

import numpy as np
import pytest

import omora_agents
from omora_agents.rules.sdp import association as sdp
from omora_agents.rules.sdp.check import relative_gap, replay
from omora_gym import Scenario
from omora_gym.evaluation.playing.episodes import play, score_of
from omora_gym.slot.simulator import Simulator
from omora_gym.support.errors import InputError

V = 3e13
SHORT = Scenario(episode_slots=30)


@pytest.mark.slow
def test_the_sdp_matches_the_assignment_on_500_real_slots():
    found = replay("paper", slots=500, seed=1000)
    assert (found.slots, found.fallbacks) == (500, 0)
    assert found.solves >= 1000
    assert found.max_relative_gap < 1e-3
    assert found.mean_relative_gap < 1e-6


def test_the_replay_notices_a_solver_that_is_wrong(monkeypatch):
    monkeypatch.setattr(sdp, "scaled_weights", lambda weights: np.zeros(weights.shape))
    assert replay("paper", slots=5).max_relative_gap > 0.1


def test_the_gap_matches_a_worked_value():
    weights = np.array([[-4.0, -3.0], [-1.0, -4.0]])
    assert relative_gap(weights, np.array([1, 0]), np.array([1, 1])) == 0.5


def test_omora_sdp_scores_as_omora_does():
    ours, theirs = (
        score_of(play(omora_agents.make(name, SHORT, V=V), SHORT, range(3)), SHORT)
        for name in ("omora-sdp", "omora")
    )
    assert ours == pytest.approx(theirs, rel=0.01)


def test_it_takes_the_v_of_omora():
    assert omora_agents.make("omora-sdp").V == omora_agents.make("omora").V


def test_a_batch_gets_the_actions_that_a_copy_gives_one_by_one():
    agent, simulator = omora_agents.make("omora-sdp", SHORT, V=V), Simulator(SHORT, 3)
    observations = simulator.step(agent.act(simulator.reset(range(3)))).observation
    twin = pickle.loads(pickle.dumps(agent))
    np.testing.assert_array_equal(agent.act(observations), [twin.act(o) for o in observations])


def test_each_episode_counts_its_own_fallbacks(monkeypatch):
    monkeypatch.setattr(sdp.SdpAssociation, "relax", lambda *_: None)
    agent = omora_agents.make("omora-sdp", SHORT, V=V)
    with pytest.warns(sdp.SdpFallbackWarning):
        counts = [episode.fallbacks for episode in play(agent, SHORT, range(2))]
    assert min(counts) >= 2 * SHORT.episode_slots
    assert sum(counts) == agent.fallbacks


def test_too_large_a_network_is_refused_before_v_is_tuned():
    with pytest.raises(InputError, match="Use the agent omora"):
        omora_agents.make("omora-sdp", Scenario(num_devices=1000, num_servers=300))
