"""Smooth shapes and text on a Pillow image, and the colours of the picture."""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

Colour = tuple[int, int, int]

PAPER: Colour = (255, 255, 255)
PANEL: Colour = (244, 246, 249)
GRID: Colour = (226, 230, 236)
IDLE: Colour = (196, 203, 213)
MUTED: Colour = (100, 111, 128)
INK: Colour = (27, 38, 59)
BLUE: Colour = (31, 105, 190)
GREEN: Colour = (8, 135, 110)
VIOLET: Colour = (160, 50, 220)
RED: Colour = (205, 30, 45)

# Pillow does not smooth edges, so everything is drawn this many times too large, then reduced.
_ZOOM = 2


class Box(NamedTuple):
    """A rectangle in pixels, with y downwards."""

    left: int
    top: int
    right: int
    bottom: int

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def height(self) -> int:
        return self.bottom - self.top


def blend(start: Colour, end: Colour, share: float) -> Colour:
    """The colour that lies a share of the way from one to another."""
    red, green, blue = (round(a + (b - a) * share) for a, b in zip(start, end, strict=True))
    return red, green, blue


def round_up(value: float) -> float:
    """The least of 1, 2 and 5 times a power of ten that is not below a positive value."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value * (1 - 1e-9))


def number(value: float) -> str:
    """A short label: three significant digits, with k, M or G for large values."""
    for size, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= float(f"{value:.3g}") < 1000 * size:
            return f"{value / size:.3g}{prefix}"
    return f"{value:.3g}"


@cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size * _ZOOM)


@lru_cache(maxsize=512)
def _lettering(text: str, size: int, anchor: str) -> tuple[Image.Image, int, int]:
    """A text's mask and its offset. Most labels recur in every frame, and setting type is slow."""
    left, top, right, bottom = _font(size).getbbox(text, anchor=anchor)
    mask = Image.new("L", (right - left, bottom - top))
    ImageDraw.Draw(mask).text((-left, -top), text, 255, _font(size), anchor)
    return mask, left, top


@lru_cache(maxsize=64)
def text_width(text: str, size: int) -> float:
    """How many pixels a line of text takes."""
    return _font(size).getlength(text) / _ZOOM


def _zoomed(coordinates: ArrayLike) -> np.ndarray:
    return np.rint(np.multiply(coordinates, _ZOOM)).astype(int)


def _stroke(width: float) -> int:
    return max(round(width * _ZOOM), 1)


def _squares(centres: ArrayLike, radius: float) -> list[list[int]]:
    points, reach = _zoomed(centres).reshape(-1, 2), round(radius * _ZOOM)
    return np.hstack([points - reach, points + reach]).tolist()


class Canvas:
    """An image that takes coordinates in pixels of the finished picture."""

    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGB", (width * _ZOOM, height * _ZOOM), PAPER)
        self._draw = ImageDraw.Draw(self._image)

    def clear(self) -> None:
        """Start again, which is quicker than taking new memory."""
        self._image.paste(PAPER, (0, 0, *self._image.size))

    def pixels(self) -> np.ndarray:
        """The finished picture, shaped (height, width, 3)."""
        return np.array(self._image.reduce(_ZOOM))

    def line(self, points: ArrayLike, colour: Colour, width: float = 1) -> None:
        """A line through points given as (x, y) pairs."""
        self._draw.line(_zoomed(points).ravel().tolist(), colour, _stroke(width))

    def segments(self, ends: ArrayLike, colour: Colour, width: float = 1) -> None:
        """Straight lines, each given as (x, y, x, y)."""
        stroke = _stroke(width)
        for segment in _zoomed(ends).reshape(-1, 4).tolist():
            self._draw.line(segment, colour, stroke)

    def dashes(self, start: ArrayLike, end: ArrayLike, colour: Colour, width: float = 1) -> None:
        """A dashed straight line."""
        span = np.subtract(end, start)
        count = 2 * max(round(math.hypot(*span) / 9), 1)
        self.segments(np.add(start, np.outer(np.arange(count) / (count - 1), span)), colour, width)

    def rectangle(self, left: float, top: float, right: float, bottom: float, fill: Colour) -> None:
        """A filled rectangle."""
        self._draw.rectangle([_ZOOM * edge for edge in (left, top, right, bottom)], fill)

    def discs(self, centres: ArrayLike, radius: float, fills: list[Colour], edge: Colour) -> None:
        """Circles with a thin edge, one for each fill."""
        stroke = _stroke(radius / 8)
        for box, fill in zip(_squares(centres, radius), fills, strict=True):
            self._draw.ellipse(box, fill, edge, stroke)

    def rings(self, centres: ArrayLike, radius: float, colour: Colour, width: float) -> None:
        """Hollow circles."""
        for box in _squares(centres, radius):
            self._draw.ellipse(box, None, colour, _stroke(width))

    def text(
        self, x: float, y: float, text: str, size: int, colour: Colour, anchor: str = "lm"
    ) -> None:
        """One line of text. The anchor is Pillow's: l, m or r, then m (middle) or s (baseline)."""
        mask, left, top = _lettering(text, size, anchor)
        self._draw.bitmap((round(x * _ZOOM) + left, round(y * _ZOOM) + top), mask, colour)
