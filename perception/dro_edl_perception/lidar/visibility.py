"""How far a scan vouches that the way is free, on each bearing.

A stretch is free if a ray crossed it at an obstacle's height and came back from beyond, and nothing
nearer on that bearing returned. So it needs no model of the weather: what dims the returns from
the road, which is darker than nearly any obstacle, shortens it.
"""

import cmath
import math

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined
from dro_edl_perception.lidar.scan import COLUMNS, Scan, SortedRays

SECTORS = 360
_SECTOR = math.tau / SECTORS
_SOLID = (0.4, 1.1)  # [m] of height, between which a ray would have met a child
OWN = 0.5  # [m] round the sensor, which the ego itself fills
EDGES = np.exp(1j * _SECTOR * np.arange(SECTORS + 1))
"""The directions between the sectors."""


class FreeSpace:
    """A star-shaped polygon round the place of one scan, in the fixed frame."""

    def __init__(self, scan: Scan) -> None:
        passed = furthest_passes(scan.rays).reshape(SECTORS, -1).max(axis=1)
        reach = np.minimum(passed, scan.blocked.reshape(SECTORS, -1).min(axis=1))
        self._sensor = scan.sensor
        self.reach: FloatArray = reach.clip(min=OWN).astype(float)
        """In each sector of the fixed frame, anticlockwise from x [m]."""

    def ranges(self, pose: tuple[float, float, float]) -> FloatArray:
        """From `pose`, the least range to its boundary in each sector, anticlockwise from behind.

        All are 0 if the pose lies outside it.
        """
        ranges = np.empty(SECTORS)
        ranges_from(self.reach, complex(*pose[:2]) - self._sensor, float(pose[2]), ranges)
        return ranges


@compiled
def furthest_passes(rays: SortedRays) -> FloatArray:
    """For each column, the furthest range at which a ray was at an obstacle's height [m]."""
    passed = np.zeros(COLUMNS)
    for column in range(COLUMNS):
        for k in range(rays.starts[column], rays.starts[column + 1]):
            distance, height = rays.ranges[k], rays.heights[k]
            if height < _SOLID[0] < rays.eye:
                distance *= (rays.eye - _SOLID[0]) / (rays.eye - height)
            if height < _SOLID[1]:
                passed[column] = max(passed[column], distance)
    return passed


@compiled
def ranges_from(reach: FloatArray, offset: complex, heading: float, ranges: FloatArray) -> None:
    """Fill `ranges` as `FreeSpace.ranges` does, for a pose at `offset` from the scan's place.

    It walks round the polygon. Each side is nearest at an end, or where it enters a sector.
    """
    if abs(offset) >= reach[math.floor(cmath.phase(offset) / _SECTOR) % SECTORS]:
        ranges[:] = 0
        return
    ranges[:] = np.inf
    turn = cmath.rect(1.0, math.pi - heading)
    start = (reach[-1] * EDGES[0] - offset) * turn
    sector = math.floor(cmath.phase(start) / _SECTOR) % SECTORS
    for corner in range(2 * SECTORS):
        own = corner >> 1
        if not corner & 1 and reach[own] == reach[own - 1]:
            continue
        end = (reach[own] * EDGES[own + (corner & 1)] - offset) * turn
        area = _cross(start, end)
        forwards = area > 0
        for _ in range(SECTORS // 2 + 1):
            edge = EDGES[sector + forwards]
            if (_cross(edge, end) >= 0) != forwards:
                break
            left, sector = sector, sector + 2 * forwards - 1
            sector += SECTORS * ((sector < 0) - (sector == SECTORS))
            across = _cross(edge, end - start)
            if abs(across) > 1e-9:
                ranges[left] = min(ranges[left], area / across)
                ranges[sector] = min(ranges[sector], area / across)
        ranges[sector] = min(ranges[sector], math.sqrt(end.real**2 + end.imag**2))
        start = end


@inlined
def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real
