"""From a steering angle to CARLA's `steer`."""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla import conversions
from dro_edl_gym.backends.embedded.vehicle import STEERING_LAG

_KMH = 3.6
# The path shows the wheels' angle only in a steady turn that is too gentle for the tyres to slip.
_TRIM_SPEEDS = (1.5, 8.0)  # [m/s]
_TRIM_ANGLE = 0.05  # [rad], at least
_TRIM_STEPS = 3
_TRIM_RATE, _TRIM_LIMITS = 0.25, (0.8, 1.25)


class Linkage(NamedTuple):
    """A car's steering, from its physics control."""

    lock_deg: float
    """The inner wheel's angle at a `steer` of 1, at rest."""
    curve_kmh: tuple[float, ...]
    curve_shares: tuple[float, ...]
    """The share of the lock that is left at each of these speeds."""
    half_track: float
    """Over the wheelbase."""

    def steer(self, angle: float, speed: float) -> float:
        """For the angle [rad] of one wheel in the middle of the axle, at `speed` [m/s]."""
        slope = math.tan(angle)
        inner = math.atan2(slope, 1 - self.half_track * abs(slope))
        share = float(np.interp(speed * _KMH, self.curve_kmh, self.curve_shares))
        return conversions.steer(inner, self.lock_deg * share)


class Steering:
    """Turns the wheels as slowly as the task says; CARLA's own take a fraction of a step."""

    def __init__(self, task: Task, linkage: Linkage) -> None:
        self.angle = 0.0
        self._task, self._linkage = task, linkage
        self._trim = 1.0
        self._steady_steps = 0

    def command(self, angle: float, speed: float) -> float:
        """`steer` for the next step."""
        stride = self._task.max_steering_rate * self._task.dt
        turn = (angle - self.angle) * -math.expm1(-self._task.dt / STEERING_LAG)
        turn = min(max(turn, -stride), stride)
        self.angle += turn
        steady = abs(self.angle) > max(_TRIM_ANGLE, 20 * abs(turn))
        self._steady_steps = self._steady_steps + 1 if steady else 0
        return self._linkage.steer(self._trim * self.angle, speed)

    def observe(self, turned: float, speed: float) -> None:
        """Trim away what the linkage does not explain, given a step's turn [rad] and mean speed."""
        if self._steady_steps < _TRIM_STEPS or not _TRIM_SPEEDS[0] < speed < _TRIM_SPEEDS[1]:
            return
        shown = math.atan(self._task.wheelbase * turned / (speed * self._task.dt))
        trim = self._trim + _TRIM_RATE * (1 - shown / self.angle)
        self._trim = min(max(trim, _TRIM_LIMITS[0]), _TRIM_LIMITS[1])
