"""Time to collision and jerk, from the true poses at consecutive steps."""

import math
from collections.abc import Sequence

from dro_edl_gym.world.geometry import radius
from dro_edl_gym.world.scene import Footprint


def time_to_collision(ego: Footprint, other: Footprint, vx: float, vy: float) -> float:
    """Seconds until the two touch, if `other` keeps moving at (vx, vy) relative to `ego`.

    Neither turns. By the separating-axis theorem, they touch exactly while their projections
    overlap on all four of their axes.

    >>> time_to_collision(Footprint(0, 0, 0, 2, 1), Footprint(14, 0, 0, 2, 1), -5, 0)
    2.0
    """
    cos, sin = math.cos(ego.heading), math.sin(ego.heading)
    other_cos, other_sin = math.cos(other.heading), math.sin(other.heading)
    first, last = 0.0, math.inf
    for x, y in (cos, sin), (-sin, cos), (other_cos, other_sin), (-other_sin, other_cos):
        reach = (
            ego.half_length * abs(x * cos + y * sin)
            + ego.half_width * abs(y * cos - x * sin)
            + other.half_length * abs(x * other_cos + y * other_sin)
            + other.half_width * abs(y * other_cos - x * other_sin)
        )
        offset, rate = x * (other.x - ego.x) + y * (other.y - ego.y), x * vx + y * vy
        if rate:
            one, two = (-reach - offset) / rate, (reach - offset) / rate
            first, last = max(first, min(one, two)), min(last, max(one, two))
        elif abs(offset) > reach:
            return math.inf
        if first > last:
            return math.inf
    return first


class Motion:
    """One episode's least time to collision and its jerk, by finite differences of the poses."""

    def __init__(self, dt: float, poses: Sequence[Footprint]) -> None:
        """`poses` are those at the start, the ego first."""
        self.min_ttc = math.inf
        self._dt, self._poses = dt, poses
        self._velocity: complex | None = None
        self._acceleration: complex | None = None
        self._jerk_squares, self._jerks = 0.0, 0

    @property
    def jerk(self) -> float:
        """The root mean square of the ego's, along and across its path together [m/s³]."""
        return math.sqrt(self._jerk_squares / self._jerks) if self._jerks else 0.0

    def step(self, poses: Sequence[Footprint]) -> None:
        dt, ego, before = self._dt, poses[0], self._poses
        self._poses = poses
        velocity = complex(ego.x - before[0].x, ego.y - before[0].y) / dt
        self._add_jerk(velocity)
        if len(poses) != len(before):  # An actor came or went, so the rows no longer pair up.
            return
        for actor, was in zip(poses[1:], before[1:], strict=True):
            if actor.away or was.away:
                continue
            vx, vy = (actor.x - was.x) / dt - velocity.real, (actor.y - was.y) / dt - velocity.imag
            between_circles = math.dist(ego[:2], actor[:2]) - radius(ego) - radius(actor)
            # The footprints never touch before their circles do.
            if (vx or vy) and between_circles < self.min_ttc * math.hypot(vx, vy):
                self.min_ttc = min(self.min_ttc, time_to_collision(ego, actor, vx, vy))

    def _add_jerk(self, velocity: complex) -> None:
        if self._velocity is not None:
            acceleration = (velocity - self._velocity) / self._dt
            if self._acceleration is not None:
                self._jerk_squares += (abs(acceleration - self._acceleration) / self._dt) ** 2
                self._jerks += 1
            self._acceleration = acceleration
        self._velocity = velocity
