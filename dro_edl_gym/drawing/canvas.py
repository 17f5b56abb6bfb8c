"""Smooth lines and shapes on a Pillow image."""

import numpy as np
import shapely
from numpy.typing import ArrayLike
from PIL import Image, ImageColor, ImageDraw

from dro_edl_perception.arrays import BoolArray, FloatArray

_OVERSAMPLING = 2
_MARGIN = 20.0  # [pixels] around the canvas, which hides the cuts made by clipping


class Canvas:
    """Pillow does not anti-alias, so this draws larger and shrinks the result.

    Points are (N, 2) and widths are numbers, both in pixels of the finished image.
    """

    def __init__(self, background: Image.Image) -> None:
        self._size = background.size
        larger = (background.width * _OVERSAMPLING, background.height * _OVERSAMPLING)
        self._image = background.resize(larger, Image.Resampling.NEAREST)
        self._draw = ImageDraw.Draw(self._image, "RGBA")

    def fill(self, points: ArrayLike, colour: str, opacity: float = 1.0) -> None:
        corners = _finite(points)
        if len(corners) < 3:
            return
        # Pillow's integers overflow on a keep-out that is kilometres wide.
        parts = [corners] if self._is_near(corners) else self._clip(shapely.Polygon(corners))
        for part in parts:
            self._draw.polygon(_flat(part), _rgba(colour, opacity))

    def line(self, points: ArrayLike, colour: str, width: float, opacity: float = 1.0) -> None:
        joints = _finite(points)
        if len(joints) < 2:
            return
        parts = [joints] if self._is_near(joints) else self._clip(shapely.LineString(joints))
        for part in parts:
            self._draw.line(_flat(part), _rgba(colour, opacity), round(width * _OVERSAMPLING))

    def outline(self, points: ArrayLike, colour: str, width: float) -> None:
        corners = _finite(points)
        self.line(np.vstack([corners, corners[:1]]), colour, width)

    def arrow(self, points: ArrayLike, colour: str, width: float) -> None:
        """From the first of two points to the second. One shorter than its head is left out."""
        tail, tip = np.asarray(points, dtype=float)
        length, head = float(np.hypot(*(tip - tail))), 4 * width
        if length > head:
            back = (tail - tip) * head / length
            side = back[::-1] * (0.5, -0.5)
            self.line([tail, tip + back], colour, width)
            self.fill([tip, tip + back + side, tip + back - side], colour)

    def discs(self, points: ArrayLike, colour: str, radius: float) -> None:
        centres = _finite(points)
        for x, y in (centres[self._inside(centres)] * _OVERSAMPLING).tolist():
            reach = radius * _OVERSAMPLING
            self._draw.ellipse((x - reach, y - reach, x + reach - 1, y + reach - 1), colour)

    def specks(self, points: ArrayLike, colour: str, size: float) -> None:
        """Small squares, fast enough for a whole scan."""
        centres = _finite(points)
        side = round(size * _OVERSAMPLING)
        starts = np.round(centres[self._inside(centres)] * _OVERSAMPLING - side / 2).astype(int)
        mask = np.zeros((self._image.height, self._image.width), np.bool_)
        starts = starts[((starts >= 0) & (starts + side <= self._image.size)).all(axis=1)]
        for right, down in np.ndindex(side, side):
            mask[starts[:, 1] + down, starts[:, 0] + right] = True
        self._image.paste(colour, mask=Image.fromarray(mask))

    def finish(self) -> Image.Image:
        return self._image.reduce(_OVERSAMPLING)

    def _inside(self, points: FloatArray) -> BoolArray:
        return np.asarray(((points > -_MARGIN) & (points < np.add(self._size, _MARGIN))).all(1))

    def _is_near(self, points: FloatArray) -> bool:
        return bool(np.abs(points).max() < 10 * max(self._size))

    def _clip(self, shape: shapely.Geometry) -> list[FloatArray]:
        window = shapely.box(-_MARGIN, -_MARGIN, *np.add(self._size, _MARGIN))
        if isinstance(shape, shapely.Polygon):
            pieces = shapely.get_parts(shape.buffer(0).intersection(window))
            pieces = shapely.get_exterior_ring(pieces)
        else:
            pieces = shapely.get_parts(shape.intersection(window))
        return [part for part in map(shapely.get_coordinates, pieces) if len(part) > 1]


def _finite(points: ArrayLike) -> FloatArray:
    array = np.asarray(points, dtype=float).reshape(-1, 2)
    finite: FloatArray = array[np.isfinite(array).all(axis=1)]
    return finite


def _flat(points: FloatArray) -> list[float]:
    flat: list[float] = (points * _OVERSAMPLING).ravel().tolist()
    return flat


def _rgba(colour: str, opacity: float) -> tuple[int, ...]:
    return (*ImageColor.getrgb(colour), round(255 * opacity))
