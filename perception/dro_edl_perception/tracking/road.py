"""The road round the vehicle, as a map gives it."""

import cmath
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray, IntArray, Points
from dro_edl_perception.lanes import follows_the_road
from dro_edl_perception.validation.errors import InputError

_AROUND = np.linspace(-2.5, 2.5, 5)  # [m] over which a polyline's corners are smoothed


class Road(NamedTuple):
    """A stretch of road. It ends with its rows, which should be at most a few metres apart."""

    line: FloatArray
    """Rows of x, y, heading."""
    edges: FloatArray
    """For each row, the metres to the left and to the right edge."""

    def check(self) -> None:
        rows = np.shape(self.line)[:1]
        if (np.shape(self.line), np.shape(self.edges)) != ((*rows, 3), (*rows, 2)) or rows < (2,):
            raise InputError(
                f"road: line has shape {np.shape(self.line)}, and edges {np.shape(self.edges)}. "
                "Give two or more rows of x, y, heading, and as many of left, right."
            )
        if not (np.isfinite(self.line).all() and np.isfinite(self.edges).all()):
            raise InputError("road: a value is not finite. Leave such rows out.")

    def overhang(self, places: Points) -> FloatArray:
        """How far each place lies off the road [m]; negative on it."""
        row, local = self._nearest(places)
        overhang = np.maximum(local.imag - self.edges[row, 0], -local.imag - self.edges[row, 1])
        beyond = np.where(row == 0, -local.real, np.where(row == len(self.line) - 1, local.real, 0))
        return np.asarray(np.where(beyond > 0, np.maximum(overhang, beyond), overhang))

    def bend(self, place: complex, velocity: complex, seconds: float) -> float:
        """The angle by which a body turns in that time, if it is one that follows the road."""
        row, local = self._nearest(np.array([place, place + seconds * velocity]))
        arc = np.append(0, np.hypot(*np.diff(self.line[:, :2], axis=0).T).cumsum())
        headings, stations = np.unwrap(self.line[:, 2]), arc[row] + local.real
        near = np.interp(stations[:, None] + _AROUND, arc, headings)
        first, last = near.mean(axis=1).tolist()
        follows = follows_the_road(velocity * cmath.rect(1, -first), local[0].imag)
        return float(last - first) * follows

    def _nearest(self, places: Points) -> tuple[IntArray, Points]:
        """Each place's nearest row, and the place in that row's frame."""
        origin = complex(*self.line[0, :2])
        line, places = self.line[:, 0] + 1j * self.line[:, 1] - origin, places - origin
        nearness = np.column_stack([places.real, places.imag]) @ np.array([line.real, line.imag])
        row = (nearness - np.abs(line) ** 2 / 2).argmax(axis=1)
        return row, (places - line[row]) * np.exp(-1j * self.line[row, 2])
