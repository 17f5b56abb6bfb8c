"""The way of an actor that follows the route, or passes timed waypoints."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dro_edl_gym.route import Route

_CHORD = 2.0  # [m] on either side, over which the route's direction is taken
_TURN = 0.3  # [s] on either side, over which the actor's is


@dataclass(frozen=True, eq=False)
class Itinerary:
    """Between two times the actor moves evenly along and across the route."""

    route: Route
    times: tuple[float, ...]
    """From 0 upwards."""
    along: tuple[float, ...]
    across: tuple[float, ...]
    onward: float
    """Metres of route a second, after the last time."""

    def place(self, time: float) -> complex:
        along = np.interp(time, self.times, self.along)
        along += self.onward * max(time - self.times[-1], 0.0)
        poses = self.route.poses(along + np.array([-_CHORD, 0.0, _CHORD]))
        behind, here, ahead = (poses[:, 0] + 1j * poses[:, 1]).tolist()
        # A polyline's own direction would make an actor beside it jump at every corner.
        left = cmath.rect(1, cmath.phase(ahead - behind) + math.pi / 2)
        return complex(here + left * np.interp(time, self.times, self.across))

    def motion(self, time: float, heading: float) -> tuple[float, float]:
        """The heading and the speed. At rest it faces as it last did, or else along `heading`."""
        for moment in (time, *(each for each in reversed(self.times) if each < time)):
            start = max(moment - _TURN, 0.0)
            shift = self.place(moment + _TURN) - self.place(start)
            if abs(shift) > 1e-9:
                speed = abs(self.place(time + 0.01) - self.place(time)) / 0.01
                return cmath.phase(shift), speed
        return heading, 0.0
