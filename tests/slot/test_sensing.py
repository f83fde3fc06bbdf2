"""Old and sensed values change what the agent sees, and the physics keeps the truth."""

import numpy as np
import pytest
from gymnasium.spaces import Discrete

import omora_agents
import omora_gym
from omora_gym import InputError, Scenario, decode_observation, encode_action
from omora_gym.envs.view import View
from omora_gym.slot.simulator import Simulator
from omora_gym.spaces import layout

PAPER = Scenario(episode_slots=6, mobility={"kind": "random_waypoint"})


class Noisy(omora_gym.Part):
    def draw(self, stream, slots):
        scenario = stream.scenario
        return stream.rng.lognormal(0, 1, (slots, scenario.num_devices, scenario.num_servers))

    def sense(self, slot, state, seen):
        return {name: seen[name] * state["drawn"] for name in ("gain", "mean_gain")}


class Blind(omora_gym.Part):
    def sense(self, slot, state, seen):
        return {name: np.full_like(seen.gain, 2e-10) for name in ("gain", "mean_gain")}


class Greedy(omora_gym.Action):
    def device_space(self, scenario):
        return Discrete(2)

    def decode(self, action, slot):
        power_w = 1e-10 / (slot.own_gain + slot.mean_gain.sum(axis=2))
        return encode_action(slot.gain.argmax(axis=2), slot.queue_bits, power_w, slot.scenario)


def episode(scenario, slots=5):
    """The observations (slots + 1, size) and the rates under fixed actions."""
    env = omora_gym.OmoraEnv(scenario)
    observations, rates = [env.reset(seed=3)[0]], []
    actions = np.random.default_rng(0).uniform(-1, 1, (slots, *env.action_space.shape))
    for action in actions:
        observation, *_, info = env.step(action)
        observations.append(observation)
        rates.append(info["rate_bps"])
    return np.array(observations), np.array(rates)


def links(observations, group):
    return observations.reshape(len(observations), 10, -1)[..., layout.columns(group, 3)]


@pytest.mark.parametrize("delay", [1, 3, 300])
@pytest.mark.parametrize("radio", ["own_band", "shared_band"])
def test_the_observed_gains_are_old_and_the_physics_is_not(delay, radio):
    true, true_rates = episode(PAPER.replace(radio=radio), 520)  # across two blocks of the world
    old, rates = episode(PAPER.replace(radio=radio, csi_delay_slots=delay), 520)
    assert np.array_equal(rates, true_rates)
    earlier = np.maximum(np.arange(521) - delay, 0)
    for group in (layout.GAIN, layout.MEAN_GAIN, layout.TREND):
        assert np.array_equal(links(old, group), links(true, group)[earlier])


def test_sense_runs_at_reset_after_the_delay_and_leaves_the_physics():
    class Halved(omora_gym.Part):
        def sense(self, slot, state, seen):
            return seen | {"gain": seen["gain"] / 2, "queue_bits": seen["queue_bits"] + 1e5}

    old, true_rates = episode(PAPER.replace(csi_delay_slots=2))
    sensed, rates = episode(PAPER.replace(csi_delay_slots=2, parts=[Halved(), Halved()]))
    assert np.array_equal(rates, true_rates)
    before, after = (decode_observation(each, PAPER) for each in (old, sensed))
    np.testing.assert_allclose(after.gain, before.gain / 4, rtol=1e-5)
    np.testing.assert_allclose(after.queue_bits, before.queue_bits + 2e5, rtol=1e-5)
    for group in (layout.MEAN_GAIN, layout.TREND, layout.PREVIOUS):
        assert np.array_equal(links(sensed, group), links(old, group))


def test_the_trend_follows_the_sensed_mean_gain():
    seen, _ = episode(PAPER.replace(parts=[Noisy()]))
    change = np.diff(links(seen, layout.MEAN_GAIN), axis=0)
    np.testing.assert_allclose(links(seen, layout.TREND)[1:], 4 * change, atol=1e-6)
    assert not links(seen, layout.TREND)[0].any()


@pytest.mark.filterwarnings("ignore:The built-in solvers")
@pytest.mark.parametrize("hiding", [{"csi_delay_slots": 1}, {"parts": [Blind()]}])
def test_no_agent_and_no_kind_of_action_can_tell_the_true_gain(hiding):
    def decisions(scenario, shift):
        simulator = Simulator(scenario)
        simulator.reset([0])
        for _ in range(3):
            simulator.step(np.full(simulator.action_shape, -0.8, np.float32))
        simulator.slot.gain_feature[:] += shift  # the truth of this slot alone
        simulator.slot.mean_gain_feature[:] += shift
        observation = simulator.observe()
        made = [observation]
        for kind in ("offload", Greedy):
            made.append(View(scenario, kind).decode(np.ones((1, 10), int), simulator))
        for name in ("omora", "omora-plus"):
            made.append(omora_agents.make(name, scenario, V=1e13).act(observation))
        return made

    def same(scenario):
        pairs = zip(decisions(scenario, 0), decisions(scenario, [0.5, 0, -0.5]), strict=True)
        return [np.array_equal(*pair) for pair in pairs]

    assert not any(same(PAPER))
    assert all(same(PAPER.replace(**hiding)))


