"""The box bounds on a plan's states and inputs."""

import numpy as np

from dro_edl_controllers.interface import Task, steps_in
from dro_edl_controllers.mpc.problem import (
    ACCELERATION,
    INPUTS,
    SLACK,
    SPEED,
    STATES,
    STEERING,
    STEERING_CHANGE,
    TIGHTENING_SLACK,
    Trajectory,
)
from dro_edl_controllers.vehicle.bicycle import steering_for
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled

MAX_CORNERING = 6.0  # [m/s²]; beyond it a car is no longer like a kinematic bicycle
OVERSPEED = 1.2  # times the cruising speed
# A plan that counts on all of the brakes, the grip or the steering rate cannot make up for any lag.
# So it may use all only for this long [s], and then this share.
_FULL_AUTHORITY_TIME, AUTHORITY = 0.3, 0.7


def bounds(
    guess: Trajectory, cruise: float, task: Task, full_steps: int | None = None
) -> tuple[Trajectory, Trajectory]:
    """The box bounds on states and inputs. They are always feasible from the guess's start."""
    full_steps = full_steps or steps_in(_FULL_AUTHORITY_TIME, task)
    start, max_change = guess.states[0], task.max_steering_rate * task.dt
    sharpest = MAX_CORNERING / (guess.states[1:, SPEED] ** 2 + 1e-9)
    sharpest[full_steps:] *= AUTHORITY
    fastest = max(OVERSPEED * cruise, start[SPEED] + 0.1)
    limits = map(float, (fastest, task.max_acceleration, task.max_drive, max_change))
    low_states, low_inputs, high_states, high_inputs = _bounds(
        steering_for(sharpest, task), abs(start[STEERING]), full_steps, *limits
    )
    return Trajectory(low_states, low_inputs), Trajectory(high_states, high_inputs)


@compiled
def _bounds(
    grip: FloatArray,
    wheel: float,
    full_steps: int,
    fastest: float,
    braking: float,
    drive: float,
    max_change: float,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """`grip` is the steering that the tyres allow after each step, and `wheel` the present one."""
    steps = len(grip)
    low, high = np.full((steps + 1, STATES), -np.inf), np.full((steps + 1, STATES), np.inf)
    least, most = np.zeros((steps, INPUTS)), np.empty((steps, INPUTS))
    for k in range(steps):
        angle = max(grip[k], wheel - 0.9 * AUTHORITY * max_change * (k + 1))
        low[k + 1, SPEED], high[k + 1, SPEED] = 0.0, fastest
        low[k + 1, STEERING], high[k + 1, STEERING] = -angle, angle
        share = 1.0 if k < full_steps else AUTHORITY
        least[k, ACCELERATION], most[k, ACCELERATION] = -share * braking, drive
        least[k, STEERING_CHANGE] = -share * max_change
        most[k, STEERING_CHANGE] = share * max_change
        most[k, TIGHTENING_SLACK], most[k, SLACK] = 1.0, np.inf
    return low, least, high, most
