"""From one scan's returns on an object to measurements of its box: an angle, and four faces.

A face towards the sensor is measured. Any other lies between the last return and the first ray
that got past, and is hidden if no ray did.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray, IntArray, Points
from dro_edl_perception.compiled import compiled, inlined
from dro_edl_perception.lidar.scan import COLUMN, COLUMNS, Scan, SortedRays, column_of, passing

REACHED, PLACE, STD, FIRM = range(4)
"""Of a face: the outermost return, the measurement and its standard deviation [m], which is
infinite if it is hidden; and whether a return or a passing ray vouches for it.
"""
_TURNS = np.exp(-1j * np.radians(np.arange(0.0, 90.0, 1.5)))
_NOISE = 0.05  # [m] by which a flat face's returns stand out or back
_ROUNDING = 0.3  # [m] by which a body's corner may stand back from its box
_BUMPER = 0.7  # [m] of height above which a body may taper
_MAX_SLACK = 2.0  # [m] between the last return and the first miss, for a face to count as seen
_MIN_FACE = 0.4  # [m] across the line of sight, from which a face counts though its end is occluded


class Returns(NamedTuple):
    """One object's share of a scan."""

    points: Points
    """Relative to the sensor."""
    contour: Points
    """The nearest at each bearing, from right to left."""
    total: float
    """How many there were before thinning."""
    bottom: float
    top: float
    """The least and the greatest height above the ground [m]."""
    middle: complex
    """Of the contour."""
    marks: tuple[complex, complex, complex]
    """Its left end, its right end and its nearest point."""

    @classmethod
    def of(cls, scan: Scan, indices: IntArray) -> "Returns":
        return cls(*_gather(scan.points, scan.stacks, indices, scan.sensor))


@compiled
def _gather(
    every: Points, stacks: FloatArray, indices: IntArray, sensor: complex
) -> tuple[Points, Points, float, float, float, complex, tuple[complex, complex, complex]]:
    points, bearings = np.empty(len(indices), np.complex128), np.empty(len(indices))
    total, bottom, top = 0.0, np.inf, 0.0
    for slot, k in enumerate(indices):
        points[slot] = every[k] - sensor
        bearings[slot] = cmath.phase(points[slot] * points[0].conjugate())
        total, bottom, top = total + stacks[k, 0], min(bottom, stacks[k, 1]), max(top, stacks[k, 2])
    first, width = bearings.min(), max(COLUMN, 0.08 / abs(points[0]))
    contour = np.full(int((bearings.max() - first) / width + 0.5) + 1, complex(np.inf))
    for slot, point in enumerate(points):
        column = int((bearings[slot] - first) / width + 0.5)
        if abs(point) < abs(contour[column]):
            contour[column] = point
    contour = contour[contour.real < np.inf]
    marks = points[bearings.argmax()], points[bearings.argmin()], contour[np.abs(contour).argmin()]
    return points, contour, total, bottom, top, contour.mean(), marks


