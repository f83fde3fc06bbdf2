"""The whole picture: a heading, the map, two charts and a key."""

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import scenario_name
from omora_gym.support.progress import printable
from omora_gym.viewer import canvas as cv
from omora_gym.viewer.canvas import Box, Canvas, Colour
from omora_gym.viewer.chart import Chart
from omora_gym.viewer.history import Snapshot
from omora_gym.viewer.network import NetworkMap, backlog_colours

WIDTH, HEIGHT = 960, 560  # multiples of 16, as video encoders like
_MAX_TITLE_WIDTH = 380


class Painter:
    """Turns snapshots of one scenario into pictures. The same snapshot gives the same picture."""

    def __init__(self, scenario: Scenario, title: str = "OMORA Gym", slots: int = 0) -> None:
        """`slots` is how many will be played, if not a whole episode."""
        self._episode_slots = slots or scenario.episode_slots
        self._canvas = Canvas(WIDTH, HEIGHT)
        self._title = _shortened(title)
        parts = [
            scenario_name(scenario),
            _counted(scenario.num_devices, "device"),
            _counted(scenario.num_servers, "server"),
        ]
        self._subtitle = ", ".join(filter(None, parts))
        self.map = NetworkMap(scenario, Box(20, 52, 630, 502))
        left, right = max(self.map.box.right + 28, 400), WIDTH - 22
        budget = scenario.delay_budget_slots * scenario.objective.uses_delay_budget(scenario)
        unit, delay = (
            ("a slot", "Delay of finished tasks") if scenario.has_tasks else ("W", "Delay")
        )
        self._cost = Chart(Box(left, 50, right, 278), "Service cost", unit, cv.BLUE)
        self._delay = Chart(Box(left, 294, right, 522), delay, "slots", cv.GREEN, budget)

    def paint(self, snapshot: Snapshot) -> np.ndarray:
        """The picture, as uint8 shaped (HEIGHT, WIDTH, 3)."""
        canvas = self._canvas
        canvas.clear()
        canvas.text(20, 34, self._title, 21, cv.INK, "ls")
        canvas.text(34 + cv.text_width(self._title, 21), 34, self._subtitle, 14, cv.MUTED, "ls")
        status = (
            f"{_counted(snapshot.migrations, 'migration')} in {_counted(snapshot.slot, 'slot')}"
        )
        canvas.text(WIDTH - 22, 34, status, 14, cv.MUTED, "rs")
        canvas.text(WIDTH - 22, 14, _contention(snapshot), 13, cv.MUTED, "rs")
        self.map.draw(canvas, snapshot)
        self.map.draw_key(canvas, 20, HEIGHT - 19)
        # The time axis grows in steps, so that the start of a long episode can be seen.
        last_slot = round(cv.round_up(max(snapshot.slot, 200)))
        if snapshot.slot <= self._episode_slots:
            last_slot = min(last_slot, self._episode_slots)
        self._cost.draw(canvas, snapshot.service_cost, last_slot)
        self._delay.draw(canvas, snapshot.delay_slots, last_slot)
        return canvas.pixels()


def palette() -> list[Colour]:
    """Few colours that still draw a picture well, for a GIF: the fewer, the smaller the file."""
    inks = cv.INK, cv.MUTED, cv.BLUE, cv.GREEN, cv.VIOLET, cv.RED
    shades = [cv.blend(ink, cv.PAPER, step / 4) for ink in inks for step in range(4)]
    return [cv.PAPER, cv.PANEL, cv.GRID, cv.IDLE, *shades, *backlog_colours(np.linspace(0, 1, 24))]


def _contention(snapshot: Snapshot) -> str:
    """The means so far of what only some scenarios have."""
    parts = []
    if snapshot.server_load is not None:
        parts.append(f"servers {snapshot.server_load:.0%} busy")
    if snapshot.destination_shares is not None:
        places = zip(snapshot.destination_shares, ("local", "edge", "cloud"), strict=False)
        parts.append("tasks " + ", ".join(f"{share:.0%} {name}" for share, name in places))
        parts.append(f"{snapshot.dropped_share:.2%} dropped")
    elif snapshot.dropped_share is not None:
        parts.append(f"{snapshot.dropped_share:.2%} of work dropped, at {snapshot.drop_cost:.3g} W")
    return "; ".join(parts)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _shortened(title: str) -> str:
    """The title on one line, and without its start if it is long: a path's end says the most."""
    title = shown = printable(title[-200:])
    while cv.text_width(shown, 21) > _MAX_TITLE_WIDTH:
        title = title[1:]
        shown = "..." + title
    return shown
