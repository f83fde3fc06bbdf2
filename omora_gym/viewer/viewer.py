"""What `render()` does in each mode."""

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.viewer.history import Snapshot
from omora_gym.viewer.painter import Painter
from omora_gym.viewer.window import Window


class Viewer:
    """Returns pictures in `rgb_array` mode, and shows them in a window in `human` mode."""

    def __init__(self, scenario: Scenario, render_mode: str | None, fps: float) -> None:
        self._painter = Painter(scenario)
        self._window = Window(fps) if render_mode == "human" else None

    def render(self, snapshot: Snapshot) -> np.ndarray | None:
        """The picture, or None in `human` mode."""
        if self._window is None:
            return self._painter.paint(snapshot)
        if self._window.is_open:
            self._window.show(self._painter.paint(snapshot))
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window:
            self._window.close()