def test_the_offload_action_reads_the_sensed_queue():
    class Empty(omora_gym.Part):
        def sense(self, slot, state, seen):
            return {"queue_bits": 0 * seen["queue_bits"]}

    env = omora_gym.OmoraEnv(PAPER, action="offload", parts=[Empty()], min_rate_bps=0)
    env.reset(seed=0)
    for _ in range(3):
        info = env.step(np.ones(10, int))[-1]
    assert info["power_w"] == 0 and info["queue_bits"].min() > 0


@pytest.mark.parametrize("name", ["positions_m", "server_positions_m", "timeline"])
def test_a_kind_of_action_cannot_read_what_gives_the_true_gain(name):
    class Peeking(Greedy):
        def decode(self, action, slot):
            getattr(slot, name)

    env = omora_gym.OmoraEnv(PAPER, action=Peeking, csi_delay_slots=1)
    env.reset(seed=0)
    with pytest.raises(AttributeError, match="the agent does not see it"):
        env.step(np.ones(10, int))


def test_an_env_senses_the_same_when_another_env_restarts():
    scenario = PAPER.replace(parts=[Noisy()], csi_delay_slots=2)
    envs, alone = omora_gym.OmoraVectorEnv(2, scenario), omora_gym.OmoraEnv(scenario)
    envs.reset(seed=0)
    alone.reset(seed=0)
    for _ in range(3):
        envs.step(np.zeros(envs.action_space.shape))
        expected = alone.step(np.zeros(alone.action_space.shape))[0]
        seen, _ = envs.reset(seed=[None, 7], options={"reset_mask": np.array([False, True])})
        assert np.array_equal(seen[0], expected)
        assert np.array_equal(seen[1], omora_gym.OmoraEnv(scenario).reset(seed=7)[0])


def test_sense_can_change_the_server_and_the_columns_of_other_parts():
    class Wrong(omora_gym.Part):
        def sense(self, slot, state, seen):
            parts = {"senders": seen["parts"]["senders"] + 7}
            return {"previous_server": 0 * seen.previous_server, "parts": parts}

    scenario = PAPER.replace(radio="shared_band", parts=[Wrong()])
    state = decode_observation(episode(scenario)[0], scenario)
    assert (state.previous_server == 0).all() and (state.parts["senders"] == 1).all()


@pytest.mark.parametrize(
    ("give", "problem"),
    [
        (lambda seen: {"gain": seen.gain[0]}, r"shape \(10, 3\), not \(1, 10, 3\), for gain"),
        (lambda seen: {"gain": seen.gain * np.nan}, "NaN"),
        (lambda seen: {"gain": -seen.gain}, "a negative gain"),
        (lambda seen: {"gains": seen.gain}, "Did you mean 'gain'"),
        (lambda seen: {"parts": {"charge": 1}}, "Unknown name 'charge'"),
        (lambda seen: {"expiring_bits": seen.queue_bits}, "does not hold"),
        (lambda seen: {"previous_server": seen.previous_server + 3}, "not from 0 to 2"),
        (lambda seen: seen.gain.fill(0), "read-only"),
        (lambda seen: None, "not a dict"),
    ],
)
def test_a_bad_sense_names_the_part_and_the_method(give, problem):
    class Bad(omora_gym.Part):
        def sense(self, slot, state, seen):
            return give(seen)

    with pytest.raises(InputError, match=rf"Bad\.sense .*{problem}"):
        omora_gym.OmoraEnv(PAPER, parts=[Bad()]).reset(seed=0)


@pytest.mark.parametrize("name", ["expiring", "server_queue"])
def test_a_users_column_is_not_decoded_as_bits_for_its_name(name):
    class Named(omora_gym.Part):
        def columns(self, scenario):
            return {name: (0, 9)}

        def observe(self, slot, state):
            return {name: np.full(slot.shape, 3)}

    scenario = PAPER.replace(parts=[Named()])
    state = decode_observation(episode(scenario)[0], scenario)
    assert (state.parts[name] == 3).all() and not getattr(state, f"{name}_bits").any()


def test_the_offload_action_reads_the_sensed_tasks():
    class Crowded(omora_gym.Part):
        def sense(self, slot, state, seen):
            return {"tasks": {"cpu_tasks": seen.tasks.cpu_tasks + 50 * (seen.tasks.cpu_tasks > 0)}}

    def cpu_hz(*parts):
        work = {"kind": "tasks", "power_weight": 10}
        env = omora_gym.OmoraEnv("tasks", work=work, parts=parts)
        env.reset(seed=0)
        return [env.step(np.zeros(50, int))[-1]["cpu_hz"] for _ in range(2)]

    (first, second), (sensed_first, sensed_second) = cpu_hz(), cpu_hz(Crowded())
    assert np.array_equal(first, sensed_first)
    assert (sensed_second >= second).all() and (sensed_second > second).any()
