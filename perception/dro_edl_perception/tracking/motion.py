"""A track against free space: has it moved, and is it still there?

A box's faces also shift when more of an object comes into view, or a hedge is cut up anew. Neither
enters or leaves free space.
"""

import cmath
from typing import NamedTuple

from dro_edl_perception.arrays import Points
from dro_edl_perception.compiled import compiled
from dro_edl_perception.lidar.scan import COLUMN, COLUMNS, SortedRays, column_of, passing

TOLERANCE = 0.15
"""How far free space must reach round a return [m]."""
_SAMPLES = 40


class View(NamedTuple):
    """What a scan shows at some places, as shares of them. The rest are occluded or not scanned."""

    occupied: float
    bare: float
    """Nothing returned from there, or from nearer."""
    passed: float
    """Bare, and a ray came back from beyond."""


@compiled
def view(rays: SortedRays, sensor: complex, points: Points, depth: float, top: float) -> View:
    """`points` are in the fixed frame, give or take `depth`, on a body that is `top` high [m]."""
    some, occupied, bare, passed = points[:: len(points) // _SAMPLES + 1], 0, 0, 0
    for point in some:
        distance, bearing = cmath.polar(point - sensor)
        half = min(int(TOLERANCE / max(distance, 1.0) / COLUMN) + 2, 40)
        middle, scanned, blocked, met = column_of(bearing), False, False, False
        for step in range(-half, half + 1):
            column = (middle + step) % COLUMNS
            scanned |= rays.starts[column + 1] > rays.starts[column]
            blocked |= rays.nearest[column] < distance + depth
            met |= abs(rays.nearest[column] - distance) < depth
        occupied += met
        if scanned and not blocked:
            through = 0
            for step in range(-2, 3):
                through += passing(rays, (middle + step) % COLUMNS, distance, distance + depth, top)
            bare, passed = bare + 1, passed + (through > 0)
    return View(occupied / len(some), bare / len(some), passed / len(some))
