"""The map: servers and their load, devices and their backlog, links and migrations."""

import math

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.viewer import canvas as cv
from omora_gym.viewer.canvas import Box, Canvas, Colour
from omora_gym.viewer.history import Snapshot

MIGRATION_SLOTS = 3  # how long a migration takes to fade
_MAX_FORMER_LINKS = 40  # the newest; more would hide the map
_MANY_TASKS = 5  # a device that holds so many has the darkest colour
# From an empty queue to twice the delay budget. They darken steadily, so they read in grey too.
_BACKLOG_COLOURS = np.array(
    [(255, 252, 215), (254, 222, 120), (252, 150, 55), (220, 50, 35), (115, 0, 40)]
)
_LINK = cv.blend(cv.BLUE, cv.PANEL, 0.15)
_FILLED = cv.blend(cv.BLUE, cv.PAPER, 0.1)


def backlog_colours(shares: np.ndarray) -> list[Colour]:
    """The colour of each share of the scale, from 0 to 1."""
    stops = np.linspace(0, 1, len(_BACKLOG_COLOURS))
    channels = [np.interp(shares, stops, each).round().astype(int) for each in _BACKLOG_COLOURS.T]
    return list(zip(*(channel.tolist() for channel in channels), strict=True))


class NetworkMap:
    """Draws a scenario's area to scale, as large as fits in a box. North is up."""

    def __init__(self, scenario: Scenario, box: Box) -> None:
        self._capacities = scenario.capacities.tolist()
        self._has_tasks, self._has_limit = scenario.has_tasks, scenario.server_capacity is not None
        self._full_scale_slots = _MANY_TASKS if self._has_tasks else 2 * scenario.delay_budget_slots
        corners_m = np.array([(0, 0), scenario.area_m, *(scenario.server_positions_m or ())])
        self._origin_m, self._size_m = corners_m.min(axis=0), np.ptp(corners_m, axis=0)
        room = np.array([box.width, box.height])
        margin = 14
        self._scale = float(((room - 2 * margin) / self._size_m).min())  # pixels per metre
        width, height = np.maximum(self._size_m * self._scale + 2 * margin, 72).round().astype(int)
        top = box.top + (box.height - height) // 2
        self.box = Box(box.left, top, box.left + width, top + height)
        spacing = math.sqrt(width * height / (scenario.num_devices + 2 * scenario.num_servers))
        self._radius = min(max(spacing / 9, 2.0), 8.0)  # of a device
        self._half_side = min(max(spacing / 6.5, 3.5), 13.0)  # of a server

    def to_pixels(self, points_m: np.ndarray) -> np.ndarray:
        """Where points shaped (..., 2) are drawn. Those off the map are held at its edge."""
        box = self.box
        offsets = (points_m - self._origin_m - self._size_m / 2) * (self._scale, -self._scale)
        centre = (box.left + box.right) / 2, (box.top + box.bottom) / 2
        return np.clip(offsets + centre, box[:2], box[2:])

    def draw(self, canvas: Canvas, snapshot: Snapshot) -> None:
        """Draw the map of one moment."""
        self._ground(canvas)
        devices = self.to_pixels(snapshot.positions_m)
        servers = self.to_pixels(snapshot.server_positions_m)
        links = np.hstack([devices, servers[snapshot.server]])
        canvas.segments(links[~snapshot.sending], cv.IDLE, self._radius / 7)
        canvas.segments(links[snapshot.sending], _LINK, self._radius / 3)
        self._migrations(canvas, snapshot, devices, servers)
        loads = np.bincount(snapshot.server, minlength=len(servers)).tolist()
        shown = list(zip(servers.tolist(), loads, self._capacities, strict=True))
        for (x, y), load, capacity in shown:
            _server(canvas, x, y, self._half_side, load / max(capacity, 1))
        if snapshot.server_backlog_slots is not None:
            self._server_backlogs(canvas, servers, snapshot.server_backlog_slots)
        colours = backlog_colours(snapshot.backlog_slots / self._full_scale_slots)
        canvas.discs(devices, self._radius, colours, cv.INK)
        _crosses(canvas, devices[snapshot.outage], self._radius)
        if self._half_side >= 12:
            for (x, y), load, capacity in shown:
                below = y + 34 < self.box.bottom
                text = f"{load}/{capacity}" if self._has_limit else str(load)
                canvas.text(x, y + (23 if below else -23), text, 13, cv.INK, "mm")

    def _server_backlogs(self, canvas: Canvas, servers: np.ndarray, slots: np.ndarray) -> None:
        """A bar beside each server, on the scale of the devices' backlogs."""
        side, colours = self._half_side, backlog_colours(slots / self._full_scale_slots)
        for (x, y), colour in zip(servers.tolist(), colours, strict=True):
            canvas.rectangle(x + side, y - side, x + 1.7 * side, y + side, cv.INK)
            canvas.rectangle(x + side, y - side + 1, x + 1.7 * side - 1, y + side - 1, colour)

    def _migrations(
        self, canvas: Canvas, snapshot: Snapshot, devices: np.ndarray, servers: np.ndarray
    ) -> None:
        ages = np.where(snapshot.former_server < 0, MIGRATION_SLOTS, snapshot.slots_since_migration)
        colours = [
            cv.blend(cv.VIOLET, cv.PANEL, age / MIGRATION_SLOTS) for age in range(MIGRATION_SLOTS)
        ]
        for u in np.argsort(ages, kind="stable")[:_MAX_FORMER_LINKS][::-1]:
            if ages[u] < MIGRATION_SLOTS:
                former = servers[snapshot.former_server[u]]
                canvas.dashes(devices[u], former, colours[ages[u]], self._radius / 5)
        for age, colour in enumerate(colours):
            canvas.rings(devices[ages == age], self._radius * 1.6, colour, self._radius / 4)

    def _ground(self, canvas: Canvas) -> None:
        box = self.box
        canvas.rectangle(*box, cv.PANEL)
        step_m = cv.round_up(self._size_m.max() / 8)
        marks_m = self._origin_m + step_m * np.arange(9)[:, None]
        for x, y in self.to_pixels(marks_m).tolist():
            if x < box.right:
                canvas.line((x, box.top, x, box.bottom), cv.GRID)
            if y > box.top:
                canvas.line((box.left, y, box.right, y), cv.GRID)
        left, y = box.left + 14, box.bottom + 12
        right = left + step_m * self._scale
        canvas.line((left, y - 4, left, y, right, y, right, y - 4), cv.MUTED)
        label = f"{step_m / 1000:g} km" if step_m >= 1000 else f"{step_m:g} m"
        canvas.text(right + 7, y - 1, label, 12, cv.MUTED)

    def draw_key(self, canvas: Canvas, left: float, y: float) -> None:
        """Say what the marks mean, on one line."""

        def label(x: float, text: str) -> float:
            canvas.text(x, y, text, 13, cv.MUTED)
            return x + cv.text_width(text, 13) + 22

        _server(canvas, left + 7, y, 7, 0.5)
        x = label(left + 21, "server and load")
        x = label(x, "backlog:  0") - 16
        for step, colour in enumerate(backlog_colours(np.linspace(0, 1, 24))):
            canvas.rectangle(x + 3 * step, y - 5, x + 3 * step + 3, y + 5, colour)
        unit = "tasks" if self._has_tasks else "slots"
        x = label(x + 78, f"{cv.number(self._full_scale_slots)}+ {unit}")
        canvas.line((x, y, x + 24, y), _LINK, 2)
        x = label(x + 31, "offloading")
        canvas.line((x, y, x + 24, y), cv.IDLE, 1.5)
        x = label(x + 31, "radio off")
        canvas.dashes((x, y), (x + 24, y), cv.VIOLET, 1.5)
        canvas.rings((x + 31, y), 7, cv.VIOLET, 1.5)
        x = label(x + 45, "migrated from")
        _crosses(canvas, np.array([x + 6, y]), 5)
        label(x + 19, "outage")


def _server(canvas: Canvas, x: float, y: float, half_side: float, load_share: float) -> None:
    """A square that fills from the bottom."""
    canvas.rectangle(x - half_side, y - half_side, x + half_side, y + half_side, cv.INK)
    inner = half_side - max(round(half_side / 3) / 2, 1)
    canvas.rectangle(x - inner, y - inner, x + inner, y + inner, cv.PAPER)
    if load_share:
        canvas.rectangle(x - inner, y + inner * (1 - 2 * load_share), x + inner, y + inner, _FILLED)


def _crosses(canvas: Canvas, centres: np.ndarray, radius: float) -> None:
    strokes = np.tile(centres, 4) + radius * np.array([-1, -1, 1, 1, -1, 1, 1, -1])
    if radius >= 4:  # a pale edge, to stand out on a dark device
        canvas.segments(strokes, cv.PAPER, radius / 2)
    canvas.segments(strokes, cv.INK, radius / 4)
