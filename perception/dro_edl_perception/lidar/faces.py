"""Faces from a single scan: an object lies in the shadow of its returns.

Nothing is segmented. The shadow is that of everything on the estimate's bearing, so an occluder or
a neighbour can only widen it.
"""

import cmath
import math
from dataclasses import replace

from dro_edl_perception.compiled import compiled
from dro_edl_perception.estimate import Estimate, Face
from dro_edl_perception.lidar.scan import COLUMN, COLUMNS, Scan, SortedRays, column_of, passing

_REACH = 3.0  # standard deviations of the estimate, within which its object is looked for
_GAP, _PAST = 0.3, 2.0  # [m]: a gap that ends an object is this wide, and rays get this far past
_CORNER = 0.15  # [m]: the mean and the deviation by which a footprint stands out from its body


def with_faces(estimate: Estimate, scan: Scan) -> Estimate:
    """With its near, left and right face, where `scan` shows them. Both are in one frame."""
    centre = complex(estimate.x, estimate.y) - scan.sensor
    (distance, bearing), std = cmath.polar(centre), max(estimate.centre_std)
    turn = cmath.rect(1, bearing - estimate.axis_angle)
    sideways = math.hypot(turn.imag * estimate.centre_std[0], turn.real * estimate.centre_std[1])
    body = math.hypot(estimate.half_length, estimate.half_width) + 2 * max(estimate.shape_std[:2])
    if estimate.faces or distance < body:
        return estimate
    window, limit = (math.atan(reach / distance) for reach in (_REACH * sideways, 2 * body))
    near, *sides = _shadow(
        scan.rays, bearing, window, window + limit, distance + _REACH * std + body
    )
    if math.isinf(near):
        return estimate
    # A shadow that lies to one side of the estimate may come from a LiDAR that is out of true.
    offset = distance * math.sin(sum(sides) / 2) if math.isfinite(sum(sides)) else sideways
    faces = [(math.pi, distance - near, _CORNER)]
    for sign, side in zip((-1, 1), sides, strict=True):
        if math.isfinite(side):
            reach = sign * distance * math.sin(side)
            faces.append((side + sign * math.pi / 2, reach, math.hypot(_CORNER, offset / 2)))
    own = bearing - estimate.heading
    return replace(
        estimate,
        faces=tuple(Face(math.remainder(a + own, math.tau), b + _CORNER, c) for a, b, c in faces),
    )


@compiled
def _shadow(
    rays: SortedRays, bearing: float, window: float, limit: float, far: float
) -> tuple[float, float, float]:
    """The least depth along `bearing`, and the turns from it to the right and the left edge.

    It is that of the returns nearer than `far`, of which one must lie within `window`. An edge that
    no ray shows within `limit` is infinite.
    """
    middle, nearest, inner = column_of(bearing), math.inf, int(window / COLUMN) + 2
    for step in range(-inner, inner + 1):
        nearest = min(nearest, rays.nearest[(middle + step) % COLUMNS])
    if nearest >= far:
        return math.inf, -math.inf, math.inf
    near, edges = nearest, [-math.inf, math.inf]
    for side, way in enumerate((-1, 1)):
        last, first = nearest, 0
        for step in range(-inner, int(limit / COLUMN) + 1):
            column = (middle + way * step) % COLUMNS
            if rays.nearest[column] < far:
                last, first = rays.nearest[column], 0
                near = min(near, last * math.cos(step * COLUMN))
            elif not first and passing(rays, column, last, last + _PAST, math.inf):
                first = step + inner + 1
            if first and step >= inner and (step + inner + 1 - first) * COLUMN * last > _GAP:
                edges[side] = way * (first - inner - 1) * COLUMN
                break
    return near, edges[0], edges[1]
