"""The bounds on the states and inputs."""

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.problem import SPEED, STEERING, STEERING_CHANGE, Trajectory
from dro_edl_controllers.vehicle.bicycle import steering_for

MAX_CORNERING = 6.0  # [m/s²]; beyond it a car is no longer like a kinematic bicycle
OVERSPEED = 1.2  # times the cruising speed
# A plan that counts on all of the brakes, the grip or the steering rate cannot make up for any lag.
# So only the first few steps may use all, and the later ones this share.
_AT_ONCE, AUTHORITY = 3, 0.7


def bounds(
    guess: Trajectory, cruise: float, task: Task, at_once: int = _AT_ONCE
) -> tuple[Trajectory, Trajectory]:
    """The lowest and highest values. They always leave some trajectory from the guess's start."""
    start, stride = guess.states[0], task.max_steering_rate * task.dt
    high_states = np.full_like(guess.states, np.inf)
    high_states[1:, SPEED] = max(OVERSPEED * cruise, start[SPEED] + 0.1)
    unwound = abs(start[STEERING]) - 0.9 * AUTHORITY * stride * np.arange(1, len(guess.states))
    sharpest = MAX_CORNERING / (guess.states[1:, SPEED] ** 2 + 1e-9)
    sharpest[at_once:] *= AUTHORITY
    grip = steering_for(sharpest, task)
    high_states[1:, STEERING] = np.maximum(grip, unwound)
    low_states = -high_states
    low_states[1:, SPEED] = 0
    low_inputs, high_inputs = np.empty_like(guess.inputs), np.empty_like(guess.inputs)
    low_inputs[:] = -task.max_acceleration, -stride, 0, 0
    high_inputs[:] = task.max_acceleration, stride, 1, np.inf
    low_inputs[at_once:, :2] *= AUTHORITY
    high_inputs[at_once:, STEERING_CHANGE] *= AUTHORITY
    return Trajectory(low_states, low_inputs), Trajectory(high_states, high_inputs)
