"""Evidence of motion: an object stands where rays passed before, or rays pass where it stood.

A box's faces also shift when more of an object comes into view, or a hedge is cut up anew. Neither
enters free space.
"""

import cmath
from typing import NamedTuple

from dro_edl_perception.arrays import FloatArray, IntArray, Points
from dro_edl_perception.compiled import compiled
from dro_edl_perception.tracking.scan import COLUMN, COLUMNS, Scan, column_of

TOLERANCE = 0.15
"""How far free space must reach round a return [m]."""


class FreeSpace(NamedTuple):
    """What one scan showed to be free, from above."""

    sensor: complex
    starts: IntArray
    nearest: FloatArray
    """As in `Rays`."""

    @classmethod
    def of(cls, scan: Scan) -> "FreeSpace":
        return cls(scan.sensor, scan.rays.starts, scan.rays.nearest)


@compiled
def share_in(space: FreeSpace, points: Points) -> float:
    """The share of `points`, in the fixed frame, that lie in the free space."""
    some, count = points[:: len(points) // 50 + 1], 0
    for point in some:
        distance, bearing = cmath.polar(point - space.sensor)
        half = min(int(TOLERANCE / max(distance, 1.0) / COLUMN) + 2, 40)
        middle, scanned, blocked = column_of(bearing), False, False
        for step in range(-half, half + 1):
            column = (middle + step) % COLUMNS
            scanned |= space.starts[column + 1] > space.starts[column]
            blocked |= space.nearest[column] < distance + TOLERANCE
        count += scanned and not blocked
    return count / len(some)
