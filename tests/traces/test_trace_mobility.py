import copy
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy

from omora_gym import InputError, Scenario, Stream, load_scenario
from omora_gym.support.seeds import TRAINING_START, TUNING_START
from omora_gym.world.episode import record_world
from omora_gym.world.replay.tracks import Tracks, load_tracks

SAMPLES = Path(__file__).parents[1] / "samples" / "traces"


@pytest.fixture
def replay(tmp_path):
    """A scenario in which x is the trace's time and y the device, so positions tell both."""

    def replay(spans, num_devices, episode_slots, slot_s=1.0, **mobility):
        spans = np.array(sorted(spans), float)  # device, begin, end
        time_s, y_m = spans[:, 1:].ravel(), np.repeat(spans[:, 0], 2)
        tracks = Tracks(time_s, time_s, y_m, np.arange(0, len(y_m) + 1, 2), spans[:, 0])
        path = tmp_path / f"{tracks.digest[:8]}.trace"
        path.write_bytes(tracks.to_bytes())
        mobility |= {"kind": "trace", "path": path, "episode_s": episode_slots * slot_s}
        return Scenario(
            num_devices=num_devices,
            area_m=1e5,
            episode_slots=episode_slots,
            slot_s=slot_s,
            mobility=mobility,
        )

    return replay


def watch(scenario, seed):
    """The trace's time and device for each slot and device of an episode."""
    positions_m = record_world(scenario, seed).positions_m
    return positions_m[..., 0].round(6), positions_m[..., 1]


def traffic(count=150):
    """Cars that come and go; some return after a gap."""
    rng = np.random.default_rng(0)
    spans = []
    for device, begin in enumerate(rng.uniform(0, 600, count)):
        end = begin + rng.uniform(0.2, 40)
        spans += [(device, begin, end), (device, end + 5, end + 9)][: 1 + (device % 3 == 0)]
    return spans


def test_positions_between_fixes_are_interpolated_onto_slots(replay):
    time_s, _ = watch(replay([(0, 0, 1000)], 1, 20, slot_s=0.3), 0)
    np.testing.assert_allclose(np.diff(time_s[:, 0]), 0.3)


def test_each_seed_picks_its_own_start_and_distinct_devices(replay):
    scenario = replay([(device, 0, 5000) for device in range(30)], 4, 10)
    episodes = [watch(scenario, seed) for seed in range(10)]
    assert len({time_s[0, 0] for time_s, _ in episodes}) == 10
    assert len({frozenset(device[0]) for _, device in episodes}) == 10
    assert all(len(set(device[0])) == 4 for _, device in episodes)
    np.testing.assert_array_equal(watch(scenario, 3), episodes[3])


def seen(scenario, first_seed):
    return {t for n in range(12) for t in watch(scenario, first_seed + n)[0].ravel()}


def test_test_tuning_and_training_seeds_never_meet_even_in_overlong_episodes(replay):
    scenario = replay([(0, 0, 999)], 1, 100).replace(episode_slots=1200)
    assert seen(scenario, TRAINING_START) == set(range(500))
    assert seen(scenario, TUNING_START) == set(range(500, 700))
    assert seen(scenario, 0) == set(range(700, 1000))


def test_a_shorter_trace_still_keeps_test_seeds_apart(replay):
    scenario = replay([(0, 0, 299)], 1, 100)
    trained = seen(scenario, TRAINING_START) | seen(scenario, TUNING_START)
    assert max(trained) < 150 <= min(seen(scenario, 0))


def test_time_never_turns_back_in_an_episode_that_fits(replay):
    scenario = replay([(0, 0, 59)], 1, 10)
    for seed in (*range(30), *range(TUNING_START, TUNING_START + 10)):
        assert np.all(np.diff(watch(scenario, seed)[0][:, 0]) == 1)


def test_a_short_trace_is_played_back_and_forth_without_a_jump(replay):
    time_s, _ = watch(replay([(0, 0, 7)], 1, 50), 0)
    assert set(np.diff(time_s[:, 0])) == {-1, 1}


def test_episodes_start_only_when_enough_devices_are_present(replay):
    scenario = replay([(0, 0, 9000), (1, 4000, 4004)], 2, 10)
    assert {watch(scenario, seed)[0][0, 0] for seed in range(40)} == set(range(4000, 4005))


