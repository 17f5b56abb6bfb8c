"""How far a scan vouches that the way is free, on each bearing.

A stretch is free if a ray crossed it at an obstacle's height and came back from beyond, and nothing
nearer on that bearing returned. So it needs no model of the weather: what dims the returns from
the road, which is darker than nearly any obstacle, shortens it.
"""

import cmath
import math

import numpy as np

from dro_edl_perception.arrays import FloatArray, Points
from dro_edl_perception.compiled import compiled
from dro_edl_perception.lidar.scan import COLUMNS, Scan, SortedRays

SECTORS = 360
_SECTOR = math.tau / SECTORS
_SOLID = (0.4, 1.1)  # [m] of height, between which a ray would have met a child
_OWN = 0.5  # [m] round the sensor, which the ego itself fills


class FreeSpace:
    """A star-shaped polygon round the place of one scan, in the fixed frame."""

    def __init__(self, scan: Scan) -> None:
        passed = furthest_passes(scan.rays).reshape(SECTORS, -1).max(axis=1)
        reach = np.minimum(passed, scan.rays.nearest.reshape(SECTORS, -1).min(axis=1))
        edges = np.exp(1j * _SECTOR * (np.arange(SECTORS)[:, None] + (0, 1)))
        self._corners = scan.sensor + (reach.clip(min=_OWN)[:, None] * edges).ravel()
        self._sensor, self._reach = scan.sensor, reach.clip(min=_OWN)

    def ranges(self, pose: tuple[float, float, float]) -> FloatArray:
        """From `pose`, the least range to its boundary in each sector, anticlockwise from behind.

        All are 0 if the pose lies outside it.
        """
        place = complex(*pose[:2])
        distance, bearing = cmath.polar(place - self._sensor)
        if distance >= self._reach[math.floor(bearing / _SECTOR) % SECTORS]:
            return np.zeros(SECTORS)
        return _nearest((self._corners - place) * cmath.rect(1, math.pi - pose[2]))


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
def _nearest(corners: Points) -> FloatArray:
    """Each side is nearest at an end, or where it crosses from one sector to the next."""
    nearest = np.full(SECTORS, np.inf)
    bearings = np.angle(corners) / _SECTOR
    for k in range(len(corners)):
        start, side = corners[k - 1], corners[k] - corners[k - 1]
        own = math.floor(bearings[k]) % SECTORS
        nearest[own] = min(nearest[own], abs(corners[k]))
        turn = (bearings[k] - bearings[k - 1] + SECTORS / 2) % SECTORS - SECTORS / 2
        first = bearings[k - 1] + min(turn, 0.0)
        for edge in range(math.ceil(first), math.floor(first + abs(turn)) + 1):
            across = (side * cmath.rect(1.0, -edge * _SECTOR)).imag
            if abs(across) > 1e-9:
                distance = (side * start.conjugate()).imag / across
                for sector in (edge % SECTORS, (edge - 1) % SECTORS):
                    nearest[sector] = min(nearest[sector], distance)
    return nearest
