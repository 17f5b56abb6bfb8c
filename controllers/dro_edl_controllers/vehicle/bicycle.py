"""The nominal model f: a kinematic bicycle, at the point midway between its axles."""

import math

import casadi as ca
import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_perception.arrays import FloatArray


def bicycle(task: Task) -> ca.Function:
    """(x, y, heading, speed), (acceleration, steering), residual → the state one step on.

    The residual is the paper's g, in the body's frame: ahead, to the left, heading and speed.
    The step is the midpoint rule.
    """
    state, command, residual = ca.SX.sym("x", 4), ca.SX.sym("u", 2), ca.SX.sym("g", 4)
    x, y, heading, speed = ca.vertsplit(state)
    acceleration, steering = ca.vertsplit(command)
    slip = ca.atan(ca.tan(steering) / 2)
    travel = (speed + acceleration * task.dt / 2) * task.dt
    turn = travel * 2 * ca.sin(slip) / task.wheelbase
    ahead = travel * ca.cos(slip + turn / 2) + residual[0]
    left = travel * ca.sin(slip + turn / 2) + residual[1]
    cos, sin = ca.cos(heading), ca.sin(heading)
    successor = ca.vertcat(
        x + ahead * cos - left * sin,
        y + ahead * sin + left * cos,
        heading + turn + residual[2],
        speed + acceleration * task.dt + residual[3],
    )
    return ca.Function("bicycle", [state, command, residual], [successor])


def steering_for(curvature: FloatArray, task: Task) -> FloatArray:
    """The steering angle that holds the centre on a path of this curvature, within the limit."""
    sharpest = math.sin(math.atan(math.tan(task.max_steering) / 2))
    sine = np.minimum(np.maximum(curvature * task.wheelbase / 2, -sharpest), sharpest)
    steering: FloatArray = np.arctan(2 * sine / np.sqrt(1 - sine**2))
    return steering
