"""How far a scan vouches that the way is free, on each bearing.

A stretch is free if a ray crossed it at an obstacle's height and came back from beyond, and nothing
nearer on that bearing returned. So it needs no model of the weather: what dims the returns from
the road, which is darker than nearly any obstacle, shortens it.
"""

import cmath
import math

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined, nonallocating
from dro_edl_perception.lidar.scan import COLUMNS, Scan, SortedRays

SECTORS = 360
_SECTOR = math.tau / SECTORS
_SOLID = (0.4, 1.1)  # [m] of height, between which a ray would have met a child
OWN = 0.5  # [m] round the sensor, which the ego itself fills
_CHORD = 10  # sectors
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


@nonallocating
def ranges_from(reach: FloatArray, offset: complex, heading: float, ranges: FloatArray) -> None:
    """Fill `ranges` as `FreeSpace.ranges` does, for a pose at `offset` from the scan's place.

    It walks round the polygon. Each side is nearest at an end, or where it enters a sector.
    """
    if abs(offset) >= reach[math.floor(cmath.phase(offset) / _SECTOR) % SECTORS]:
        ranges[:] = 0
        return
    if offset == 0:
        first = math.floor(heading / _SECTOR + SECTORS / 2) % SECTORS
        for sector in range(SECTORS):
            own = first + sector - SECTORS * (first + sector >= SECTORS)
            here, beside = reach[own], reach[own + 1 - SECTORS]
            ranges[sector] = here if here < beside else beside
        return
    ranges[:] = np.inf
    turn = cmath.rect(1.0, math.pi - heading)
    start = (reach[-1] - offset) * turn
    sector, own = math.floor(cmath.phase(start) / _SECTOR) % SECTORS, 0
    while own < SECTORS:
        radius, first = reach[own], own
        own += 1
        # The ego's own arc is so small that a few chords will do.
        while radius <= OWN and own < min(first + _CHORD, SECTORS) and reach[own] == radius:
            own += 1
        for edge in range(first if radius != reach[first - 1] else own, own + 1, own - first):
            end = (complex(radius * EDGES[edge].real, radius * EDGES[edge].imag) - offset) * turn
            sector, start = _walk(start, end, sector, ranges), end


@inlined
def _walk(start: complex, end: complex, sector: int, ranges: FloatArray) -> int:
    """Along one side, from the sector of its start. Returns that of its end."""
    area, side = _cross(start, end), end - start
    forwards, nearest = int(area > 0), np.inf
    for _ in range(SECTORS // 2 + 1):
        edge = EDGES[np.uint64(sector + forwards)]
        if (_cross(edge, end) >= 0) != forwards:
            break
        across = _cross(edge, side)
        crossing = area / across if abs(across) > 1e-9 else np.inf
        _lower(ranges, sector, crossing if crossing < nearest else nearest)
        sector, nearest = sector + 2 * forwards - 1, crossing
        if not 0 <= sector < SECTORS:
            sector %= SECTORS
    distance = math.sqrt(end.real**2 + end.imag**2)
    _lower(ranges, sector, distance if distance < nearest else nearest)
    return sector


@inlined
def _lower(ranges: FloatArray, sector: int, value: float) -> None:
    was = ranges[np.uint64(sector)]
    ranges[np.uint64(sector)] = value if value < was else was


@inlined
def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real
