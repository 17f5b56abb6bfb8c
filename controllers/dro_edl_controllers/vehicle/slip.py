"""Tyre slip at road speed: feedforward that makes the car follow the kinematic bicycle.

A fast car turns less than its wheels say (understeer), does so later, and moves at an angle to its
heading (sideslip). All three follow from the linear single-track model. The MPC plans the course
and an effective steering angle, and this converts at both ends.
"""

import math

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_perception.arrays import FloatArray

# The cornering compliances of an ordinary car: slip at an axle [rad] for each m/s² sideways.
_FRONT, _REAR = 0.011, 0.008
_MAX_YAW_RATE = 2.0  # [rad/s]; more means that steps were skipped, or the ego was put elsewhere
KINEMATIC_SPEED = 6.0
"""Up to which slip is small, and left to the Gaussian process [m/s]."""


class SlipCompensation:
    def __init__(self, task: Task) -> None:
        self._task = task
        self.reset()

    def reset(self) -> None:
        self._before: tuple[float, float] | None = None  # the heading and the effective angle
        self._sideslip = 0.0

    def observe(self, state: FloatArray) -> FloatArray:
        """From x, y, heading, speed and the last command, to the course and the effective angle."""
        x, y, heading, speed, command = state.tolist()
        gain, lead = self._terms(speed)
        last_heading, effective = self._before or (heading, command / gain)
        effective = (command / gain + lead * effective) / (1 + lead)
        self._before = heading, effective
        # The course follows the heading with a first-order lag.
        turn = math.remainder(heading - last_heading, math.tau)
        steps = _REAR * max(speed**2 - KINEMATIC_SPEED**2, 0.0) / (speed * self._task.dt + 1e-9)
        steady = steps * turn if abs(turn) < _MAX_YAW_RATE * self._task.dt else 0.0
        self._sideslip = steady + (self._sideslip - steady) * math.exp(-1 / (steps + 1e-9))
        return np.array([x, y, heading - self._sideslip, speed, effective])

    def command(self, speed: float, effective: float, wanted: float) -> float:
        """The wheels' angle that takes the effective one to `wanted` within a step."""
        gain, lead = self._terms(speed)
        return gain * (wanted + lead * (wanted - effective))

    def _terms(self, speed: float) -> tuple[float, float]:
        """The understeer's factor, and the lag in steps."""
        squared = max(speed**2 - KINEMATIC_SPEED**2, 0.0)
        gain = 1 + (_FRONT - _REAR) * squared / self._task.wheelbase
        lag = (_FRONT + _REAR) * max(speed - KINEMATIC_SPEED, 0.0) / gain
        return gain, lag / self._task.dt
