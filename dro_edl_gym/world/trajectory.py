"""The trajectory of an actor that follows the route, or passes timed waypoints."""

import cmath
import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dro_edl_gym.world.route import Route

_CHORD = 2.0  # [m] on either side, over which the route's direction is taken
_TURN = 0.3  # [s] on either side, over which the actor's is
_MOST_LEGS = 5000
_LEG = 5.0  # [m] over which a path along the route counts as straight


@dataclass(frozen=True, eq=False)
class ActorTrajectory:
    """Waypoints in the route's Frenet frame, interpolated linearly in time."""

    route: Route
    times: tuple[float, ...]
    """In seconds, ascending from 0."""
    along: tuple[float, ...]
    across: tuple[float, ...]
    route_speed: float
    """The speed along the route after the last waypoint [m/s]."""

    @property
    def moves(self) -> bool:
        return bool(self.route_speed or len({*zip(self.along, self.across, strict=True)}) > 1)

    def position(self, time: float) -> complex:
        """x + iy in the world frame [m]."""
        along = np.interp(time, self.times, self.along)
        along += self.route_speed * max(time - self.times[-1], 0.0)
        poses = self.route.poses(along + np.array([-_CHORD, 0.0, _CHORD]))
        behind, here, ahead = (poses[:, 0] + 1j * poses[:, 1]).tolist()
        # A polyline's own direction would make an actor beside it jump at every corner.
        left = cmath.rect(1, cmath.phase(ahead - behind) + math.pi / 2)
        return complex(here + left * np.interp(time, self.times, self.across))

    def heading_and_speed(self, time: float, heading: float) -> tuple[float, float]:
        """The heading and the speed. At rest it faces as it last did, or else along `heading`."""
        speed = abs(self.position(time + 0.01) - self.position(time)) / 0.01
        for moment in (time, *reversed(self.times[: bisect_left(self.times, time)])):
            start = max(moment - _TURN, 0.0)
            shift = self.position(moment + _TURN) - self.position(start)
            if abs(shift) > 1e-9:
                return cmath.phase(shift), speed
        return heading, speed

    def waypoint_times(self, start: float, end: float) -> tuple[float, ...]:
        """The times of the waypoints between two times."""
        return self.times[bisect_right(self.times, start) : bisect_left(self.times, end)]

    def sweep_times(self, end: float, near: complex, reach: float) -> list[float]:
        """Times from 0 to `end`, between which it goes about straight within `reach` of `near`."""
        # Past its last waypoint and off the route's ends, it goes straight on.
        length, speed = 2 * self.route.length + abs(self.along[-1]), abs(self.route_speed)
        last = min(self.times[-1] + (length / speed if speed else 0), end)
        count = int((np.ptp(self.along) + speed * last) / _LEG) + 2
        times = np.minimum([*self.times, *np.linspace(0, last, min(count, _MOST_LEGS))], end)
        bends = self.corner_times(end, near, reach)
        return sorted({0.0, end, *times.tolist(), *bends[:: len(bends) // _MOST_LEGS + 1]})

    def corner_times(self, end: float, near: complex, reach: float) -> list[float]:
        """Times up to `end`, a metre of route apart, at which it takes a corner of the route.

        Only corners within `reach` metres of `near` count.
        """
        route = self.route
        distances = np.abs(route.points[1:-1] @ np.array([1, 1j]) - near)
        corners = route.stations[1:-1][distances < reach + max(map(abs, self.across))]
        marks = np.unique(corners.round()[:, None] + np.arange(-_CHORD - 1, _CHORD + 2))
        times = [*self.times, max(end, self.times[-1])]
        along = [*self.along, self.along[-1] + self.route_speed * (times[-1] - times[-2])]
        found: list[float] = []
        for (then, later), (first, last) in zip(pairwise(times), pairwise(along), strict=True):
            passed = marks[(marks > min(first, last)) & (marks < max(first, last))]
            found += (then + (later - then) * (passed - first) / (last - first)).tolist()
        return [time for time in found if time < end]
