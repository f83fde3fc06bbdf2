"""Positions and the clock on the slot, and gains that follow a server that a part moves."""

import numpy as np
import pytest

import omora_gym
from omora_gym import InputError, Scenario, decode_observation
from omora_gym.slot.simulator import Simulator
from omora_gym.world.episode import record_world

SLOTS = 300  # more than a block of the world
STILL = Scenario(episode_slots=SLOTS, shadowing="log_normal")
STEP_M = np.array([0.1, -0.05, 0.2])


class Drifting(omora_gym.Part):
    def move_servers(self, slot, state):
        return slot.server_positions_m + STEP_M

    def report(self, slot, state):
        return {
            "clock": slot.episode_slot,
            "east_m": slot.positions_m[..., 0],
            "height_m": slot.server_positions_m[:, 0, 2],
            "own_gain": slot.own_gain,
        }


def episode(scenario, seed=4):
    env = omora_gym.OmoraEnv(scenario)
    observations, infos = [env.reset(seed=seed)[0]], []
    for _ in range(scenario.episode_slots):
        observation, *_, info = env.step(np.zeros(env.action_space.shape))
        observations.append(observation)
        infos.append(info)
    return np.array(observations), {key: np.array([i[key] for i in infos]) for key in infos[0]}


@pytest.mark.parametrize("delay", [0, 2])
def test_gains_follow_the_straight_distance_with_fading_and_shadowing_as_drawn(delay):
    observations, infos = episode(STILL.replace(parts=[Drifting()], csi_delay_slots=delay))
    world, slots = record_world(STILL, 4), np.arange(SLOTS + 1)
    devices_m = np.pad(world.positions_m, [(0, 0), (0, 0), (0, 1)])[:, :, None]
    start_m = np.pad(world.server_positions_m, [(0, 0), (0, 1)])
    before_m, after_m = (
        np.maximum(np.linalg.norm(devices_m - servers_m, axis=-1), 1)
        for servers_m in (start_m, start_m + slots[:, None, None, None] * STEP_M)
    )
    factor, seen = (before_m / after_m) ** 4, decode_observation(observations, STILL)
    shown = np.maximum(slots - delay, 0)
    np.testing.assert_allclose(seen.gain, (world.gain * factor)[shown], rtol=1e-4)
    np.testing.assert_allclose(seen.mean_gain, (world.mean_gain * factor)[shown], rtol=1e-4)
    own = np.take_along_axis((world.gain * factor)[:-1], infos["server"][..., None], 2)[..., 0]
    np.testing.assert_allclose(infos["own_gain"], own, rtol=1e-4)
    assert np.array_equal(infos["clock"], slots[:-1])
    assert np.array_equal(infos["east_m"], world.positions_m[:-1, :, 0])
    np.testing.assert_allclose(infos["height_m"], 0.2 * slots[:-1])


@pytest.mark.parametrize("path_loss", ["power_law", "umi", "air_to_ground"])
def test_a_server_that_stays_where_it_is_changes_nothing(path_loss):
    class Staying(omora_gym.Part):
        def move_servers(self, slot, state):
            return slot.server_positions_m

    scenario = Scenario(episode_slots=SLOTS, path_loss=path_loss)
    moved, still = episode(scenario.replace(parts=[Staying()]))[0], episode(scenario)[0]
    np.testing.assert_allclose(moved, still, atol=1e-5)


def test_each_env_has_its_own_clock_and_its_servers_go_back_at_a_reset():
    scenario = STILL.replace(parts=[Drifting()], episode_slots=3)
    envs = omora_gym.OmoraVectorEnv(2, scenario)
    action = np.zeros(envs.action_space.shape)
    envs.reset(seed=0)
    envs.step(action)
    envs.reset(seed=[None, 4], options={"reset_mask": np.array([False, True])})
    observation, *_, info = envs.step(action)
    assert (info["clock"].tolist(), info["height_m"].tolist()) == ([1, 0], [0.2, 0])
    assert np.array_equal(observation[1], episode(scenario)[0][1])


def test_the_slot_has_positions_without_any_part_too():
    simulator, world = Simulator(STILL, 2), record_world(STILL, 4)
    simulator.reset([0, 4])
    for positions_m in world.positions_m[:-1]:
        assert np.array_equal(simulator.slot.positions_m[1], positions_m)
        simulator.step(np.zeros(simulator.action_shape, np.float32))


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda at_m: at_m[..., :2], r"shape \(1, 3, 2\), not \(1, 3, 3\)"),
        (lambda at_m: at_m * np.nan, "NaN"),
        (lambda at_m: at_m - 101, "a negative height"),
        (lambda at_m: at_m + 1e13, "past the limit"),
        (lambda at_m: at_m * 0, "outside the range of air_to_ground"),
        (lambda at_m: at_m.fill(0), "read-only"),
    ],
)
def test_bad_positions_name_the_part_and_the_method(change, problem):
    class Bad(omora_gym.Part):
        def move_servers(self, slot, state):
            return change(slot.server_positions_m)

    with pytest.raises(InputError, match=rf"Bad\.move_servers .*{problem}"):
        episode(STILL.replace(parts=[Bad()], path_loss="air_to_ground"))


def test_only_one_part_can_move_the_servers():
    class Also(omora_gym.Part):
        move_servers = Drifting.move_servers

    with pytest.raises(InputError, match=r"Also\.move_servers is given by .*Drifting too"):
        omora_gym.OmoraEnv(parts=[Drifting(), Also()])
