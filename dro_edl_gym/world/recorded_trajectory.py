"""The trajectory of an actor that was recorded, and is there only while its recording lasts."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dro_edl_perception.arrays import FloatArray, Points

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

    def position(self, time: float) -> complex:
        """x + iy in the world frame [m]."""
        return self._place(time) if self._lasts(time) else complex(AWAY, AWAY)

    def heading_and_speed(self, time: float, heading: float) -> tuple[float, float]:
        """The heading, and the speed along it. While it is away, it stands along `heading`."""
        if not self._lasts(time):
            return heading, 0.0
        heading = math.remainder(float(np.interp(time, self.times, self.headings)), math.tau)
        start, end = max(time - _SMOOTHING, self.times[0]), min(time + _SMOOTHING, self.times[-1])
        shift = (self._place(end) - self._place(start)) * cmath.rect(1, -heading)
        return heading, float(shift.real / max(end - start, _ROUNDING))

    def waypoint_times(self, start: float, end: float) -> tuple[float, ...]:
        """The times of the poses between two times."""
        return tuple(self.times[(start < self.times) & (self.times < end)].tolist())

    def sweep_times(self, end: float, near: complex, reach: float) -> list[float]:
        """Times up to `end`, between which it goes about straight. It is there at each."""
        travelled = np.r_[0, np.abs(np.diff(self.places)).cumsum()]
        _, firsts = np.unique(travelled // 2, return_index=True)
        times = np.r_[self.times[firsts], self.times[-1]]
        return [*times[: max(times.searchsorted(end) + 1, 2)].tolist()]

    def _lasts(self, time: float) -> bool:
        return bool(self.times[0] - _ROUNDING <= time <= self.times[-1] + _ROUNDING)

    def _place(self, time: float) -> complex:
        return complex(np.interp(time, self.times, self.places))
