"""From an action to the first step of a plan, and back.

A first step is an acceleration [m/s²] and a change of the wheels' angle [rad].
"""

import math

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.problem import SPEED, STEERING
from dro_edl_perception.arrays import FloatArray

STEERING_LAG = 0.1  # [s]
_SAME = 2e-3  # of a limit
_STANDING = 0.02  # [m/s]


def action_scale(task: Task) -> FloatArray:
    """What one unit of each action does to the first step, short of any limit."""
    following = -math.expm1(-task.dt / STEERING_LAG)
    return np.array([task.max_acceleration, following * task.max_steering])


class Actuators:
    """For a plan that begins at `start`, of a car that moves at `speed`."""

    def __init__(self, start: FloatArray, speed: float, task: Task) -> None:
        self._scale, self._dt, self._aim = action_scale(task), task.dt, start[SPEED]
        self._stopping = -max(speed, self._aim) / task.dt / task.max_acceleration
        max_change = task.max_steering_rate * task.dt
        self._reach = np.array([[-self._aim / task.dt, -max_change], [np.inf, max_change]])
        self._engine = np.array([task.max_drive, np.inf])
        self.idle = np.array([0, start[STEERING] / task.max_steering])
        """The action that changes nothing."""

    def requested(self, action: FloatArray) -> FloatArray:
        """The first step that `action` would give if only the engine had a limit."""
        requested: FloatArray = np.minimum((action - self.idle) * self._scale, self._engine)
        return requested

    def limited(self, action: FloatArray) -> FloatArray:
        """The first step that `action` gives. Brakes do not reverse the car."""
        limited: FloatArray = self.requested(action).clip(*self._reach)
        return limited

    def nearest(self, first: FloatArray, action: FloatArray) -> FloatArray:
        """The action nearest to `action` that gives the step `first`."""
        same = np.abs(first - self.limited(action)) < _SAME * self._scale
        needed = np.where(same, action, first / self._scale + self.idle)
        if self._aim + first[0] * self._dt < _STANDING:
            # Whatever the solver's rounding leaves over would add up, and let the car creep.
            needed[0] = min(self._stopping, action[0])
        return needed.clip(-1, 1)
