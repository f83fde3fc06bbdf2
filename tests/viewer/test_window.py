import shutil
import subprocess
import sys

import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import check_env
from PIL import features

import omora_gym  # noqa: F401

ON_A_SCREEN = """
import time, gymnasium as gym, numpy as np
from PIL import ImageGrab

shown, drawn = (gym.make("omora_gym:OMORA-v0", render_mode=m) for m in ("human", "rgb_array"))
action = shown.action_space.sample()
for env in (shown, drawn):
    env.reset(seed=0)
    env.step(action)
picture = drawn.render()

def comes_to_show(expected):
    for _ in range(100):
        screen = np.array(ImageGrab.grab(xdisplay=""))[: len(picture), : picture.shape[1]]
        if np.array_equal(screen, picture) == expected:
            return True
        time.sleep(0.05)
        if expected:
            shown.render()

assert comes_to_show(True)
window = shown.unwrapped._core._viewers[0]._window
window._root.tk.call("after", 0, window._root.protocol("WM_DELETE_WINDOW"))  # the user's click
shown.render()
assert not window.is_open and comes_to_show(False)
shown.step(action)
shown.close()
shown.reset(seed=0)
shown.step(action)
assert comes_to_show(True)
shown.close()
assert comes_to_show(False)
"""


@pytest.mark.skipif(not (shutil.which("xvfb-run") and features.check("xcb")), reason="needs Xvfb")
def test_a_window_shows_the_picture_until_it_is_closed():
    pytest.importorskip("tkinter")
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1280x800x24 -nolisten tcp"]
    result = subprocess.run(
        [*screen, sys.executable, "-c", ON_A_SCREEN], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only here can the screen be taken away")
@pytest.mark.filterwarnings("error")
def test_human_mode_is_silent_without_a_screen(monkeypatch, caplog):
    pytest.importorskip("tkinter")
    monkeypatch.delenv("DISPLAY", raising=False)
    env = gym.make("OMORA-v0", render_mode="human").unwrapped
    check_env(env)
    assert env.render() is None and not caplog.records


def test_a_python_without_tk_says_so_once_and_plays_on(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "tkinter", None)
    env = gym.make("OMORA-v0", render_mode="human")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert ["no tkinter" in message for message in caplog.messages] == [True]
