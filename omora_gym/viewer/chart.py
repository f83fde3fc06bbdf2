"""A small chart of one quantity over the episode."""

from dataclasses import dataclass

import numpy as np

from omora_gym.viewer import canvas as cv
from omora_gym.viewer.canvas import Box, Canvas, Colour
from omora_gym.viewer.history import Series


@dataclass(frozen=True)
class Chart:
    """Shows each slot's value faintly, and the mean so far in bold."""

    box: Box
    title: str
    unit: str
    colour: Colour
    budget: float = 0.0  # 0 for none

    def draw(self, canvas: Canvas, series: Series, last_slot: int) -> None:
        """Draw the series on an axis from slot 0 to `last_slot`."""
        box = self.box
        plot = Box(box.left + 40, box.top + 32, box.right, box.bottom - 20)
        canvas.text(box.left, box.top + 16, self.title, 15, cv.INK, "ls")
        known = series.counts > 0  # a bin in which no task finished has no delay
        series = Series(series.end_slots[known], series.means[known], series.counts[known])
        running = series.running_means
        top = self._axes(canvas, plot, self._highest(series), last_slot)
        if self.budget:
            y = plot.bottom - plot.height * self.budget / top
            canvas.dashes((plot.left, y), (plot.right, y), cv.MUTED)
            canvas.text(plot.right, y - 5, "budget", 12, cv.MUTED, "rs")
        if not len(running):
            return
        xs = plot.left + plot.width * series.end_slots / last_slot
        faint = cv.blend(self.colour, cv.PAPER, 0.62)
        for values, colour, width in ((series.means, faint, 1), (running, self.colour, 2)):
            ys = plot.bottom - plot.height * np.minimum(values / top, 1)
            canvas.line(np.column_stack([xs, ys]), colour, width)
        canvas.discs((xs[-1], ys[-1]), 3.5, [self.colour], self.colour)
        colour = cv.RED if 0 < self.budget < running[-1] else self.colour
        mean = f"{running[-1]:#.3g}" if running[-1] < 99.9 else cv.number(running[-1])
        canvas.text(box.right, box.top + 16, f"mean {mean} {self.unit}", 15, colour, "rs")

    def _highest(self, series: Series) -> float:
        """The value that the axis must reach. Rare spikes are cut off, not left to flatten it."""
        highest = 1.2 * self.budget
        if len(series.means):
            highest = max(highest, series.running_means.max(), np.quantile(series.means, 0.98))
        return highest if 0 < highest < np.inf else 1.0

    def _axes(self, canvas: Canvas, plot: Box, highest: float, last_slot: int) -> float:
        """Draw the grid and its labels, and return the value at the top."""
        step = cv.round_up(highest / 5)
        steps = int(np.ceil(highest / step))
        for mark in range(steps + 1):
            y = plot.bottom - plot.height * mark / steps
            canvas.line((plot.left, y, plot.right, y), cv.GRID if mark else cv.IDLE)
            canvas.text(plot.left - 7, y, cv.number(mark * step), 12, cv.MUTED, "rm")
        canvas.text(plot.left, plot.bottom + 12, "0", 12, cv.MUTED)
        canvas.text((plot.left + plot.right) / 2, plot.bottom + 12, "slot", 12, cv.MUTED, "mm")
        canvas.text(plot.right, plot.bottom + 12, f"{last_slot:,}", 12, cv.MUTED, "rm")
        return steps * step
