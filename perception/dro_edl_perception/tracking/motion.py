"""A track against free space: has it moved, and is it still there?

A box's faces also shift when more of an object comes into view, or a hedge is cut up anew. Neither
enters or leaves free space.
"""

import cmath

from dro_edl_perception.arrays import Points
from dro_edl_perception.compiled import compiled
from dro_edl_perception.lidar.scan import COLUMN, COLUMNS, Rays, column_of, passing

TOLERANCE = 0.15
"""How far free space must reach round a return [m]."""
_SAMPLES = 40


@compiled
def look_through(
    rays: Rays, sensor: complex, points: Points, depth: float, top: float
) -> tuple[float, float]:
    """The shares of `points` that nothing hides, and that rays have passed by `depth` [m].

    The points are in the fixed frame, on a body that reaches `top` above the ground [m].
    """
    some, bare, passed = points[:: len(points) // _SAMPLES + 1], 0, 0
    for point in some:
        distance, bearing = cmath.polar(point - sensor)
        half = min(int(TOLERANCE / max(distance, 1.0) / COLUMN) + 2, 40)
        middle, scanned, blocked, through = column_of(bearing), False, False, False
        for step in range(-half, half + 1):
            column = (middle + step) % COLUMNS
            scanned |= rays.starts[column + 1] > rays.starts[column]
            blocked |= rays.nearest[column] < distance + depth
        if scanned and not blocked:
            for step in range(-2, 3):
                column = (middle + step) % COLUMNS
                through = through or passing(rays, column, distance, distance + depth, top) > 0
            bare, passed = bare + 1, passed + through
    return bare / len(some), passed / len(some)
