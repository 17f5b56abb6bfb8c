"""How an ordinary car lags behind the bicycle, as a residual g along a plan.

The Gaussian process cannot serve here: the shield swerves and brakes as the car has not done yet.
"""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.problem import ACCELERATION, SPEED, STEERING, STEERING_CHANGE
from dro_edl_perception.arrays import FloatArray

DRIVE_LAG = 0.2  # [s]
_FRONT_SLIP, _REAR_SLIP = 0.013, 0.009  # [rad] at an axle, for each m/s² sideways


class _Motion(NamedTuple):
    speed: float
    """Over the ground, whereas a plan's speed is the one that the drive is heading for."""
    yaw_rate: float
    drift: float
    """The rear axle's slip angle."""


class LagModel:
    """Follows the car from step to step, to know what is still under way."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._following = -math.expm1(-task.dt / DRIVE_LAG)
        self.reset()

    def reset(self) -> None:
        self._drive, self._motion, self._wheels = 0.0, _Motion(0.0, 0.0, 0.0), 0.0

    def observe(self, speed: float, wheels: float, acceleration: float) -> float:
        """Take in the last step and its command. Gives the speed that the drive is heading for."""
        self._drive += (acceleration - self._drive) * self._following
        yaw_rate, drift, _ = self._turn(self._motion, speed, (wheels + self._wheels) / 2)
        self._motion, self._wheels = _Motion(speed, yaw_rate, drift), wheels
        return max(speed + DRIVE_LAG * self._drive, 0.0)

    def residual(self, start: FloatArray, inputs: FloatArray) -> FloatArray:
        """A row for each step: ahead, to the left, heading and speed."""
        dt, arm = self._task.dt, self._task.wheelbase / 2
        gains, changes = inputs[:, ACCELERATION] * dt, inputs[:, STEERING_CHANGE]
        speeds = np.maximum(start[SPEED] + gains.cumsum() - gains / 2, 0)
        wheels = start[STEERING] + changes.cumsum() - changes / 2
        residual, motion = np.zeros((len(inputs), 4)), self._motion
        for step, (aim, angle) in enumerate(zip(speeds.tolist(), wheels.tolist(), strict=True)):
            speed = motion.speed + (aim - motion.speed) * self._following
            mean = (speed + motion.speed) / 2
            yaw_rate, drift, curvature = self._turn(motion, mean, angle)
            turn = ((yaw_rate + motion.yaw_rate) / 2 - aim * curvature) * dt
            left = turn * (arm + mean * dt / 2) - (drift + motion.drift) / 2 * mean * dt
            residual[step, :3] = (mean - aim) * dt, left, turn
            motion = _Motion(speed, yaw_rate, drift)
        return residual

    def _turn(self, motion: _Motion, speed: float, angle: float) -> tuple[float, float, float]:
        """The yaw rate and the drift after a step, and the bicycle's curvature."""
        wheelbase, tangent = self._task.wheelbase, math.tan(angle)
        curvature = tangent / math.sqrt(1 + tangent**2 / 4) / wheelbase
        steady = speed * curvature / (1 + (_FRONT_SLIP - _REAR_SLIP) * speed**2 / wheelbase)
        following = -math.expm1(-self._task.dt / (_REAR_SLIP * speed + 1e-9))
        yaw_rate = motion.yaw_rate + (steady - motion.yaw_rate) * following
        drift = motion.drift + (_REAR_SLIP * speed * yaw_rate - motion.drift) * following
        return yaw_rate, drift, curvature
