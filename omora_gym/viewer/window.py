"""A window for `human` mode, made with the standard library's Tk."""

import logging
import time
from contextlib import suppress
from typing import Any

import numpy as np

_log = logging.getLogger(__name__)


class Window:
    """Shows pictures, at most `fps` a second. With no screen it never opens, and is no error."""

    def __init__(self, fps: float) -> None:
        self._frame_s, self._due_s = 1 / fps, 0.0
        self._root: Any = None
        try:
            import tkinter
        except ImportError:
            _log.warning("No window: this Python has no tkinter. Use render_mode='rgb_array'.")
            return
        try:
            self._root = tkinter.Tk()
        except tkinter.TclError as error:
            _log.info("No window: %s", error)
            return
        self._tcl_error = tkinter.TclError
        self._root.title("OMORA Gym")
        self._root.resizable(False, False)
        self._root.protocol("WM_DELETE_WINDOW", self.close)
        self._photo: Any = tkinter.PhotoImage(master=self._root)
        tkinter.Label(self._root, image=self._photo, borderwidth=0).pack()

    @property
    def is_open(self) -> bool:
        """False with no screen, and once the program or the user has closed it."""
        return self._root is not None

    def show(self, picture: np.ndarray) -> None:
        """Wait until the next frame is due, and show it."""
        height, width, _ = picture.shape
        time.sleep(max(self._due_s - time.monotonic(), 0))
        self._due_s = time.monotonic() + self._frame_s
        try:
            data = b"P6 %d %d 255 " % (width, height) + picture.tobytes()
            self._photo.configure(data=data, format="ppm")
            self._root.update()
        except self._tcl_error:  # the window was destroyed from outside
            self.close()

    def close(self) -> None:
        """Close the window. The episode goes on without it."""
        if self._root is not None:
            root, self._root, self._photo = self._root, None, None
            with suppress(self._tcl_error):
                root.destroy()
