"""L-shape fit: the angle and the visible sides of a box, from one scan's returns on an object."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import IntArray, Points
from dro_edl_perception.tracking.clustering import ClusteredScan

_COLUMN = math.radians(0.1)  # the contour's resolution in bearing
_USUAL_STEP = math.radians(0.2)  # between rays, where the returns do not show it
_ANGLES = np.radians(np.arange(0.0, 90.0, 1.0))
_RANGE_NOISE = 0.04  # [m] in the position of a side that faces the sensor
_SPARSENESS = 1.2e-4  # [1/m]; far off, the beams may miss a bumper and hit the windscreen
_FADING = 5e-5  # [1/m]; far off, a dark corner may return nothing
_ROUNDING = 0.3  # [m] by which a body's corner may stand back from its box
_MAX_SLACK = 2.0  # [m] between the last return and the first miss, for a side to count as seen
_MIN_FACE = 0.5  # [m] of flat surface that shows a side, even if its ends are occluded


class Measurement(NamedTuple):
    """A value with its standard deviation."""

    value: float
    std: float


class Extent(NamedTuple):
    """A box fit along one axis. Positions are relative to the sensor [m]."""

    low: float
    """The lowest position of a return."""
    high: float
    """The highest."""
    sides: dict[int, Measurement]
    """The positions of the box's low (−1) and high (1) side, where they are observed."""


class BoxFit:
    """The measurement of a box from the returns `indices` of one scan."""

    def __init__(self, scan: ClusteredScan, indices: IntArray) -> None:
        self.sensor = scan.sensor
        self.overhang = float(scan.overhang[indices].min())
        self._points = points = scan.points[indices] - scan.sensor
        self.in_blind_zone = scan.in_blind_zone(float(np.abs(points).min()))
        self.centroid = scan.sensor + complex(points.mean())
        bearings = np.angle(points * points.mean().conjugate())
        columns = np.floor((bearings - bearings.min()) / _COLUMN + 0.5)
        order = np.lexsort((np.abs(points), columns))
        self._contour = points[order[np.diff(columns[order], prepend=-1) > 0]]
        count = len(self._contour)
        step = np.ptp(bearings) / (count - 1) if count > 1 else _USUAL_STEP
        # For each end: the first ray that missed, and whether it got past.
        self._ends = [
            (
                end * cmath.rect(1, direction * step),
                scan.is_free_past(scan.sensor + end, direction, indices),
            )
            for direction, end in ((-1, points[bearings.argmin()]), (1, points[bearings.argmax()]))
        ]

    @property
    def unoccluded(self) -> bool:
        """Whether the rays get past it on both sides."""
        return all(free for _, free in self._ends)

    @property
    def contour(self) -> Points:
        """The nearest return at each bearing."""
        return np.asarray(self.sensor + self._contour)

    def angle(self) -> Measurement:
        """The angle of the box whose near sides fit the contour best, modulo π/2, by search."""
        if len(self._contour) < 5 or self.in_blind_zone:
            return Measurement(cmath.phase(self.centroid - self.sensor), math.pi / 4)
        turned = self._contour[:: len(self._contour) // 150 + 1, None] * np.exp(-1j * _ANGLES)
        gaps = np.full(turned.shape, np.inf)
        for part in (turned.real, turned.imag):
            low, high = part.min(axis=0), part.max(axis=0)
            gaps = np.minimum(gaps, np.where(low > 0, part - low, np.inf))
            gaps = np.minimum(gaps, np.where(high < 0, high - part, np.inf))
        costs = np.minimum(gaps, 0.5).mean(axis=0)
        best = _ANGLES[costs.argmin()]
        alike = _ANGLES[costs < 1.3 * costs.min() + 0.012]
        offsets = (alike - best + math.pi / 4) % (math.pi / 2) - math.pi / 4
        # A short contour may be all rounded corner, and a rough one is no box's.
        span = abs(self._contour[-1] - self._contour[0]) + 1e-9
        shape_error = (_ROUNDING / span) ** 3 + max(float(costs.min()) - _RANGE_NOISE, 0) / span
        std = 0.01 + float(np.ptp(offsets)) / 3 + shape_error
        return Measurement(float(best + offsets.mean()), min(std, math.pi / 4))

    def extents(self, angle: float) -> tuple[Extent, Extent]:
        """The extents along the axis at `angle`, and along the one to its left."""
        return self._extent(cmath.rect(1, -angle)), self._extent(cmath.rect(1, -angle) / 1j)

    def _extent(self, turn: complex) -> Extent:
        points = self._points * turn
        along, across = points.real, points.imag
        low, high = float(along.min()), float(along.max())
        sides = {}
        # The flank is the side along this axis that faces the sensor, if one does.
        flank = max(across.min(), 0) + min(across.max(), 0)
        for sign, last in ((-1, low), (1, high)):
            if sign * last < 0 and (
                self.unoccluded or np.ptp(across[sign * (last - along) < 0.15]) > _MIN_FACE
            ):
                std = math.hypot(_RANGE_NOISE, _SPARSENESS * last**2, _FADING * flank**2)
                sides[sign] = Measurement(last + sign * std / 2, std)
            elif flank:
                missed, free = self._ends[int(sign * flank < 0)]
                missed *= turn
                if not free or missed.imag * flank <= 0:
                    continue
                lines = (flank, flank + math.copysign(_ROUNDING, flank))
                slack = max(sign * (missed.real * line / missed.imag - last) for line in lines)
                if (slack := max(slack, 0.0)) < _MAX_SLACK:
                    std = math.hypot(_RANGE_NOISE + slack / 4, _FADING * abs(missed) ** 2)
                    sides[sign] = Measurement(last + sign * slack / 3, std)
        return Extent(low, high, sides)
