"""A collision's relative speed, and whose fault it is by nuPlan's rule."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.world.geometry import between, corners, gap, swept_contact
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Footprint

_BISECTIONS = 12


@dataclass(frozen=True)
class FaultRule:
    """The numbers of nuPlan's `no_ego_at_fault_collisions`, and the tolerances of this use."""

    stopped: float = 0.05
    """The speed up to which a body stands [m/s]."""
    behind: float = math.radians(150)
    """The bearing from the rear axle beyond which the other is behind."""
    lane_width: float = 3.5
    """The route runs along the middle of a lane [m]."""
    touch: float = 0.01
    """By how much the front edge may be further from the other than the body is [m]."""
    reach: float = 0.5
    """With no actor this near [m], the ego has hit a town's scenery."""


class Impact(NamedTuple):
    """At first contact."""

    speed: float
    """Of the two relative to each other [m/s]."""
    at_fault: bool


def impact(
    before: Sequence[Footprint],
    after: Sequence[Footprint],
    speeds: tuple[float, float],
    task: Task,
    route: Route,
    along: float,
    rule: FaultRule = FaultRule(),
) -> Impact:
    """From the true poses at both ends of the step that collided, and the ego's speeds there.

    The ego comes first, and is near the arc length `along`.
    """
    share, other, its_velocity = _first_contact(before, after, task.dt, rule)
    ego = between(before[0], after[0], share)
    # In a simulator with contact forces, the speed at the step's end includes the impact's own.
    most = task.max_acceleration * task.dt
    speed = speeds[0] + share * min(max(speeds[1] - speeds[0], -most), most)
    moved = _shift(before[0], after[0])
    relative = abs(cmath.rect(speed, cmath.phase(moved) if moved else ego.heading) - its_velocity)
    if abs(speed) <= rule.stopped:
        return Impact(relative, False)
    if other is None or abs(its_velocity) <= rule.stopped:
        return Impact(relative, True)
    ahead = cmath.rect(1, ego.heading)
    if abs(cmath.phase(_shift(ego, other) / ahead + task.wheelbase / 2)) > rule.behind:
        return Impact(relative, False)
    nose = complex(ego.x, ego.y) + ego.half_length * ahead
    front_edge = Footprint(nose.real, nose.imag, ego.heading, 0.0, ego.half_width)
    if gap(front_edge, other) <= gap(ego, other) + rule.touch:
        return Impact(relative, True)
    offsets = np.array([route.locate(x, y, along)[1] for x, y in corners(ego).tolist()])
    return Impact(relative, bool(np.ptp(np.round(offsets / rule.lane_width))))


def _first_contact(
    before: Sequence[Footprint], after: Sequence[Footprint], dt: float, rule: FaultRule
) -> tuple[float, Footprint | None, complex]:
    """The share of the step that has passed, and the other's footprint and velocity."""
    # If an actor came or went, the rows no longer pair up.
    starts = before[1:] if len(before) == len(after) else after[1:]
    pairs = zip(starts, after[1:], strict=True)
    paths = [(end if start.away else start, start if end.away else end) for start, end in pairs]
    ego = before[0], after[0]
    met = [(_first_touch(*ego, *path), path) for path in paths if swept_contact(*ego, *path)]
    if met:
        share, path = min(met)
    else:  # The simulator's paths bend within the step, and its bodies need not be boxes.
        near = [(gap(after[0], path[1]), path) for path in paths]
        if not near or min(near)[0] > rule.reach:
            return 0.0, None, 0j
        share, path = 1.0, min(near)[1]
    return share, between(*path, share), _shift(*path) / dt


def _first_touch(a: Footprint, a_end: Footprint, b: Footprint, b_end: Footprint) -> float:
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if swept_contact(a, between(a, a_end, middle), b, between(b, b_end, middle)):
            high = middle
        else:
            low = middle
    return low


def _shift(start: Footprint, end: Footprint) -> complex:
    return complex(end.x - start.x, end.y - start.y)
