"""The centre line to follow, and the road around it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined, nonallocating

X, Y, COS, SIN, STATION, HEADING, LEFT, RIGHT = range(8)
"""The columns of `Route.table`. The direction is that of the segment which starts at the point."""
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
        steps, lengths = np.vstack([steps, steps[-1]]), np.r_[lengths, lengths[-1]]
        tangents, headings = steps / lengths[:, None], np.arctan2(steps[:, 1], steps[:, 0])
        columns = self.points, tangents, self.stations, headings, self.left, self.right
        self.table: FloatArray = np.ascontiguousarray(np.column_stack(columns))
        """A row for each point, as compiled code takes a route."""

    def poses(self, along: FloatArray) -> FloatArray:
        """Rows of x, y, heading on the centre line."""
        return _poses(self.table, np.array(along, float))

    def place(self, along: float, across: float = 0.0) -> tuple[float, float, float]:
        """From Frenet coordinates to x, y and the route's heading in the world frame."""
        return place_at(self.table, float(along), float(across))

    def edges(self, along: FloatArray) -> FloatArray:
        """Rows of the metres to the left and to the right edge."""
        return _edges(self.table, np.array(along, float))

    def locate(self, x: float, y: float, near: float) -> tuple[float, float]:
        """Project a point onto the route near the arc length `near`, giving `along` and `across`.

        Searching only there keeps a route that crosses or meets itself unambiguous.
        """
        return project(self.table, float(x), float(y), float(near))


@inlined
def segment_at(route: FloatArray, along: float) -> int:
    """The row at which the segment with this arc length starts."""
    low, high = 0, len(route) - 2
    while low < high:
        middle = (low + high + 1) // 2
        if route[middle, STATION] <= along:
            low = middle
        else:
            high = middle - 1
    return low


@inlined
def point_on(route: FloatArray, row: int, along: float) -> complex:
    """x + iy on the centre line, where `row` is the segment at `along`."""
    beyond = along - route[row, STATION]
    return complex(
        route[row, X] + beyond * route[row, COS], route[row, Y] + beyond * route[row, SIN]
    )


@inlined
def edges_on(route: FloatArray, row: int, along: float) -> tuple[float, float]:
    """The metres to the left and to the right edge, where `row` is the segment at `along`."""
    left, right = route[row, LEFT], route[row, RIGHT]
    wider_left, wider_right = route[row + 1, LEFT] - left, route[row + 1, RIGHT] - right
    if wider_left == 0 and wider_right == 0:
        return left, right
    share = (along - route[row, STATION]) / (route[row + 1, STATION] - route[row, STATION])
    share = min(max(share, 0.0), 1.0)
    return left + share * wider_left, right + share * wider_right


@nonallocating
def place_at(route: FloatArray, along: float, across: float) -> tuple[float, float, float]:
    """As `Route.place`."""
    row = segment_at(route, along)
    point, heading = point_on(route, row, along), route[row, HEADING]
    return point.real - across * route[row, SIN], point.imag + across * route[row, COS], heading


@nonallocating
def project(route: FloatArray, x: float, y: float, near: float) -> tuple[float, float]:
    """As `Route.locate`."""
    row = segment_at(route, near)
    # Far inside a corner, the nearest point jumps by about twice the distance to the route.
    aside = route[row, COS] * (y - route[row, Y]) - route[row, SIN] * (x - route[row, X])
    reach = _SEARCH + 2 * abs(aside)
    best, found, corner_side = math.inf, (near, 0.0), 0.0
    for row in range(segment_at(route, near - reach), segment_at(route, near + reach) + 1):
        dx, dy, station = x - route[row, X], y - route[row, Y], route[row, STATION]
        ahead = route[row, COS] * dx + route[row, SIN] * dy
        side = route[row, COS] * dy - route[row, SIN] * dx
        low = 0.0 if row else -math.inf
        high = route[row + 1, STATION] - station if row < len(route) - 2 else math.inf
        foot = min(max(ahead, low), high)
        # The slight pull towards `near` decides between stretches that lie on each other.
        distance = math.sqrt((ahead - foot) ** 2 + side**2)
        score = distance + 1e-9 * abs(station + foot - near)
        if score <= best + 1e-12:
            # Outside a sharp corner, only both segments together tell the side.
            sign = side + corner_side if ahead < low else side
            best, found = score, (station + foot, math.copysign(distance, sign))
        corner_side = side
    return found


@compiled
def _poses(route: FloatArray, along: FloatArray) -> FloatArray:
    poses = np.empty((len(along), 3))
    for k in range(len(along)):
        poses[k, 0], poses[k, 1], poses[k, 2] = place_at(route, along[k], 0.0)
    return poses


@compiled
def _edges(route: FloatArray, along: FloatArray) -> FloatArray:
    edges = np.empty((len(along), 2))
    for k in range(len(along)):
        edges[k, 0], edges[k, 1] = edges_on(route, segment_at(route, along[k]), along[k])
    return edges
