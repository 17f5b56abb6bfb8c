"""A track against free space: has it moved, is it still there, and how far can it reach?

A box's faces also shift when more of an object comes into view, or a hedge is cut up anew. Neither
enters or leaves free space.
"""

import cmath
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray, Points
from dro_edl_perception.compiled import compiled, inlined
from dro_edl_perception.lidar.scan import COLUMN, COLUMNS, SortedRays, column_of, passing

TOLERANCE = 0.15
"""How far free space must reach round a return [m]."""
_SAMPLES = 40
_GAPS = (0.1, 0.2, 0.35, 0.6, 1.0, 1.6)  # [m] from a face, at which free space is looked for
_SLIT = 0.3  # [m] along a face: no body reaches through a narrower shadow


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


@compiled
def free_gaps(
    rays: SortedRays, centre: complex, direction: complex, size: tuple[float, float], top: float
) -> FloatArray:
    """(axes, faces): from each face of a box out to a line that rays passed, or infinity [m].

    A convex body that is in the box cannot reach across such a line. The further out it is, the
    further it runs past the box's corners. `centre` is relative to the sensor.
    """
    gaps = np.full((2, 2), np.inf)
    for axis, side in np.ndindex(2, 2):
        outwards = direction * (1j if axis else 1.0) * (2 * side - 1)
        for gap in _GAPS:
            middle, half = centre + (size[axis] / 2 + gap) * outwards, size[1 - axis] / 2
            if _is_free(rays, middle, 1j * outwards, half + _SLIT + gap, top):
                gaps[axis, side] = gap
                break
    return gaps


@inlined
def _is_free(rays: SortedRays, middle: complex, way: complex, half: float, top: float) -> bool:
    steps, shaded = int(2 * half / _SLIT) + 1, False
    for step in range(-steps, steps + 1):
        distance, bearing = cmath.polar(middle + way * half * step / steps)
        column, nearest, through = column_of(bearing), np.inf, 0
        for offset in range(-2, 3):
            if abs(offset) < 2:
                nearest = min(nearest, rays.nearest[(column + offset) % COLUMNS])
            through = through or passing(rays, (column + offset) % COLUMNS, distance, distance, top)
        free = nearest > distance and through > 0
        if not free and (shaded or distance - _SLIT < nearest <= distance):
            return False
        shaded = not free
    return True