@compiled
def fit_angle(contour: Points) -> tuple[float, float, float]:
    """The search-based L-shape fit (Zhang et al., 2017).

    It gives the box's angle modulo π/2, its standard deviation [rad], and the contour's mean
    distance from the near faces [m].
    """
    if len(contour) < 5:
        return cmath.phase(contour[0]), math.pi / 4, 0.0
    some, costs = contour[:: len(contour) // 60 + 1], np.zeros(len(_TURNS))
    for index, turn in enumerate(_TURNS):
        left = right = back = front = 0.0
        for k, point in enumerate(some):
            x, y = (point * turn).real, (point * turn).imag
            back, front = (min(back, x), max(front, x)) if k else (x, x)
            right, left = (min(right, y), max(left, y)) if k else (y, y)
        for point in some:
            x, y = (point * turn).real, (point * turn).imag
            along, across = _depth(x, back, front), _depth(y, right, left)
            costs[index] += min(along, across, 0.5) / len(some)
    best, spacing = int(costs.argmin()), math.pi / 2 / len(costs)
    least, most, total, count = 0, 0, 0, 0
    for index, cost in enumerate(costs):
        if cost < 1.3 * costs[best] + 0.012:
            offset = (index - best + len(costs) // 2) % len(costs) - len(costs) // 2
            least, most = min(least, offset), max(most, offset)
            total, count = total + offset, count + 1
    # A short contour may be all rounded corner, and a rough one is no box's.
    span = abs(contour[-1] - contour[0]) + 1e-9
    std = spacing * (0.5 + (most - least) / 3) + (_ROUNDING / span) ** 3
    std += max(costs[best] - _NOISE, 0.0) / span
    return spacing * (best + total / count), min(std, math.pi / 4), costs[best]


@inlined
def _depth(place: float, low: float, high: float) -> float:
    """Behind the near face. Head on, both count, or rounded corners would favour a skewed box."""
    return place - low if low > 0 else high - place if high < 0 else min(place - low, high - place)


@compiled
def fit_faces(returns: Returns, angle: float, angle_std: float, rays: SortedRays) -> FloatArray:
    """(2, 2, 4): the low and the high face, along `angle` and to its left, from the sensor."""
    faces, contour = np.empty((2, 2, 4)), returns.contour
    left, right, _ = returns.marks
    spacing = abs(cmath.phase(left / right)) / max(len(contour) - 1, 1)
    ends = (
        _past(right, -1, spacing, returns.top, rays),
        _past(left, 1, spacing, returns.top, rays),
    )
    blur = math.hypot(_NOISE, 1 / returns.total)
    taper = max(returns.bottom - _BUMPER, 0.0)
    for axis in range(2):
        turn = cmath.rect(1.0, -angle - axis * math.pi / 2)
        points = returns.points * turn
        # The flank is the face along this axis that looks towards the sensor, if one does.
        flank = max(points.imag.min(), 0.0) + min(points.imag.max(), 0.0)
        for side in range(2):
            sign = 2 * side - 1
            last = points.real.max() if side else points.real.min()
            offset, std, firm = 0.0, np.inf, True
            if sign * last < 0:
                flat = points.imag[sign * (last - points.real) < 3 * _NOISE]
                cut = False
                for end, rim in enumerate(((right, contour[0]), (left, contour[-1]))):
                    behind = min(
                        sign * (last - (rim[0] * turn).real), sign * (last - (rim[1] * turn).real)
                    )
                    cut |= ends[end][0] == 0 and behind < 3 * _NOISE
                # An occluder's shadow also has a straight edge, which runs along the line of sight.
                if not cut or np.ptp(flat) * abs(last / returns.middle) > _MIN_FACE:
                    std, firm = math.hypot(blur, taper + 1e-4 * last**2), not cut
            elif flank:
                missed, firm = ends[int(sign * flank < 0)]
                missed *= turn
                if missed.imag * flank > 0:
                    slack = 0.0
                    for line in (flank, flank + math.copysign(_ROUNDING, flank)):
                        slack = max(slack, sign * (missed.real * line / missed.imag - last))
                    if slack < _MAX_SLACK and abs(flank) > min(angle_std, 0.2) * abs(last):
                        offset = slack / 3
                        std = math.hypot(blur + slack / 3, taper + (0 if firm else 2 * _NOISE))
            face = faces[axis, side]
            face[REACHED], face[PLACE], face[STD], face[FIRM] = (
                last,
                last + sign * offset,
                std,
                firm,
            )
    return faces


def free_breadth(returns: Returns, rays: SortedRays) -> float:
    """The most that it measures across the line of sight, if rays got past on both sides [m]."""
    left, right, _ = returns.marks
    ends = _past(right, -1, 0.0, returns.top, rays), _past(left, 1, 0.0, returns.top, rays)
    if not (ends[0][1] and ends[1][1]):
        return math.inf
    return abs(cmath.phase(ends[1][0] / ends[0][0])) * max(abs(left), abs(right))


@compiled
def _past(
    end: complex, way: int, spacing: float, top: float, rays: SortedRays
) -> tuple[complex, bool]:
    """The direction of the first ray that missed, and whether it is known to have got past.

    It is 0 if the object may go on behind another, or outside the scan. `way` is 1 for left.
    """
    distance, bearing = cmath.polar(end)
    first, near = column_of(bearing), int(max(0.25 / distance, 5 * COLUMN, spacing) / COLUMN)
    scanned = False
    for step in range(1, max(near, int(min(_MAX_SLACK / distance, 0.2) / COLUMN)) + 1):
        column = (first + way * step) % COLUMNS
        if rays.nearest[column] < distance + 2 * _ROUNDING:
            return 0j, False
        if passing(rays, column, distance, distance + 2 * _ROUNDING, top):
            return cmath.rect(1.0, bearing + way * step * COLUMN), True
        scanned |= step <= near and rays.starts[column + 1] > rays.starts[column]
    return (cmath.rect(1.0, bearing + way * spacing) if scanned and spacing else 0j), False
