"""The trajectory of an actor that follows the route, or passes timed waypoints."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from dro_edl_gym.world.route import Route, point_on, segment_at
from dro_edl_gym.world.waypoints import interpolated, passed
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import nonallocating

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
    table: FloatArray = field(init=False, repr=False)
    """Rows of time, along, across and the route speed, for compiled code."""

    def __post_init__(self) -> None:
        speeds = [self.route_speed] * len(self.times)
        rows = [*zip(self.times, self.along, self.across, speeds, strict=True)]
        object.__setattr__(self, "table", np.array(rows, float))

    @property
    def moves(self) -> bool:
        return bool(self.route_speed or len({*zip(self.along, self.across, strict=True)}) > 1)

    def position(self, time: float) -> complex:
        """x + iy in the world frame [m]."""
        return position_on_route(self.route.table, self.table, float(time))

    def heading_and_speed(self, time: float, heading: float) -> tuple[float, float]:
        """The heading and the speed. At rest it faces as it last did, or else along `heading`."""
        return motion_on_route(self.route.table, self.table, float(time), float(heading))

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


@nonallocating
def position_on_route(route: FloatArray, waypoints: FloatArray, time: float) -> complex:
    """As `ActorTrajectory.position`."""
    along, across, speed = interpolated(waypoints, time)
    along += speed * max(time - waypoints[-1, 0], 0.0)
    behind = point_on(route, segment_at(route, along - _CHORD), along - _CHORD)
    ahead = point_on(route, segment_at(route, along + _CHORD), along + _CHORD)
    # A polyline's own direction would make an actor beside it jump at every corner.
    chord = ahead - behind
    length = math.sqrt(chord.real**2 + chord.imag**2)
    left = complex(-chord.imag / length, chord.real / length) if length else 1j
    return point_on(route, segment_at(route, along), along) + left * across


@nonallocating
def motion_on_route(
    route: FloatArray, waypoints: FloatArray, time: float, heading: float
) -> tuple[float, float]:
    """As `ActorTrajectory.heading_and_speed`."""
    step = position_on_route(route, waypoints, time + 0.01)
    step -= position_on_route(route, waypoints, time)
    speed = math.sqrt(step.real**2 + step.imag**2) / 0.01
    moment, earlier = time, passed(waypoints, time)
    while earlier >= 0:
        shift = position_on_route(route, waypoints, moment + _TURN)
        shift -= position_on_route(route, waypoints, max(moment - _TURN, 0.0))
        if shift.real**2 + shift.imag**2 > 1e-18:
            return math.atan2(shift.imag, shift.real), speed
        earlier -= 1
        moment = waypoints[earlier, 0]
    return heading, speed
