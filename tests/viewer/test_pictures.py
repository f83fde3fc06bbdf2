import copy
import dataclasses
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from omora_gym import Scenario
from omora_gym.slot.simulator import Simulator
from omora_gym.viewer import canvas as cv
from omora_gym.viewer.history import History
from omora_gym.viewer.network import MIGRATION_SLOTS
from omora_gym.viewer.painter import HEIGHT, WIDTH, Painter

PAIR = Scenario(num_devices=2, server_positions_m=[(10, 10), (90, 10)], server_capacity=2)


def staged(**changes):
    """Two devices straight north of their servers."""
    simulator = Simulator(PAIR)
    simulator.reset([0])
    history = History(simulator)
    history.restart(0)
    fields = {"positions_m": [(10, 90), (90, 90)], "server": [0, 1]} | changes
    arrays = {name: np.array(value) for name, value in fields.items()}
    return dataclasses.replace(history.snapshot(0), **arrays)


def around(snapshot, point_m, reach=0):
    painter = Painter(PAIR)
    x, y = painter.map.to_pixels(np.array(point_m)).astype(int)
    picture = painter.paint(snapshot).astype(int)
    return picture[y - reach : y + reach + 1, x - reach : x + reach + 1].reshape(-1, 3)


def count(pixels, colour):
    return (np.abs(pixels - colour).max(axis=1) < 45).sum()


def stepped(slots, **arguments):
    env = gym.make("OMORA-v0", render_mode="rgb_array", **arguments).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(slots):
        env.step(env.action_space.sample())
    return env


def test_a_device_darkens_as_its_backlog_grows():
    light = [around(staged(backlog_slots=[slots, 0]), (10, 90)).sum() for slots in (0, 2, 4, 6, 99)]
    assert light[0] > light[1] > light[2] > light[3] == light[4]


def test_a_server_fills_with_its_load():
    filled = [
        count(around(staged(server=server), (10, 10), 10), cv.BLUE)
        for server in ([1, 1], [0, 1], [0, 0])
    ]
    assert filled[0] == 0 and filled[1] / filled[2] == pytest.approx(0.5, abs=0.06)


def test_a_link_is_blue_only_while_the_radio_is_on():
    snapshot = staged(sending=[True, False])
    assert count(around(snapshot, (10, 50), 3), cv.BLUE) > 0
    assert count(around(snapshot, (90, 50), 3), cv.BLUE) == 0


def test_a_migration_points_to_the_former_server_and_then_fades():
    fresh, old = (
        staged(former_server=[1, -1], slots_since_migration=[age, 0])
        for age in (0, MIGRATION_SLOTS)
    )
    assert count(around(fresh, (50, 50), 8), cv.VIOLET) > 0
    assert count(around(fresh, (90, 90), 16), cv.VIOLET) == 0
    np.testing.assert_array_equal(Painter(PAIR).paint(old), Painter(PAIR).paint(staged()))


def test_a_device_in_outage_is_crossed_out():
    snapshot = staged(outage=[True, False])
    assert count(around(snapshot, (10, 90), 1), cv.INK) > 0
    assert count(around(snapshot, (90, 90), 1), cv.INK) == 0


def test_the_map_keeps_its_scale_with_north_up_and_every_server_on_it():
    scenario = Scenario(area_m=(2000, 1000), server_positions_m=[(-500, 0), (0, 0), (0, 1500)])
    network = Painter(scenario).map
    west, origin, north = network.to_pixels(np.array(scenario.server_positions_m))
    assert origin[1] - north[1] == pytest.approx(3 * (origin[0] - west[0]))
    assert network.box.left < west[0] < origin[0] and network.box.top < north[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fields",
    [
        {"scenario": "large"},
        {"num_devices": 1, "num_servers": 1, "episode_slots": 1},
        {"area_m": (1e5, 1)},
        {"area_m": (0.001, 5)},
        {"max_cpu_hz": 0, "max_tx_power_w": 0, "migration_cost": 0},
        {"server_capacity": (0, 10, 0)},
        {"kappa": 1e-10, "delay_budget_slots": 1e-6, "episode_slots": 10**9},
    ],
    ids=str,
)
def test_odd_scenarios_are_drawn_from_the_reset_on(fields):
    first, later = stepped(0, **fields).render(), stepped(3, **fields).render()
    assert first.shape == later.shape == (HEIGHT, WIDTH, 3) and first.dtype == np.uint8
    assert (first != later).any()


def test_a_picture_depends_on_the_moment_alone():
    env = stepped(0)
    first = env.render()
    for _ in range(5):
        env.step(env.action_space.sample())
        env.render()
    for twin in (stepped(5), copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        np.testing.assert_array_equal(twin.render(), env.render())
    np.testing.assert_array_equal(first, stepped(0).render())


def test_record_video_writes_a_frame_for_each_slot(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.make("OMORA-v0", render_mode="rgb_array", episode_slots=9)
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos")) as env:
        env.reset(seed=0)
        for _ in range(9):
            env.step(env.action_space.sample())
        assert len({frame.tobytes() for frame in env.recorded_frames}) == 10
    (path,) = tmp_path.glob("videos/*.mp4")
    with moviepy.VideoFileClip(path) as clip:
        assert (clip.size, clip.fps) == ([WIDTH, HEIGHT], 20)
        assert clip.n_frames in (9, 10)  # MoviePy rounds the duration down


def test_drawing_is_loaded_only_by_render_and_never_loads_matplotlib():
    script = """
import sys, gymnasium as gym
env = gym.make("omora_gym:OMORA-v0", render_mode="rgb_array")
env.reset()
env.step(env.action_space.sample())
assert "PIL.ImageDraw" not in sys.modules
env.render()
assert "matplotlib" not in sys.modules and "tkinter" not in sys.modules
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
