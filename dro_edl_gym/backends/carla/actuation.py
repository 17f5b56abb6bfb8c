"""Low-level control: from acceleration and steering angle to throttle, brake, gear and steer."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla import conversions
from dro_edl_gym.backends.embedded.vehicle import DRIVE_LAG, STEERING_LAG

# The loop is stable where full pedal travel gives 3 to 14 m/s², after a lag of up to 0.4 s.
_PEDAL_GAIN = 7.0  # [m/s²] that full pedal travel is assumed to give
_ACCELERATION_GAIN = 0.45  # the share of a step's acceleration error that the next corrects
_FULL_GAIN_STEP = 0.1  # [s]; a shorter step corrects less in proportion, as the car's lag remains
_SPEED_GAIN = 1.0  # [1/s], from the speed error to acceleration
_MAX_SPEED_ERROR = 1.0  # [m/s], for anti-windup
_CRUISING_EFFORT = 0.3  # the initial guess
_START_GAIN, _MAX_START_ERROR = 0.3, 2.0  # the gain before the start; its error limit [m/s²]
_STANDSTILL = 0.05  # [m/s]

# The path shows the wheels' angle only in a steady turn that is too gentle for the tyres to slip.
_TRIM_SPEEDS = (1.5, 8.0)  # [m/s]
_TRIM_ANGLE = 0.05  # [rad], at least
_TRIM_STEADY, _TRIM_WAIT = 0.5, 0.25  # the angle's relative change [1/s] at most, for so long [s]
_TRIM_RATE, _TRIM_LIMITS = 0.25, (0.8, 1.25)
_KMH = 3.6  # in 1 m/s


class LongitudinalController:
    """Works throttle and brake so that the car tracks the embedded vehicle model's response.

    A CARLA car has no fixed map from pedal to acceleration: its engine brakes by several m/s² at
    zero throttle. So the effort, throttle if positive and brake if negative, integrates the error
    in the measured acceleration, and an outer loop corrects the speed.
    """

    def __init__(self, dt: float, speed: float) -> None:
        self._dt = dt
        self._gain_share = min(dt / _FULL_GAIN_STEP, 1.0)
        self._parked = speed < _STANDSTILL
        self._effort = 0.0 if self._parked else _CRUISING_EFFORT
        self._drive = self._demand = 0.0
        self._speed = self._reference_speed = speed

    @property
    def pedal_positions(self) -> tuple[float, float]:
        """Throttle and brake, from 0 to 1."""
        if self._parked:
            return 0.0, 1.0
        return max(self._effort, 0.0), max(-self._effort, 0.0)

    def trim_throttle(self, speed: float) -> float:
        """Adapt the throttle to the speed one step after a start at the initial speed.

        Returns the measured acceleration [m/s²].
        """
        measured = (speed - self._reference_speed) / self._dt
        # Clipped, since the engine's spin-up at first is no error of the throttle.
        error = min(max(measured, -_MAX_START_ERROR), _MAX_START_ERROR)
        self._add_effort(-_START_GAIN * self._gain_share * error)
        self._speed = speed
        return measured

    def command(self, acceleration: float, speed: float) -> tuple[float, float]:
        """Throttle and brake for the next step. `speed` is the present one, forwards."""
        dt = self._dt
        measured, self._speed = (speed - self._speed) / dt, speed
        change = (acceleration - self._drive) * -math.expm1(-dt / DRIVE_LAG)
        self._drive += change
        mean = acceleration - change * DRIVE_LAG / dt
        speed_error = min(max(self._reference_speed - speed, -_MAX_SPEED_ERROR), _MAX_SPEED_ERROR)
        self._reference_speed = max(speed + speed_error + mean * dt, 0.0)
        self._parked = (
            self._reference_speed < _STANDSTILL
            and acceleration <= 0
            and speed < _MAX_SPEED_ERROR / 4
        )
        if self._parked:
            self._effort = self._demand = self._reference_speed = 0.0
            return self.pedal_positions
        demand = mean + _SPEED_GAIN * speed_error
        correction = _ACCELERATION_GAIN * self._gain_share * (self._demand - measured)
        self._add_effort(demand - self._demand + correction)
        self._demand = demand
        return self.pedal_positions

    def _add_effort(self, acceleration: float) -> None:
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
        """The gear for `speed` [m/s], with hysteresis."""
        tops, speed = self._top_speeds, max(speed, self._TOWN_SPEED)
        while self._gear < len(tops) and speed > self._UP * tops[self._gear - 1]:
            self._gear += 1
        while self._gear > 1 and speed < self._DOWN * tops[self._gear - 2]:
            self._gear -= 1
        return self._gear


class SteeringGeometry(NamedTuple):
    """A car's Ackermann steering geometry, from its physics control."""

    lock_deg: float
    """The inner wheel's angle at a `steer` of 1, at rest."""
    curve_kmh: tuple[float, ...]
    curve_shares: tuple[float, ...]
    """The share of the lock that is left at each of these speeds."""
    half_track: float
    """Half the track width, divided by the wheelbase."""
    wheelbase: float
    """In metres."""

    @property
    def max_curvature(self) -> float:
        """Of the rear axle's path at full lock, at rest [1/m]."""
        lock = math.radians(self.lock_deg * self.curve_shares[0])
        return 1 / (self.wheelbase * (1 / math.tan(lock) + self.half_track))

    def steer(self, angle: float, speed: float) -> float:
        """CARLA's `steer` for a single-track steering angle [rad], at `speed` [m/s]."""
        slope = math.tan(angle)
        inner = math.atan2(slope, 1 - self.half_track * abs(slope))
        share = float(np.interp(speed * _KMH, self.curve_kmh, self.curve_shares))
        return conversions.steer(inner, self.lock_deg * share)


class SteeringController:
    """Steers CARLA's car along the curve that the task's car would take, whatever its wheelbase.

    It applies the task's steering lag and rate limit, as CARLA's wheels turn within a step.
    """

    def __init__(self, task: Task, geometry: SteeringGeometry) -> None:
        self.angle = 0.0
        self._task, self._geometry = task, geometry
        self._trim = 1.0
        self._steady_seconds = 0.0

    @property
    def reach(self) -> float:
        """The task's steering angle that takes CARLA's car to full lock [rad]."""
        return math.atan(self._task.wheelbase * self._geometry.max_curvature)

    def command(self, angle: float, speed: float) -> float:
        """`steer` for the next step."""
        dt = self._task.dt
        max_turn = self._task.max_steering_rate * dt
        turn = (angle - self.angle) * -math.expm1(-dt / STEERING_LAG)
        turn = min(max(turn, -max_turn), max_turn)
        self.angle += turn
        steady = abs(self.angle) > max(_TRIM_ANGLE, abs(turn) / (_TRIM_STEADY * dt))
        self._steady_seconds = self._steady_seconds + dt if steady else 0.0
        slope = math.tan(self.angle) * self._geometry.wheelbase / self._task.wheelbase
        return self._geometry.steer(self._trim * math.atan(slope), speed)

    def observe(self, turned: float, speed: float) -> None:
        """Adapt the gain to what the geometry misses, from a step's yaw [rad] and mean speed."""
        if self._steady_seconds < _TRIM_WAIT or not _TRIM_SPEEDS[0] < speed < _TRIM_SPEEDS[1]:
            return
        measured = math.atan(self._task.wheelbase * turned / (speed * self._task.dt))
        trim = self._trim + _TRIM_RATE * (1 - measured / self.angle)
        self._trim = min(max(trim, _TRIM_LIMITS[0]), _TRIM_LIMITS[1])
