"""The trajectory of an actor that was recorded, and is there only while its recording lasts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_edl_gym.world.waypoints import interpolated, wrapped
from dro_edl_perception.arrays import FloatArray, Points
from dro_edl_perception.compiled import nonallocating

AWAY = 1e9
"""The x and y of an actor that has not yet appeared, or has left [m]. Nothing reaches that far."""
_ROUNDING = 1e-6  # [s]
_SMOOTHING = 0.1  # [s] on either side, over which the speed is taken


@dataclass(frozen=True, eq=False)
class RecordedTrajectory:
    """Poses in the world frame, interpolated linearly in time."""

    times: FloatArray
    """In seconds, ascending."""
    places: Points
    headings: FloatArray
    """Unwrapped [rad]."""

    moves = True
    """If nothing else, it leaves."""

    @cached_property
    def table(self) -> FloatArray:
        """Rows of time, x, y and heading, for compiled code."""
        columns = self.times, self.places.real, self.places.imag, self.headings
        return np.ascontiguousarray(np.column_stack(columns), float)

    def position(self, time: float) -> complex:
        """x + iy in the world frame [m]."""
        return recorded_position(self.table, float(time))

    def heading_and_speed(self, time: float, heading: float) -> tuple[float, float]:
        """The heading, and the speed along it. While it is away, it stands along `heading`."""
        return recorded_motion(self.table, float(time), float(heading))

    def sweep_times(self, end: float, near: complex, reach: float) -> list[float]:
        """Times up to `end`, between which it goes about straight. It is there at each."""
        travelled = np.r_[0, np.abs(np.diff(self.places)).cumsum()]
        _, firsts = np.unique(travelled // 2, return_index=True)
        times = np.r_[self.times[firsts], self.times[-1]]
        return [*times[: max(times.searchsorted(end) + 1, 2)].tolist()]


@nonallocating
def recorded_position(poses: FloatArray, time: float) -> complex:
    """As `RecordedTrajectory.position`."""
    if not poses[0, 0] - _ROUNDING <= time <= poses[-1, 0] + _ROUNDING:
        return complex(AWAY, AWAY)
    x, y, _ = interpolated(poses, time)
    return complex(x, y)


@nonallocating
def recorded_motion(poses: FloatArray, time: float, heading: float) -> tuple[float, float]:
    """As `RecordedTrajectory.heading_and_speed`."""
    if recorded_position(poses, time).real == AWAY:
        return heading, 0.0
    heading = wrapped(interpolated(poses, time)[2])
    start, end = max(time - _SMOOTHING, poses[0, 0]), min(time + _SMOOTHING, poses[-1, 0])
    shift = recorded_position(poses, end) - recorded_position(poses, start)
    ahead = shift.real * math.cos(heading) + shift.imag * math.sin(heading)
    return heading, ahead / max(end - start, _ROUNDING)