@pytest.mark.parametrize("seed", [0, 1, TRAINING_START])
def test_a_device_waits_only_while_no_track_is_free(seed, replay):
    spans = traffic()
    scenario = replay(spans, 5, 30).replace(episode_slots=700)
    time_s, device = watch(scenario, seed)
    part = scenario.mobility.parts(scenario)["training" if seed == TRAINING_START else "test"]
    waited = False
    for slot, now in enumerate(part.clock(int(time_s[0, 0]), np.arange(len(time_s)))):
        present = {owner for owner, begin, end in spans if begin <= now <= end}
        live = device[slot][time_s[slot] == now].tolist()
        assert len(live) == len(set(live) & present) == min(5, len(present))
        assert slot == 0 or present & set(device[slot - 1]) <= set(live)
        waited |= len(live) < 5
    assert waited


def test_on_leave_wait_holds_a_device_in_place_until_it_returns(replay):
    spans = [(0, 0, 3), (0, 8, 20), (1, 0, 0.5), (2, 1.5, 20)]
    scenario = replay([*spans, (3, 0, 0.5)], 3, 30, on_leave="wait")
    time_s, device = watch(scenario, 0)
    assert np.all(device == device[0])
    assert time_s[:10, device[0] == 0].ravel().tolist() == [0, 1, 2, 3, 3, 3, 3, 3, 8, 9]


def test_an_episode_does_not_depend_on_its_length_or_on_the_blocks_it_is_drawn_in(replay):
    scenario = replay(traffic(), 5, 30)
    long = record_world(scenario.replace(episode_slots=400), 2).positions_m
    np.testing.assert_array_equal(record_world(scenario, 2).positions_m, long[:31])
    drawn = []
    for slots in (1, 7, 420):
        stream = Stream(scenario, 2, np.random.default_rng(0), long[0], long[0])
        blocks = [scenario.mobility.start(stream)[None]]
        for stream.first_slot in range(1, 421, slots):
            blocks.append(scenario.mobility.draw(stream, slots))
        drawn.append(np.concatenate(blocks))
    np.testing.assert_array_equal(drawn[0], drawn[1])
    np.testing.assert_array_equal(drawn[0], drawn[2])


def test_a_copied_env_goes_on_like_the_original(replay):
    env = gym.make("OMORA-v0", scenario=replay(traffic(), 5, 300)).unwrapped
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape, np.float32)
    ends = [
        [each.step(action)[0] for _ in range(300)][-1]
        for each in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env)
    ]
    np.testing.assert_array_equal(ends[:2], [ends[2]] * 2)


def test_a_trace_that_does_not_fit_the_scenario_is_refused(replay):
    scenario = replay([(0, 0, 500)], 1, 10)
    with pytest.raises(InputError, match="outside area_m"):
        scenario.replace(area_m=100)
    with pytest.raises(InputError, match="never has more than 1 at once"):
        scenario.replace(num_devices=2)


def test_a_stored_trace_of_version_1_opens():
    tracks = load_tracks(load_scenario(SAMPLES / "stored-v1.toml").mobility.path)
    assert tracks.time_s.tolist() == [0, 10, 20, 30] * 2
    assert tracks.x_m.tolist() == [5, 35, 65, 95] + [14.75] * 4


@pytest.mark.parametrize(
    ("version", "damage", "cause"),
    [
        ("2", {}, "format version 2.*Upgrade"),
        ("new", {}, "damaged"),
        ("1", {"offsets": np.array([0, 4, 99])}, "damaged"),
        ("1", {"time_s": np.zeros(8)}, "damaged"),
        ("1", {"x_m": np.full(8, np.nan)}, "damaged"),
        ("1", {"y_m": np.zeros(3)}, "damaged"),
    ],
)
def test_a_newer_or_damaged_stored_trace_is_refused(version, damage, cause, tmp_path):
    arrays = safetensors.numpy.load_file(SAMPLES / "stored-v1.trace") | damage
    safetensors.numpy.save_file(arrays, tmp_path / "t", {"omora_trace_version": version})
    with pytest.raises(InputError, match=cause):
        load_tracks(tmp_path / "t")


def test_a_raw_trace_in_a_scenario_points_to_the_import_command():
    with pytest.raises(InputError, match="omora import"):
        Scenario(mobility={"kind": "trace", "path": SAMPLES / "own-metres.csv"})
