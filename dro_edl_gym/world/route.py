"""The centre line to follow, and the road around it."""

import math
from bisect import bisect_right

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_perception.arrays import FloatArray

_SEARCH = 10.0  # [m] of route on either side of the last known position


class Route:
    """A polyline with the distances to the road's edges. It runs straight on past both ends.

    It defines the Frenet frame: `along` is the arc length from the start, and `across` the lateral
    offset to the left, both in metres.

    Args:
        points: The centre line, shape (N, 2), in the world frame [m].
        left: The distance to the left edge [m]: one number, or one for each point.
        right: The same to the right edge.
        elevation: The road's height [m], in the same form.
    """

    def __init__(
        self, points: ArrayLike, left: ArrayLike, right: ArrayLike, elevation: ArrayLike = 0.0
    ) -> None:
        given = np.asarray(points, dtype=float)
        distinct = np.r_[True, np.diff(given, axis=0).any(axis=1)]
        self.points: FloatArray = given[distinct]

        def at_points(values: ArrayLike) -> FloatArray:
            return np.asarray(np.broadcast_to(values, len(given))[distinct], float)

        self.left, self.right = at_points(left), at_points(right)
        self.elevation = at_points(elevation)
        """The road's height in a town. The embedded simulator's ground is flat."""
        steps = np.diff(self.points, axis=0)
        lengths = np.hypot(*steps.T)
        self.stations: FloatArray = np.r_[0.0, lengths.cumsum()]
        self.length = float(self.stations[-1])
        self._tangents = steps / lengths[:, None]
        self._headings = np.arctan2(steps[:, 1], steps[:, 0])
        # `locate` runs on every step over a few segments, where plain floats beat arrays.
        self._joints: list[float] = self.stations[1:-1].tolist()
        lowest, highest = np.zeros_like(lengths), lengths.copy()
        lowest[0], highest[-1] = -np.inf, np.inf
        self._segments: list[list[float]] = np.column_stack(
            [self.points[:-1], self._tangents, self.stations[:-1], lowest, highest]
        ).tolist()

    def poses(self, along: FloatArray) -> FloatArray:
        """Rows of x, y, heading on the centre line."""
        index = self.stations[1:-1].searchsorted(along, side="right")
        poses = np.empty((len(along), 3))
        beyond = along - self.stations[index]
        poses[:, :2] = self.points[index] + beyond[:, None] * self._tangents[index]
        poses[:, 2] = self._headings[index]
        return poses

    def place(self, along: float, across: float = 0.0) -> tuple[float, float, float]:
        """From Frenet coordinates to x, y and the route's heading in the world frame."""
        x, y, heading = self.poses(np.array([along]))[0].tolist()
        return x - across * math.sin(heading), y + across * math.cos(heading), heading

    def edges(self, along: FloatArray) -> FloatArray:
        """Rows of the metres to the left and to the right edge."""
        edges = np.empty((len(along), 2))
        edges[:, 0] = np.interp(along, self.stations, self.left)
        edges[:, 1] = np.interp(along, self.stations, self.right)
        return edges

    def locate(self, x: float, y: float, near: float) -> tuple[float, float]:
        """Project a point onto the route near the arc length `near`, giving `along` and `across`.

        Searching only there keeps a route that crosses or meets itself unambiguous.
        """
        start_x, start_y, cos, sin, *_ = self._segments[bisect_right(self._joints, near)]
        # Far inside a corner, the nearest point jumps by about twice the distance to the route.
        reach = _SEARCH + 2 * abs(cos * (y - start_y) - sin * (x - start_x))
        first = bisect_right(self._joints, near - reach)
        last = bisect_right(self._joints, near + reach)
        best, found, corner_side = math.inf, (near, 0.0), 0.0
        for start_x, start_y, cos, sin, station, low, high in self._segments[first : last + 1]:
            dx, dy = x - start_x, y - start_y
            ahead, side = cos * dx + sin * dy, cos * dy - sin * dx
            foot = low if ahead < low else high if ahead > high else ahead
            # The slight pull towards `near` decides between stretches that lie on each other.
            distance = math.hypot(ahead - foot, side)
            score = distance + 1e-9 * abs(station + foot - near)
            if score <= best + 1e-12:
                # Outside a sharp corner, only both segments together tell the side.
                sign = side + corner_side if ahead < low else side
                best, found = score, (station + foot, math.copysign(distance, sign))
            corner_side = side
        return found
