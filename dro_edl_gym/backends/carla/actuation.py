"""Low-level control: from acceleration and steering angle to throttle, brake, gear and steer."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla import conversions
from dro_edl_gym.backends.embedded.vehicle import DRIVE_LAG, STEERING_LAG

# The loop is stable where a whole pedal gives 3 to 14 m/s², after a lag of up to 0.4 s.
_PEDAL_GAIN = 7.0  # [m/s²] that a whole pedal is taken to give
_CORRECTION = 0.45  # the share of a step's error in acceleration that the next makes up for
_CATCH_UP = 1.0  # [1/s] at which lost speed is regained
_MAX_ARREARS = 1.0  # [m/s] of lost speed that is remembered
_CRUISING_EFFORT = 0.3  # a first guess
_LEARNING, _MAX_LESSON = 0.3, 2.0  # the same share before the start, of at most this [m/s²]
_STANDSTILL = 0.05  # [m/s]

_KMH = 3.6
# The path shows the wheels' angle only in a steady turn that is too gentle for the tyres to slip.
_TRIM_SPEEDS = (1.5, 8.0)  # [m/s]
_TRIM_ANGLE = 0.05  # [rad], at least
_TRIM_STEPS = 3
_TRIM_RATE, _TRIM_LIMITS = 0.25, (0.8, 1.25)


class Pedals:
    """Makes the car follow the embedded one's answer to the same commands.

    A CARLA car has no fixed relation of pedal to acceleration: its engine brakes by several m/s²
    at zero throttle. So the effort, throttle if positive and brake if negative, is moved by the
    error in the acceleration that was measured.
    """

    def __init__(self, dt: float, speed: float) -> None:
        self._dt = dt
        self._effort = _CRUISING_EFFORT
        self._drive = self._wanted = 0.0
        self._speed = self._due_speed = speed

    @property
    def pressed(self) -> tuple[float, float]:
        """Throttle and brake, from 0 to 1."""
        return max(self._effort, 0.0), max(-self._effort, 0.0)

    def learn_to_cruise(self, speed: float) -> float:
        """Take the speed one step after a start at cruising speed. Returns the acceleration."""
        measured = (speed - self._due_speed) / self._dt
        # At first the engine is still spinning up, which is no fault of the throttle's.
        self._push(-_LEARNING * min(max(measured, -_MAX_LESSON), _MAX_LESSON))
        self._speed = speed
        return measured

    def command(self, acceleration: float, speed: float) -> tuple[float, float]:
        """Throttle and brake for the next step. `speed` is the present one, forwards."""
        dt = self._dt
        measured, self._speed = (speed - self._speed) / dt, speed
        change = (acceleration - self._drive) * -math.expm1(-dt / DRIVE_LAG)
        self._drive += change
        mean = acceleration - change * DRIVE_LAG / dt
        arrears = min(max(self._due_speed - speed, -_MAX_ARREARS), _MAX_ARREARS)
        self._due_speed = max(speed + arrears + mean * dt, 0.0)
        if self._due_speed < _STANDSTILL and acceleration <= 0 and speed < _MAX_ARREARS / 4:
            self._effort = self._wanted = self._due_speed = 0.0
            return 0.0, 1.0
        wanted = mean + _CATCH_UP * arrears
        self._push(wanted - self._wanted + _CORRECTION * (self._wanted - measured))
        self._wanted = wanted
        return self.pressed

    def _push(self, acceleration: float) -> None:
        self._effort = min(max(self._effort + acceleration / _PEDAL_GAIN, -1.0), 1.0)


class Gearbox:
    """Stays in one gear at all town speeds, since each change cuts the drive and jolts the car."""

    _TOWN_SPEED = 14.0  # [m/s]
    _UP, _DOWN = 0.8, 0.65  # shares of a gear's top speed

    def __init__(self, top_speeds: Sequence[float]) -> None:
        """`top_speeds` [m/s] are those of the forward gears, at the engine's limit."""
        self._top_speeds = top_speeds
        self._gear = 1

    def gear(self, speed: float) -> int:
        tops, speed = self._top_speeds, max(speed, self._TOWN_SPEED)
        while self._gear < len(tops) and speed > self._UP * tops[self._gear - 1]:
            self._gear += 1
        while self._gear > 1 and speed < self._DOWN * tops[self._gear - 2]:
            self._gear -= 1
        return self._gear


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
