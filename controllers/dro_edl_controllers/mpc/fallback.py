"""The fallback: full braking along a path."""

import cmath
import math

import numpy as np

from dro_edl_controllers.geometry import points
from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.problem import (
    ACCELERATION,
    HEADING,
    INPUTS,
    SPEED,
    STEERING,
    STEERING_CHANGE,
    Trajectory,
)
from dro_edl_controllers.vehicle.bicycle import bicycle
from dro_edl_controllers.vehicle.casadi_buffer import BufferedFunction
from dro_edl_perception.arrays import FloatArray


class BrakingFallback:
    def __init__(self, task: Task, horizon: int) -> None:
        self._task, self._horizon = task, horizon
        self._bicycle = BufferedFunction(bicycle(task))

    def __call__(self, start: FloatArray, safe: Trajectory | None) -> Trajectory:
        """Steers by place and not by time, as the car is slower than `safe` planned.

        Without a safe plan it holds the wheel.
        """
        task, max_change = self._task, self._task.max_steering_rate * self._task.dt
        states, inputs = np.tile(start, (self._horizon + 1, 1)), np.zeros((self._horizon, INPUTS))
        path = None if safe is None else points(safe.states[:-1])
        for step in range(self._horizon):
            x, y, heading, speed, steering = states[step].tolist()
            if speed <= 1e-9:
                states[step:] = states[step]
                break
            wanted = steering
            if safe is not None and path is not None:
                index = int(np.abs(path - complex(x, y)).argmin())
                planned = safe.states[index, HEADING]
                left = ((complex(x, y) - path[index]) * cmath.rect(1, -planned)).imag
                ahead = max(speed, 4.0)  # [m] over which an error is made good
                error = left / ahead + 2 * math.remainder(heading - planned, math.tau)
                wanted = safe.states[index + 1, STEERING] - error * task.wheelbase / ahead
            wanted = min(max(wanted, -task.max_steering), task.max_steering)
            change = min(max(wanted - steering, -max_change), max_change)
            acceleration = -min(task.max_acceleration, speed / task.dt)
            inputs[step, ACCELERATION], inputs[step, STEERING_CHANGE] = acceleration, change
            (after,) = self._bicycle(states[step, :4], (acceleration, steering + change / 2), 0.0)
            states[step + 1, :4], states[step + 1, STEERING] = after, steering + change
        states[:, SPEED] = np.maximum(states[:, SPEED], 0)
        return Trajectory(states, inputs)
