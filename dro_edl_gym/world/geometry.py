"""Distances and contact between oriented rectangles on the ground.

They take one pair at a time, from Python and from compiled code alike.
"""

import math

import numpy as np

from dro_edl_gym.world.scene import Footprint
from dro_edl_gym.world.waypoints import wrapped
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import jitable

SWEEP_TOLERANCE = 1e-4
"""A turning footprint that passes closer than about this [m] may count as touching."""


def corners(footprint: Footprint) -> FloatArray:
    """(4, 2) in the world frame, anticlockwise from the front left."""
    x, y, heading, half_length, half_width = footprint
    cos, sin = math.cos(heading), math.sin(heading)
    ahead_x, ahead_y = half_length * cos, half_length * sin
    left_x, left_y = -half_width * sin, half_width * cos
    return np.array(
        [
            (x + ahead_x + left_x, y + ahead_y + left_y),
            (x - ahead_x + left_x, y - ahead_y + left_y),
            (x - ahead_x - left_x, y - ahead_y - left_y),
            (x + ahead_x - left_x, y + ahead_y - left_y),
        ]
    )


@jitable
def radius(footprint: Footprint) -> float:
    """From the centre to a corner [m]."""
    return math.hypot(footprint.half_length, footprint.half_width)


def touching(a: Footprint, b: Footprint) -> bool:
    """Whether the two share a point."""
    return gap(a, b) == 0.0


@jitable
def gap(a: Footprint, b: Footprint) -> float:
    """The shortest distance between the two [m]; 0 when they touch or overlap.

    >>> gap(Footprint(0, 0, 0, 2, 1), Footprint(7, 6, 0, 2, 1))
    5.0
    """
    from_a, apart_along_a = _nearest_corner(a, b)
    from_b, apart_along_b = _nearest_corner(b, a)
    return min(from_a, from_b) if apart_along_a or apart_along_b else 0.0


@jitable
def swept_contact(a: Footprint, a_end: Footprint, b: Footprint, b_end: Footprint) -> bool:
    """Continuous collision detection: whether the two touch on the way to their end poses.

    Each moves and turns at a constant rate, the shorter way round. The step is bisected, with a
    conservative separating-axis test on each part, so no contact is missed, however brief.

    >>> post = Footprint(0, 0, 0, 0.1, 0.1)
    >>> swept_contact(Footprint(-9, 0, 0, 2, 1), Footprint(9, 0, 0, 2, 1), post, post)
    True
    """
    turning = radius(a) * abs(wrapped(a_end.heading - a.heading))
    turning += radius(b) * abs(wrapped(b_end.heading - b.heading))
    shift_x, shift_y = (b_end.x - b.x) - (a_end.x - a.x), (b_end.y - b.y) - (a_end.y - a.y)
    part, parts = 0, 1
    while part < parts:
        # Holding the halfway headings moves no point further than this from where it really is.
        slack, middle = turning / parts / 2, (part + 0.5) / parts
        halfway = between(a, a_end, middle), between(b, b_end, middle)
        if _touching_while_translating(*halfway, shift_x / parts, shift_y / parts, slack):
            if slack <= SWEEP_TOLERANCE / 2:
                return True
            part, parts = 2 * part, 2 * parts
        else:
            part += 1
            while part % 2 == 0 and parts > 1:
                part, parts = part // 2, parts // 2
    return False


@jitable
def between(start: Footprint, end: Footprint, share: float) -> Footprint:
    """After this share of the way, turning the shorter way round."""
    heading = start.heading + share * wrapped(end.heading - start.heading)
    x, y = start.x + share * (end.x - start.x), start.y + share * (end.y - start.y)
    return Footprint(x, y, heading, start.half_length, start.half_width)


@jitable
def _nearest_corner(box: Footprint, other: Footprint) -> tuple[float, bool]:
    """The distance from `box` to the nearest corner of `other`, and whether its axes separate them.

    By the separating-axis theorem, two rectangles are apart exactly when an axis of one of them
    separates them. Their distance is then that of a corner.
    """
    x, y, heading, length, width = box
    other_x, other_y, other_heading, other_length, other_width = other
    cos, sin = math.cos(heading), math.sin(heading)
    x, y = other_x - x, other_y - y
    x, y = cos * x + sin * y, cos * y - sin * x
    cos, sin = math.cos(other_heading - heading), math.sin(other_heading - heading)
    ahead_x, ahead_y = other_length * cos, other_length * sin
    left_x, left_y = -other_width * sin, other_width * cos
    nearest = math.inf
    for to_x, to_y in (ahead_x + left_x, ahead_y + left_y), (ahead_x - left_x, ahead_y - left_y):
        # Of two opposite corners, either may be the nearer.
        for out_x, out_y in (
            (abs(x + to_x) - length, abs(y + to_y) - width),
            (abs(x - to_x) - length, abs(y - to_y) - width),
        ):
            distance = out_y if out_x < 0 else out_x if out_y < 0 else math.hypot(out_x, out_y)
            if distance < nearest:
                nearest = distance
    separated = abs(x) > length + abs(ahead_x) + abs(left_x) or abs(y) > width + abs(ahead_y) + abs(
        left_y
    )
    return nearest if nearest > 0 else 0.0, separated


@jitable
def _touching_while_translating(
    a: Footprint, b: Footprint, shift_x: float, shift_y: float, slack: float
) -> bool:
    """Whether `b` comes within `slack` of `a` as it translates by half the shift either way.

    A separating-axis test. `b` sweeps a hexagon, so only the normals of its sides and of those of
    `a` can separate them.
    """
    a_cos, a_sin = math.cos(a.heading), math.sin(a.heading)
    b_cos, b_sin = math.cos(b.heading), math.sin(b.heading)
    distance = max(math.hypot(shift_x, shift_y), 1e-300)
    across = -shift_y / distance, shift_x / distance
    for x, y in (a_cos, a_sin), (-a_sin, a_cos), (b_cos, b_sin), (-b_sin, b_cos), across:
        reach = (
            a.half_length * abs(x * a_cos + y * a_sin)
            + a.half_width * abs(y * a_cos - x * a_sin)
            + b.half_length * abs(x * b_cos + y * b_sin)
            + b.half_width * abs(y * b_cos - x * b_sin)
            + abs(x * shift_x + y * shift_y) / 2
        )
        if abs(x * (b.x - a.x) + y * (b.y - a.y)) > reach + slack:
            return False
    return True
