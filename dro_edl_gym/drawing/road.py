"""The outline of the road around any route."""

from functools import lru_cache

import numpy as np
import shapely

from dro_edl_gym.world.route import Route
from dro_edl_perception.arrays import FloatArray

_RUN_ON = 100.0  # [m] past both ends, as the road does
_WEDGE_POINTS = 12
_SEAM = 0.01  # [m]


def road_outlines(route: Route) -> tuple[FloatArray, ...]:
    """Closed lines (N, 2) in the world frame, the outer one first and then those of islands."""
    # Every episode has its own Route, but nearly always the same numbers in it.
    return _outlines(np.column_stack([route.points, route.left, route.right]).tobytes())


@lru_cache(maxsize=2)
def _outlines(packed: bytes) -> tuple[FloatArray, ...]:
    rows = np.frombuffer(packed).reshape(-1, 4)
    tangents = np.diff(rows[:, :2], axis=0)
    tangents /= np.hypot(*tangents.T)[:, None]
    rows = np.vstack([rows[0], rows, rows[-1]])
    tangents = np.vstack([tangents[0], tangents, tangents[-1]])
    rows[0, :2] -= _RUN_ON * tangents[0]
    rows[-1, :2] += _RUN_ON * tangents[-1]
    points, left, right = rows[:, :2], rows[:, 2:3], rows[:, 3:]
    normals = tangents @ np.array([[0.0, 1.0], [-1.0, 0.0]])
    strips = [
        points[:-1] + left[:-1] * normals,
        points[1:] + left[1:] * normals,
        points[1:] - right[1:] * normals,
        points[:-1] - right[:-1] * normals,
    ]
    # Two strips leave a wedge open on the outside of their corner.
    headings = np.unwrap(np.arctan2(tangents[:, 1], tangents[:, 0]))
    outside = np.where(np.diff(headings)[:, None] > 0, -right[1:-1], left[1:-1])
    angles = np.linspace(headings[:-1], headings[1:], _WEDGE_POINTS, axis=1)
    arcs = outside[:, None] * np.stack([-np.sin(angles), np.cos(angles)], axis=-1)
    wedges = points[1:-1, None] + np.pad(arcs, ((0, 0), (1, 0), (0, 0)))
    pieces = [*shapely.multipoints(np.stack(strips, axis=1)), *shapely.multipoints(wedges)]
    grown = shapely.buffer(shapely.convex_hull(pieces), _SEAM, quad_segs=1)
    road = shapely.union_all(grown).simplify(_SEAM)
    return tuple(map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(road))))
