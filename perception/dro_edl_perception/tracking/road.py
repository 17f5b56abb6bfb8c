"""The road around the vehicle, as a map gives it."""

import cmath
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray, IntArray, Points
from dro_edl_perception.lanes import follows_the_road
from dro_edl_perception.validation.errors import InputError

_SMOOTHING = np.linspace(-2.5, 2.5, 5)  # [m] over which a polyline's corners are smoothed


class Road(NamedTuple):
    """A stretch of road, in the fixed frame of the sensor's poses.

    It ends with its rows, of which it needs two or more, at most a few metres apart.
    """

    line: FloatArray
    """(N, 3): the reference line, as rows of x [m], y [m] and heading [rad]."""
    edges: FloatArray
    """(N, 2): for each row, the distances to the left and to the right edge [m]."""

    def check(self) -> None:
        """Validate the arrays.

        Raises:
            InputError: If their shapes are wrong, or a value is not finite.
        """
        rows = np.shape(self.line)[:1]
        if (np.shape(self.line), np.shape(self.edges)) != ((*rows, 3), (*rows, 2)) or rows < (2,):
            raise InputError(
                f"road: line has shape {np.shape(self.line)}, and edges {np.shape(self.edges)}. "
                "Give two or more rows of x, y, heading, and as many of left, right."
            )
        if not (np.isfinite(self.line).all() and np.isfinite(self.edges).all()):
            raise InputError("road: a value is not finite. Leave such rows out.")

    def overhang(self, places: Points) -> FloatArray:
        """The signed distance by which positions lie off the road.

        Args:
            places: Positions as complex numbers x + iy [m], of shape (M,).

        Returns:
            For each, the distance beyond the nearer edge or past the road's end [m]. It is
                negative on the road.
        """
        row, local = self._nearest(places)
        overhang = np.maximum(local.imag - self.edges[row, 0], -local.imag - self.edges[row, 1])
        beyond = np.where(row == 0, -local.real, np.where(row == len(self.line) - 1, local.real, 0))
        return np.asarray(np.where(beyond > 0, np.maximum(overhang, beyond), overhang))

    def bend(self, place: complex, velocity: complex, seconds: float) -> float:
        """Predict how far an obstacle turns by following the road.

        Args:
            place: Its position, as x + iy [m].
            velocity: Its velocity, as vx + i·vy [m/s].
            seconds: How far ahead to predict [s].

        Returns:
            The change in heading, anticlockwise [rad]. It is 0 unless the obstacle moves along the
                road at over 1 m/s, within 20° and within 10 m of the reference line.
        """
        row, local = self._nearest(np.array([place, place + seconds * velocity]))
        arc = np.append(0, np.hypot(*np.diff(self.line[:, :2], axis=0).T).cumsum())
        headings, stations = np.unwrap(self.line[:, 2]), arc[row] + local.real
        near = np.interp(stations[:, None] + _SMOOTHING, arc, headings)
        first, last = near.mean(axis=1).tolist()
        follows = follows_the_road(velocity * cmath.rect(1, -first), local[0].imag)
        return float(last - first) * follows

    def _nearest(self, places: Points) -> tuple[IntArray, Points]:
        """Each position's nearest row, and the position in that row's frame."""
        origin = complex(*self.line[0, :2])
        line, places = self.line[:, 0] + 1j * self.line[:, 1] - origin, places - origin
        nearness = np.column_stack([places.real, places.imag]) @ np.array([line.real, line.imag])
        row = (nearness - np.abs(line) ** 2 / 2).argmax(axis=1)
        return row, (places - line[row]) * np.exp(-1j * self.line[row, 2])
